"""What is told of a transport block in a message or a file."""

from __future__ import annotations

from typing import Any

from .receiver import TransportBlock

_MEASURED = ("sinr_db", "timing_offset_us", "cfo_hz")


def report(slot: int, block: TransportBlock) -> dict[str, Any]:
    """Return plain values, much as in the CRC indication of FAPI."""
    grant = block.grant
    return {
        "slot": slot,
        **{name: getattr(grant, name) for name in ("rnti", "harq_id", "rv", "tb_size")},
        "passed": block.payload is not None,
        "transmissions": int(block.transmissions),
        "passes": int(block.passes),
        **{name: float(getattr(block, name)) for name in _MEASURED},
    }
