"""From a transport block to the resource grid of one slot."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import limits
from .._types import Array
from .grant import MAX_PRBS, SYMBOLS_PER_SLOT, Grant, check_grants, check_slot
from .resources import data_indices, dmrs
from .ulsch import modulate


def transmit(payload: Any, grant: Grant, n_rb: int | None = None, slot: int = 0) -> Array:
    """Return one user's (layers, 14, 12 * n_rb) complex64 resource grid. Data has power 1.

    `payload` is `grant.tb_size` bytes, whose most significant bits are sent first. `n_rb` is the
    carrier's width in PRBs; without it, the grid ends where the grant does. `slot` is the number
    of the slot within its frame, on which the DM-RS depends.
    """
    check_grants([grant], MAX_PRBS)
    n_rb = grant.rb_start + grant.rb_size if n_rb is None else n_rb
    n_rb = limits.whole_number("n_rb", n_rb, 1, MAX_PRBS)
    check_grants([grant], n_rb)
    pilots = dmrs(grant, check_slot(slot))
    symbols = modulate(_as_bytes(payload, grant), grant)
    grid = np.zeros((grant.n_layers, SYMBOLS_PER_SLOT, 12 * n_rb), np.complex64)
    for layer, elements in enumerate(grid):
        elements.reshape(-1)[data_indices(grant, n_rb)] = symbols[:, layer]
        elements[pilots.symbols[:, None], pilots.subcarriers[layer]] = pilots.values[layer]
    return grid


def _as_bytes(payload: Any, grant: Grant) -> bytes:
    is_array = isinstance(payload, np.ndarray)
    if not (
        payload.dtype == np.uint8
        if is_array
        else isinstance(payload, bytes | bytearray | memoryview)
    ):
        kind = f"an array of {payload.dtype}" if is_array else type(payload).__name__
        raise TypeError(f"payload must be bytes or an array of uint8, got {kind}")
    data: bytes = payload.tobytes() if is_array else bytes(payload)
    if len(data) != grant.tb_size:
        raise ValueError(
            f"payload must have the grant's tb_size of {grant.tb_size} bytes, got {len(data)}"
            + ("; np.packbits turns bits into bytes" if len(data) == 8 * grant.tb_size else "")
        )
    return data
