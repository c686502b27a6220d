"""MPDUs, their FCS, and A-MPDUs (IEEE 802.11, 9.7)."""

from __future__ import annotations

import functools
import zlib
from collections.abc import Sequence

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


@functools.lru_cache(maxsize=4096)
def _checksum(value: int) -> int:
    return crc8(value, 16)


def _delimiter(length: int, eof: bool) -> bytes:
    value = eof | length >> 12 << 2 | (length & 0xFFF) << 4
    return value.to_bytes(2, "little") + bytes([_checksum(value), _SIGNATURE])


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


def split(ampdu: bytes, longest: int, check_fcs: bool = True) -> tuple[dict[int, bytes], bool]:
    """Return the MPDUs that pass their FCS by their offsets, and whether nothing else was there.

    A delimiter's length is believed only if its MPDU passes, since one in 256 damaged delimiters
    has the right CRC. Otherwise the search goes on four bytes later. The `longest` MPDU of the
    format says how many bits a length has.
    """
    mpdus, whole, word, mask = {}, True, 0, (1 << longest.bit_length()) - 1
    found = -1
    while (found := ampdu.find(_SIGNATURE, max(4 * word + 3, found + 1))) >= 0:
        if found % 4 != 3:
            continue
        whole &= found // 4 == word
        at, word = found - 3, found // 4 + 1
        value = ampdu[at] | ampdu[at + 1] << 8
        length = (value >> 4 | (value >> 2 & 3) << 12) & mask
        mpdu = ampdu[at + 4 : at + 4 + length]
        if ampdu[at + 2] != _checksum(value):
            whole = False
        elif 0 < len(mpdu) == length and (not check_fcs or passes(mpdu)):
            mpdus[at + 4] = mpdu
            word += -(-length // 4)
        elif length:
            whole = False
    return mpdus, whole and word >= len(ampdu) // 4
