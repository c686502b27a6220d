"""The non-HT PPDU of 802.11a and g (clause 17), with whose preamble all later formats begin."""

from __future__ import annotations

import functools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...ofdm.numerology import Numerology
from .. import coding, ldpc
from ..modes import FFT_LEN, GUARD, SERVICE_BITS, SYMBOL_LEN, TAIL_BITS, Layout, Mode, known_mode
from ..scrambler import PERIOD, sequence
from ..signal_fields import Header, SignalField


def signs(text: str) -> Array:
    """Return 1 for each + and -1 for each -."""
    return np.array([1.0 if sign == "+" else -1.0 for sign in text if sign != " "])


PILOTS = (-21, -7, 7, 21)
POLARITY = 1.0 - 2 * sequence(127, PERIOD)  # of the pilots, from L-SIG on (17.3.5.10)
STF_NUMEROLOGY = Numerology(FFT_LEN, GUARD, np.r_[-24:0:4, 4:25:4])
L_STF = signs("+-+--+ --++++") * (1 + 1j) / np.sqrt(2)  # 17.3.3
L_LTF = signs("++--++-+-++++++--++-+-++++ +--++-+-+-----++--+-+-++++")
# In samples, for each number of transmit chains, up to the HT-STF (Table 19-9).
LEGACY_CYCLIC_SHIFTS = {1: (0,), 2: (0, -4), 3: (0, -2, -4), 4: (0, -1, -2, -3)}

L_SIG = SignalField((1,), rate=4, reserved=1, length=12, parity=1)  # 17.3.4
MAX_LENGTH = 4095
_RATE_BITS = (0b1011, 0b1111, 0b1010, 0b1110, 0b1001, 0b1101, 0b1000, 0b1100)  # Table 17-6


class Symbols(NamedTuple):
    """A field's OFDM symbols. A grid of one space-time stream serves all of them."""

    grid: Array  # (streams, symbols, subcarriers)
    numerology: Numerology
    cyclic_shifts: tuple[int, ...]
    guards: tuple[int, ...] = ()  # each symbol's, if they are not the usual


class NonHt:
    """The format "legacy". Later formats override what they change."""

    name = "legacy"
    numerology = Numerology(FFT_LEN, GUARD, np.r_[-26:0, 1:27], PILOTS)
    options: tuple[str, ...] = ()
    max_psdu = MAX_LENGTH  # bytes
    max_aggregated_mpdu = 0  # bytes
    always_aggregated = False
    interleaver_columns = 16
    tone_mapping_distance = 1
    training_field = "L-LTF"
    # N_BPSCS and the code rate (Table 17-4).
    mcs_table: tuple[tuple[int, Fraction], ...] = (
        (1, Fraction(1, 2)),  # 6 Mbit/s
        (1, Fraction(3, 4)),  # 9
        (2, Fraction(1, 2)),  # 12
        (2, Fraction(3, 4)),  # 18
        (4, Fraction(1, 2)),  # 24
        (4, Fraction(3, 4)),  # 36
        (6, Fraction(2, 3)),  # 48
        (6, Fraction(3, 4)),  # 54
    )

    def preamble_fields(self, n_sts: int) -> dict[str, int]:
        """Return the fields before the Data field, in order, with their samples."""
        return {"L-STF": 2 * SYMBOL_LEN, "L-LTF": 2 * SYMBOL_LEN, "L-SIG": SYMBOL_LEN}

    def start_of(self, field: str, n_sts: int = 1) -> int:
        """Return the samples before a field of the preamble, or before "Data"."""
        fields = self.preamble_fields(n_sts)
        return sum(list(fields.values())[: [*fields, "Data"].index(field)])

    def streams_of(self, mcs: int) -> int | None:
        """Return the spatial streams of an MCS, or None if it leaves them open."""
        return 1

    def cyclic_shifts(self, n_sts: int) -> tuple[int, ...]:
        """Return each space-time stream's shift in the training and the data, in samples."""
        return LEGACY_CYCLIC_SHIFTS[n_sts]

    def training(self, n_sts: int) -> Array:
        """Return the training from which data is detected, as (n_sts, symbols, subcarriers)."""
        return np.tile(L_LTF, (1, 2, 1))

    def training_starts(self, n_sts: int) -> Array:
        """Return the sample at which each of those symbols begins, after its guard interval."""
        return self.start_of("L-LTF") + 2 * GUARD + FFT_LEN * np.arange(2)

    def pilot_streams(self, n_sts: int) -> int:
        """Return how many space-time streams have pilots of their own."""
        return n_sts

    def pilots(self, n_sts: int, symbols: Array) -> Array:
        """Return the pilots of these data symbols, as (n_sts, symbols, 4). L-SIG is symbol -1."""
        pilots: Array = POLARITY[(1 + symbols) % PERIOD, None] * signs("+++-")
        return pilots[None]

    def layout(self, mode: Mode, length: int) -> Layout:
        """Return the layout of a PPDU that carries so many bytes."""
        bits = SERVICE_BITS + 8 * length
        n_sym = ldpc.plan(mode, bits).n_sym if mode.ldpc else mode.symbols_for(bits + TAIL_BITS)
        return Layout(mode, length, bits, n_sym)

    def data_octets(self, layout: Layout, payload: bytes) -> bytes:
        """Return the SERVICE field and the PSDU."""
        return bytes(SERVICE_BITS // 8) + payload

    def aggregate(self, mpdus: list[bytes]) -> bytes:
        """Return the A-MPDU of these MPDUs."""
        raise ValueError("a legacy frame holds one MPDU and no A-MPDU; use the ht or vht format")

    def announced(self, layout: Layout) -> tuple[int, int]:
        """Return the MCS and the length that L-SIG gives."""
        return layout.mode.mcs, layout.psdu_length

    def preamble(self, layout: Layout, aggregated: bool, length: int) -> list[Symbols]:
        """Return the fields before the data, for a payload of so many bytes."""
        n_sts, (mcs, announced) = layout.mode.n_sts, self.announced(layout)
        l_sig = L_SIG.pack(rate=_RATE_BITS[mcs], reserved=0, length=announced)
        return [*legacy_training(n_sts), signal_symbols(L_SIG, l_sig, n_sts, -1)]


NON_HT = NonHt()
SIGNAL_MODE = Mode(NON_HT, 0)


def legacy_training(n_sts: int) -> list[Symbols]:
    """Return L-STF and L-LTF."""
    shifts, guards = LEGACY_CYCLIC_SHIFTS[n_sts], (2 * GUARD, 0)
    return [
        Symbols(np.tile(L_STF, (1, 2, 1)), STF_NUMEROLOGY, shifts, guards),
        Symbols(NON_HT.training(1), NON_HT.numerology, shifts, guards),
    ]


def signal_points(field: SignalField, value: int, mode: Mode = SIGNAL_MODE) -> Array:
    """Return a signal field's points, as (1, symbols, data subcarriers)."""
    bits = value >> np.arange(field.bits, dtype=np.int64) & 1
    layout = Layout(mode, 0, field.bits, len(field.rotations))
    points: Array = coding.encode(layout, bits) * np.array(field.rotations)[:, None]
    return points


def signal_symbols(field: SignalField, value: int, n_sts: int, first: int = 0) -> Symbols:
    """Return a signal field on the non-HT subcarriers, from non-HT data symbol `first` on."""
    pilots = NON_HT.pilots(1, first + np.arange(len(field.rotations)))
    grid = NON_HT.numerology.grid(signal_points(field, value), pilots)
    return Symbols(grid, NON_HT.numerology, LEGACY_CYCLIC_SHIFTS[n_sts])


@functools.lru_cache(maxsize=4096)
def read_l_sig(value: int) -> Header | None:
    """Return the header of a non-HT PPDU, or None if this is no L-SIG."""
    if not (sig := L_SIG.unpack(value)) or sig.rate not in _RATE_BITS or not sig.length:
        return None
    mode = known_mode(NON_HT, _RATE_BITS.index(sig.rate))
    return Header(NON_HT.name, mode.mcs, 1, layout=NON_HT.layout(mode, sig.length))
