"""Holds the transmitter to IEEE 802.11 where no outside waveform is at hand.

samples/wifi-digests.json has a row for the mode and the length of each outside waveform. It was
made while test_outside_signals.py passed, so a change of any row is a departure from the standard.
The other tests then hold the receiver to this transmitter.
"""

import hashlib
import json

import numpy as np
import pytest
from gnuradio.mimodet import wifi
from gnuradio.mimodet.wifi import coding

from support.problems import SAMPLES


def digests(monkeypatch, sizes, **mode):
    """Return a hash of all fields' coded bits, and two sums that any change of a sample moves."""
    coded, points_of = hashlib.sha256(), coding.points_of
    mpdus = [wifi.with_fcs(hashlib.shake_128(bytes(k)).digest(n - 4)) for k, n in enumerate(sizes)]
    with monkeypatch.context() as patch:
        patch.setattr(
            coding, "points_of", lambda m, bits: coded.update(bits.tobytes()) or points_of(m, bits)
        )
        x = wifi.transmit(mpdus, **mode).ravel()
    sums = np.exp(1j * np.outer([1, 2**0.5], np.arange(len(x)) ** 2)) @ x
    return coded.hexdigest()[:16], sums.view(float).tolist()


def test_coded_bits_and_waveforms_are_those_that_matched_other_implementations(monkeypatch):
    rows = json.loads((SAMPLES / "wifi-digests.json").read_text())
    assert len(rows) > 100
    for arguments, coded, sums in rows:
        assert digests(monkeypatch, **arguments) == (coded, pytest.approx(sums, abs=1e-3)), (
            arguments
        )
