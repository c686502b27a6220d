"""Tones and impulses in what is left of a frame once its signal is taken off.

There they stand out against the noise alone, so this finds those that are too weak for
`cleaning`, and restores the samples that it blanked. Residuals are shaped like Y, and whitened.
"""

from __future__ import annotations

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from .._types import Array
from .arrays import energy, multiply, phasors, power
from .noise import by_chance
from .numerology import Numerology

_MOST_TONES = 6


def tones_in(residual: Array) -> Array:
    """Return the part of a residual that turns steadily from each symbol to the next.

    A tone between two subcarriers leaks into all of them, but turns alike on all. The symbols must
    be evenly spaced, and have had no phases of their own taken off.
    """
    frames, n_rx, symbols, subcarriers = residual.shape
    left, size = residual.copy(), next_fast_len(8 * symbols)
    active = np.arange(frames)
    for _ in range(_MOST_TONES):
        rows, powers = np.arange(len(active)), energy(left[active])
        loudest = powers.argmax(1)
        spectrum = power(fft(left[active, :, :, loudest], size)).sum(1)
        peak = spectrum.argmax(1)
        below, top, above = (spectrum[rows, (peak + step) % size] for step in (-1, 0, 1))
        # Noise would put one part in `symbols` into a line, and be no louder here than elsewhere.
        usual = np.maximum(np.median(powers, axis=1), powers[rows, loudest] - top / symbols)
        found = top > usual * by_chance(n_rx, 1e-3 / (subcarriers * symbols))
        if not found.any():
            break
        peak = peak + (above - below) / (2 * (2 * top - below - above) + 1e-30)
        waves = phasors(2 * np.pi / size * peak[found, None] * np.arange(symbols))
        active = active[found]
        lines = multiply(waves[:, None].conj() / symbols, left[active].transpose(0, 2, 1, 3))[:, 0]
        line_powers = energy(lines) * symbols
        noise = (powers[found] - line_powers) / max(symbols - 1, 1)
        lines *= np.maximum(1 - noise / (line_powers + 1e-30), 0)[:, None]
        left[active] -= lines[:, :, None] * waves[:, None, :, None]
    return residual - left


def impulses_in(residual: Array, numerology: Numerology) -> Array:
    """Return the part of a residual that comes from a few samples of each symbol."""
    subcarriers = numerology.subcarriers
    bins = np.zeros((*residual.shape[:3], numerology.fft_size), np.complex64)
    bins[..., subcarriers] = residual
    samples = ifft(bins)
    n_rx = residual.shape[1]
    bar = by_chance(n_rx, 2e-4) / by_chance(n_rx, 0.5)
    impulses, hit = np.zeros_like(samples), np.zeros(samples[:, :1].shape, bool)
    for _ in range(5):
        powers = energy(samples, 2)[:, None]
        # The unused subcarriers give an impulse side lobes, which must not be taken for others.
        floor = np.maximum(bar * np.median(powers, axis=3), 0.3 * powers.max(3))
        hit |= powers > floor[..., None]
        if not hit.any():
            break
        impulses += hit * samples * np.float32(1 / numerology.occupancy)
        bins[..., subcarriers] = residual - fft(impulses)[..., subcarriers]
        samples = ifft(bins)
    found: Array = residual - bins[..., subcarriers]
    return found
