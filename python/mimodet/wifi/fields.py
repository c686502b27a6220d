"""The signal fields, each held as a number whose lowest bit is sent first, without its tail."""

from __future__ import annotations

import functools
from typing import NamedTuple

from . import frame
from .coding import Layout, ht_layout, vht_layout
from .modes import LEGACY_PREAMBLE, MAX_STREAMS, SYMBOL_LEN, TRAINING_SYMBOLS, Mode

L_SIG_BITS, SIG_BITS, SIG_B_BITS = 18, 42, 20
MAX_LENGTH = 4095  # in L-SIG
_CHECKED_BITS = 34

# Each field's parts in order, with their widths.
_L_SIG = {"rate": 4, "reserved": 1, "length": 12, "parity": 1}
_HT_SIG = {
    "mcs": 7, "wide": 1, "length": 16, "smoothing": 1, "not_sounding": 1, "reserved": 1,
    "aggregated": 1, "stbc": 2, "ldpc": 1, "short_gi": 1, "extension": 2,
}  # fmt: skip
_VHT_SIG_A = {
    "wide": 2, "reserved": 1, "stbc": 1, "group": 6, "chains": 3, "aid": 9, "no_doze": 1,
    "reserved_2": 1, "short_gi": 1, "one_less": 1, "ldpc": 1, "extra": 1, "mcs": 4,
    "beamformed": 1, "reserved_3": 1,
}  # fmt: skip
_RATES = (0b1011, 0b1111, 0b1010, 0b1110, 0b1001, 0b1101, 0b1000, 0b1100)  # 6 to 54 Mbit/s
_SINGLE_USER = (0, 63)  # group numbers: to an access point, and all others


class Header(NamedTuple):
    """What a frame's signal fields say. It has a `layout` to decode, or else a `reason`."""

    format: str
    mcs: int | None = None
    streams: int | None = None
    short_gi: bool = False
    ldpc: bool = False
    stbc: bool = False
    aggregated: bool = False
    reason: str | None = None
    layout: Layout | None = None
    preamble: int = 0  # samples
    smooth: bool = True  # whether the channel may be smoothed over the subcarriers

    @property
    def samples(self) -> int:
        """How much of the frame must have come before it is decoded."""
        return self.preamble + self.layout.samples if self.layout else 0


def crc8(value: int, bits: int) -> int:
    """Return the CRC x^8 + x^2 + x + 1 of signal fields and delimiters, in the order sent."""
    register = 0xFF
    for place in range(bits):
        register = register >> 1 ^ (0xE0 if (register ^ value >> place) & 1 else 0)
    return register ^ 0xFF


def _pack(parts: dict[str, int], **values: int) -> int:
    packed = 0
    for name, width in reversed(parts.items()):
        packed = packed << width | values.get(name, 0)
    return packed


def _unpack(parts: dict[str, int], packed: int) -> dict[str, int]:
    values = {}
    for name, width in parts.items():
        packed, values[name] = divmod(packed, 1 << width)
    return values


def _with_crc(value: int) -> int:
    value %= 1 << _CHECKED_BITS
    return value | crc8(value, _CHECKED_BITS) << _CHECKED_BITS


def announced_length(layout: Layout) -> int:
    """Return L-SIG's length. In later formats it gives the frame's duration at 6 Mbit/s."""
    if layout.mode.format == "legacy":
        return layout.length
    return 3 * -(-(layout.mode.preamble + layout.samples - LEGACY_PREAMBLE) // SYMBOL_LEN) - 3


def _announced_samples(length: int) -> int:
    return LEGACY_PREAMBLE + SYMBOL_LEN * -(-(length + 3) // 3)


def l_sig(layout: Layout) -> int:
    """Return L-SIG."""
    rate = _RATES[layout.mode.mcs if layout.mode.format == "legacy" else 0]
    value = _pack(_L_SIG, rate=rate, length=announced_length(layout))
    return value | _pack(_L_SIG, parity=value.bit_count() & 1)


def ht_sig(layout: Layout, aggregated: bool) -> int:
    """Return HT-SIG."""
    mode = layout.mode
    ones = dict.fromkeys(("smoothing", "not_sounding", "reserved"), 1)
    flags = {
        "aggregated": aggregated,
        "stbc": mode.stbc,
        "ldpc": mode.ldpc,
        "short_gi": mode.short_gi,
    }
    return _with_crc(_pack(_HT_SIG, mcs=mode.mcs, length=layout.length, **ones, **flags))


def vht_sig_a(layout: Layout) -> int:
    """Return VHT-SIG-A, for a single user."""
    mode = layout.mode
    ones = dict.fromkeys(("reserved", "reserved_2", "reserved_3"), 1)
    flags = {"stbc": mode.stbc, "ldpc": mode.ldpc, "short_gi": mode.short_gi}
    flags["one_less"] = mode.short_gi and layout.symbols % 10 == 9
    flags["extra"] = mode.ldpc and layout.symbols * mode.data_bits > layout.bits
    return _with_crc(_pack(_VHT_SIG_A, chains=mode.chains - 1, mcs=mode.mcs, **ones, **flags))


def vht_sig_b(length: int) -> int:
    """Return VHT-SIG-B, for an A-MPDU of so many bytes before its padding."""
    return -(-length // 4) | 0b111 << 17


@functools.lru_cache(maxsize=4096)
def read_l_sig(value: int) -> Header | None:
    """Return the header of a legacy frame, or None if this is no L-SIG."""
    parts = _unpack(_L_SIG, value)
    if value.bit_count() & 1 or parts["rate"] not in _RATES or not parts["length"]:
        return None
    mode = _mode("legacy", _RATES.index(parts["rate"]))
    layout = ht_layout(mode, parts["length"])
    return Header("legacy", mode.mcs, 1, layout=layout, preamble=mode.preamble)


def later_format(length: int) -> Header:
    """Return the header of a frame that repeats its L-SIG."""
    return Header("he" if length % 3 else "eht", reason=frame.LATER_FORMAT)


@functools.lru_cache(maxsize=4096)
def read_ht_sig(value: int, length: int | None) -> Header | None:
    """Return the header, or None if the CRC fails. `length` is L-SIG's, which greenfield lacks."""
    if value != _with_crc(value):
        return None
    parts = _unpack(_HT_SIG, value)
    mcs = parts["mcs"]
    flags = [bool(parts[name]) for name in ("short_gi", "ldpc", "stbc", "aggregated")]
    streams = mcs // 8 + 1 if mcs < 32 else None
    header = Header("ht", mcs, streams, flags[0], flags[1], flags[2], flags[3])
    if length is None:
        return header._replace(reason=frame.GREENFIELD)
    if parts["wide"]:
        return header._replace(reason=frame.WIDE)
    if streams is None:
        return header._replace(reason=frame.UNKNOWN_MCS)
    if parts["stbc"] and streams + parts["stbc"] > 2:
        return header._replace(reason=frame.WIDE_STBC)
    if not parts["length"]:
        return header._replace(reason=frame.NO_DATA)
    mode = _mode(*header[:6])
    header = header._replace(
        layout=ht_layout(mode, parts["length"]),
        preamble=mode.preamble + SYMBOL_LEN * TRAINING_SYMBOLS[parts["extension"]],
        smooth=bool(parts["smoothing"]),
    )
    # L-SIG may cover more than the frame, and transmitters round it differently.
    if header.samples > _announced_samples(length) + 2 * SYMBOL_LEN:
        return header._replace(layout=None, reason=frame.BAD_LENGTH)
    return header


@functools.lru_cache(maxsize=4096)
def read_vht_sig_a(value: int, length: int) -> Header | None:
    """Return the header, or None if the CRC fails. `length` is L-SIG's."""
    if value != _with_crc(value):
        return None
    parts = _unpack(_VHT_SIG_A, value)
    if parts["group"] not in _SINGLE_USER:
        return Header("vht", aggregated=True, reason=frame.MULTI_USER)
    streams = parts["chains"] // (1 + parts["stbc"]) + 1
    flags = [bool(parts[name]) for name in ("short_gi", "ldpc", "stbc")]
    header = Header("vht", parts["mcs"], streams, flags[0], flags[1], flags[2], True)
    if parts["wide"]:
        return header._replace(reason=frame.WIDE)
    if parts["stbc"] and parts["chains"] != 1:
        return header._replace(reason=frame.WIDE_STBC)
    if streams > MAX_STREAMS or parts["mcs"] > 9 or not (mode := _mode(*header[:6])).exists:
        return header._replace(reason=frame.UNKNOWN_MCS)
    symbols = (_announced_samples(length) - mode.preamble) // mode.symbol_len
    symbols -= mode.short_gi * parts["one_less"]
    if symbols == 0:
        return header._replace(reason=frame.NO_DATA)
    filled = symbols // mode.group * mode.group - mode.ldpc * parts["extra"] * mode.group
    if filled < 1:
        return header._replace(reason=frame.BAD_LENGTH)
    layout = vht_layout(mode, filled)
    return header._replace(layout=layout, preamble=mode.preamble, smooth=not parts["beamformed"])


_mode = functools.cache(Mode)  # which keeps each mode's sizes too
