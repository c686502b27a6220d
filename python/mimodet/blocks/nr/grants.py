"""The message port on which the NR blocks are told their grants."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any

import pmt

from ...nr.schedule import LiveSchedule
from ..runtime.base import Block

_GRANTS = pmt.intern("grants")
_MOST_MESSAGES = 1 << 16  # that wait while the block is not called


class GrantPort:
    """A block's port "grants". GNU Radio finds its handler by name on the block: `take_grant`."""

    def __init__(self, block: Block, schedule: LiveSchedule) -> None:
        self._block, self._schedule, self.dropped = block, schedule, 0
        self._messages: deque[Any] = deque()
        block.message_port_register_in(_GRANTS)
        block.set_msg_handler(_GRANTS, block.take_grant)

    def put(self, message: Any) -> None:
        """Keep a message for `read`."""
        if len(self._messages) < _MOST_MESSAGES:
            self._messages.append(message)
        else:
            self.drop(f"{_MOST_MESSAGES} are waiting for samples; send them later")

    def read(self) -> None:
        """Tell the schedule all that has come. Call it on the block's thread.

        That includes what the scheduler has yet to hand over, so that a grant which was sent before
        its samples is never late.
        """
        block, messages = self._block, self._messages
        messages.extend(block.delete_head_nowait(_GRANTS) for _ in range(block.nmsgs(_GRANTS)))
        while messages:
            for fields in self._listed(messages.popleft()):
                try:
                    self._schedule.tell(fields)
                except ValueError as error:
                    self.drop(str(error))

    def _listed(self, message: Any) -> list[Mapping[str, Any]]:
        try:
            content = pmt.to_python(message)
        except (TypeError, ValueError, RuntimeError):
            content = None
        listed = list(content) if isinstance(content, list | tuple) else [content]
        if all(isinstance(fields, dict) and fields for fields in listed):
            return listed
        self.drop("expected a dictionary of a grant's fields, or a vector of such")
        return []

    def drop(self, cause: str) -> None:
        """Count a grant that is not used, and warn."""
        self.dropped += 1
        self._block.warn(f"dropping a grant: {cause}")
