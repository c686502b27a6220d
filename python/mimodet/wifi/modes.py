"""The ways to send a PPDU's Data field, and their sizes, by the names of IEEE 802.11-2020."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from .formats import NonHt

MAX_STREAMS = 4
FFT_LEN, GUARD, SYMBOL_LEN = 64, 16, 80  # in samples at 20 MS/s
SERVICE_BITS, TAIL_BITS = 16, 6
CONSTELLATIONS = {1: "bpsk", 2: "qpsk", 4: "16qam", 6: "64qam", 8: "256qam"}  # by N_BPSCS


@dataclass(frozen=True, eq=False)
class Mode:
    """All that a header says of the data, apart from its length. `known_mode` shares them."""

    format: NonHt
    mcs: int
    n_ss: int = 1  # spatial streams
    short_gi: bool = False
    ldpc: bool = False  # or else BCC
    stbc: bool = False

    @cached_property
    def n_bpscs(self) -> int:
        """The coded bits on one subcarrier of one spatial stream."""
        return self.format.mcs_table[self.mcs][0]

    @cached_property
    def rate(self) -> Fraction:
        """The code rate."""
        return self.format.mcs_table[self.mcs][1]

    @cached_property
    def n_cbps(self) -> int:
        """The coded bits in a symbol."""
        return len(self.format.numerology.data) * self.n_bpscs * self.n_ss

    @cached_property
    def n_dbps(self) -> int:
        """The data bits in a symbol."""
        return int(self.n_cbps * self.rate)

    @cached_property
    def exists(self) -> bool:
        """Whether a symbol holds whole bits. At VHT MCS 9 it does only with three streams."""
        return self.n_dbps == self.n_cbps * self.rate

    @cached_property
    def detector_kind(self) -> tuple[int, bool]:
        """Modes with one training that agree in this can be detected together."""
        return self.n_bpscs, self.stbc

    @property
    def m_stbc(self) -> int:
        """Symbols come in groups of this many."""
        return 2 if self.stbc else 1

    @property
    def n_sts(self) -> int:
        """The space-time streams, each of which takes an antenna."""
        return self.n_ss * self.m_stbc

    @property
    def guard(self) -> int:
        """The samples in a data symbol's guard interval."""
        return GUARD // 2 if self.short_gi else GUARD

    @property
    def symbol_len(self) -> int:
        """The samples in a data symbol."""
        return FFT_LEN + self.guard

    @cached_property
    def preamble(self) -> int:
        """The samples before the Data field, where there are no extension LTFs."""
        return sum(self.format.preamble_fields(self.n_sts).values())

    def symbols_for(self, bits: int) -> int:
        """Return the fewest symbols that hold so many data bits."""
        return -(-bits // (self.n_dbps * self.m_stbc)) * self.m_stbc


known_mode = cache(Mode)


class Layout(NamedTuple):
    """The place and the sizes of a PPDU's Data field."""

    mode: Mode
    psdu_length: int  # bytes
    n_pld: int  # the code's message bits: SERVICE, the PSDU, and in VHT up to seven more
    n_sym: int
    n_eltf: int = 0  # extension LTFs, which sound further antennas

    @property
    def start(self) -> int:
        """The samples before the Data field."""
        return self.mode.preamble + self.n_eltf * SYMBOL_LEN

    @property
    def end(self) -> int:
        """The samples in the PPDU."""
        return self.start + self.n_sym * self.mode.symbol_len
