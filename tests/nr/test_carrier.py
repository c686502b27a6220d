"""NR's OFDM signal against the equations of TS 38.211, 5.3.1 and 5.4."""

import numpy as np
import pytest
from gnuradio.mimodet import nr

T_C, KAPPA = 1 / (480e3 * 4096), 64


def random_grid(n_rb, antennas=2):
    return np.random.default_rng(n_rb).standard_normal((antennas, 14, 12 * n_rb, 2)) @ [1, 1j]


def on_the_air(grid, mu, slot, f0, rate):
    """Return the upconverted signal of one antenna, mixed down by a free-running oscillator."""
    k, start, samples = np.arange(grid.shape[1]) - grid.shape[1] // 2, 0.0, []
    for symbol in range(14 * (slot % 2**mu + 1)):  # counted within the subframe
        prefix = (144 * KAPPA / 2**mu + 16 * KAPPA * (symbol in (0, 7 * 2**mu))) * T_C
        length = prefix + 2048 * KAPPA / 2**mu * T_C
        t = start + np.arange(round(length * rate)) / rate
        s = np.exp(2j * np.pi * 15e3 * 2**mu * np.outer(t - prefix - start, k)) @ grid[symbol % 14]
        samples.append(s * np.exp(2j * np.pi * (f0 * (t - start - prefix) - f0 * t)))
        start += length
    return np.concatenate(samples[-14:])


@pytest.mark.parametrize(
    ("spacing_khz", "slot", "sample_rate"), [(15, 3, None), (30, 4, None), (30, 7, 11.52e6)]
)
def test_the_samples_are_those_of_the_standard(spacing_khz, slot, sample_rate):
    carrier, grid = nr.Carrier(11, spacing_khz, sample_rate, 3_489_425_000), random_grid(11, 1)
    wanted = on_the_air(grid[0], spacing_khz // 30, slot, carrier.frequency, carrier.sample_rate)
    wanted = wanted[None] / carrier.fft_size**0.5
    assert np.abs(carrier.modulate(grid, slot) - wanted).max() < 1e-4
    assert np.abs(carrier.demodulate(wanted, slot) - grid).max() < 1e-3


@pytest.mark.parametrize(
    ("n_rb", "spacing_khz", "megahertz"),
    [(1, 15, 1.92), (25, 15, 7.68), (106, 15, 30.72), (51, 30, 30.72), (273, 30, 122.88)],
)
def test_the_usual_sample_rates(target, n_rb, spacing_khz, megahertz):
    carrier, grid = nr.Carrier(n_rb, spacing_khz), random_grid(n_rb)
    assert carrier.sample_rate == pytest.approx(1e6 * megahertz)
    assert carrier.slot_samples * carrier.slots_per_frame == round(1e4 * megahertz)
    assert np.abs(carrier.demodulate(carrier.modulate(grid)) - grid).max() < 2e-3


@pytest.mark.parametrize("late", [-12, 60])
def test_a_user_may_be_a_little_early_or_late(late):
    carrier, grid = nr.Carrier(51), random_grid(51)
    heard = carrier.demodulate(np.roll(carrier.modulate(grid), late, axis=1))
    ramp = np.exp(-2j * np.pi * late * np.arange(-306, 306) / 1024)
    assert np.abs(heard - grid * ramp).max() < 2e-3


@pytest.mark.parametrize("sample_rate", [25e6, 15.36e6, 30.72])
def test_a_rate_that_does_not_fit_is_refused_with_one_that_does(sample_rate):
    with pytest.raises(ValueError, match=r"sample_rate .* 3\.84 MHz .* 30\.72e6"):
        nr.Carrier(51, 30, sample_rate)


@pytest.mark.parametrize("sample_rate", [None, 11.52e6])
def test_a_sample_that_is_not_finite_counts_as_zero(sample_rate):
    carrier = nr.Carrier(4, 30, sample_rate)
    samples = np.ones((2, carrier.slot_samples), np.complex64)
    samples[0, 100] = samples[1, 1000] = 0
    wanted = carrier.demodulate(samples)
    samples[0, 100], samples[1, 1000] = np.nan, complex(0, np.inf)
    assert np.array_equal(carrier.demodulate(samples), wanted)
