"""What the signal fields have in common, and what a receiver learns from them."""

from __future__ import annotations

from types import SimpleNamespace
from typing import NamedTuple

from .modes import Layout


def crc8(value: int, bits: int) -> int:
    """Return the CRC x^8 + x^2 + x + 1 of signal fields and delimiters (19.3.9.4.4)."""
    register = 0xFF
    for place in range(bits):
        register = register >> 1 ^ (0xE0 if (register ^ value >> place) & 1 else 0)
    return register ^ 0xFF


class SignalField:
    """Subfields and their widths in the order sent, without the tail. Reserved bits are sent as 1.

    The field is held as a number whose lowest bit is sent first. Its last subfield may be `parity`
    or `crc`. `rotations` has 1 for each symbol of BPSK, and 1j for each of QBPSK.
    """

    def __init__(self, rotations: tuple[complex, ...], **widths: int) -> None:
        self.rotations, self._widths, self.bits = rotations, widths, sum(widths.values())

    def pack(self, **values: int) -> int:
        """Return the field, with its check. Subfields that are left out are 0."""
        packed = place = 0
        for name, width in self._widths.items():
            usual = (1 << width) - 1 if name.startswith("reserved") else 0
            packed |= values.get(name, self._check(name, packed, place) or usual) << place
            place += width
        return packed

    def unpack(self, packed: int) -> SimpleNamespace | None:
        """Return the subfields by name, or None if the check fails."""
        values, place = {}, 0
        for name, width in self._widths.items():
            values[name] = packed >> place & (1 << width) - 1
            if self._check(name, packed % (1 << place), place) not in (None, values[name]):
                return None
            place += width
        return SimpleNamespace(**values)

    @staticmethod
    def _check(name: str, before: int, bits: int) -> int | None:
        if name == "parity":
            return before.bit_count() & 1
        return crc8(before, bits) if name == "crc" else None


class Header(NamedTuple):
    """What a PPDU's signal fields say. It has a `layout` to decode, or else a `reason`."""

    format: str
    mcs: int | None = None
    streams: int | None = None
    short_gi: bool = False
    ldpc: bool = False
    stbc: bool = False
    aggregated: bool = False
    extension_streams: int = 0
    smoothing: bool = True  # whether the channel estimate may be smoothed over the subcarriers
    layout: Layout | None = None
    reason: str | None = None

    @property
    def longest_mpdu(self) -> int:
        """What `aggregation.split` needs to know."""
        return self.layout.mode.format.max_aggregated_mpdu if self.layout and self.aggregated else 0
