"""An output message port that gives back-pressure, and loses nothing at a stop.

GNU Radio's message ports never make a block wait, and each block stops on its own thread, in any
order. A Publisher mends both for those of its subscribers that are MessageBlocks.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from itertools import islice
from typing import Any

import pmt

from .base import Block
from .messages import POLL_SECONDS, MessageBlock, message_blocks

_AT_A_TIME = 32  # messages, since asking a subscriber costs more than sending one


class Publisher:
    """Registers a block's port. Call `open` in the block's `start`, and `close` last in `stop`."""

    def __init__(self, block: Block, port: str) -> None:
        self._block, self._port = block, pmt.intern(port)
        self._subscribers: list[MessageBlock] = []
        block.message_port_register_out(self._port)

    def open(self) -> None:
        """Make the subscribers wait for `close` when they stop."""
        targets = self._block.message_subscribers(self._port)  # a list of (alias, port) pairs
        aliases = {str(pmt.car(pmt.nth(k, targets))) for k in range(pmt.length(targets))}
        blocks = (reference() for reference in message_blocks.valuerefs())
        self._subscribers = [block for block in blocks if block and block.alias() in aliases]
        for subscriber in self._subscribers:
            subscriber.publishers.add(self)

    def publish(self, messages: Iterable[Any]) -> None:
        """Publish in order, and wait whenever a subscriber is far behind."""
        send, left = self._block.message_port_pub, iter(messages)
        while some := list(islice(left, _AT_A_TIME)):
            for subscriber in self._subscribers:
                while subscriber.is_congested():
                    time.sleep(POLL_SECONDS)
            for message in some:
                send(self._port, message)

    def close(self) -> None:
        """Tell the subscribers that nothing more will come."""
        for subscriber in self._subscribers:
            subscriber.publishers.discard(self)
