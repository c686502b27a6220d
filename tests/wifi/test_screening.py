"""Which of the preambles that were found count as PPDUs."""

import numpy as np
import pytest
from gnuradio.mimodet.wifi.acquisition import Ppdus
from gnuradio.mimodet.wifi.screening import PreambleScreen
from gnuradio.mimodet.wifi.signal_fields import Header


@pytest.mark.parametrize(
    ("first_snr", "start", "snr", "power", "fate"),
    [
        (100, 30, 100, 9, "dropped"),  # a second candidate of the same PPDU
        (100, 500, 100, 1, "dropped"),  # its HT-LTF
        (100, 500, 100, 9, "kept"),  # a stronger PPDU within its preamble
        (100, 2000, 1, 1, "doubtful"),  # its data
        (100, 2000, 9, 1, "kept"),
        (100, 6000, 1, 1, "kept"),
        (1, 2000, 1, 1, "kept"),  # a faint header's length is not believed
    ],
)
def test_a_preamble_after_that_of_a_ppdu_of_5000_samples(first_snr, start, snr, power, fate):
    headers, starts = np.empty(2, object), np.array([0, start])
    headers[0] = headers[1] = Header("ht")
    facts = np.zeros(2), np.array([first_snr, snr]), np.array([1, power])
    found = Ppdus(starts, np.full(2, 5000), starts, *facts, headers, np.zeros(2, bool))
    kept, _ = PreambleScreen(0).admit(found)
    expected = {"dropped": [False], "kept": [False, False], "doubtful": [False, True]}
    assert kept.doubtful.tolist() == expected[fate]
