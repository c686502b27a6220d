"""The receiver on a stream of samples, which it cuts into slots."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import limits
from .._kernels.runtime import Stop, Stopped
from .._types import Array
from .carrier import Carrier
from .grant import SYMBOLS_PER_SLOT, Grant
from .receiver import MAX_ANTENNAS, Receiver, TransportBlock
from .schedule import LiveSchedule, check_slot_count

_SLACK = 16  # samples that the last slot may lack, as a filter before the receiver holds them back

Decoded = list[tuple[int, TransportBlock]]  # each with the number of its slot


@dataclass
class Work:
    """Slots to decode: each one's number and grants, and its grid unless it was missed."""

    slots: deque[tuple[int, tuple[Grant, ...], Array | None]] = field(default_factory=deque)
    decoded: Decoded = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.slots)


class SlotStream:
    """Takes samples in pieces of any size. Its work must be decoded in order, because of HARQ.

    Slot number `slot` begins at sample `first_sample`. If that is None, nothing is decoded before
    `begin_slot`. A slot's grants are those that the `schedule` has when its last sample comes.
    """

    def __init__(
        self,
        carrier: Carrier,
        n_rx: int,
        receiver: Receiver,
        grants: Any = (),
        slot: int = 0,
        first_sample: int | None = 0,
    ) -> None:
        self.carrier, self.receiver = carrier, receiver
        self.n_rx = limits.whole_number("n_rx", n_rx, 1, MAX_ANTENNAS)
        self.schedule = LiveSchedule(carrier.n_rb, grants, carrier.slots_per_frame)
        if first_sample is not None:
            first_sample = limits.whole_number("first_sample", first_sample, 0, 2**53)
        self._origin = check_slot_count(slot), first_sample
        self.missed = 0
        """The dynamic grants so far whose slot was lost, or was over when they came."""
        self._work = Work()
        self._samples = np.zeros((self.n_rx, carrier.slot_samples), np.complex64)
        self.restart()

    def restart(self) -> None:
        """Begin a new stream, with the timing that the first one had."""
        self._slot, first_sample = self._origin
        self.aligned = first_sample is not None
        # The next sample is sample `_at` of slot `_slot`. A negative one is yet before that slot.
        self._at, self._begun = -(first_sample or 0), False

    def push(self, antennas: Sequence[Array] | Array) -> None:
        """Take further samples."""
        count, done, length = len(antennas[0]), 0, self.carrier.slot_samples
        while self.aligned and done < count:
            step = min(count - done, length - self._at if self._at >= 0 else -self._at)
            if self._at >= 0:
                if not self._begun:
                    self._samples[:], self._begun = 0, True
                for row, new in zip(self._samples, antennas, strict=True):
                    row[self._at : self._at + step] = new[done : done + step]
            done, self._at = done + step, self._at + step
            if self._at == length:
                self._move_to(self._slot + 1, 0)

    def begin_slot(self, slot: Any) -> None:
        """Say that the next sample is the first of this slot."""
        slot = check_slot_count(slot)
        # Less than a symbol is no slot, but a correction of the timing.
        self._begun &= self._at * SYMBOLS_PER_SLOT > self.carrier.slot_samples
        self._move_to(slot, 0)
        self.aligned, self._begun = True, False

    def skip(self, count: int) -> None:
        """Say that so many samples were lost. A slot has zeros for them, and may still decode."""
        slots, at = divmod(self._at + count, self.carrier.slot_samples)
        if slots > 0:
            self._move_to(self._slot + slots, at)
        else:
            self._at += count

    def _move_to(self, slot: int, at: int) -> None:
        if self._begun and slot != self._slot:
            # A scheduler must hear of a missed transmission, and HARQ of the new data in it.
            for number, grants in self.schedule.missed(self._slot):
                self._work.slots.append((number, grants, None))
                self.missed += len(grants)
            if grants := self.schedule.take(self._slot):
                grid = self.carrier.demodulate(self._samples, self._slot)
                self._work.slots.append((self._slot, grants, grid))
            self._begun = False
        self._slot, self._at = slot, at

    @property
    def backlog(self) -> int:
        """The samples of the slots that wait to be gathered."""
        return len(self._work) * self.carrier.slot_samples

    def gather(self) -> Work | None:
        """Return the slots that are over."""
        work, self._work = self._work, Work()
        return work or None

    interrupt = gather

    def flush(self) -> Work | None:
        """Return also a slot that is nearly whole, now that the stream has paused."""
        if self._at >= self.carrier.slot_samples - _SLACK:
            self._move_to(self._slot + 1, self._at - self.carrier.slot_samples)
        return self.gather()

    def decode(self, work: Work, stop: Stop | None = None) -> Decoded:
        """Decode slots. After a stop, the same work goes on where it was."""
        while work.slots:
            if stop is not None and stop.due():
                raise Stopped
            slot, grants, grid = work.slots[0]
            if grid is None:
                grid = np.zeros((self.n_rx, SYMBOLS_PER_SLOT, 12 * self.carrier.n_rb), np.complex64)
            blocks = self.receiver.receive(grid, grants, slot % self.carrier.slots_per_frame)
            work.decoded += [(slot, block) for block in blocks]
            work.slots.popleft()
        return work.decoded

    def account(self, result: Decoded) -> Decoded:
        """Pass a result on."""
        return result
