"""Packet detection with a coarse CFO, from the repeats in a preamble, and symbol timing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from .._kernels import ofdm as kernels
from .._kernels import training
from .._types import Array
from ..simd import simd_target
from .arrays import Batch, single
from .front_end import FrontEnd
from .numerology import Numerology

STEP = kernels.STEP
FALSE_RATE = 5e-5
_REACH = kernels.REACH


class Repeat(NamedTuple):
    """From `start` on, `length` samples come again after `period`. All are multiples of 16."""

    start: int
    period: int
    length: int


@dataclass
class Candidates(Batch):
    """Places worth a closer look."""

    start: Array  # (frames,) sample numbers, to within about 16
    cfo: Array  # (frames, repeats): the offset by each, apart from multiples of 1 / period
    evidence: Array  # (frames,) log-likelihood ratios against noise


NO_CANDIDATES = Candidates(np.empty(0, np.int64), np.empty((0, 0)), np.empty(0, np.float32))


class PacketDetector:
    """Correlates every antenna with itself, each by its own power; lib/ofdm/finder.cc has how.

    A preamble may have any level, and spare antennas see past an interferer. `false_rate` is the
    share of the places, one in 16 samples, at which noise alone may pass. A frame's data
    passes more often, so for `shadow` samples after a clear preamble the bar is higher.
    """

    def __init__(
        self,
        stream: FrontEnd,
        repeats: Sequence[Repeat],
        false_rate: float = FALSE_RATE,
        shadow: int = 0,
    ) -> None:
        if not repeats or any(value % STEP for repeat in repeats for value in repeat):
            raise ValueError(f"expected repeats in multiples of {STEP} samples, got {repeats}")
        self._stream, self._target, n_rx = stream, simd_target(), len(stream.samples)
        self._steps = [[value // STEP for value in repeat] for repeat in repeats]
        self._radians = 2 * np.pi * np.array([repeat.period for repeat in repeats])
        # Under noise, the evidence has about a gamma distribution of this shape, as simulated.
        shape = len(repeats) * (0.6 + 0.4 * n_rx**0.95)
        least, alike = gammainccinv([shape, len(repeats)], false_rate / 2).tolist()
        self._head_start = least - alike
        # A little above the lower quartile of noise's evidence.
        usual = 1.3 * (self._head_start + len(repeats))
        # Pilots make about a tenth of the data repeat.
        highest = 4 * least + 0.02 * n_rx * sum(repeat.length for repeat in repeats)
        self._peaks = kernels.PeakPicker(least, usual, highest, shadow)
        self.lookahead = max(map(sum, repeats)) + _REACH * STEP
        """A place is decided once the stream reaches so far past it."""
        self.next = stream.first - STEP
        """The first place that is not yet decided."""

    @property
    def needed(self) -> int:
        """The first sample that a later search reads."""
        return self.next - _REACH * STEP

    def search(self) -> Candidates:
        """Return the candidates among the places that can now be decided, in order."""
        stream, first = self._stream, self.needed
        places = (stream.end - self.lookahead - self.next) // STEP + 1
        if places < 1:
            return NO_CANDIDATES
        self.next += places * STEP
        evidence = np.empty(places + 2 * _REACH, np.float32)
        rotations = np.empty((len(self._steps), len(evidence)), np.complex64)
        y, index = stream.samples, first - stream.origin
        kernels.find(y, self._steps, index, self._head_start, evidence, rotations, self._target)
        if not len(at := np.frombuffer(self._peaks.pick(evidence), np.int64)):
            return NO_CANDIDATES
        cfo = np.angle(rotations[:, at].T) / self._radians
        return Candidates(first + STEP * at, cfo, evidence[at])


def symbol_timing(H: Array, numerology: Numerology) -> Array:
    """Return how many samples to move each frame's FFT windows, so that its paths fit the prefix.

    H is whitened, and was not smoothed.
    """
    frames, n_rx, n_tx, count = H.shape
    rows, moves = single(H).reshape(frames, n_rx * n_tx, count), np.empty(frames, np.int64)
    sizes = numerology.fft_size, numerology.cyclic_prefix
    training.timing_moves(rows, numerology.subcarriers, *sizes, moves, simd_target())
    return moves
