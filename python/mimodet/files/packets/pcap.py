"""PCAP captures of 802.11 frames, each behind a radiotap header as radiotap.org defines it."""

from __future__ import annotations

import functools
import math
import struct
from typing import Any, NamedTuple

_NANOSECOND_MAGIC, _RADIOTAP_LINK, _LONGEST = 0xA1B23C4D, 127, 1 << 18
FILE_HEADER = struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, _LONGEST, _RADIOTAP_LINK)

# A radiotap field's bit, which is also its place in the order, and its alignment and layout.
_TSFT, _FLAGS, _RATE = (0, 8, "Q"), (1, 1, "B"), (2, 1, "B")
_CHANNEL, _DB_SIGNAL, _DB_NOISE = (3, 2, "HH"), (12, 1, "B"), (13, 1, "B")
_HT, _AMPDU, _VHT = (19, 1, "BBB"), (20, 4, "IHxx"), (21, 2, "HBBBxxxBxxx")

_ENDS_IN_FCS = 0x10
_OFDM, _BAND_2GHZ, _BAND_5GHZ = 0x40, 0x80, 0x100
_NARROW = {10e6: 0x4000, 5e6: 0x8000}  # the flags of half-rate and quarter-rate channels
_HT_KNOWN = 0x7F  # width, MCS, guard interval, mixed format, code, STBC and extension streams
_VHT_KNOWN = 0x45  # STBC, guard interval and width
LEGACY_MBITS = (6, 9, 12, 18, 24, 36, 48, 54)
_MOST = {"legacy": 7, "ht": 76, "vht": 15}  # the highest MCS that each format's field defines
_LTFS = (0, 1, 2, 4, 4, 6, 6, 8, 8)  # the HT-LTFs or VHT-LTFs for so many space-time streams


class Reception(NamedTuple):
    """How a frame arrived. What is None is left out of the header."""

    format: str | None = None
    mcs: int = 0  # a legacy one counts the eight rates from 0
    streams: int = 1
    short_gi: bool = False
    ldpc: bool = False
    stbc: bool = False
    extension_streams: int = 0  # N_ESS of an HT PPDU
    channel_width: float = (
        20e6  # or a half or a quarter of that, as 802.11p has at its slower clock
    )
    fcs: bool = True  # whether the MPDU ends in an FCS
    frequency: float | None = None  # in Hz
    snr_db: float | None = None
    microseconds: int | None = None  # of the PPDU's first sample, by the receiver's own clock
    aggregate: int | None = None  # a number that the MPDUs of one A-MPDU share


def _rate_fields(how: Reception) -> dict[tuple[int, int, str], tuple[int, ...]]:
    if how.format is None:
        return {}
    if not (0 <= how.mcs <= _MOST.get(how.format, -1) and 1 <= how.streams <= 8):
        raise ValueError(
            f"radiotap has no format {how.format!r} with MCS {how.mcs} and {how.streams} streams"
        )
    if not 0 <= how.extension_streams <= 3:
        raise ValueError(f"radiotap has no PPDU with {how.extension_streams} extension streams")
    if how.format == "legacy":
        return {_RATE: (round(2 * LEGACY_MBITS[how.mcs] * how.channel_width / 20e6),)}
    if how.format == "ht":
        high, low = divmod(how.extension_streams, 2)  # its two bits lie in different bytes
        flags = how.short_gi << 2 | how.ldpc << 4 | how.stbc << 5 | low << 7
        return {_HT: (_HT_KNOWN | high << 7, flags, how.mcs)}
    flags = how.stbc | how.short_gi << 2
    return {_VHT: (_VHT_KNOWN, flags, 0, how.mcs << 4 | how.streams, how.ldpc)}


def _preamble_microseconds(how: Reception) -> int:
    """Return the time from a PPDU's start to its Data field (IEEE 802.11-2020, 19.4.3, 21.4.3)."""
    if how.format == "ht":
        return 32 + 4 * (_LTFS[min(how.streams + how.stbc, 4)] + _LTFS[how.extension_streams])
    if how.format == "vht":
        return 36 + 4 * _LTFS[min(how.streams * (1 + how.stbc), 8)]
    return 20


@functools.lru_cache(maxsize=4096)
def _template(
    steady: tuple[Any, ...], has_snr: bool, has_time: bool, is_aggregate: bool
) -> tuple[bytes, dict[int, int]]:
    """Return a header, and the byte at which each field starts, by its bit."""
    how = Reception(*steady)
    fields = {_FLAGS: (_ENDS_IN_FCS * how.fcs,), **_rate_fields(how)}
    if has_time:
        fields[_TSFT] = (0,)
    if how.frequency and 0 < (megahertz := round(how.frequency / 1e6)) < 2**16:
        band = _BAND_2GHZ if 2400 <= megahertz < 2500 else _BAND_5GHZ if megahertz >= 4900 else 0
        fields[_CHANNEL] = (megahertz, _OFDM | band | _NARROW.get(how.channel_width, 0))
    if has_snr:  # these two count from any reference, and ours is the noise
        fields[_DB_SIGNAL] = fields[_DB_NOISE] = (0,)
    if is_aggregate:
        fields[_AMPDU] = (0, 0)
    places, body = {}, b""
    for (bit, alignment, layout), values in sorted(fields.items()):
        body += bytes(-len(body) % alignment)
        places[bit] = 8 + len(body)
        body += struct.pack(f"<{layout}", *values)
    return struct.pack("<xxHI", 8 + len(body), sum(1 << bit for bit in places)) + body, places


def radiotap(how: Reception) -> bytes:
    """Return the header that goes before each MPDU of a frame."""
    # Only these three change from frame to frame, of which a channel has thousands a second.
    snr_db, microseconds, aggregate = how[-3:]
    has_snr = snr_db is not None and not math.isnan(snr_db)
    template, places = _template(how[:-3], has_snr, microseconds is not None, aggregate is not None)
    header = bytearray(template)
    if snr_db is not None and has_snr:
        header[places[_DB_SIGNAL[0]]] = round(min(max(snr_db, 0), 255))
    if microseconds is not None:  # TSFT is the time of the MPDU's first bit
        tsft = microseconds + round(_preamble_microseconds(how) * 20e6 / how.channel_width)
        struct.pack_into("<Q", header, places[_TSFT[0]], tsft % 2**64)
    if aggregate is not None:
        struct.pack_into("<I", header, places[_AMPDU[0]], aggregate % 2**32)
    return bytes(header)


def record(nanoseconds: int, header: bytes, mpdu: bytes) -> bytes:
    """Return a packet as the file holds it, at a time since 1970."""
    seconds, fraction = divmod(min(max(nanoseconds, 0), 2**32 * 10**9 - 1), 10**9)
    packet = header + mpdu
    kept = packet[:_LONGEST]
    return struct.pack("<IIII", seconds, fraction, len(kept), len(packet)) + kept
