"""The PPDU formats at 20 MHz. Each is an object that knows its fields and their sizes."""

from __future__ import annotations

from typing import Any

from ... import limits
from ..modes import MAX_STREAMS, Mode, known_mode
from .ht import HT
from .non_ht import NON_HT, NonHt
from .vht import VHT

__all__ = ["HT", "NON_HT", "VHT", "NonHt", "checked_mode"]

FORMATS = {format.name: format for format in (NON_HT, HT, VHT)}


def checked_mode(
    format: Any,
    mcs: Any,
    streams: Any = None,
    short_gi: Any = False,
    ldpc: Any = False,
    stbc: Any = False,
) -> Mode:
    """Return the mode that a user's arguments name, or refuse them."""
    chosen = FORMATS[limits.one_of("format", format, tuple(FORMATS))]
    mcs = limits.whole_number(f"mcs, in the {format} format,", mcs, 0, len(chosen.mcs_table) - 1)
    flags = {"short_gi": short_gi, "ldpc": ldpc, "stbc": stbc}
    for name, value in flags.items():
        if limits.flag(name, value) and name not in chosen.options:
            raise ValueError(f"{format} frames have no {name}; use the ht or vht format")
    implied = chosen.streams_of(mcs)
    given = (implied or 1) if streams is None else streams
    streams = limits.whole_number("streams", given, 1, MAX_STREAMS)
    if implied not in (None, streams):
        raise ValueError(
            f"{format} MCS {mcs} has streams={implied}, not {streams}; leave streams out. "
            "HT MCS 8, 16 and 24 begin two, three and four streams"
        )
    if stbc and streams > 1:
        raise ValueError(
            f"stbc is for one stream, and this has {streams}; use an MCS of one stream"
        )
    mode = known_mode(chosen, mcs, streams, *map(bool, flags.values()))
    if not mode.exists:
        raise ValueError("at 20 MHz, VHT MCS 9 exists only with streams=3; use MCS 8")
    return mode
