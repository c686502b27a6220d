"""MPDUs, their FCS, and A-MPDUs (IEEE 802.11, 9.7)."""

from __future__ import annotations

import zlib
from collections.abc import Sequence

from .._kernels import wifi as kernels
from .._types import Array
from .signal_fields import crc8

DELIMITER = 4  # octets
_SIGNATURE = 0x4E
_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes that end in their own


def with_fcs(body: bytes) -> bytes:
    """Return the MPDU that has these bytes before its FCS."""
    return body + zlib.crc32(body).to_bytes(4, "little")


def passes(mpdu: bytes) -> bool:
    """Tell whether an MPDU ends in its FCS."""
    return len(mpdu) > 4 and zlib.crc32(mpdu) == _RESIDUE


def _delimiter(length: int, eof: bool) -> bytes:
    value = eof | length >> 12 << 2 | (length & 0xFFF) << 4
    return value.to_bytes(2, "little") + bytes([crc8(value, 16), _SIGNATURE])


def aggregate(mpdus: Sequence[bytes], longest: int, eof: bool = False) -> bytes:
    """Return an A-MPDU whose last subframe has no padding, or refuse MPDUs that are too long."""
    if (size := max(map(len, mpdus))) > longest:
        raise ValueError(
            f"in this format an A-MPDU holds MPDUs of up to {longest} bytes, got {size}"
        )
    joined = bytearray()
    for mpdu in mpdus:
        joined += bytes(-len(joined) % 4) + _delimiter(len(mpdu), eof) + mpdu
    return bytes(joined)


def padded(ampdu: bytes, length: int) -> bytes:
    """Return a VHT A-MPDU, filled with empty subframes up to `length` bytes."""
    subframes, rest = divmod(length - len(ampdu), 4)
    return ampdu + _delimiter(0, True) * subframes + bytes(rest)


def split(
    psdu: bytes | Array, longest: int, check_fcs: bool = True
) -> tuple[dict[int, bytes], bool]:
    """Return the MPDUs that pass their FCS by their offsets, and whether nothing else was there.

    `longest` is the format's longest MPDU, or 0 if this PSDU is one MPDU and no A-MPDU.
    """
    return kernels.split(psdu, longest, check_fcs)
