"""Feeds a named pipe without ever waiting for its reader, who may come, stall and leave."""

from __future__ import annotations

import contextlib
import os
import select
import signal
import threading
import time
from collections import deque
from pathlib import Path

_BACKLOG_BYTES = 1 << 24  # about a second of the fastest two-stream traffic
_LOOK_SECONDS = 0.02  # between looks for a new reader, and for new records
_LAST_SECONDS = 0.7  # that a reader gets for the backlog at the end


class Feed:
    """Sends each reader `header`, and then whole records from the time when it came.

    Attributes:
        dropped: The records that a reader was too slow for.

    """

    def __init__(self, path: Path, header: bytes) -> None:
        """Make the pipe, unless it is there."""
        with contextlib.suppress(FileExistsError):
            os.mkfifo(path, 0o600)
        if not path.is_fifo():
            raise ValueError(f"{path} is there and is no named pipe; remove it, or name another")
        self.dropped = 0
        self._path, self._header = path, header
        self._pipe: int | None = None
        self._backlog: deque[bytes] = deque()
        self._waiting = 0  # bytes in the backlog
        self._lock, self._ending = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None

    def open(self) -> None:
        """Begin to look for readers. One that is already waiting misses nothing."""
        self._ending.clear()
        self._connect()
        self._thread = threading.Thread(target=self._work, name="mimodet pipe", daemon=True)
        self._thread.start()

    def write(self, record: bytes) -> None:
        """Queue a record for the reader, if there is one and it keeps up."""
        with self._lock:
            if self._pipe is None:
                return
            if self._waiting + len(record) > _BACKLOG_BYTES:
                self.dropped += 1
                return
            self._backlog.append(record)
            self._waiting += len(record)

    def close(self) -> None:
        """Send what the reader takes within a moment, and then the end of the file."""
        if self._thread:
            self._ending.set()
            self._thread.join()

    def _connect(self) -> None:
        try:
            pipe = os.open(self._path, os.O_WRONLY | os.O_NONBLOCK)
        except OSError:  # nobody reads it yet
            return
        if not self._path.is_fifo():  # a file has taken its place
            os.close(pipe)
            return
        with self._lock:
            self._pipe, self._waiting = pipe, len(self._header)
            self._backlog.append(self._header)

    def _disconnect(self) -> None:
        with self._lock:
            if self._pipe is not None:
                os.close(self._pipe)
            self._pipe, self._waiting = None, 0
            self._backlog.clear()

    def _send(self, pipe: int) -> None:
        """Wait a moment for room, and fill it. A reader's leaving ends the wait at once."""
        poll = select.poll()
        poll.register(pipe, select.POLLOUT if self._backlog else 0)
        if any(events & select.POLLERR for _, events in poll.poll(1000 * _LOOK_SECONDS)):
            self._disconnect()
        try:
            while self._backlog:
                sent = os.write(pipe, self._backlog[0])
                with self._lock:
                    self._waiting -= sent
                    if rest := self._backlog.popleft()[sent:]:
                        self._backlog.appendleft(rest)
        except BlockingIOError:
            pass
        except OSError:
            self._disconnect()

    def _work(self) -> None:
        # A program that has restored this signal's default would die when the reader leaves.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
        while not self._ending.is_set():
            if self._pipe is not None:
                self._send(self._pipe)
            elif not self._ending.wait(_LOOK_SECONDS):
                self._connect()
        deadline = time.monotonic() + _LAST_SECONDS
        while self._pipe is not None and self._backlog and time.monotonic() < deadline:
            self._send(self._pipe)
        self.dropped += len(self._backlog)
        self._disconnect()
