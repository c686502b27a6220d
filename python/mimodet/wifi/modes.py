"""The ways to send a frame's data at 20 MHz, and their sizes (IEEE 802.11, clauses 17, 19, 21)."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

from .. import limits

FORMATS = ("legacy", "ht", "vht")
MAX_STREAMS = 4
FFT_LEN, GUARD, SYMBOL_LEN = 64, 16, 80
SERVICE_BITS, TAIL_BITS = 16, 6
LEGACY_PREAMBLE = 400  # samples of L-STF, L-LTF and L-SIG
SIGNALS_END = 560  # of HT-SIG or VHT-SIG-A
TRAINING_START = 640  # of the HT-LTFs or VHT-LTFs

CONSTELLATIONS = {1: "bpsk", 2: "qpsk", 4: "16qam", 6: "64qam", 8: "256qam"}
# Each MCS's bits on a subcarrier, and its code rate.
_LEGACY = ("1 1/2", "1 3/4", "2 1/2", "2 3/4", "4 1/2", "4 3/4", "6 2/3", "6 3/4")
_LATER = ("1 1/2", "2 1/2", "2 3/4", "4 1/2", "4 3/4", "6 2/3", "6 3/4", "6 5/6", "8 3/4", "8 5/6")
# The long training symbols for so many space-time streams.
TRAINING_SYMBOLS = (0, 1, 2, 4, 4)


@dataclass(frozen=True)
class Mode:
    """All that a header says of the data, apart from its length. `checked_mode` makes one."""

    format: str
    mcs: int
    streams: int = 1
    short_gi: bool = False
    ldpc: bool = False
    stbc: bool = False

    @cached_property
    def _row(self) -> list[str]:
        table = _LEGACY if self.format == "legacy" else _LATER
        return table[self.mcs % 8 if self.format == "ht" else self.mcs].split()

    @cached_property
    def bits(self) -> int:
        """The coded bits on one subcarrier of one stream."""
        return int(self._row[0])

    @cached_property
    def rate(self) -> Fraction:
        """The code rate."""
        return Fraction(self._row[1])

    @property
    def subcarriers(self) -> int:
        """The number of data subcarriers."""
        return 48 if self.format == "legacy" else 52

    @cached_property
    def coded_bits(self) -> int:
        """The coded bits in a symbol."""
        return self.subcarriers * self.bits * self.streams

    @cached_property
    def data_bits(self) -> int:
        """The data bits in a symbol."""
        return int(self.coded_bits * self.rate)

    @property
    def exists(self) -> bool:
        """Whether a symbol holds whole bits. At VHT MCS 9 it does only with three streams."""
        return self.data_bits == self.coded_bits * self.rate

    @property
    def group(self) -> int:
        """Symbols come in groups of this many."""
        return 2 if self.stbc else 1

    @property
    def chains(self) -> int:
        """The space-time streams, each of which takes an antenna."""
        return self.streams * self.group

    @property
    def symbol_len(self) -> int:
        """The samples in a data symbol."""
        return SYMBOL_LEN - GUARD // 2 * self.short_gi

    @cached_property
    def preamble(self) -> int:
        """The samples before the data."""
        if self.format == "legacy":
            return LEGACY_PREAMBLE
        symbols = TRAINING_SYMBOLS[self.chains] + (self.format == "vht")  # VHT-SIG-B
        return TRAINING_START + SYMBOL_LEN * symbols

    def symbols_for(self, bits: int) -> int:
        """Return the fewest symbols that hold so many data bits."""
        return -(-bits // (self.data_bits * self.group)) * self.group


def checked_mode(
    format: Any,
    mcs: Any,
    streams: Any = None,
    short_gi: Any = False,
    ldpc: Any = False,
    stbc: Any = False,
) -> Mode:
    """Return the mode that a user's arguments name, or refuse them."""
    format = limits.one_of("format", format, FORMATS)
    highest = {"legacy": 7, "ht": 31, "vht": 9}[format]
    mcs = limits.whole_number(f"mcs, in the {format} format,", mcs, 0, highest)
    flags = {"short_gi": short_gi, "ldpc": ldpc, "stbc": stbc}
    for name, value in flags.items():
        if limits.flag(name, value) and format == "legacy":
            raise ValueError(f"legacy frames have no {name}; use the ht or vht format")
    implied = mcs // 8 + 1 if format == "ht" else 1
    streams = (
        implied if streams is None else limits.whole_number("streams", streams, 1, MAX_STREAMS)
    )
    if format != "vht" and streams != implied:
        raise ValueError(
            f"{format} MCS {mcs} has streams={implied}, not {streams}; leave streams out. "
            "HT MCS 8, 16 and 24 begin two, three and four streams"
        )
    if stbc and streams > 1:
        raise ValueError(
            f"stbc is for one stream, and this has {streams}; use an MCS of one stream"
        )
    mode = Mode(format, mcs, streams, *map(bool, flags.values()))
    if not mode.exists:
        raise ValueError("at 20 MHz, VHT MCS 9 exists only with streams=3; use MCS 8")
    return mode
