"""The resampler, against tones that are worked out at both rates."""

import math

import numpy as np
import pytest
from gnuradio.mimodet._kernels import resampling as kernels
from gnuradio.mimodet.channels.radio import Clock
from gnuradio.mimodet.ofdm.resampling import Resampler
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

BANDWIDTH = 17.8125e6
RATES = [18e6, 20e6, 20.001e6, 125e6 / 6, 25e6, 30.72e6, 31415926.5, 40e6, 200e6]


def tones(frequencies, count, rate):
    """One for each antenna."""
    return np.exp(2j * np.pi * np.outer(frequencies, np.arange(count) / rate))


def whole(resampler, pieces):
    return np.hstack([*map(resampler.process, pieces), resampler.finish()])


@pytest.mark.parametrize("rate", RATES)
def test_the_band_comes_through_on_time(target, rate):
    frequencies, count = np.linspace(-0.5, 0.5, 5) * BANDWIDTH, int(rate * 2e-4) + 1
    resampler = Resampler(5, rate, 20e6, BANDWIDTH)
    found = whole(resampler, [tones(frequencies, count, rate)])
    assert found.shape == (5, math.ceil(count * 20e6 / rate)) and found.dtype == np.complex64
    assert abs(found - tones(frequencies, found.shape[1], 20e6))[:, 300:-300].max() < 1.5e-3


@pytest.mark.parametrize("rate", [25e6, 31415926.5, 40e6, 200e6])
def test_what_would_alias_into_the_band_is_stopped(rate):
    frequencies = np.linspace(20e6 - BANDWIDTH / 2, rate / 2, 40)
    found = whole(Resampler(40, rate, 20e6, BANDWIDTH), [tones(frequencies, 3000, rate)])
    assert 20 * np.log10(abs(found[:, 50:-50]).max()) < -66


@given(st.sampled_from(RATES), st.lists(st.integers(0, 1500)))
def test_the_result_does_not_depend_on_the_pieces_or_on_an_earlier_stream(rate, cuts):
    y = np.random.default_rng(0).normal(size=(2, 3000)).view(complex)
    resampler = Resampler(2, rate, 20e6, BANDWIDTH)
    assert_array_equal(whole(resampler, np.split(y, sorted(cuts), 1)), whole(resampler, [y]))


@pytest.mark.parametrize("rate", [17.9e6, 0, -20e6, 1e11, math.inf, math.nan])
def test_rates_that_cannot_hold_the_band_are_refused(rate):
    with pytest.raises(ValueError, match=r"at least 17\.99 MS/s"):
        Resampler(1, rate, 20e6, BANDWIDTH)


def test_the_kernel_refuses_to_read_out_of_bounds():
    samples, taps, out = np.ones(11, "c8"), np.ones((1, 8, 2), "f4"), np.empty(4, "c8")
    kernels.resample(samples, taps, 8, 0, 1, 1, out)
    assert_array_equal(out, 8)
    for length, first, up in ((8, 1, 1), (16, 0, 9), (4, 0, 1), (0, 0, 1), (8, 0, 0)):
        with pytest.raises(ValueError):
            kernels.resample(np.ones(11 + 9 * (length > 8), "c8"), taps, length, first, up, 1, out)


def test_a_simulated_clock_changes_its_offset_without_a_jump():
    clock, x = Clock(1), np.exp(2j * np.pi * 0.3 * np.arange(4000))[:, None]
    offsets = 0, 1e-7, 5e-3, 0
    parts = [clock.resample(*pair) for pair in zip(np.split(x, 4), offsets, strict=True)]
    steps = np.repeat(1 / (1 + np.array(offsets)), [len(part) for part in parts])
    times = np.cumsum(steps) - steps
    assert len(parts[0]) == 1000 and len(times) == pytest.approx(4005 - 16, abs=1)
    assert np.abs(np.vstack(parts)[:, 0] - np.exp(2j * np.pi * 0.3 * times)).max() < 2e-3
