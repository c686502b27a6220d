"""The worker threads on which a receiver block decodes, and the size of their batches."""

from __future__ import annotations

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

from ... import limits
from ..._kernels.runtime import Stop, Stopped
from .radio import Radio

Result = TypeVar("Result")

_SMALLEST_BATCH, _GROWTH = 4096, 8
_JOB_SECONDS = 0.1  # of processor time, for which a batch is sized so that a stop is quick
_PATIENCE_SECONDS = 0.8  # of processor time, for which a stop waits for a job of the usual size
_POLL_SECONDS = 0.005
_MOST_BY_DEFAULT = 8


class Job(NamedTuple):
    """A receiver's work on the samples numbered from `first` to `end`."""

    work: Any
    first: int
    end: int
    radio: Radio


class _Worker(threading.Thread, Generic[Result]):
    """Does a job once `after` has ended, which limits how many run at a time.

    The standard library's executors refuse work when the main thread has returned.
    """

    def __init__(self, job: Job, decode: Callable[[Any], Result], after: Any) -> None:
        super().__init__(name="mimodet receiver", daemon=True)
        self.job, self._waiting = job, [(decode, after)]
        self.outcome: Result | Exception = Stopped()
        self.seconds = 0.0
        self.start()

    def run(self) -> None:
        decode, after = self._waiting.pop()  # or each worker would keep all earlier ones alive
        if after:
            after.join()
        try:
            self.outcome = decode(self.job.work)
        except Exception as error:
            self.outcome = error
        self.seconds = time.thread_time()


class Workers(Generic[Result]):
    """A queue of jobs, whose results come out in order. By default each core has a worker."""

    def __init__(self, decode: Callable[[Any, Stop], Result], count: Any, batch: int) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        count = min(cores or 1, _MOST_BY_DEFAULT) if count is None else count
        self.count = limits.whole_number("workers", count, 1, 256)
        self.batch, self._largest = min(_SMALLEST_BATCH, batch), batch
        """The samples that a job should have, by the speed of the earlier ones."""
        self.seconds = 0.0
        """The processor time of the finished jobs."""
        self._decode, self._stop = decode, Stop()
        self._queue: deque[_Worker[Result]] = deque()

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def frames(self) -> int:
        """The frames in the queue."""
        return sum(len(worker.job.work) for worker in self._queue)

    def submit(self, job: Job) -> None:
        """Queue a job."""
        stop, after = self._stop, self._queue[-self.count] if len(self) >= self.count else None
        self._queue.append(_Worker(job, lambda work: self._decode(work, stop), after))

    def finished(self, wait: float) -> Iterator[tuple[Job, Result]]:
        """Yield the results that are next in turn. If there is none, wait so long for one."""
        if wait:
            self._queue[0].join(wait) if self._queue else time.sleep(wait)
        while self._queue and not self._queue[0].is_alive():
            worker = self._queue.popleft()
            if isinstance(worker.outcome, Exception):
                raise worker.outcome
            self._measure(worker.job.end - worker.job.first, worker.seconds)
            yield worker.job, worker.outcome

    def _measure(self, samples: int, seconds: float) -> None:
        self.seconds += seconds
        fitting = int(samples * min(_JOB_SECONDS / (seconds + 1e-9), _GROWTH))
        # A small job's time is mostly overhead, so only one that was too slow shrinks the batch.
        least = _SMALLEST_BATCH if seconds > _JOB_SECONDS else self.batch
        self.batch = min(max(fitting, least), self._largest)

    def drain(self) -> Iterator[tuple[Job, Result]]:
        """Yield all results, unless the jobs take much longer than they were sized for."""
        deadline = time.process_time() + _PATIENCE_SECONDS
        while self._queue and time.process_time() < deadline:
            first = self._queue[0]
            yield from self.finished(_POLL_SECONDS)
            if 0 < first.seconds < 1.5 * _JOB_SECONDS:
                deadline = time.process_time() + _PATIENCE_SECONDS

    def halt(self) -> None:
        """End the threads. Their jobs wait for `resume`."""
        self._stop.set()
        for worker in self._queue:
            worker.join()

    def resume(self) -> None:
        """Begin again the jobs that were halted."""
        halted, self._queue, self._stop = self._queue, deque(), Stop()
        for worker in halted:
            self.submit(worker.job)
