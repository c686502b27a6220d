"""What the signal fields have in common, and what a receiver learns from them."""

from __future__ import annotations

from itertools import accumulate
from types import SimpleNamespace
from typing import NamedTuple

from .modes import Layout

_CHECKS = "parity", "crc"


def _shifted(register: int, bits: int) -> int:
    for _ in range(bits):
        register = register >> 1 ^ 0xE0 * (register & 1)
    return register


_AFTER_AN_OCTET = [_shifted(register, 8) for register in range(256)]


def crc8(value: int, bits: int) -> int:
    """Return the CRC x^8 + x^2 + x + 1 of signal fields and delimiters (19.3.9.4.4)."""
    register, octets = 0xFF, bits // 8
    for octet in (value % (1 << 8 * octets)).to_bytes(octets, "little"):
        register = _AFTER_AN_OCTET[register ^ octet]
    return _shifted(register ^ (value % (1 << bits) >> 8 * octets), bits % 8) ^ 0xFF


class SignalField:
    """Subfields and their widths in the order sent, without the tail. Reserved bits are sent as 1.

    The field is held as a number whose lowest bit is sent first. Its last subfield may be `parity`
    or `crc`. `rotations` has 1 for each symbol of BPSK, and 1j for each of QBPSK.
    """

    def __init__(self, rotations: tuple[complex, ...], **widths: int) -> None:
        self.rotations, self.bits = rotations, sum(widths.values())
        places = accumulate(widths.values(), initial=0)
        self._subfields = [(name, next(places), (1 << n) - 1) for name, n in widths.items()]
        self._check, self._checked_bits, _ = self._subfields[-1]

    def pack(self, **values: int) -> int:
        """Return the field, with its check. Subfields that are left out are 0."""
        packed = 0
        for name, place, ones in self._subfields:
            usual = ones if name.startswith("reserved") else 0
            packed |= values.get(name, self._due(packed) if name in _CHECKS else usual) << place
        return packed

    def unpack(self, packed: int) -> SimpleNamespace | None:
        """Return the subfields by name, or None if the check fails."""
        values = {name: packed >> place & ones for name, place, ones in self._subfields}
        if self._check in _CHECKS and values[self._check] != self._due(packed):
            return None
        return SimpleNamespace(**values)

    def _due(self, packed: int) -> int:
        before = packed % (1 << self._checked_bits)
        return crc8(before, self._checked_bits) if self._check == "crc" else before.bit_count() & 1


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
