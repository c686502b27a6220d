"""What a transmitter needs to make a burst of each PDU, with the tags that gr-uhd's sink reads."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
import pmt

from ..._types import Array
from ..runtime.base import Block
from ..runtime.outbox import Tags
from ..runtime.vectors import u8_bytes

_MOST_BYTES, _BYTES_FOR_EACH = 1 << 26, 256
_PDUS, _LENGTH, _FIRST, _LAST, _TIME = map(
    pmt.intern, ("pdus", "packet_len", "tx_sob", "tx_eob", "tx_time")
)


def opening_tags(samples: int, when: Any) -> list[Tags]:
    """Return the tags of a burst's first sample. `when` is from `PduQueue.get`."""
    tags: list[Tags] = [(_FIRST, [0], [pmt.PMT_T]), (_LENGTH, [0], [pmt.from_long(samples)])]
    return tags if when is None else [*tags, (_TIME, [0], [when])]


def closing_tag(samples: int) -> Tags:
    """Return the tag of a burst that ends after so many more samples."""
    return _LAST, [samples - 1], [pmt.PMT_T]


class PduQueue:
    """The PDUs that wait on a block's port "pdus". Messages cannot be slowed, so it has a bound."""

    def __init__(self, block: Block) -> None:
        self._block, self._bytes, self.dropped = block, 0, 0
        self._queue: deque[tuple[Array, Any]] = deque()

    def listen(self) -> None:
        """Make the port. GNU Radio finds a handler by its name on the block: `take_pdu`."""
        self._block.message_port_register_in(_PDUS)
        self._block.set_msg_handler(_PDUS, self._block.take_pdu)

    def __bool__(self) -> bool:
        return bool(self._queue)

    def put(self, pdu: Any) -> None:
        """Queue a PDU, or drop it with a warning."""
        if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu)) and pmt.length(pmt.cdr(pdu))):
            return self.drop("expected a PDU of one or more bytes")
        if self._bytes >= _MOST_BYTES:
            return self.drop(
                f"{_MOST_BYTES >> 20} MiB are waiting to be sent; send them more slowly"
            )
        metadata = pmt.car(pdu)
        when = pmt.dict_ref(metadata, _TIME, pmt.PMT_NIL) if pmt.is_dict(metadata) else pmt.PMT_NIL
        try:
            when = None if pmt.is_null(when) else _time_tag(when)
        except (TypeError, ValueError, RuntimeError, OverflowError):
            return self.drop(f"expected tx_time as (whole seconds, fraction), got {when}")
        self._queue.append((np.frombuffer(u8_bytes(pmt.cdr(pdu)), np.uint8), when))
        self._bytes += len(self._queue[-1][0]) + _BYTES_FOR_EACH
        return None

    def get(self) -> tuple[Array, Any]:
        """Return the oldest one's bytes, and its `tx_time` tag or None."""
        self._bytes -= len(self._queue[0][0]) + _BYTES_FOR_EACH
        return self._queue.popleft()

    def drop(self, cause: str) -> None:
        """Count a message that is not sent, and warn."""
        self.dropped += 1
        self._block.warn(f"dropping a message: {cause}")


def _time_tag(when: Any) -> Any:
    """gr-uhd takes only a tuple of a uint64 and a double. gr-pdu also writes pairs."""
    seconds, fraction = pmt.to_python(when)
    if seconds != int(seconds) or seconds < 0 or not 0 <= fraction < 2**32:
        raise ValueError
    return pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(float(fraction)))
