"""What a recording's samples show without being decoded: levels, band and symbol length."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..files.recordings.antennas import Antennas
from .frame import SAMPLE_RATE
from .modes import FFT_LEN

STRETCH, _STRETCHES = 1 << 16, 3  # samples in each of the loudest stretches, and their number
_BINS = 256
_CLEAR = 4.0  # a power's ratio to the noise, above which something is taken to be there
_LAGS, _FINE = 4096, 32  # of the autocorrelation, and its points for each
_LEAST_LAG, _MOST_LAG = 24, 700  # for about 8 to 220 MS/s
_LEAST_ECHO = 0.06  # of the power; cyclic prefixes give up to 0.2


class Survey:
    """One pass over a recording.

    Attributes:
        not_finite: The number of such samples. They count as zero.
        power: For each antenna, without DC, in one arbitrary unit.
        firsts: Where the loudest stretches begin.
        loudest: Their samples, as (antennas, count).
        band: The strongest signal's edges in cycles per sample, or None for bare noise.
        sample_rate: The rate at which that would be Wi-Fi, or None if it has no cyclic prefixes.

    """

    def __init__(self, recording: Antennas) -> None:
        self.not_finite, self.power = 0, np.zeros(recording.channels)
        powers = []
        for first in range(0, recording.length, STRETCH):
            samples = recording.read(first, min(STRETCH, recording.length - first))
            self.not_finite += int(np.sum(~np.isfinite(samples)))
            each = _finite(samples).var(axis=1)
            self.power += each
            powers.append(each.sum() * samples.shape[1])
        self.firsts = [STRETCH * int(k) for k in np.argsort(powers)[::-1][:_STRETCHES]]
        self.loudest = _finite(
            np.hstack([recording.read(k, min(STRETCH, recording.length - k)) for k in self.firsts])
        )
        self.band, self.sample_rate = _band(_spectra(self.loudest)), _rate(self.loudest)


def _finite(samples: Array) -> Array:
    return np.where(np.isfinite(samples), samples, 0).astype(complex)


def _spectra(samples: Array) -> Array:
    """Return (times, bins) powers, summed over the antennas, from the lowest frequency up."""
    rows = samples[:, : samples.shape[1] // _BINS * _BINS].reshape(len(samples), -1, _BINS)
    rows = (rows - rows.mean(axis=(1, 2), keepdims=True)) * np.hanning(_BINS)
    powers: Array = np.fft.fftshift(np.sum(np.abs(np.fft.fft(rows)) ** 2, axis=0), axes=-1)
    return powers


def _band(spectra: Array) -> tuple[float, float] | None:
    """Return the edges of the strongest signal in cycles per sample, or None for bare noise."""
    totals = spectra.sum(axis=1)
    loud = spectra[totals >= np.quantile(totals, 0.99) / 2].mean(axis=0)
    loud = np.median([np.roll(loud, shift) for shift in range(-2, 3)], axis=0)  # without tones
    noise = np.median(spectra[totals <= np.quantile(totals, 0.1)].mean(axis=0))
    floor = min(noise, np.quantile(loud, 0.05)) if totals.min() > totals.max() / 9 else noise
    (bins,) = np.nonzero(loud > max(_CLEAR * floor, loud.max() / 30))
    if not len(bins):
        return None
    # From the inner nine tenths, since a signal at one end of the spectrum leaks into the other.
    low, high = np.quantile(bins, (0.05, 0.95)) / _BINS - 0.5
    outer = (high - low) / 18 + 0.5 / _BINS
    return low - outer, high + outer


def _rate(samples: Array) -> float | None:
    """A cyclic prefix comes again after 3.2 us, which is a peak in the autocorrelation."""
    samples = samples - samples.mean(axis=1, keepdims=True)
    rows = np.pad(samples, ((0, 0), (0, -samples.shape[1] % _LAGS))).reshape(-1, _LAGS)
    spectrum = np.fft.fftshift(np.sum(np.abs(np.fft.fft(rows)) ** 2, axis=0))
    echoes = np.abs(np.fft.ifft(spectrum, _FINE * _LAGS))
    peak = _FINE * _LEAST_LAG + int(echoes[_FINE * _LEAST_LAG : _FINE * _MOST_LAG].argmax())
    around = np.median(echoes[peak // 2 : 3 * peak // 2])  # narrow signals echo at every lag
    if echoes[peak] <= max(_LEAST_ECHO * echoes[0], 5 * around):
        return None
    return peak / _FINE / FFT_LEN * SAMPLE_RATE
