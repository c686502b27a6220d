"""The base of all blocks, in which an error ends the graph instead of hanging it.

An exception in a Python block's `general_work` hangs `wait`, and the way out, returning -1, ends
the flowgraph as if all were well. So the block logs the error and keeps it, and `run` raises it.
"""

from __future__ import annotations

import math
import time
import traceback
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import DTypeLike

from ... import limits
from ..._types import Array
from .buffers import DirectBuffers
from .lifetime import blocks_in, claim, keep_alive

DONE = -1  # gr.WORK_DONE, which a Python block cannot return
BUFFER_ITEMS = 65536
_BUFFER_BYTES = 1 << 23
_LOG_SECONDS = 5.0
_NO_LIMIT = 10_000_000  # GNU Radio's default

Port = tuple[DTypeLike, int]  # an item's type and vector length


def run(flowgraph: Any, max_noutput_items: int = _NO_LIMIT) -> None:
    """Run a flowgraph to its end, and raise the first error that stopped a mimodet block in it.

    No mimodet block puts out more than `max_noutput_items` in a call, unless it has its own limit.
    """
    began = time.monotonic()
    # GNU Radio 3.10.5 takes this limit in `start`, and then ignores it.
    blocks = blocks_in(flowgraph, or_unowned=True) if max_noutput_items < _NO_LIMIT else []
    limited = [block for block in blocks if not block.is_set_max_noutput_items()]
    try:
        for block in limited:
            block.set_max_noutput_items(max_noutput_items)
        flowgraph.start(max_noutput_items)
        try:
            claim(flowgraph)
            flowgraph.wait()
        except BaseException:
            flowgraph.stop()
            flowgraph.wait()
            raise
    finally:
        for block in limited:
            block.unset_max_noutput_items()
    failures = [block._failure for block in blocks_in(flowgraph) if block._failure[0] >= began]
    if failures:
        raise min(failures, key=lambda failure: failure[0])[1]


def buffer_items_for(port: Port, items: int) -> int:
    """Return `items`, or fewer where items are so large that memory would be wasted."""
    return min(items, max(_BUFFER_BYTES // (np.dtype(port[0]).itemsize * port[1]), 64))


class Block(DirectBuffers):
    """The base of all blocks here. Subclasses write `process`.

    Ports always come as (items, length) arrays. Unless a subclass overrides `advance`, each
    input item gives one output item.
    """

    def __init__(
        self,
        name: str,
        inputs: Sequence[Port],
        outputs: Sequence[Port],
        buffer_items: int,
        optional_outputs: int = 0,
    ) -> None:
        buffer_items = limits.whole_number("buffer_items", buffer_items, 0, 1 << 26)
        in_sig, types = ([np.dtype((t, (n,))) for t, n in ports] for ports in (inputs, outputs))
        super().__init__(
            name, in_sig, gr.py_io_signature(len(types) - optional_outputs, len(types), types)
        )
        self._error: Exception | None = None
        # The last error and its time, for `run`. Unlike `error`, this outlasts an `unlock`.
        self._failure: tuple[float, Exception | None] = (-math.inf, None)
        self._logger, self._logged_at, self._unlogged = gr.logger(name), -_LOG_SECONDS, 0
        self._next_item, self._quiet = 0, False
        for number, port in enumerate(outputs if buffer_items else ()):
            self.set_min_output_buffer(number, buffer_items_for(port, buffer_items))

    def to_basic_block(self) -> Any:
        """Called by `connect`."""
        keep_alive(self)
        return super().to_basic_block()

    @property
    def error(self) -> Exception | None:
        """The error that has stopped this block since it was last started, if any."""
        return self._error

    @error.setter
    def error(self, error: Exception | None) -> None:
        if error is not None and error is not self._error:
            self._failure = (time.monotonic(), error)
        self._error = error

    def start(self) -> bool:
        """Called by the scheduler at each start, and after `unlock`."""
        self.error = None
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Take whatever has arrived. Asking for more makes the scheduler cut it in powers of 2."""
        return [1] * ninputs

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        """Called by the scheduler, which would hang on an exception."""
        try:
            position = self.nitems_read(0) if input_items else self.nitems_written(0)
            if position != self._next_item:
                self._begin_anew()
            consumed, produced = self.advance(input_items, output_items)
            self._next_item = position + (consumed if input_items else produced)
            if consumed > 0:
                self.consume_each(consumed)
        except Exception as error:
            self._logger.error(f"stopping the flowgraph:\n{traceback.format_exc()}")
            # The frames hold views of the scheduler's buffers, which are about to be freed.
            traceback.clear_frames(error.__traceback__)
            del input_items[:], output_items[:]
            self.error, self._next_item = error, -1  # whatever comes next is a new stream
            return DONE
        return produced

    def _begin_anew(self) -> None:
        self.restarted()

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Return the numbers of items consumed and produced."""
        count = min(map(len, (*inputs, *outputs)))
        done = self.process([port[:count] for port in inputs], [port[:count] for port in outputs])
        return done, done

    def process(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Fill some of the outputs and return how many, or DONE."""
        raise NotImplementedError

    def restarted(self) -> None:
        """Called when the stream starts anew. What was in the buffers is gone."""

    def tag(self, item: int, key: Any, value: Any, port: int = 0) -> None:
        """Tag an item of this call's output."""
        self.add_item_tag(port, self.nitems_written(port) + item, key, value)

    def warn(self, message: str) -> None:
        """Log a warning, but not more often than every few seconds."""
        now = time.monotonic()
        if self._quiet or now - self._logged_at < _LOG_SECONDS:
            self._unlogged += 1
            return
        more = f" ({self._unlogged} more warnings since the last)" if self._unlogged else ""
        self._logger.warn(message + more)
        self._logged_at, self._unlogged = now, 0


def tag_key(name: str, key: Any) -> Any:
    """Return a tag key as a PMT symbol."""
    if not isinstance(key, str) or not key:
        raise ValueError(f"{name} must be a non-empty string, got {key!r}")
    return pmt.intern(key)
