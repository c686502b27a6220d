"""The processor time that a live receiver may spend on second attempts."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class TimeBudget:
    """It is unlimited until `seconds` is set. Several threads may use it."""

    def __init__(self) -> None:
        self.seconds, self.spent = math.inf, 0.0
        self.skipped = 0
        """The frames that got no second attempt for lack of time."""
        self._lock = threading.Lock()

    def allows(self, frames: int) -> bool:
        """Tell whether there is time for these frames, and count them if there is not."""
        with self._lock:
            self.skipped += frames * (self.seconds <= 0)
            return self.seconds > 0

    def earn(self, seconds: float, most: float) -> None:
        """Add time, up to the most that may be in hand."""
        with self._lock:
            self.seconds = min(self.seconds + seconds, most)

    @contextmanager
    def spending(self) -> Iterator[None]:
        """Take off the time that this thread uses meanwhile."""
        began = time.thread_time()
        yield
        used = time.thread_time() - began
        with self._lock:
            self.seconds, self.spent = self.seconds - used, self.spent + used
