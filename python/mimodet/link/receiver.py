"""The receiver of our link, from samples to packets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector
from ..ofdm.front_end import FrontEnd, Samples
from ..ofdm.receiver import Acquired, BurstReceiver, Work
from ..ofdm.synchronisation import Candidates, PacketDetector
from ..ofdm.tracking import MAX_SFO
from .decoder import Decoder, Received, Settings
from .frame import SYMBOL_LEN, Frame
from .synchronisation import CP_LEN, FFT_LEN, Synchroniser


@dataclass
class Unconfirmed(Acquired):
    """Candidates. The link has no header, so they are confirmed only when they are decoded."""

    cfo: Array


class Outcome(NamedTuple):
    """The frames that were confirmed, which of them are complete, and what those hold."""

    starts: Array
    complete: Array
    received: Received | None


class Receiver(BurstReceiver[Unconfirmed, Outcome]):
    """`delivered` and `failed` count the frames that passed their CRC, and the others."""

    def __init__(self, frame: Frame, detector: Detector, threshold: float, settings: Settings):
        self._frame, self._sync = frame, Synchroniser(frame, threshold)
        self.decoder = Decoder(frame, self._sync, detector, settings)
        self.failed = self.delivered = 0
        self._last = -4 * SYMBOL_LEN
        # There is no header to read, so a candidate waits until its frame is nearly complete.
        super().__init__(detector.n_rx, frame.samples - FFT_LEN, FFT_LEN, CP_LEN)

    def receive(self, antennas: Sequence[Array] | Array) -> Received | None:
        """Take samples, and return the frames that are now complete, if there are any."""
        self.push(antennas)
        work = self.gather()
        return None if work is None else self.account(self.decode(work)).received

    def packet_detector(self, stream: FrontEnd) -> PacketDetector:
        """Return a detector of the sync symbol and the training."""
        return self._sync.packet_detector(stream)

    def acquire(self, stream: Samples, candidates: Candidates) -> Unconfirmed:
        """All frames have one length, and may begin half an FFT after their candidate."""
        length = np.full(len(candidates), self._frame.samples + FFT_LEN // 2)
        return Unconfirmed(candidates.start, length, candidates.start, candidates.cfo)

    def decode(self, work: Work[Unconfirmed], stop: Stop | None = None) -> Outcome:
        """Confirm and decode."""
        with np.errstate(all="ignore"):  # what overflows is not confirmed, or fails its CRC
            preambles = self._sync.confirm(work.stream, work.frames.start, work.frames.cfo)
            starts = preambles.timing.start - self._sync.anchor
            # A frame seems later than it is by the middle of its paths, and its clock may be quick.
            complete = starts + self._frame.samples * (1 - MAX_SFO) - CP_LEN <= work.end
            if not complete.any():
                return Outcome(starts, complete, None)
            preambles = preambles if complete.all() else preambles[complete]
            received = self.decoder.decode(work.stream, preambles, work.end + CP_LEN, stop)
            return Outcome(starts, complete, received)

    def account(self, result: Outcome) -> Outcome:
        """Count the frames, and leave out those to which a second candidate has led."""
        starts, complete, received = result
        new = abs(np.diff(starts, prepend=self._last)) > SYMBOL_LEN // 2
        self._last = starts[-1] if len(starts) else self._last
        if received is not None and not new.all():
            received = received[new[complete]] if new[complete].any() else None
        passed = 0 if received is None else int(received.passed.sum())
        self.delivered, self.failed = self.delivered + passed, self.failed + int(new.sum()) - passed
        return Outcome(starts[new], complete[new], received)
