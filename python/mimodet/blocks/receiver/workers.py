"""The worker threads on which a receiver block decodes."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from ..._kernels.runtime import Stopped

Result = TypeVar("Result")


class Worker(threading.Thread, Generic[Result]):
    """Calls a function once `after` has ended, which limits how many run at a time.

    The standard library's executors refuse work when the main thread has returned.
    """

    def __init__(self, function: Callable[[], Result], after: threading.Thread | None) -> None:
        super().__init__(name="mimodet frames", daemon=True)
        self._waiting = [(function, after)]
        self._outcome: Result | Exception = Stopped()
        self.seconds = 0.0
        """The processor time that the call took."""
        self.start()

    def run(self) -> None:
        """Keep the function's result or its error, and nothing else."""
        function, after = self._waiting.pop()
        if after:
            after.join()
        try:
            self._outcome = function()
        except Exception as error:
            self._outcome = error
        self.seconds = time.thread_time()

    def result(self) -> Result:
        """Return what the function returned, or raise what it raised."""
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome
