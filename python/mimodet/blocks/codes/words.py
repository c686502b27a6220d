"""The base of the blocks that turn words into words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pmt

from ... import limits
from ..._kernels.runtime import Stop
from ..._types import Array
from ..runtime.base import Port, buffer_items_for
from ..runtime.queued import QueuedBlock, Tag
from ..runtime.stoppable import Commit, Job, StoppableBlock
from ..runtime.tags import InputTag, input_tags, once_each

BIT_BUFFER_ITEMS = 1 << 20  # an item is only a bit, so calls need more of them to be cheap
WORD_FAILED = pmt.intern("word_failed")


class Converted(NamedTuple):
    """What became of some words."""

    rows: Array  # the output items of each
    tags: Sequence[InputTag]  # those of the input that pass on
    # Updates the block's counts and state, and returns new tags, by the number of their word.
    commit: Callable[[], list[Tag]] = list


class WordBlock(QueuedBlock, StoppableBlock):
    """Gathers words of `length` items, which follow each other from the stream's first item on.

    Subclasses write `convert`. Items that make no whole word at the end give no output.
    """

    _words_fit = False  # the input buffers have been seen to hold two

    def __init__(
        self, name: str, inputs: Sequence[Port], output: Port, length: int, buffer_items: int
    ) -> None:
        buffer_items = limits.whole_number("buffer_items", buffer_items, 0, 1 << 26)
        super().__init__(name, inputs, [output])
        self._length = self._grain = self._items_per_call = length
        if buffer_items:
            self.set_min_output_buffer(0, buffer_items_for(output, buffer_items))
            # This enlarges the buffers before the block, as runtime/sinks.py explains. In a block
            # with an output the scheduler has no other use for it.
            wanted = min(buffer_items_for(port, buffer_items) for port in inputs)
            self.set_relative_rate(1, max(wanted // 2, 1))

    def convert(self, ports: list[Array], tags: list[InputTag], stop: Stop) -> Converted:
        """Convert whole codewords. This may be done twice, so it leaves the block as it is."""
        raise NotImplementedError

    def restarted(self) -> None:
        """Forget the part of a word that an ended stream left."""
        self._held: list[list[Array]] = []
        self._held_items = 0
        self._held_tags: list[InputTag] = []

    def start(self) -> bool:
        """Called by the scheduler, which may have made new buffers."""
        self._words_fit = False
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Wait for the rest of a word once that cannot freeze the graph. It saves a copy."""
        if self._words_fit and not self._waiting:
            return [self._length - self._held_items] * ninputs
        return super().forecast(noutput_items, ninputs)

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Take input if no output is waiting, and put out what fits."""
        consumed, count = 0, min(map(len, inputs))
        if count >= 2 * self._length:
            self._words_fit = True
        if self._words_fit:
            missing = self._length - self._held_items
            count = 0 if count < missing else missing if self._held else count - count % missing
        if count and not self._waiting:
            inputs = [port[:count] for port in inputs]
            endless_room = np.empty((1 << 40, 0))
            consumed = StoppableBlock.advance(self, inputs, [endless_room])[0]
        return consumed, QueuedBlock.advance(self, [port[:0] for port in inputs], outputs)[1]

    def job(self, inputs: list[Array]) -> Job:
        """Fetch the tags of these items."""
        tags = input_tags(self, len(inputs), len(inputs[0]), self._held_items)
        return partial(self._work, inputs, tags)

    def _work(self, new: list[Array], tags: list[InputTag], _: object, stop: Stop) -> Commit:
        count = len(new[0])
        words, left = divmod(self._held_items + count, self._length)
        if not words:
            return partial(self._hold, new, tags, count)
        end, tags = words * self._length, self._held_tags + tags
        ports = [port[: count - left] for port in new]
        if self._held:
            ports = [np.concatenate(parts) for parts in zip(*self._held, ports, strict=True)]
        converted = self.convert(ports, [tag for tag in tags if tag.item < end], stop)

        def commit() -> int:
            size = converted.rows.shape[1]
            by_word = [(t.item // self._length, t.key, t.value) for t in once_each(converted.tags)]
            by_word += converted.commit()
            placed = [(word * size, key, value) for word, key, value in by_word]
            self.emit([converted.rows.reshape(words * size, -1)], placed)
            WordBlock.restarted(self)
            later = [tag._replace(item=tag.item - end) for tag in tags if tag.item >= end]
            return self._hold([port[count - left :] for port in new], later, count)

        return commit

    def _hold(self, ports: list[Array], tags: list[InputTag], consumed: int) -> int:
        if len(ports[0]):
            self._held.append([port.copy() for port in ports])
            self._held_items += len(ports[0])
            self._held_tags += tags
        return consumed


class DecodingBlock(WordBlock):
    """A block that decodes, and counts and tags the words whose checks fail."""

    _words = _failures = 0

    def words(self) -> int:
        """Return the number of words so far."""
        return self._words

    def failures(self) -> int:
        """Return the number of words so far that break an LDPC code's checks."""
        return self._failures

    def _count(self, valid: Array) -> list[Tag]:
        failed = np.flatnonzero(~valid).tolist()
        self._words += len(valid)
        self._failures += len(failed)
        return [(word, WORD_FAILED, pmt.PMT_T) for word in failed]
