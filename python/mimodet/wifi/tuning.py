"""One 20 MHz channel out of a recording of any rate, at the receiver's 20 MS/s."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._types import Array
from ..files.recordings.antennas import Antennas
from .frame import SAMPLE_RATE

EDGE = 28.5 * SAMPLE_RATE / 64  # of the outermost carrier, in Hz
LOWEST_RATE, HIGHEST_RATE = 18e6, 2e9  # the lowest leaves a filter 0.2 MHz beside that carrier
_STOP_DB = 70  # leaves a neighbouring channel, 30 dB stronger, below what 256-QAM notices
_CLOCK_ERROR = 5e-6  # that a simpler ratio may add; the standard allows a transmitter 20e-6
_PIECE = 1 << 18  # samples of the recording


@dataclass(frozen=True)
class Tuning:
    """A recording's rate and where its channel lies, in Hz, once any swap of I and Q is undone."""

    sample_rate: float = SAMPLE_RATE
    offset: float = 0.0
    swap_iq: bool = False

    @property
    def widest_offset(self) -> float:
        """The offset at which the outermost carrier reaches the recording's edge."""
        return self.sample_rate / 2 - EDGE


def _ratio(sample_rate: float) -> Fraction:
    exact = Fraction(SAMPLE_RATE) / Fraction(sample_rate)
    candidates = (exact.limit_denominator(1 << bits) for bits in range(20))
    return next(ratio for ratio in candidates if abs(ratio / exact - 1) <= _CLOCK_ERROR)


class Tuner:
    """Reads a recording at 20 MS/s, with no delay: both count time from the same instant.

    Attributes:
        length: The number of samples at that rate.
        step: The recording's samples for each one of them.

    """

    def __init__(self, recording: Antennas, tuning: Tuning) -> None:
        self._recording, self._tuning = recording, tuning
        self._up, self._down = _ratio(tuning.sample_rate).as_integer_ratio()
        self.step = self._down / self._up
        self.length = -(-recording.length * self._up // self._down)
        self._taps = self._low_pass() if self._up != self._down else None

    def _low_pass(self) -> Array:
        """Return a filter that is flat up to the last carrier, and stops what would alias there."""
        from scipy import signal  # which takes a second to import

        rate = self._tuning.sample_rate * self._up
        cutoff = min(SAMPLE_RATE, self._tuning.sample_rate) / 2
        count, beta = signal.kaiserord(_STOP_DB, 2 * (cutoff - EDGE) / (rate / 2))
        taps: Array = signal.firwin(count | 1, cutoff, window=("kaiser", beta), fs=rate)
        return taps.astype(np.float32)

    def _centred(self, first: int, count: int) -> Array:
        samples = self._recording.read(first, count)
        with np.errstate(invalid="ignore", over="ignore"):
            if self._tuning.swap_iq:
                samples = samples.conj() * np.complex64(1j)
            if turn := -self._tuning.offset / self._tuning.sample_rate:
                cycles = turn * first % 1 + turn * np.arange(count)
                samples *= np.exp(2j * np.pi * cycles).astype(np.complex64)
        return samples

    def read(self, first: int, count: int) -> Array:
        """Return (antennas, count) samples. They do not depend on how the reads are cut."""
        if self._taps is None:
            return self._centred(first, count)
        from scipy import signal

        # Whole periods of the ratio, with the filter's reach on both sides.
        up, down = self._up, self._down
        reach = len(self._taps) // 2 // (up * down) + 1
        start, stop = first // up - reach, -(-(first + count) // up) + reach
        samples = self._centred(start * down, (stop - start) * down)
        parts = np.stack([samples.real, samples.imag])  # twice as fast as a complex filter
        parts = signal.resample_poly(parts, up, down, axis=-1, window=self._taps)
        out = np.empty((len(samples), count), np.complex64)
        out.real, out.imag = parts[..., first - start * up :][..., :count]
        return out

    def pieces(self) -> Iterator[Array]:
        """Yield the whole recording."""
        size = round(_PIECE / self.step)
        for first in range(0, self.length, size):
            yield self.read(first, min(size, self.length - first))
