"""The tags on a detector block's inputs."""

from __future__ import annotations

import itertools
from typing import Any

import pmt

from ..runtime.base import Block
from ..runtime.tags import input_tags, once_each


def tags_by_item(block: Block, ports: int, count: int, key: Any) -> dict[int, Any]:
    """Return the values of a key on the first `ports` inputs. On one item, the last wins."""
    found, gateway = {}, block.gateway
    for port in range(ports):
        first = gateway.nitems_read(port)
        for tag in gateway.get_tags_in_range(port, first, first + count, key):
            found[tag.offset - first] = tag.value
    return found


def noise_tags(
    block: Block, ports: int, count: int, variance_key: Any, covariance_key: Any
) -> dict[int, tuple[bool, Any]]:
    """Return each item's last tag of either key, as whether it is a covariance, and its value."""
    found, gateway = {}, block.gateway
    for port in range(ports):
        first = gateway.nitems_read(port)
        for tag in gateway.get_tags_in_range(port, first, first + count, variance_key):
            found[tag.offset - first] = False, tag.value
    if covariance_key is None:
        return found
    covariances = tags_by_item(block, ports, count, covariance_key)
    on_one_item = not found.keys().isdisjoint(covariances)
    for item, value in covariances.items():
        found[item] = True, value
    if on_one_item:  # only a list of all tags shows which of the two is later
        for tag in input_tags(block, ports, count):
            is_covariance = pmt.eq(tag.key, covariance_key)
            if is_covariance or pmt.eq(tag.key, variance_key):
                found[tag.item] = is_covariance, tag.value
    return found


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
