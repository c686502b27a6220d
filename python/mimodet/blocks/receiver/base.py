"""The block that runs any receiver: it searches on its own thread, and decodes on others."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol

import numpy as np
import pmt
from gnuradio import gr

from ..._kernels.runtime import Stop
from ..._types import Array
from ..runtime.base import BUFFER_ITEMS, Block, Port
from ..runtime.outbox import Outbox
from .workers import Result, Worker

_RX_TIME = pmt.intern("rx_time")
_CALLED_PRODUCE = -2  # gr.WORK_CALLED_PRODUCE, which a Python block cannot return
_POLL_SECONDS = 0.002  # a call costs as much as 5,000 samples, so small pieces wait so long
_PAUSE_SECONDS = 0.05  # without samples, after which the stream may have ended


class StreamReceiver(Protocol[Result]):
    """A receiver on arrays, such as `ofdm.receiver.BurstReceiver`.

    It hands out work, of which `len` is the number of frames, or None if it has none.
    """

    n_rx: int

    def push(self, antennas: Sequence[Array] | Array) -> None:
        """Take further samples."""

    @property
    def backlog(self) -> int:
        """The samples that have come since there was work to gather, or 0."""

    def gather(self) -> Any:
        """Return the work that can be done now."""

    def flush(self) -> Any:
        """Return what more can be done, now that the stream has paused."""

    def interrupt(self) -> Any:
        """Return the last work before a gap. The samples after it go on in their numbering."""

    def decode(self, work: Any, stop: Stop | None) -> Result:
        """Do work, on another thread. Once `stop` is due, this raises `Stopped`."""

    def account(self, result: Result) -> Result:
        """Count a result, on the block's thread. Results come in order."""


@dataclass(frozen=True)
class Batching:
    """How a block trades delay for speed. Sizes are in samples of each antenna."""

    piece: int  # the most that is taken in one call
    batch: int  # the backlog at which work goes to a worker at once
    seconds: float  # how often a smaller backlog does
    workers: int = 2  # more would only wait for the GIL


class ReceiverBlock(Block, Generic[Result]):
    """A sample stream for each antenna in. Subclasses write `deliver`.

    An `rx_time` tag on the input `tag_port` marks lost samples.
    """

    def __init__(
        self,
        name: str,
        receiver: StreamReceiver[Result],
        batching: Batching,
        outputs: Sequence[Port] = (),
        tag_port: int = 0,
    ) -> None:
        super().__init__(name, [(np.complex64, 1)] * receiver.n_rx, outputs, BUFFER_ITEMS)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._stream, self._batching, self._tag_port = receiver, batching, tag_port
        self.outboxes = [Outbox(port) for port in range(len(outputs))]
        self._jobs: deque[tuple[Any, Worker[Result]]] = deque()
        self._stop, self._held, self._paused = Stop(), 0, False
        self._taken_at = self._gathered_at = 0.0
        self._claim_buffers()

    def deliver(self, result: Result) -> None:
        """Publish a result, or put it into the `outboxes`."""
        raise NotImplementedError

    def took(self, samples: int, gap: bool) -> None:
        """Called after each stretch of samples."""

    def _claim_buffers(self) -> None:
        """GNU Radio makes an input buffer twice as long as its reader's decimation."""
        self.set_relative_rate(1, 2 * self._batching.piece)

    def start(self) -> bool:
        """Called by the scheduler once the buffers are made, and after `unlock`."""
        self.set_relative_rate(1.0)
        unfinished, self._jobs, self._stop = self._jobs, deque(), Stop()
        for work, _ in unfinished:
            self._submit(work)
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler at the end, and before `unlock`. Work waits for a start."""
        self._stop.set()
        for _, worker in self._jobs:
            worker.join()
        self._claim_buffers()
        return True

    def restarted(self) -> None:
        """End the frame that the loss of the buffers has cut."""
        self._submit(self._stream.interrupt())
        self._held = 0

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Take samples if there is room, keep the workers busy, and put out what fits."""
        count = 0
        if not any(self.outboxes):
            count = self._take([port[self._held :, 0] for port in inputs])
            self._dispatch()
            self._collect(0 if count else _POLL_SECONDS)
            self._dispatch()
        for port, (outbox, out) in enumerate(zip(self.outboxes, outputs, strict=True)):
            if outbox:
                self.produce(port, outbox.send(self, out))

        # A block is not called once its input is empty, so a sample stays while work may come.
        taken = self._held + count
        self._held = min(taken, bool(self._jobs) or any(self.outboxes) or not self._paused)
        return taken - self._held, _CALLED_PRODUCE if outputs else 0

    def _take(self, antennas: list[Array]) -> int:
        """Pass samples to the receiver, and return how many."""
        now, offered, batching = time.monotonic(), min(map(len, antennas)), self._batching
        if not (offered or self._paused) and now > self._taken_at + _PAUSE_SECONDS:
            self._submit(self._stream.gather())
            self._submit(self._stream.flush())
            self._paused = True
        early = offered < batching.piece // 2 and now < self._taken_at + _POLL_SECONDS
        if early or not offered or self._stream.backlog >= batching.batch:
            return 0
        self._taken_at, self._paused = now, False

        origin, count, done = self.nitems_read(0) + self._held, min(offered, batching.piece), 0
        tags = self.get_tags_in_range(self._tag_port, origin, origin + count, _RX_TIME)
        for end in [*sorted({tag.offset - origin for tag in tags}), count]:
            self._stream.push([samples[done:end] for samples in antennas])
            self.took(end - done, end < count and origin + end > 0)
            if end < count:
                self._submit(self._stream.interrupt())
            done = end
        return count

    def _dispatch(self) -> None:
        """Further workers get only full batches, since small ones mostly hold the GIL."""
        now, backlog, batching = time.monotonic(), self._stream.backlog, self._batching
        if backlog >= batching.batch:
            due = len(self._jobs) <= batching.workers
        else:
            due = backlog > 0 and not self._jobs and now >= self._gathered_at + batching.seconds
        if due:
            self._submit(self._stream.gather())
            self._gathered_at = now

    def _submit(self, work: Any) -> None:
        if work is not None:
            stop, workers = self._stop, self._batching.workers
            after = self._jobs[-workers][1] if len(self._jobs) >= workers else None
            self._jobs.append((work, Worker(lambda: self._stream.decode(work, stop), after)))

    def _collect(self, wait: float) -> None:
        """Deliver the results that are next in turn. If there is none, wait so long for one."""
        if wait:
            self._jobs[0][1].join(wait) if self._jobs else time.sleep(wait)
        while self._jobs and not self._jobs[0][1].is_alive():
            self.deliver(self._stream.account(self._jobs.popleft()[1].result()))
