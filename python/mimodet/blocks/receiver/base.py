"""The block that runs any receiver: it searches on its own thread, and decodes on others."""

from __future__ import annotations

import math
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol

import numpy as np
import pmt
from gnuradio import gr

from ... import limits
from ..._kernels.runtime import Stop
from ..._types import Array
from ...ofdm.time_budget import TimeBudget
from ..recordings.tags import RATE
from ..runtime.base import BUFFER_ITEMS, Port
from ..runtime.outbox import Outbox
from ..runtime.publisher import Publisher
from ..runtime.sinks import LargeInputs
from .radio import KEYS, Radio
from .workers import Job, Result, Workers

_CALLED_PRODUCE = -2  # gr.WORK_CALLED_PRODUCE, which a Python block cannot return
# A call costs as much as 5,000 samples, so small pieces wait at least so long.
_POLL_SECONDS = 0.002
_PAUSE_SECONDS = 0.05  # without samples, after which the stream may have ended
_HOLD_SECONDS = 0.3  # without a result, after which samples are consumed all the same
_TAGGED_SAMPLES = 64  # in one call
# Second attempts earn the time in which the block is idle, and a share of the first attempts'.
_SECONDS_IN_HAND, _SECOND_ATTEMPT_SHARE = 5.0, 0.25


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
    batch: int  # the backlog at which work goes to a worker at once; slow detectors get less
    seconds: float  # how often a smaller backlog does
    workers: int | None = None


class ReceiverBlock(LargeInputs, Generic[Result]):
    """A sample stream for each antenna in. Subclasses write `deliver`.

    The block takes no more samples while its workers are full, which slows the source down. It
    follows the radio's tags on the input `tag_port`, which take the place of `sample_rate`.
    """

    further_tags: tuple[str, ...] = ()  # the keys for `tagged`

    def __init__(
        self,
        name: str,
        receiver: StreamReceiver[Result],
        batching: Batching,
        outputs: Sequence[Port] = (),
        tag_port: int = 0,
        message_port: str | None = None,
        sample_rate: float | None = None,
    ) -> None:
        self._workers = Workers(receiver.decode, batching.workers, batching.batch)
        super().__init__(name, [(np.complex64, 1)] * receiver.n_rx, outputs, BUFFER_ITEMS)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._stream, self._batching, self._tag_port = receiver, batching, tag_port
        self.outboxes = [Outbox(port) for port in range(len(outputs))]
        self._publisher = Publisher(self, message_port) if message_port else None
        self.radio = self._newest_radio = Radio(rate=sample_rate)
        """What the tags say of the result that is being delivered."""
        self.new_rates: deque[float] = deque(maxlen=1)
        """A sample rate that is put here acts as a tag on the next sample."""
        # Counts of samples: given to the receiver, in jobs, and in results. Some are not consumed.
        self._taken = self._submitted = self._delivered = self._held = 0
        self._taken_at = self._gathered_at = self._delivered_at = 0.0
        self._paused, self._poll_seconds = True, max(_POLL_SECONDS, batching.seconds / 2)
        self._budget, self._budgeted, self._first_attempts = TimeBudget(), False, 0.0
        self._abandoned = self._gaps = self._lost = self._skipped = 0
        self._enlarge_inputs((4 if outputs else 2) * batching.piece)  # see _staying

    def deliver(self, result: Result) -> None:
        """Call `publish`, or put the result into the `outboxes`."""
        raise NotImplementedError

    def resumed(self, radio: Radio) -> None:
        """Called when the stream goes on after a gap or a retune, and at its first tags."""

    def tagged(self, key: str, value: Any) -> None:
        """Called for each of the `further_tags`, before its sample is pushed."""

    def publish(self, messages: Iterable[Any]) -> None:
        """Send messages on `message_port`, and wait whenever a mimodet sink is far behind."""
        assert self._publisher
        self._publisher.publish(messages)

    def limit_second_attempts(self, budget: TimeBudget, live: Any) -> None:
        """Keep the receiver's second attempts to the time that there is, if `live` is set."""
        self._budget, self._budgeted = budget, limits.flag("live", live)
        budget.seconds = _SECONDS_IN_HAND if self._budgeted else math.inf

    def losses(self) -> dict[str, int]:
        """Return what was lost so far, apart from frames that failed.

        `gaps` are the radio's overflows, and `lost_samples` what its time tags show of them.
        `second_attempts` were skipped for lack of time. `abandoned` frames were too slow to decode
        when the flowgraph stopped.
        """
        return {
            "gaps": self._gaps,
            "lost_samples": self._lost,
            "second_attempts": self._budget.skipped,
            "abandoned": self._abandoned,
        }

    def start(self) -> bool:
        """Called by the scheduler once the buffers are made, and after `unlock`."""
        if self._publisher:
            self._publisher.open()
        self._workers.resume()
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler at the end, and before `unlock`. What was taken is decoded."""
        try:
            if not self.error:
                self._pause()
                self._deliver(self._workers.drain())
        except Exception as error:
            self._logger.error(f"while stopping: {error!r}")
            self.error = error
        self._workers.halt()
        if self._publisher:
            self._publisher.close()
        if abandoned := self._workers.frames:
            self._logger.warn(
                f"stopped with {abandoned} frames not decoded, which wait for the next start; "
                "choose a faster detector, or let the source end the flowgraph"
            )
        self._abandoned = abandoned
        return super().stop()

    def restarted(self) -> None:
        """End the frame that the loss of the buffers has cut."""
        self._follow(self._newest_radio.restarted(self._taken))
        self._held = 0

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Take samples if there is room, keep the workers busy, and put out what fits."""
        count = 0
        if not any(self.outboxes):
            count = self._take([port[self._held :, 0] for port in inputs])
            self._dispatch()
            self._collect(0 if count else self._poll_seconds)
            self._dispatch()
        for port, (outbox, out) in enumerate(zip(self.outboxes, outputs, strict=True)):
            if outbox:
                self.produce(port, outbox.send(self, out))

        taken = self._held + count
        # Block knows a new stream by its position, so the first sample never stays.
        self._held = max(min(self._staying(), taken - (self.nitems_read(0) == 0)), 0)
        return taken - self._held, _CALLED_PRODUCE if outputs else 0

    def _staying(self) -> int:
        """Return how many of the samples that were taken should not be consumed yet.

        A block is not called once its input is empty, so one stays while work may come. No stream
        output can be made after a stop, so samples also wait for theirs, as far as they fit.
        """
        now, most = time.monotonic(), 2 * self._batching.piece
        if any(self.outboxes):
            return most
        if not (self._workers or self._stream.backlog):
            self._delivered, self._delivered_at = self._taken, now
        patient = bool(self.outboxes) and now < self._delivered_at + _HOLD_SECONDS
        waiting = min(self._taken - self._delivered, most) * patient
        return max(waiting, int(bool(self._workers) or not self._paused))

    def _take(self, antennas: list[Array]) -> int:
        """Pass samples to the receiver, and return how many."""
        now, offered = time.monotonic(), min(map(len, antennas))
        if not offered and now > self._taken_at + _PAUSE_SECONDS:
            self._pause()
        # A slow detector gets small pieces, but an idle channel needs none.
        most = min(self._batching.piece, max(self._workers.batch, self._taken - self._submitted))
        early = offered < most // 2 and now < self._taken_at + self._poll_seconds
        if early or not offered or self._stream.backlog >= self._workers.batch:
            return 0
        count, done = min(offered, most), 0
        tagged = self._tags(count)
        for number, end in enumerate([*sorted(tagged), count]):
            if end > done:
                self._stream.push([samples[done:end] for samples in antennas])
                self._taken, self._taken_at, self._paused = self._taken + end - done, now, False
            done = end
            if end == count or number == _TAGGED_SAMPLES or self._full():
                break
            if (radio := self._newest_radio.tagged(self._taken, tagged[end])) != self._newest_radio:
                self._follow(radio)
            for key in tagged[end].keys() & self.further_tags:
                self.tagged(key, tagged[end][key])
        return done

    def _tags(self, count: int) -> dict[int, dict[str, Any]]:
        origin, tagged = self.nitems_read(0) + self._held, defaultdict[int, dict[str, Any]](dict)
        end = origin + count
        if self.new_rates:
            tagged[0][RATE] = pmt.from_double(self.new_rates.pop())
        for key in (*KEYS, *self.further_tags):
            for tag in self.get_tags_in_range(self._tag_port, origin, end, pmt.intern(key)):
                tagged[tag.offset - origin][key] = tag.value
        return tagged

    def _follow(self, radio: Radio) -> None:
        self._submit(self._stream.interrupt())
        self._newest_radio = radio
        if radio.lost != 0:
            self._gaps, self._lost = self._gaps + 1, self._lost + (radio.lost or 0)
            if self._budgeted:
                self._budget.earn(0, most=0)
        self.resumed(radio)

    def _full(self) -> bool:
        return len(self._workers) > self._workers.count

    def _pause(self) -> None:
        if not self._paused:
            self._submit(self._stream.gather())
            self._submit(self._stream.flush())
            self._paused = True

    def _dispatch(self) -> None:
        """Each further worker waits longer for its batch, since small ones mostly hold the GIL."""
        now, backlog, busy = time.monotonic(), self._stream.backlog, len(self._workers)
        if backlog >= self._workers.batch:
            due = not self._full()
        else:
            waited = now - self._gathered_at
            due = busy < self._workers.count and waited >= self._batching.seconds * (1 + busy)
        if due and backlog:
            self._submit(self._stream.gather())
            self._gathered_at = now

    def _submit(self, work: Any) -> None:
        if work is not None:
            self._workers.submit(Job(work, self._submitted, self._taken, self._newest_radio))
            self._submitted = self._taken

    def _collect(self, wait: float) -> None:
        idle = 0 if self._workers else wait
        self._deliver(self._workers.finished(wait))
        if self._budgeted:
            more = max(self._workers.seconds - self._budget.spent - self._first_attempts, 0)
            self._first_attempts += more
            self._budget.earn(idle + _SECOND_ATTEMPT_SHARE * more, _SECONDS_IN_HAND)
            if self._budget.skipped > self._skipped:
                self._skipped = self._budget.skipped
                self.warn(
                    f"there was no time for a second attempt at {self._skipped} frames so far; "
                    "if the source is a file or a simulation, set live=False"
                )

    def _deliver(self, results: Iterable[tuple[Job, Result]]) -> None:
        for job, result in results:
            self.radio, self._delivered, self._delivered_at = job.radio, job.end, time.monotonic()
            self.deliver(self._stream.account(result))
