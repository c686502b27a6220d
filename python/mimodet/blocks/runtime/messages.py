"""Message blocks whose backlog is bounded, and which finish it when the flowgraph stops.

The scheduler empties a message queue without looking for a stop, and lets it grow without limit.
So the handler here only moves messages to a bounded backlog, and a thread does the work.

A block ends as soon as its source posts "done" to its port "system", and passes that on to blocks
that would then miss its last results. So that port's handler is replaced by one that waits for the
backlog and the publishers. This is one of GNU Radio's internals. Where it is missing, the message
handler waits instead: nothing is lost then either, but a stop takes as long as the backlog.
"""

from __future__ import annotations

import math
import threading
import time
import traceback
import weakref
from collections import deque
from collections.abc import Callable
from itertools import repeat
from typing import Any

import pmt

from ..._kernels.runtime import Stop, Stopped
from .base import Block

MAX_BACKLOG_BYTES = 1 << 28  # beyond which messages are dropped
HIGH_WATER_MESSAGES = 4096  # beyond which, or beyond half of those bytes, a Publisher waits
POLL_SECONDS = 0.005
_METADATA_BYTES = 4096  # what a message counts for, beside its vector
_SYSTEM = pmt.intern("system")

message_blocks: weakref.WeakValueDictionary[int, MessageBlock] = weakref.WeakValueDictionary()


def _size(message: Any) -> int:
    has_vector = pmt.is_pair(message) and pmt.is_uniform_vector(vector := pmt.cdr(message))
    return _METADATA_BYTES + (int(pmt.blob_length(vector)) if has_vector else 0)


class MessageBlock(Block):
    """Works through the messages on one port, in order. Subclasses write `handle`.

    Attributes:
        drain_seconds: How long a stop waits for the backlog and for the publishers.
        publishers: The open Publishers that feed this block.

    """

    drain_seconds = 0.5

    def __init__(self, name: str, port: str) -> None:
        super().__init__(name, [], [], buffer_items=0)
        self.publishers: set[object] = set()
        self._port = pmt.intern(port)
        self._backlog: deque[tuple[Any, int]] = deque()  # each message with its size
        self._bytes_in = self._bytes_out = 0  # one thread writes each, so they need no lock
        self._dropped = self._dropped_before = 0
        self._changed = threading.Condition()
        self._signal, self._done = Stop(), None
        self._thread: threading.Thread | None = None
        self.message_port_register_in(self._port)
        self.set_msg_handler(self._port, self._on_message)
        self._holds_the_end = self._has_system_handler()
        if self._holds_the_end:
            self.set_msg_handler(_SYSTEM, self._on_done)
        message_blocks[id(self)] = self

    def handle(self, message: Any, stop: Stop) -> None:
        """Do one message's work, and publish last. If this raises Stopped, the message is kept."""
        raise NotImplementedError

    def backlog(self) -> int:
        """Return the number of messages that wait. After a stop, they wait for the next start."""
        return len(self._backlog) + int(self.nmsgs(self._port))

    def dropped(self) -> int:
        """Return the number of messages that were dropped because the backlog was full."""
        return self._dropped

    def is_congested(self) -> bool:
        """Return whether the block is running, and so far behind that a publisher should wait."""
        is_half_full = 2 * (self._bytes_in - self._bytes_out) >= MAX_BACKLOG_BYTES
        return self._thread is not None and (is_half_full or self.backlog() >= HIGH_WATER_MESSAGES)

    def start(self) -> bool:
        """Called by the scheduler at each start, and after `unlock`."""
        started, self._signal, self._done = super().start(), Stop(), None
        self._thread = threading.Thread(target=self._work, name="mimodet messages", daemon=True)
        self._thread.start()
        return started

    def stop(self) -> bool:
        """Called by the scheduler at the end, and at `lock`."""
        if self._thread:
            self._drain(lambda: bool(self.publishers), self.drain_seconds)
            with self._changed:
                self._signal.set()
                self._changed.notify()
            self._thread.join()
            self._thread = None
        if self._dropped > self._dropped_before:
            self._dropped_before = self._dropped
            self._logger.warn(f"{self._dropped} messages were dropped in all")
        if self._backlog:
            self._logger.warn(
                f"stopping with {len(self._backlog)} messages unfinished; they are kept for the "
                "next start"
            )
        return True

    def _has_system_handler(self) -> bool:
        return hasattr(self, "system_handler") and self.has_msg_port(_SYSTEM)

    def _on_message(self, message: Any) -> None:
        self._take_queue(message)
        if not self._holds_the_end:
            self._drain(lambda: False, math.inf)

    def _on_done(self, message: Any) -> None:
        with self._changed:
            self._done = message
            self._take_queue()  # "done" can overtake the last messages, which have another queue

    def _take_queue(self, *first: Any) -> None:
        """Empty GNU Radio's queue at once. The scheduler would wait for the GIL for each message.

        To keep the order, only the scheduler's thread may call this.
        """
        take = self.delete_head_nowait
        messages = [*first, *map(take, repeat(self._port, self.nmsgs(self._port)))]
        with self._changed:
            for number, message in enumerate(messages):
                if self._bytes_in - self._bytes_out >= MAX_BACKLOG_BYTES:
                    self._dropped += len(messages) - number
                    self.warn(
                        f"messages come faster than they are handled, and {self._dropped} have "
                        "been dropped; slow their source down"
                    )
                    break
                self._backlog.append((message, size := _size(message)))
                self._bytes_in += size
            self._changed.notify()

    def _drain(self, more_may_come: Callable[[], bool], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while True:
            is_last = not more_may_come()
            self._take_queue()
            if (is_last and not self._backlog) or time.monotonic() > deadline:
                return
            time.sleep(POLL_SECONDS)

    def _work(self) -> None:
        backlog, signal = self._backlog, self._signal
        while not signal.due():
            if not backlog:
                self._wait()
            elif self._handle(backlog[0][0]):
                self._bytes_out += backlog.popleft()[1]
            else:
                return

    def _wait(self) -> None:
        with self._changed:
            while not (self._backlog or self._signal.due()):
                if self._done is not None and not (self.publishers or self.backlog()):
                    self.system_handler(self._done)
                    self._done = None
                self._changed.wait(None if self._done is None else POLL_SECONDS)

    def _handle(self, message: Any) -> bool:
        """Return whether the message is done with."""
        try:
            self.handle(message, self._signal)
        except Stopped:
            return False
        except Exception as error:  # it would end the thread, and the flowgraph would never end
            self._logger.error(f"dropping a message:\n{traceback.format_exc()}")
            traceback.clear_frames(error.__traceback__)
            self.error = self.error or error
        return True
