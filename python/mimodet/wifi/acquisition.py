"""From the packet detector's candidates to PPDUs whose signal fields are read."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from .._kernels import wifi as kernels
from .._types import Array
from ..ofdm.arrays import Batch, objects
from ..ofdm.estimation import ChannelEstimator, DelayBasis
from ..ofdm.front_end import FrontEnd, Samples
from ..ofdm.receiver import Acquired
from ..ofdm.synchronisation import Candidates, PacketDetector, Repeat
from ..simd import simd_target
from . import coding, frame
from .formats.ht import HT, read_ht_sig
from .formats.non_ht import L_LTF, NON_HT, SIGNAL_MODE, read_l_sig
from .formats.vht import read_vht_sig_a
from .modes import FFT_LEN, GUARD, SYMBOL_LEN
from .signal_fields import Header

LEGACY = NON_HT.numerology
# FFT windows begin in the middle of a guard interval, if a PPDU's paths are centred on its start.
L_LTF_WINDOWS = NON_HT.training_starts(1) - GUARD / 2
_WINDOWS = np.r_[L_LTF_WINDOWS, NON_HT.start_of("L-SIG") + GUARD / 2 + SYMBOL_LEN * np.arange(3)]
HEADER_SAMPLES = HT.start_of("HT-STF")
LEEWAY = 3 * FFT_LEN // 2  # how far a PPDU may be from its candidate


@dataclass
class Ppdus(Acquired):
    """PPDUs with a confirmed preamble."""

    cfo: Array
    snr: Array  # at one antenna, on the subcarriers in use
    power: Array  # of L-LTF, over all antennas
    header: Array  # Header objects, or None where the signal fields failed
    doubtful: Array  # it counts only if it decodes


NO_PPDUS = Ppdus(
    *(np.empty(0, kind) for kind in (int, int, int, float, float, float, object, bool))
)


def stf_detector(stream: FrontEnd) -> PacketDetector:
    """Return a packet detector of L-STFs. Its shadow covers the HT-STF, which is a shorter one."""
    return PacketDetector(stream, [Repeat(0, 16, 144)], shadow=HEADER_SAMPLES + SYMBOL_LEN // 2)


@dataclass
class _Signals(Batch):
    """What the kernel finds at each candidate. lib/wifi/preamble.h has the meanings."""

    start: Array
    cfo: Array
    snr: Array
    power: Array
    l_sig: Array
    bits: Array
    field: Array
    sure: Array


@functools.cache
def _preamble(n_rx: int) -> kernels.Preamble:
    return kernels.Preamble(
        l_ltf_subcarriers=LEGACY.subcarriers,
        l_ltf=L_LTF.astype(np.float32),
        training=ChannelEstimator(NON_HT.training(1), DelayBasis(LEGACY, GUARD)).kernel(n_rx),
        windows=_WINDOWS,
        pilots=LEGACY.pilot_indices,
        data=LEGACY.data_indices[coding.symbol_places(SIGNAL_MODE)],
        pilot_values=NON_HT.pilots(1, np.arange(-1, 2)).astype(np.float32),
        code=coding.code("conv-1/2")._kernel,
    )


def read_headers(stream: Samples, candidates: Candidates) -> Ppdus:
    """Return the candidates whose L-LTF shows a channel."""
    count, start, cfo = len(candidates), candidates.start.copy(), candidates.cfo[:, 0].copy()
    numbers = *np.empty((2, count)), *np.empty((2, count), np.int64), *np.empty((2, count), "u1")
    found = _Signals(start, cfo, *numbers)
    _preamble(len(stream.samples)).read(stream, found, simd_target())
    if not len(rows := found.snr.nonzero()[0]):
        return NO_PPDUS
    fields = (
        values[rows].tolist() for values in (found.l_sig, found.field, found.bits, found.sure)
    )
    headers, lengths = zip(*map(_header, *fields), strict=True)
    return Ppdus(
        start[rows],
        np.array(lengths),
        candidates.start[rows],
        cfo[rows],
        found.snr[rows],
        found.power[rows],
        objects(headers),
        np.zeros(len(rows), bool),
    )


@functools.lru_cache(maxsize=4096)
def _header(l_sig: int, field: int, bits: int, sure: int) -> tuple[Header | None, int]:
    """Return a PPDU's header, and the samples that decoding it needs."""
    header = read_l_sig(l_sig) if l_sig >= 0 else None
    length = header.layout.psdu_length if header and header.layout else 0
    if field == kernels.GREENFIELD_HT_SIG:
        header = read_ht_sig(bits, None)
    elif header and field == kernels.RL_SIG:
        header = Header("he" if length % 3 else "eht", reason=frame.LATER_FORMAT)
    elif header and field:
        later = (read_ht_sig if field == kernels.HT_SIG else read_vht_sig_a)(bits, length)
        header = later if later or sure else header
    return header, header.layout.end if header and header.layout else 0
