"""What a recording's samples show without being decoded: levels, band and symbol length."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..files.recordings.iq import IqRecording

_SEGMENT, _SEGMENTS = 1 << 16, 3  # samples in each of the strongest segments, and their number
_BINS = 256
_CLEAR = 4.0  # a power's ratio to the noise, above which something is taken to be there
_SYMBOL = 3.2e-6  # seconds between a cyclic prefix and its copy
_LAGS, _FINE = 4096, 8  # of the autocorrelation, and its points for each
_LEAST_LAG, _MOST_LAG = 24, 1300  # for about 8 to 400 MS/s
_LEAST_PEAK, _MOST_PEAK = 0.06, 0.6  # of the power; cyclic prefixes give 0.2, and preambles more


def strongest_segments(recording: IqRecording) -> list[float]:
    """Return where the strongest segments begin, as shares of the recording."""
    firsts = range(0, recording.length, _SEGMENT)
    with np.errstate(all="ignore"):
        energies = [_energy(_segment(recording, first)) for first in firsts]
    return [firsts[k] / recording.length for k in np.argsort(energies)[::-1][:_SEGMENTS]]


def _segment(recording: IqRecording, first: int) -> Array:
    return recording.read(first, min(_SEGMENT, recording.length - first))


def _energy(samples: Array) -> float:
    return float(np.nan_to_num(samples.var(axis=1).sum() * samples.shape[1]))


class Measurements:
    """A look at the segments that begin at some positions.

    Attributes:
        centres: The samples at the centres of those segments.
        samples: Theirs, as (antennas, count). What is not finite counts as zero.
        not_finite: The share of those.
        band: The strongest signal's edges in cycles per sample, or None for bare noise.
        sample_rate: The rate at which that would be 20 MHz Wi-Fi, or None if it has no cyclic
            prefixes. It is good to about 0.2%.
        is_real: Whether that signal's I and Q are successive samples of one real signal.

    """

    def __init__(self, recording: IqRecording, positions: Sequence[float]) -> None:
        firsts = sorted(round(share * recording.length) % recording.length for share in positions)
        segments = [_segment(recording, first) for first in firsts]
        self.centres = [at + s.shape[1] // 2 for at, s in zip(firsts, segments, strict=True)]
        is_finite = np.isfinite(samples := np.hstack(segments))
        self.not_finite = 1 - float(is_finite.mean())
        self.samples = np.where(is_finite, samples, 0).astype(complex)
        centred = self.samples - self.samples.mean(axis=1, keepdims=True)
        centred = np.pad(centred, ((0, 0), (0, -centred.shape[1] % _BINS)), "wrap")
        self.band, self.sample_rate = _band(centred), _sample_rate(centred)
        # Such I and Q are the same at low frequencies, where those of OFDM are uncorrelated.
        slow = centred.reshape(-1, 16) @ np.hanning(16)
        self.is_real = bool(
            self.sample_rate and np.sum(slow**2).imag > 0.7 * np.vdot(slow, slow).real
        )


def _band(samples: Array) -> tuple[float, float] | None:
    rows = samples.reshape(len(samples), -1, _BINS) * np.hanning(_BINS)
    spectra = np.fft.fftshift(np.sum(np.abs(np.fft.fft(rows)) ** 2, axis=0), axes=-1)
    totals = spectra.sum(axis=1)
    strong = spectra[totals >= np.quantile(totals, 0.99) / 2].mean(axis=0)
    strong = np.median([np.roll(strong, shift) for shift in range(-2, 3)], axis=0)  # without tones
    noise = np.median(spectra[totals <= np.quantile(totals, 0.1)].mean(axis=0))
    floor = min(noise, np.quantile(strong, 0.05)) if totals.min() > totals.max() / 9 else noise
    (bins,) = np.nonzero(strong > max(_CLEAR * floor, strong.max() / 30))
    if not len(bins):
        return None
    # From the inner nine tenths, since a signal at one end of the spectrum leaks into the other.
    low, high = np.quantile(bins, (0.05, 0.95)) / _BINS - 0.5
    outer = (high - low) / 18 + 0.5 / _BINS
    return low - outer, high + outer


def _sample_rate(samples: Array) -> float | None:
    """A cyclic prefix and its copy make a peak in the autocorrelation."""
    rows = np.pad(samples, ((0, 0), (0, -samples.shape[1] % _LAGS)))
    spectra = np.sum(np.abs(np.fft.fft(rows.reshape(len(samples), -1, _LAGS))) ** 2, axis=0)
    # Rows add as powers, since each transmitter's CFO gives its peak another phase.
    powers = np.sum(np.abs(np.fft.ifft(np.fft.fftshift(spectra, -1), _FINE * _LAGS)) ** 2, axis=0)
    correlation = np.sqrt(np.abs(powers - np.median(powers)))
    lag = _peak(correlation, _MOST_LAG)
    # A PPDU that is sent again makes a later and higher peak. That of L-STF is at a quarter.
    if lag and (earlier := _peak(correlation, int(lag / 5))):
        return earlier / _SYMBOL
    is_prefix = lag and correlation[round(_FINE * lag)] < _MOST_PEAK * correlation[0]
    return lag / _SYMBOL if lag and is_prefix else None


def _peak(correlation: Array, most: int) -> float | None:
    """Return the lag of the highest value up to a lag, if it stands out."""
    lag = _FINE * _LEAST_LAG
    lag += int(correlation[lag : max(_FINE * most, lag + 1)].argmax())
    before, peak, after = correlation[lag - 1 : lag + 2]
    around = np.median(correlation[lag // 2 : 3 * lag // 2])  # high for any narrow signal
    if peak <= max(_LEAST_PEAK * correlation[0], 5 * around, before, after):
        return None
    return float(lag + (after - before) / (4 * peak - 2 * before - 2 * after)) / _FINE
