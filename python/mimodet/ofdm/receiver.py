"""What every receiver of frames with a preamble does with its stream, whatever their format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from .arrays import Batch, keep_freed_memory
from .front_end import FrontEnd, Samples
from .synchronisation import NO_CANDIDATES, Candidates, PacketDetector
from .tracking import MAX_SFO

_NEVER = np.iinfo(np.int64).max


@dataclass
class Acquired(Batch):
    """Frames whose length is known. A format adds what it has learnt of them so far."""

    start: Array  # the number of each one's first sample
    length: Array  # the samples from there that decoding needs; 0 if there is nothing to decode
    candidate: Array  # where the packet detector saw it


Frames = TypeVar("Frames", bound=Acquired)
Result = TypeVar("Result")


@dataclass
class Work(Generic[Frames]):
    """Frames to decode, and their samples. The stream may have broken off at `end`."""

    stream: Samples
    frames: Frames
    end: int

    def __len__(self) -> int:
        return len(self.frames)


class BurstReceiver(ABC, Generic[Frames, Result]):
    """Takes a stream in pieces of any size, and holds only the samples of unfinished frames.

    The search goes on inside every frame, and frames are decoded in the order in which they end.
    So one that is lost or false, or whose header lies, costs and delays no other. The steps are
    `push`, `gather`, `decode` and `account`, of which `decode` may run on other threads.

    `acquire` reads `header` samples after a frame's start, which is within `leeway` of its
    candidate. The last `cyclic_prefix` samples of a frame may be missing.
    """

    def __init__(self, n_rx: int, header: int, leeway: int, cyclic_prefix: int) -> None:
        self.n_rx, self._header, self._leeway = n_rx, header, leeway
        self._cyclic_prefix = cyclic_prefix
        keep_freed_memory()
        self.begin(0)

    @abstractmethod
    def packet_detector(self, stream: FrontEnd) -> PacketDetector:
        """Return a detector of this format's preamble, for a new stream."""

    @abstractmethod
    def acquire(self, stream: Samples, candidates: Candidates) -> Frames:
        """Find each frame's length. This changes no state, and may be repeated."""

    def screen(self, candidates: Candidates) -> Candidates:
        """Return those of the waiting candidates that are worth acquiring."""
        return candidates

    def held_back(self) -> Array:
        """Return the samples that a filter in `push` would still give if the stream ended now."""
        return np.empty((self.n_rx, 0), np.complex64)

    def admit(self, frames: Frames) -> Frames:
        """Return those to decode. Every acquired frame comes here once, in order."""
        return frames

    @abstractmethod
    def decode(self, work: Work[Frames], stop: Stop | None = None) -> Result:
        """Decode the frames. Once `stop` is due, this raises `Stopped`."""

    @abstractmethod
    def account(self, result: Result) -> Result:
        """Count what was decoded, and return what is new. Results come in order."""

    def begin(self, first: int) -> None:
        """Drop what is held, and number the samples from `first`."""
        self.stream = FrontEnd(self.n_rx, first)
        self._detector, self._candidates = self.packet_detector(self.stream), NO_CANDIDATES
        self._keep(self.acquire(self.stream, NO_CANDIDATES))

    def push(self, antennas: Sequence[Array] | Array) -> None:
        """Clean and search further samples."""
        self._release()
        self.stream.push(antennas)
        self._search()

    @property
    def backlog(self) -> int:
        """The samples that have come since there was something to gather, or 0."""
        due = self._first_end
        if len(starts := self._candidates.start):
            due = min(due, int(starts[0]) + self._header + self._leeway)
        return max(self.stream.end + 1 - due, 0)

    def gather(self) -> Work[Frames] | None:
        """Read the headers that have come, and return the frames that are complete."""
        if not self.backlog:
            return None
        self._read(self.stream, self.stream.end - self._header - self._leeway)
        frames = self._take(self._ends <= self.stream.end)
        self._release()
        return Work(self.stream.hand_over(), frames, self.stream.end) if len(frames) else None

    def flush(self) -> Work[Frames] | None:
        """For a stream that has paused: gather up to its last sample, which is not yet clean."""
        if not (len(self._candidates) or len(self._unfinished)):
            return None
        self._release()
        tail = self.held_back()
        stream = self.stream.copy(tail, self._header + self._leeway)
        end = self.stream.given + tail.shape[1]
        frames = self.acquire(stream, self.screen(self._candidates))
        # The rest of a header may still come, so only that of a complete frame is believed.
        ends = frames.start + np.where(frames.length > 0, frames.length, self._header)
        if len(complete := frames.candidate[ends - self._cyclic_prefix <= end]):
            self._read(stream, complete[-1])
        frames = self._unfinished
        frames = self._take(frames.start + frames.length - self._cyclic_prefix <= end)
        return Work(stream, frames, end) if len(frames) else None

    def interrupt(self) -> Work[Frames] | None:
        """End the stream here, begin another, and return the last work on the old one."""
        stream, end = self.stream, self.stream.given
        if end == stream.first:
            return None
        stream.finish(max(self._header + 2 * self._leeway, self._detector.lookahead))
        self._search()
        self._read(stream, end - 1)
        stream.finish(max(int(self._ends.max(initial=0)) - stream.end, 0))
        work = Work(stream, self._unfinished, end)
        self.begin(end)
        return work if len(work) else None

    def _release(self) -> None:
        firsts = (*self._unfinished.start[:1], *self._candidates.start[:1], self._detector.needed)
        self.stream.release(int(min(firsts)) - self._leeway)

    def _search(self) -> None:
        if len(more := self._detector.search()):
            self._candidates = self._candidates.joined(more)

    def _read(self, stream: Samples, last: int) -> None:
        """Acquire the candidates up to this sample."""
        self._candidates = self.screen(self._candidates)
        if count := int(self._candidates.start.searchsorted(last, "right")):
            frames = self.admit(self.acquire(stream, self._candidates[:count]))
            self._keep(self._unfinished.joined(frames))
            self._candidates = self._candidates[count:]

    def _keep(self, frames: Frames) -> None:
        """Note the unfinished frames, and how far the stream must reach for each, at any SFO."""
        lengths = (frames.length * (1 + MAX_SFO)).astype(int)
        self._unfinished, self._ends = frames, frames.start + lengths + self._cyclic_prefix
        self._first_end = int(self._ends.min(initial=_NEVER))

    def _take(self, complete: Array) -> Frames:
        frames = self._unfinished
        self._keep(frames[~complete])
        return frames[complete]
