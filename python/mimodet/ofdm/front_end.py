"""A radio's stream, rid of DC, tones and impulses, and held until its frames are done."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from .._kernels import ofdm as kernels
from .._types import Array
from ..simd import simd_target


class FrontEnd:
    """Takes samples in pieces of any size. The result does not depend on the pieces.

    DC is followed on each antenna, and so are up to eleven tones, each from when it has a tenth
    of an antenna's power, in the gaps between frames if there are any. Samples 13 dB above those
    around them become 0, and so do those that are not finite.

    Samples are numbered from `first`, and sample n is `samples[:, n - origin]`. They are clean
    up to `end`, which is less than 128 behind those given. Zeros precede the first.
    """

    def __init__(self, n_rx: int, first: int = 0) -> None:
        self.samples = np.zeros((n_rx, 4 * kernels.SEARCHED), np.complex64)
        self.first = self.end = self.given = first
        self.origin = self._wanted = first - kernels.SEARCHED
        self._cleaner, self._target, self._done = kernels.Cleaner(n_rx), simd_target(), first
        self._shared = False  # a snapshot may still read the samples, so they must not move

    @property
    def blanked(self) -> int:
        """How many samples so far were impulses, over all antennas."""
        return self._cleaner.blanked

    @property
    def tones(self) -> list[float]:
        """The frequencies of the tones that are being taken off, apart from DC."""
        return self._cleaner.frequencies()[1:]

    def push(self, antennas: Sequence[Array] | Array) -> None:
        """Take the same number of further samples from each antenna."""
        count = len(antennas[0])
        self._make_room(count)
        at = self.given - self.origin
        for row, new in zip(self.samples, antennas, strict=True):
            row[at : at + count] = new
        self.given += count
        blocks = (self.given - self._done) // kernels.BLOCK
        if blocks and self.given - self.first >= kernels.OPENING:
            self._cleaner.run(self.samples, self._done - self.origin, blocks, self._target)
            self._done += blocks * kernels.BLOCK
            self.end = self._done - kernels.BLOCK

    def finish(self, silence: int) -> None:
        """End the stream with zeros, so that `end` is at least `silence` past its last sample."""
        self.push(np.zeros((len(self.samples), silence + kernels.OPENING), np.complex64))

    def release(self, before: int) -> None:
        """Allow the samples before this one to be forgotten."""
        self._wanted = max(self._wanted, min(before, self._done - kernels.SEARCHED))

    def snapshot(self) -> FrontEnd:
        """Return the clean samples as they are now, for another thread to cut symbols from."""
        self._shared = True
        return copy.copy(self)

    def move_to(self, samples: Array) -> None:
        """Go on in this memory, if what is held fits. No snapshot may still read it."""
        held = self.samples[:, self._wanted - self.origin : self.given - self.origin]
        if held.shape[1] < samples.shape[1]:
            samples[:, : held.shape[1]] = held
            self.samples, self.origin, self._shared = samples, self._wanted, False

    def _make_room(self, count: int) -> None:
        used, capacity = self.given + count - self.origin, self.samples.shape[1]
        # Going back to the start early keeps a quiet stream in the cache.
        if used <= capacity and (self._shared or used <= 2 * (self.given + count - self._wanted)):
            return
        held = self.samples[:, self._wanted - self.origin : self.given - self.origin]
        if self._shared or 2 * held.shape[1] + count > capacity:
            size = max(3 * held.shape[1] + 2 * count, capacity)
            self.samples, self._shared = np.empty((len(held), size), np.complex64), False
        for row, kept in zip(self.samples, held, strict=True):
            row[: len(kept)] = kept
        self.origin = self._wanted
