"""Resampling, against tones that are worked out at both rates."""

import numpy as np
import pytest
from gnuradio.mimodet.files.recordings.antennas import Antennas
from gnuradio.mimodet.wifi.tuning import Tuner, Tuning
from numpy.testing import assert_allclose

CARRIERS = 312.5e3 * np.array([-28, -11, 1, 20, 28])


def tones(frequencies, times):
    return np.exp(2j * np.pi * np.outer(times, frequencies)).sum(axis=1)


def tuner(tmp_path, samples, tuning):
    samples.astype(np.complex64).tofile(tmp_path / "x.cf32")
    return Tuner(Antennas([tmp_path / "x.cf32"]), tuning)


@pytest.mark.parametrize("rate", [18e6, 20e6, 20.001e6, 25e6, 30.72e6, 1e8 / 3, 31415926, 200e6])
def test_the_carriers_come_through_on_time_however_the_reads_are_cut(tmp_path, rate):
    tuned = tuner(tmp_path, tones(CARRIERS, np.arange(int(rate * 4e-4)) / rate), Tuning(rate))
    assert tuned.step == pytest.approx(rate / 20e6, rel=5e-6) and abs(tuned.length - 8000) <= 1
    (whole,) = np.concatenate(list(tuned.pieces()), axis=1)
    expected = tones(CARRIERS, np.arange(tuned.length) * tuned.step / rate)
    assert_allclose(whole[300:-300], expected[300:-300], atol=4e-3)
    for first, count in ((0, 1), (1237, 555), (tuned.length - 3, 3)):
        assert_allclose(tuned.read(first, count)[0], whole[first:][:count], atol=1e-5)


@pytest.mark.parametrize("swap_iq", [False, True])
def test_a_channel_off_centre_is_parted_from_a_stronger_neighbour(tmp_path, swap_iq):
    times = np.arange(20_000) / 50e6
    samples = tones(CARRIERS + 10e6, times) + 30 * tones(CARRIERS - 10e6, times)
    samples = samples.imag + 1j * samples.real if swap_iq else samples
    (found,) = tuner(tmp_path, samples, Tuning(50e6, 10e6, swap_iq)).read(1001, 3000)
    error = found - tones(CARRIERS, np.arange(1001, 4001) / 20e6)
    assert np.mean(np.abs(error) ** 2) < 1e-4 * len(CARRIERS)
