"""Sinks and other blocks that take their input in large pieces."""

from __future__ import annotations

from .base import BUFFER_ITEMS, Block, Port, buffer_items_for


class LargeInputs(Block):
    """A block that enlarges the buffers before it, since each call into Python costs about 0.1 ms.

    GNU Radio has no setting for an input buffer, but makes it twice as long as the reader's
    decimation. So this block claims to decimate while buffers are made, and not while it runs,
    when that would drop the stream's tail and move its tags. A scheduler that ignores the claim
    only runs slower.
    """

    _decimation = 1

    def _enlarge_inputs(self, items: int) -> None:
        self._decimation = max(items // 2, 1)
        self.set_relative_rate(1, self._decimation)

    def start(self) -> bool:
        """Called by the scheduler once the buffers are made."""
        self.set_relative_rate(1, 1)
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler. The next start makes new buffers."""
        self.set_relative_rate(1, self._decimation)
        return bool(super().stop())


class Sink(LargeInputs):
    """A sink with `count` ports of one kind."""

    def __init__(self, name: str, port: Port, count: int, items: int = BUFFER_ITEMS) -> None:
        super().__init__(name, [port] * count, [], buffer_items=0)
        self._enlarge_inputs(buffer_items_for((port[0], port[1] * count), items))
