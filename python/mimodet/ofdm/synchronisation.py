"""Packet detection with a coarse CFO, from the repeats in a preamble, and symbol timing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from .._kernels import ofdm as kernels
from .._types import Array
from ..simd import simd_target
from .arrays import Batch, energy, single, transform
from .front_end import FrontEnd
from .numerology import Numerology

STEP = kernels.STEP
FALSE_RATE = 5e-5
_REACH = 4  # a candidate is the best place within so many steps
_MEMORY = 256  # steps, over which the usual evidence is taken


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
        self._periods = np.array([repeat.period for repeat in repeats])
        # Under noise, the evidence has about a gamma distribution of this shape, as simulated.
        shape = len(repeats) * (0.6 + 0.4 * n_rx**0.95)
        self._least, alike = gammainccinv([shape, len(repeats)], false_rate / 2).tolist()
        self._head_start = self._least - alike
        # A little above the lower quartile of noise's evidence.
        self._usual = 1.3 * (self._head_start + len(repeats))
        self._past = np.zeros(_MEMORY, np.float32)
        # Pilots make about a tenth of the data repeat.
        self._highest = 4 * self._least + 0.02 * n_rx * sum(repeat.length for repeat in repeats)
        self._shadow, self._shadow_end, self._shadow_bar = shadow, stream.first, 0.0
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
        past = np.concatenate([self._past, evidence[_REACH:-_REACH]])
        self._past = past[places:]
        (at,) = (evidence[_REACH:-_REACH] > self._least).nonzero()
        if not len(at):
            return NO_CANDIDATES
        at = at[evidence[at + _REACH] >= evidence[at + _REACH + 1]]  # spares the next line work
        at = at[evidence[at[:, None] + np.arange(2 * _REACH + 1)].argmax(1) == _REACH] + _REACH
        # Interference that always repeats a little raises the bar.
        before = past[at[:, None] + np.arange(-_REACH, _MEMORY - _REACH, 8)]
        at = at[evidence[at] * self._usual > self._least * np.sort(before)[:, _MEMORY // 32]]
        if self._shadow:
            at = at[self._outside_shadows(first + STEP * at, evidence[at])]
        cfo = np.angle(rotations[:, at].T) / (2 * np.pi * self._periods)
        return Candidates(first + STEP * at.astype(np.int64), cfo, evidence[at])

    def _outside_shadows(self, starts: Array, evidence: Array) -> Array:
        kept = []
        for start, strength in zip(starts.tolist(), evidence.tolist(), strict=True):
            bar = self._shadow_bar if start < self._shadow_end else 0
            kept.append(strength > bar)
            if strength / 4 >= bar:
                self._shadow_end = start + self._shadow
                self._shadow_bar = min(strength / 4, self._highest)
        return np.array(kept, bool)


class SymbolTiming:
    """Finds how far to move the FFT's windows, so that a channel's paths fit the guard interval."""

    def __init__(self, numerology: Numerology, guard: int) -> None:
        subcarriers, fft_size = numerology.subcarriers, numerology.fft_size
        delays = np.arange(fft_size)
        taper = np.cos(np.pi * subcarriers / (2 * abs(subcarriers).max() + 2)) ** 2
        self._paths = single(np.exp(2j * np.pi * np.outer(subcarriers, delays) / fft_size))
        self._paths *= taper[:, None]
        self._moves = delays - fft_size // 2
        # A path outside the guard interferes in proportion to its distance. Within, the middle is
        # a little better, since it leaves room for paths too weak to see.
        off = abs(
            (delays[:, None] - self._moves - guard / 2 + fft_size / 2) % fft_size - fft_size / 2
        )
        self._costs = single(np.maximum(off - guard / 2, 0) + 1e-4 * off**2)

    def moves(self, H: Array) -> Array:
        """Return whole samples for each frame, from a whitened H that was not smoothed."""
        profile = energy(transform(H, self._paths))
        floor = np.sort(profile)[:, profile.shape[1] // 3, None]
        # Few antennas give a rough floor. The DC subcarrier's absence adds one, 24 dB down.
        floor *= 1.5 + 6 / (H.shape[1] * H.shape[2])
        peak = profile.max(1, keepdims=True)
        profile = np.maximum(profile - np.clip(floor, 0.004 * peak, 0.7 * peak), 0)
        moves: Array = self._moves[transform(profile, self._costs).real.argmin(1)]
        return moves
