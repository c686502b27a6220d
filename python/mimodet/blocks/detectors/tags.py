"""The tags on a detector block's inputs."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pmt

from ..._kernels.detectors import Scattered
from ..._kernels.runtime import Stop
from ..runtime.base import Block
from ..runtime.tags import input_tags, once_each
from ..runtime.vectors import c32_addresses

_WORTH_A_THREAD = 64  # tags, which take longer to read than a thread takes to wake


@dataclass(slots=True)
class Tags:
    """The csi and noise tags on `count` items, by item. On one item, the last wins."""

    count: int
    csi: dict[int, Any] = field(default_factory=dict)
    noise: dict[int, tuple[bool, Any]] = field(default_factory=dict)  # with: is it a covariance?
    trusted: bool = False  # to be finite, until the kernel finds otherwise
    _located: tuple[list[int], list[Any], list[Any]] | None = None

    def located(self, size: int, stop: Stop) -> tuple[list[int], list[Any], list[Any]]:
        """Return the items of the csi tags in order, their values, and each value's address.

        Only a c32vector of `size` finite values has an address. The answer is worked out once.
        """
        if self._located is None:
            items = sorted(self.csi)
            values = list(map(self.csi.__getitem__, items))
            addresses = c32_addresses(values, size)
            if items and not self.trusted:
                for k in Scattered(tuple(addresses), size, values).not_finite(stop):
                    addresses[k] = None
            self._located = items, values, addresses
        return self._located

    def distrust(self) -> None:
        """Have `located` look at every value."""
        self.trusted, self._located = False, None


class TagReader:
    """Fetches the tags of each call. Where they are many, it does so during the call before.

    GNU Radio's bindings take as long to hand over a tag as `mmse` takes for 50 vectors, so on
    two cores it pays to do both at once.
    """

    def __init__(self, keys: list[Any], ports: int, size: int) -> None:
        """Take the keys of csi, noise_var and noise_cov, with None for any that is not read."""
        self._keys, self._ports, self._size = keys, ports, size
        self.forget()

    def forget(self) -> None:
        """Drop what was read ahead, since the buffers may be new."""
        self._ahead: Tags | None = None
        self._tags_per_item = 0.0

    def items_to_take(self, waiting: int) -> int:
        """Return how many of the waiting items the next call should take at most."""
        if self._ahead:
            return self._ahead.count
        return waiting // 2 if self._is_worth_a_thread(waiting // 2) else waiting

    def tags(self, block: Block, count: int) -> Tags:
        """Return the tags of the next `count` items, and perhaps of more."""
        return self._ahead or self._fetch(block, 0, count)

    def reading_ahead(
        self, block: Block, first: int, count: int, stop: Stop, into: list[Tags]
    ) -> Callable[[], None] | None:
        """Return what adds the tags of `count` items from `first` on to a list, if that pays."""

        def read() -> None:
            into.append(tags := self._fetch(block, first, count))
            tags.trusted = True  # the thread that detects has the time to check them
            tags.located(self._size, stop)

        return read if self._is_worth_a_thread(count) else None

    def advance(self, used: Tags, ahead: list[Tags]) -> None:
        """Note that a call is done, and what it has read ahead."""
        self._tags_per_item = (len(used.csi) + len(used.noise)) / used.count
        self._ahead = ahead[0] if ahead else None

    def _is_worth_a_thread(self, items: int) -> bool:
        return items * self._tags_per_item >= _WORTH_A_THREAD

    def _fetch(self, block: Block, first: int, count: int) -> Tags:
        found, gateway = Tags(count), block.gateway
        csi, csi_key = found.csi, self._keys[0]
        for port in range(self._ports):
            start = gateway.nitems_read(port) + first
            for tag in gateway.get_tags_in_range(port, start, start + count):
                key = tag.key
                # A symbol comes as the Python object that it already has, which saves a call.
                role = 0 if key is csi_key else self._role_of(key)
                if role == 0:
                    csi[tag.offset - start] = tag.value
                elif role is not None:
                    found.noise[tag.offset - start] = role == 2, tag.value
        return found

    def _role_of(self, key: Any) -> int | None:
        for role in (1, 2, 0):
            if (own := self._keys[role]) is key or (own is not None and pmt.eq(own, key)):
                return role
        return None


def pass_tags(block: Block, inputs: int, outputs: int, count: int) -> None:
    """Pass tags on, once each."""
    gateway = block.gateway
    read = [gateway.nitems_read(port) for port in range(inputs)]
    written = [gateway.nitems_written(port) for port in range(outputs)]
    found = [gateway.get_tags_in_range(port, at, at + count) for port, at in enumerate(read)]
    if sum(map(bool, found)) <= 1 and len({*read, *written}) == 1:  # they pass as they are
        for output, tag in itertools.product(range(outputs), itertools.chain(*found)):
            gateway.add_item_tag(output, tag)
        return
    for _, item, key, value, source in once_each(input_tags(block, inputs, count)):
        for output, start in enumerate(written):
            gateway.add_item_tag(output, start + item, key, value, source)
