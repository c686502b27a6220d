"""The tags on a block's inputs, by port and item."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pmt

from .base import Block


class InputTag(NamedTuple):
    """A tag, and where it came in."""

    port: int
    item: int
    key: Any
    value: Any
    source: Any


def input_tags(block: Block, ports: int, count: int, before: int = 0) -> list[InputTag]:
    """Return all tags on the next items, which are numbered from `before`."""
    found, gateway = [], block.gateway
    for port in range(ports):
        first = gateway.nitems_read(port)
        found += [
            InputTag(port, tag.offset - first + before, tag.key, tag.value, tag.srcid)
            for tag in gateway.get_tags_in_range(port, first, first + count)
        ]
    return found


def key_names(tags: Sequence[InputTag]) -> list[str]:
    """Return each tag's key as text. Tags with one key share its object, which is read once."""
    keys = {id(tag.key): tag.key for tag in tags}
    names = {number: pmt.write_string(key) for number, key in keys.items()}
    return [names[id(tag.key)] for tag in tags]


def once_each(tags: Sequence[InputTag]) -> Iterator[InputTag]:
    """Leave out the copies of a tag on other ports, as a radio puts the same on every antenna."""
    seen: dict[tuple[int, str], list[tuple[int, Any]]] = {}
    for tag, name in zip(tags, key_names(tags), strict=True):
        alike = seen.setdefault((tag.item, name), [])
        if not any(port != tag.port and pmt.equal(earlier, tag.value) for port, earlier in alike):
            alike.append((tag.port, tag.value))
            yield tag
