"""From MPDUs to samples."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import limits
from .._types import Array
from . import coding
from .formats import checked_mode
from .formats.non_ht import MAX_LENGTH, Symbols
from .modes import TAIL_BITS, Layout, Mode
from .scrambler import sequence


def transmit(
    mpdus: Iterable[bytes] | bytes,
    format: str = "ht",
    mcs: int = 0,
    *,
    streams: int | None = None,
    short_gi: bool = False,
    ldpc: bool = False,
    stbc: bool = False,
    aggregate: bool | None = None,
    scrambler_seed: int = 93,
) -> Array:
    """Return one PPDU at 20 MS/s, as (antennas, count) complex64 with a total power of 1.

    There is an antenna for each stream, and two with `stbc`.

    Arguments:
        mpdus: one MPDU, or a list. Each is bytes that end in the FCS, which `with_fcs` adds.
            They are sent as they are.
        format: "legacy" (802.11a/g), "ht" (802.11n, mixed) or "vht" (802.11ac, one user).
        mcs: 0 to 7 for the legacy rates of 6 to 54 Mbit/s, 0 to 31 in HT, 0 to 9 in VHT.
        streams: 1 to 4, in VHT. In HT the MCS gives them.
        short_gi: a guard interval of 0.4 us, not 0.8.
        ldpc: the LDPC code, not BCC (the convolutional code).
        stbc: send one stream from two antennas, in Alamouti's code.
        aggregate: whether the PSDU is an A-MPDU. Unless this is set, it is in VHT, and in HT
            where there are several MPDUs.
        scrambler_seed: 1 to 127.

    """
    mode = checked_mode(format, mcs, streams, short_gi, ldpc, stbc)
    seed = limits.whole_number("scrambler_seed", scrambler_seed, 1, 127)
    return modulate(mode, _checked_mpdus(mpdus), aggregate, seed)


def _checked_mpdus(mpdus: Any) -> list[bytes]:
    def is_bytes(value: Any) -> bool:
        if isinstance(value, np.ndarray):
            return value.dtype == np.uint8 and value.ndim == 1
        return isinstance(value, bytes | bytearray | memoryview)

    listed = list(mpdus) if isinstance(mpdus, Iterable) and not is_bytes(mpdus) else [mpdus]
    if wrong := [type(mpdu).__name__ for mpdu in listed if not is_bytes(mpdu)]:
        raise ValueError(f"an MPDU must be bytes or a row of uint8, got {wrong[0]}")
    if not listed or not all(map(len, listed)):
        raise ValueError("expected one or more MPDUs, none of which is empty")
    return [bytes(mpdu) for mpdu in listed]


def modulate(mode: Mode, mpdus: list[bytes], aggregate: bool | None, seed: int) -> Array:
    """Return a PPDU's samples, or refuse MPDUs that do not fit one."""
    format, needed = mode.format, mode.format.always_aggregated or len(mpdus) > 1
    aggregated = needed if aggregate is None else bool(aggregate)
    if needed and not aggregated:
        raise ValueError("VHT frames, and several MPDUs, need an A-MPDU; leave aggregate out")
    payload = format.aggregate(mpdus) if aggregated else mpdus[0]
    layout = format.layout(mode, len(payload))
    if len(payload) > format.max_psdu or format.announced(layout)[1] > MAX_LENGTH:
        raise ValueError(
            f"{len(payload)} bytes do not fit one {format.name} PPDU at MCS {mode.mcs}; "
            f"send fewer. It lasts up to 5.484 ms, and holds up to {format.max_psdu} bytes"
        )
    data = _data_field(layout, format.data_octets(layout, payload), seed)
    return samples_of(*format.preamble(layout, aggregated, len(payload)), data)


def samples_of(*fields: Symbols) -> Array:
    """Return (antennas, samples) with a total power of 1."""
    return np.hstack(
        [
            numerology.modulate(grid * numerology.delayed(shifts), guards, 1 / len(shifts))
            for grid, numerology, shifts, guards in fields
        ]
    )


def _data_field(layout: Layout, octets: bytes, seed: int) -> Symbols:
    mode, format = layout.mode, layout.mode.format
    count = layout.n_pld if mode.ldpc else layout.n_sym * mode.n_dbps
    bits = np.unpackbits(np.frombuffer(octets, np.uint8), count=count, bitorder="little")
    bits ^= sequence(seed, count)
    bits[layout.n_pld :][:TAIL_BITS] = 0
    grid = coding.space_time_streams(mode, coding.encode(layout, bits)[None])[0]
    guards = (mode.guard,) * layout.n_sym * mode.short_gi
    return Symbols(grid, format.numerology, format.cyclic_shifts(mode.n_sts), guards)
