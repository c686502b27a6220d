"""The single-user VHT PPDU of 802.11ac (clause 21)."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ..._types import Array
from .. import aggregation, frame, ldpc
from ..modes import MAX_STREAMS, SERVICE_BITS, SYMBOL_LEN, TAIL_BITS, Layout, Mode, known_mode
from ..signal_fields import Header, SignalField, crc8
from .ht import N_LTF, ONE_STREAM_MCS, P_HTLTF, Ht, announced_end
from .non_ht import NON_HT, Symbols, signal_points

VHT_SIG_A = SignalField(  # 21.3.8.3.3. `su_nsts` is one less than the space-time streams.
    (1, 1j), bw=2, reserved=1, stbc=1, group_id=6, su_nsts=3, partial_aid=9, txop_ps_not_allowed=1,
    reserved_2=1, short_gi=1, short_gi_nsym_disambiguation=1, su_coding=1, ldpc_extra_ofdm_symbol=1,
    su_vht_mcs=4, beamformed=1, reserved_3=1, crc=8,
)  # fmt: skip
VHT_SIG_B = SignalField((1,), length=17, reserved=3)  # 21.3.8.3.6. The length counts four bytes.
_SINGLE_USER_GROUP_IDS = (0, 63)  # to an access point, and all others


class Vht(Ht):
    """The format "vht"."""

    name = "vht"
    max_psdu, max_aggregated_mpdu = 4692480, 11454
    always_aggregated = True
    tone_mapping_distance = 4  # 21.3.10.9.2
    training_field = "VHT-LTF"
    mcs_table = (*ONE_STREAM_MCS, (8, Fraction(3, 4)), (8, Fraction(5, 6)))  # 21.5
    first_polarity = 4

    def preamble_fields(self, n_sts: int) -> dict[str, int]:
        """As in HT, and then VHT-SIG-B."""
        symbols = {"VHT-SIG-A": 2, "VHT-STF": 1, "VHT-LTF": N_LTF[n_sts], "VHT-SIG-B": 1}
        return NON_HT.preamble_fields(n_sts) | {k: n * SYMBOL_LEN for k, n in symbols.items()}

    def streams_of(self, mcs: int) -> None:
        """Every MCS serves any number."""

    def pilot_streams(self, n_sts: int) -> int:
        """All streams send the same pilots, in the training too."""
        return 1

    def training(self, n_sts: int) -> Array:
        """Return the VHT-LTFs."""
        values, pilots = super().training(n_sts), self.numerology.pilot_indices
        values[..., pilots] = values[0][:, pilots]
        return values

    def layout(self, mode: Mode, length: int) -> Layout:
        """The PSDU is padded to fill its symbols."""
        bits = SERVICE_BITS + 8 * length + (0 if mode.ldpc else TAIL_BITS)
        return _filled(mode, mode.symbols_for(bits))

    def data_octets(self, layout: Layout, payload: bytes) -> bytes:
        """The SERVICE field has VHT-SIG-B's CRC."""
        service = bytes([0, crc8(_sig_b(len(payload)), VHT_SIG_B.bits)])
        return service + aggregation.padded(payload, layout.psdu_length)

    def aggregate(self, mpdus: list[bytes]) -> bytes:
        """Every subframe has padding, and an MPDU that is alone has the EOF bit."""
        ampdu = aggregation.aggregate(mpdus, self.max_aggregated_mpdu, eof=len(mpdus) == 1)
        return ampdu + bytes(-len(ampdu) % 4)

    def preamble(self, layout: Layout, aggregated: bool, length: int) -> list[Symbols]:
        """Add VHT-SIG-B."""
        n_sts = layout.mode.n_sts
        points = (
            signal_points(VHT_SIG_B, _sig_b(length), known_mode(self, 0))
            * P_HTLTF[:n_sts, :1, None]
        )
        grid = self.numerology.grid(points, NON_HT.pilots(1, np.array([len(VHT_SIG_A.rotations)])))
        sig_b = Symbols(grid, self.numerology, self.cyclic_shifts(n_sts))
        return [*super().preamble(layout, aggregated, length), sig_b]

    def signal(self, layout: Layout, aggregated: bool) -> tuple[SignalField, int]:
        """Return VHT-SIG-A."""
        mode = layout.mode
        return VHT_SIG_A, VHT_SIG_A.pack(
            stbc=mode.stbc,
            su_nsts=mode.n_sts - 1,
            short_gi=mode.short_gi,
            short_gi_nsym_disambiguation=mode.short_gi and layout.n_sym % 10 == 9,
            su_coding=mode.ldpc,
            ldpc_extra_ofdm_symbol=mode.ldpc and layout.n_sym * mode.n_dbps > layout.n_pld,
            su_vht_mcs=mode.mcs,
        )


VHT = Vht()


def _sig_b(length: int) -> int:
    return VHT_SIG_B.pack(length=-(-length // 4))


def _filled(mode: Mode, n_sym_init: int) -> Layout:
    """Return the layout of a PPDU whose data fills so many symbols. LDPC may add to them."""
    bits = n_sym_init * mode.n_dbps - (0 if mode.ldpc else TAIL_BITS)
    n_sym = ldpc.plan(mode, bits).n_sym if mode.ldpc else n_sym_init
    return Layout(mode, (bits - SERVICE_BITS) // 8, bits, n_sym)


def read_vht_sig_a(value: int, length: int) -> Header | None:
    """Return the header, or None if the CRC fails. `length` is L-SIG's."""
    if not (sig := VHT_SIG_A.unpack(value)):
        return None
    if sig.group_id not in _SINGLE_USER_GROUP_IDS:
        return Header(VHT.name, aggregated=True, reason=frame.MULTI_USER)
    mcs, n_ss = sig.su_vht_mcs, sig.su_nsts // (1 + sig.stbc) + 1
    flags = bool(sig.short_gi), bool(sig.su_coding), bool(sig.stbc)
    header = Header(VHT.name, mcs, n_ss, *flags, aggregated=True, smoothing=not sig.beamformed)
    if sig.bw:
        return header._replace(reason=frame.WIDE)
    if sig.stbc and sig.su_nsts != 1:
        return header._replace(reason=frame.WIDE_STBC)
    mode = known_mode(VHT, mcs, n_ss, *flags)
    if n_ss > MAX_STREAMS or mcs >= len(VHT.mcs_table) or not mode.exists:
        return header._replace(reason=frame.UNKNOWN_MCS)
    n_sym = (announced_end(length) - mode.preamble) // mode.symbol_len
    n_sym -= mode.short_gi * sig.short_gi_nsym_disambiguation
    if n_sym == 0:
        return header._replace(reason=frame.NO_DATA)
    groups = n_sym // mode.m_stbc - mode.ldpc * sig.ldpc_extra_ofdm_symbol
    if groups < 1:
        return header._replace(reason=frame.BAD_LENGTH)
    return header._replace(layout=_filled(mode, groups * mode.m_stbc))
