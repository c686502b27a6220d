"""The HT-mixed PPDU of 802.11n (clause 19)."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ..._types import Array
from ...ofdm.numerology import Numerology
from .. import aggregation, frame
from ..modes import FFT_LEN, GUARD, MAX_STREAMS, SYMBOL_LEN, Layout, known_mode
from ..scrambler import PERIOD
from ..signal_fields import Header, SignalField
from . import non_ht
from .non_ht import NON_HT, PILOTS, POLARITY, NonHt, Symbols, signs

HT_SIG = SignalField(  # 19.3.9.4.3
    (1j, 1j), mcs=7, cbw=1, ht_length=16, smoothing=1, not_sounding=1, reserved=1, aggregation=1,
    stbc=2, fec_coding=1, short_gi=1, n_ess=2, crc=8,
)  # fmt: skip
# N_BPSCS and the code rate of MCS 0 to 7 (Table 19-27). Each further stream adds 8 to the MCS.
ONE_STREAM_MCS = (
    (1, Fraction(1, 2)),
    (2, Fraction(1, 2)),
    (2, Fraction(3, 4)),
    (4, Fraction(1, 2)),
    (4, Fraction(3, 4)),
    (6, Fraction(2, 3)),
    (6, Fraction(3, 4)),
    (6, Fraction(5, 6)),
)
N_LTF = (0, 1, 2, 4, 4)  # for so many space-time or extension streams (Tables 19-13 and 19-14)
P_HTLTF = signs("+-++ ++-+ +++- -+++").reshape(4, 4)  # by stream and symbol (19.3.9.4.6)
HT_LTF = np.r_[1, 1, non_ht.L_LTF, -1, -1]
_CYCLIC_SHIFTS = (0, -8, -4, -12)  # Table 19-10
_PILOT_PATTERNS = {1: "+++-", 2: "++-- +--+", 3: "++-- +-+- -++-", 4: "+++- ++-+ +-++ -+++"}
_AFTER_L_SIG = NON_HT.start_of("Data")
_BYTES_IN_A_SYMBOL = 3  # at 6 Mbit/s, the rate by which L-SIG gives a later format's duration


class Ht(NonHt):
    """The format "ht"."""

    name = "ht"
    numerology = Numerology(FFT_LEN, GUARD, np.r_[-28:0, 1:29], PILOTS)
    options = ("short_gi", "ldpc", "stbc")
    max_psdu, max_aggregated_mpdu = 65535, 4095
    interleaver_columns = 13
    training_field = "HT-LTF"
    mcs_table = ONE_STREAM_MCS * MAX_STREAMS
    first_polarity = 3  # the data's place in the pilots' polarity sequence (19.3.11.10)

    def preamble_fields(self, n_sts: int) -> dict[str, int]:
        """Add HT-SIG, HT-STF and the HT-LTFs."""
        symbols = {"HT-SIG": 2, "HT-STF": 1, "HT-LTF": N_LTF[n_sts]}
        return NON_HT.preamble_fields(n_sts) | {k: n * SYMBOL_LEN for k, n in symbols.items()}

    def streams_of(self, mcs: int) -> int | None:
        """MCS 32 and up, which are not decoded, are left open."""
        return mcs // len(ONE_STREAM_MCS) + 1 if mcs < len(self.mcs_table) else None

    def cyclic_shifts(self, n_sts: int) -> tuple[int, ...]:
        """These are longer than those of the non-HT fields."""
        return _CYCLIC_SHIFTS[:n_sts]

    def training(self, n_sts: int) -> Array:
        """Return the HT-LTFs."""
        values: Array = P_HTLTF[:n_sts, : N_LTF[n_sts], None] * HT_LTF
        return values

    def training_starts(self, n_sts: int) -> Array:
        """Each HT-LTF has the long guard interval."""
        return self.start_of(self.training_field) + GUARD + SYMBOL_LEN * np.arange(N_LTF[n_sts])

    def pilots(self, n_sts: int, symbols: Array) -> Array:
        """Each stream's pattern moves on by one subcarrier with each symbol."""
        patterns = signs(_PILOT_PATTERNS[self.pilot_streams(n_sts)]).reshape(-1, len(PILOTS))
        moving = patterns[:, (symbols[:, None] + np.arange(len(PILOTS))) % len(PILOTS)]
        pilots: Array = moving * POLARITY[(symbols[:, None] + self.first_polarity) % PERIOD]
        return pilots

    def aggregate(self, mpdus: list[bytes]) -> bytes:
        """The last subframe has no padding."""
        return aggregation.aggregate(mpdus, self.max_aggregated_mpdu)

    def announced(self, layout: Layout) -> tuple[int, int]:
        """L-SIG poses as 6 Mbit/s, for as long as this PPDU lasts (19.3.9.3.5)."""
        symbols = -(-(layout.end - _AFTER_L_SIG) // SYMBOL_LEN)
        return 0, _BYTES_IN_A_SYMBOL * (symbols - 1)

    def preamble(self, layout: Layout, aggregated: bool, length: int) -> list[Symbols]:
        """Add the signal field and the training."""
        n_sts = layout.mode.n_sts
        return [
            *super().preamble(layout, aggregated, length),
            non_ht.signal_symbols(*self.signal(layout, aggregated), n_sts),
            Symbols(non_ht.L_STF[None, None], non_ht.STF_NUMEROLOGY, self.cyclic_shifts(n_sts)),
            Symbols(self.training(n_sts), self.numerology, self.cyclic_shifts(n_sts)),
        ]

    def signal(self, layout: Layout, aggregated: bool) -> tuple[SignalField, int]:
        """Return the signal field that follows L-SIG, and its value."""
        mode = layout.mode
        return HT_SIG, HT_SIG.pack(
            mcs=mode.mcs,
            ht_length=layout.psdu_length,
            smoothing=1,
            not_sounding=1,
            aggregation=aggregated,
            stbc=mode.stbc,
            fec_coding=mode.ldpc,
            short_gi=mode.short_gi,
        )


HT = Ht()


def announced_end(length: int) -> int:
    """Return the samples in a PPDU of a later format, by L-SIG's length."""
    return _AFTER_L_SIG + SYMBOL_LEN * (1 - (-length // _BYTES_IN_A_SYMBOL))


def read_ht_sig(value: int, length: int | None) -> Header | None:
    """Return the header, or None if the CRC fails. `length` is L-SIG's, which greenfield lacks."""
    if not (sig := HT_SIG.unpack(value)):
        return None
    n_ss, flags = HT.streams_of(sig.mcs), (bool(sig.short_gi), bool(sig.fec_coding), bool(sig.stbc))
    header = Header(
        HT.name, sig.mcs, n_ss, *flags, bool(sig.aggregation), sig.n_ess, bool(sig.smoothing)
    )
    if length is None:
        return header._replace(reason=frame.GREENFIELD)
    if sig.cbw:
        return header._replace(reason=frame.WIDE)
    if n_ss is None:
        return header._replace(reason=frame.UNKNOWN_MCS)
    if sig.stbc and n_ss + sig.stbc > 2:
        return header._replace(reason=frame.WIDE_STBC)
    if not sig.ht_length:
        return header._replace(reason=frame.NO_DATA)
    layout = HT.layout(known_mode(HT, sig.mcs, n_ss, *flags), sig.ht_length)
    layout = layout._replace(n_eltf=N_LTF[sig.n_ess]) if sig.n_ess else layout
    # L-SIG may cover more than the PPDU, and transmitters round it differently.
    if layout.end > announced_end(length) + 2 * SYMBOL_LEN:
        return header._replace(reason=frame.BAD_LENGTH)
    return header._replace(layout=layout)
