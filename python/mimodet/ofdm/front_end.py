"""The digital front end: cancels DC and tones, blanks impulses, and buffers the samples."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._kernels import ofdm as kernels
from .._types import Array
from ..simd import simd_target


@dataclass(eq=False)
class Samples:
    """A stretch of a stream. Sample n is `samples[:, n - origin]`."""

    samples: Array
    origin: int


class FrontEnd(Samples):
    """Takes samples in pieces of any size. The result does not depend on the pieces.

    DC is followed on each antenna, and so are up to eleven tones, each from when it has a tenth
    of an antenna's power, in the gaps between frames if there are any. Samples 13 dB above those
    around them become 0, and so do those that are not finite.

    Samples are numbered from `first`, and zeros precede that one. They are clean up to `end`,
    which is less than 128 behind those given.
    """

    def __init__(self, n_rx: int, first: int = 0) -> None:
        self.samples = np.zeros((n_rx, 4 * kernels.SEARCHED), np.complex64)
        self.first = self.end = self.given = first
        self.origin = self._wanted = first - kernels.SEARCHED
        self._cleaner, self._target, self._done = kernels.Cleaner(n_rx), simd_target(), first
        self._spare: list[Array] = []  # new pages would cost a tenth of the receiver's time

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

    def copy(self, tail: Array, zeros: int) -> Samples:
        """Return all samples that are held, clean or not yet, then `tail`, and so many zeros."""
        samples = np.nan_to_num(np.hstack([self._held(), tail]))
        return Samples(np.pad(samples, ((0, 0), (0, zeros))), self._wanted)

    def hand_over(self) -> Samples:
        """Give the samples to another thread, and go on in other memory with those not released."""
        given, memory = Samples(self.samples, self.origin), self.samples[:, :0]
        while self._spare and memory.shape != self.samples.shape:
            memory = self._spare.pop()
        self._move_to(memory if memory.shape == self.samples.shape else np.empty_like(self.samples))
        weakref.finalize(given, self._spare.append, given.samples)
        return given

    def _held(self) -> Array:
        return self.samples[:, self._wanted - self.origin : self.given - self.origin]

    def _move_to(self, memory: Array) -> None:
        for row, kept in zip(memory, self._held(), strict=True):
            row[: len(kept)] = kept
        self.samples, self.origin = memory, self._wanted

    def _make_room(self, count: int) -> None:
        held, (n_rx, capacity) = self.given - self._wanted, self.samples.shape
        # Going back to the start early keeps a quiet stream in the cache.
        if self.given + count - self.origin > min(capacity, 2 * (held + count)):
            fits = held + count + min(held, count) <= capacity
            grown = n_rx, max(2 * (held + count), capacity)
            self._move_to(self.samples if fits else np.empty(grown, np.complex64))
