"""The receiver of our link, from samples to packets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..detectors import Detector
from ..ofdm.arrays import keep_freed_memory
from ..ofdm.front_end import FrontEnd
from ..ofdm.synchronisation import NO_CANDIDATES, Candidates
from ..ofdm.tracking import MAX_SFO
from .decoder import Decoder, Received, Settings
from .frame import CP_LEN, FFT_LEN, SYMBOL_LEN, Frame
from .synchronisation import Synchroniser

_LEEWAY = FFT_LEN // 2  # how far a frame may be from its candidate


class Work(NamedTuple):
    """Candidates whose frames would be whole by now, if the stream did not break off at `end`."""

    stream: FrontEnd
    candidates: Candidates
    end: int


class Outcome(NamedTuple):
    """The frames that were confirmed, which of them are whole, and what those hold."""

    starts: Array
    whole: Array
    received: Received | None


class Receiver:
    """Takes a stream in pieces of any size, and tries candidates even inside another frame.

    So a frame that is lost, cut short or false costs no other. `receive` does everything. Its
    steps are `push`, `gather`, `decode` and `account`, of which `decode` may run on other threads.
    """

    def __init__(self, frame: Frame, detector: Detector, threshold: float, settings: Settings):
        self._frame, self._n_rx = frame, detector.n_rx
        self._sync = Synchroniser(frame, threshold)
        self.decoder = Decoder(frame, self._sync, detector, settings)
        self._span = int(frame.samples * (1 + MAX_SFO)) + _LEEWAY
        keep_freed_memory()
        self.begin(0)
        self.forget()

    def forget(self) -> None:
        """Forget the frames so far."""
        self.failed = self.delivered = 0
        self._last = -4 * SYMBOL_LEN

    def begin(self, first: int) -> None:
        """Drop what is held, and number the samples from `first`."""
        self.stream = FrontEnd(self._n_rx, first)
        self._finder, self._waiting = self._sync.finder(self.stream), NO_CANDIDATES

    def receive(self, antennas: Sequence[Array] | Array) -> Received | None:
        """Take samples, and return the frames that are now whole, if there are any."""
        self.push(antennas)
        work = self.gather()
        return None if work is None else self.account(self.decode(work))

    def push(self, antennas: Sequence[Array] | Array) -> None:
        """Clean and search further samples."""
        needed = self._waiting.start[0] if len(self._waiting) else self._finder.needed
        self.stream.release(int(needed) - 2 * _LEEWAY)
        self.stream.push(antennas)
        self._search()

    @property
    def backlog(self) -> int:
        """The samples that have come since there was work to gather, or 0 if there is none."""
        if not len(self._waiting):
            return 0
        return max(self.stream.end - self._span - int(self._waiting.start[0]) + 1, 0)

    def gather(self) -> Work | None:
        """Return the work that can be done now."""
        if not self.backlog:
            return None
        ready = int(self._waiting.start.searchsorted(self.stream.end - self._span, "right"))
        candidates, self._waiting = self._waiting[:ready], self._waiting[ready:]
        return Work(self.stream.snapshot(), candidates, self.stream.end)

    def interrupt(self) -> Work | None:
        """End the stream here, begin another, and return the last work on the old one."""
        end = self.stream.given
        if end == self.stream.first:
            return None
        self.stream.finish(self._span)
        self._search()
        work = self.gather()
        self.begin(end)
        return None if work is None else work._replace(end=end)

    def decode(self, work: Work) -> Outcome:
        """Confirm and decode."""
        with np.errstate(all="ignore"):  # what overflows is not confirmed, or fails its CRC
            preambles = self._sync.confirm(work.stream, work.candidates)
            starts = preambles.timing.start - self._sync.anchor
            # A frame seems later than it is by the middle of its paths, and its clock may be quick.
            whole = starts + self._frame.samples * (1 - MAX_SFO) - CP_LEN <= work.end
            if not whole.any():
                return Outcome(starts, whole, None)
            preambles = preambles if whole.all() else preambles[whole]
            return Outcome(starts, whole, self.decoder.decode(work.stream, preambles))

    def account(self, outcome: Outcome) -> Received | None:
        """Count the frames, and return those that are new. Outcomes must come in order."""
        starts, whole, received = outcome
        # Two candidates may lead to one frame.
        new = abs(np.diff(starts, prepend=self._last)) > SYMBOL_LEN // 2
        self._last = starts[-1] if len(starts) else self._last
        if received is not None and not new.all():
            received = received[new[whole]] if new[whole].any() else None
        passed = 0 if received is None else int(received.passed.sum())
        self.delivered, self.failed = self.delivered + passed, self.failed + int(new.sum()) - passed
        return received

    def _search(self) -> None:
        if len(found := self._finder.search()):
            self._waiting = self._waiting.joined(found) if len(self._waiting) else found
