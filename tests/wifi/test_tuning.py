"""Taking a channel out of a recording, against tones that are worked out at both rates."""

import numpy as np
import pytest
from gnuradio.mimodet.files.recordings.iq import IqRecording
from gnuradio.mimodet.files.recordings.stream import Layout
from gnuradio.mimodet.wifi import tuning
from gnuradio.mimodet.wifi.tuning import Tuning
from numpy.testing import assert_allclose

SUBCARRIERS = 312.5e3 * np.array([-28, -11, 1, 20, 28])


def tones(frequencies, times):
    return np.exp(2j * np.pi * np.outer(times, frequencies)).sum(axis=1)


def baseband(tmp_path, samples, tuned, swap_iq=False):
    samples.astype(np.complex64).tofile(tmp_path / "x.cf32")
    recording = IqRecording([tmp_path / "x.cf32"], Layout(swap_iq=swap_iq))
    return np.hstack(list(tuning.baseband(recording, tuned)))[0]


@pytest.fixture(autouse=True)
def _in_several_pieces(monkeypatch):
    monkeypatch.setattr(tuning, "_PIECE", 3001)


@pytest.mark.parametrize("rate", [18e6, 20e6, 20.001e6, 25e6, 30.72e6, 1e8 / 3, 31415926, 200e6])
def test_the_subcarriers_come_through_on_time(tmp_path, rate):
    found = baseband(tmp_path, tones(SUBCARRIERS, np.arange(int(rate * 4e-4)) / rate), Tuning(rate))
    assert abs(len(found) - 8000) <= 1
    expected = tones(SUBCARRIERS, np.arange(len(found)) / 20e6)
    assert_allclose(found[300:-300], expected[300:-300], atol=4e-3)


@pytest.mark.parametrize("swap_iq", [False, True])
def test_a_channel_off_centre_is_separated_from_a_stronger_neighbour(tmp_path, swap_iq):
    times = np.arange(20_000) / 50e6
    samples = tones(SUBCARRIERS + 10e6, times) + 30 * tones(SUBCARRIERS - 10e6, times)
    samples = samples.imag + 1j * samples.real if swap_iq else samples
    found = baseband(tmp_path, samples, Tuning(50e6, 10e6), swap_iq)[1001:4001]
    error = found - tones(SUBCARRIERS, np.arange(1001, 4001) / 20e6)
    assert np.mean(np.abs(error) ** 2) < 1e-4 * len(SUBCARRIERS)
