"""From the packet detector's candidates to PPDUs whose signal fields are read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..ofdm.arrays import antenna_energy, multiply, on_subcarriers, phasors, single
from ..ofdm.demodulation import Timing, demodulate
from ..ofdm.estimation import ChannelEstimator, DelayBasis, Estimate
from ..ofdm.front_end import FrontEnd, Samples
from ..ofdm.noise import FLOOR, Noise
from ..ofdm.receiver import Acquired
from ..ofdm.synchronisation import Candidates, PacketDetector, Repeat, SymbolTiming
from . import coding, frame
from .formats.ht import HT, HT_SIG, read_ht_sig
from .formats.non_ht import L_LTF, L_SIG, NON_HT, SIGNAL_MODE, read_l_sig
from .formats.vht import read_vht_sig_a
from .modes import FFT_LEN, GUARD, SYMBOL_LEN
from .signal_fields import Header, SignalField

LEGACY = NON_HT.numerology
# FFT windows begin in the middle of a guard interval, if a PPDU's paths are centred on its start.
L_LTF_WINDOWS = NON_HT.training_starts(1) - GUARD / 2
_WINDOWS = np.r_[L_LTF_WINDOWS, NON_HT.start_of("L-SIG") + GUARD / 2 + SYMBOL_LEN * np.arange(3)]
HEADER_SAMPLES = HT.start_of("HT-STF")
LEEWAY = 3 * FFT_LEN // 2  # how far a PPDU may be from its candidate

# The training's SNR over all antennas. 6 Mbit/s needs about 1.5, and noise seldom gives 0.5.
_LEAST_SNR = 0.75
# The share of a symbol's power on the imaginary axis, above which it is surely QBPSK.
_QBPSK = 0.75
_BPSK = 0.42  # L-SIG has less at the least SNR, and what is no BPSK has 0.5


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


class HeaderReader:
    """Synchronises on L-LTF, and tells the formats apart by the three symbols after it."""

    def __init__(self) -> None:
        delays = DelayBasis(LEGACY, GUARD)
        self._estimator = ChannelEstimator(NON_HT.training(1), delays)
        self._symbol_timing = SymbolTiming(LEGACY, GUARD)
        self._l_ltf = single(L_LTF)
        self._pilots = single(NON_HT.pilots(1, np.arange(-1, 2))[0])

    def read(self, stream: Samples, candidates: Candidates) -> Ppdus:
        """Return the candidates whose L-LTF shows a channel."""
        timing, whitener = self._synchronise(stream, candidates)
        Y = demodulate(stream, timing, _WINDOWS, LEGACY)
        confirmed = self._rough_snr(multiply(whitener, Y[:, :, :2])) > _LEAST_SNR
        if not confirmed.any():
            return NO_PPDUS
        timing, Y = timing[confirmed], Y[confirmed]
        estimate = self._estimator.estimate(single(Y[:, :, :2]))
        points, drift = self._equalise(Y[:, :, 2:], estimate)
        headers = np.empty(len(points), object)
        for row, header in enumerate(_read(points)):  # NumPy would unpack them
            headers[row] = header
        return Ppdus(
            timing.start,
            np.array([header.layout.end if header and header.layout else 0 for header in headers]),
            candidates.start[confirmed],
            timing.cfo + drift,
            estimate.snr.mean(1).astype(float),
            antenna_energy(estimate.H).sum(1, dtype=float),
            headers,
            np.zeros(len(headers), bool),
        )

    def _rough_snr(self, Y: Array) -> Array:
        """Return the sum of the antennas' SNRs, by the share of L-LTF that a channel explains."""
        delays = self._estimator.delays
        explained = 2 * antenna_energy(delays.taps(self._estimator.least_squares(Y)))
        share = np.minimum(explained / (antenna_energy(Y) + 1e-30), 0.99)
        by_chance = delays.count / Y[0, 0].size
        snr: Array = np.where(share > 0, (share - by_chance) / (1 - share), 0).sum(1)
        return snr

    def _synchronise(self, stream: Samples, candidates: Candidates) -> tuple[Timing, Array]:
        """Return the timing, and a first whitener."""
        timing = Timing.at(candidates.start.copy(), candidates.cfo[:, 0].copy())
        Y = demodulate(stream, timing, L_LTF_WINDOWS, LEGACY)
        # The frequency and the timing are still rough, so no noise is believed below -30 dB.
        signal = antenna_energy(Y) * (1e-3 / FLOOR / Y[0, 0].size)
        whitener = Noise.measure(
            Y[:, :, 1:] - Y[:, :, :1], len(LEGACY.subcarriers), signal
        ).whitener
        rough = (Y[:, :, 1:] + Y[:, :, :1]) * self._l_ltf
        timing.start += self._symbol_timing.moves(multiply(whitener, rough))

        # That leaves whole FFT lengths open. Of four windows, the right two are the most alike.
        windows = L_LTF_WINDOWS[0] + FFT_LEN * np.arange(-1, 3)
        Y = multiply(whitener, demodulate(stream, timing, windows, LEGACY))
        likeness = np.einsum("frsk,frsk->fs", Y[:, :, 1:], Y[:, :, :-1].conj())
        best = abs(likeness).argmax(1)
        timing.start += FFT_LEN * (best - 1)
        timing.cfo += np.angle(likeness[np.arange(len(best)), best]) / (2 * np.pi * FFT_LEN)
        return timing, whitener

    def _equalise(self, Y: Array, estimate: Estimate) -> tuple[Array, Array]:
        """Return (frames, 3, 48) points, each times its SNR, and the pilots' frequency offset."""
        weights = estimate.whitened.conj() / estimate.noise.levels[:, None, None]
        white = multiply(estimate.noise.whitener, Y)
        points = on_subcarriers(weights.transpose(0, 2, 1, 3), white)[:, 0]
        sums = (points[..., LEGACY.pilot_indices] * self._pilots).sum(2)
        # A line through L-LTF's phase, whose own slope of 0 counts as 26 subcarriers at 64 samples.
        times, sizes = _WINDOWS[2:] - L_LTF_WINDOWS.mean(), abs(sums)
        prior = sizes[:, 0] / 4 * 26 * FFT_LEN**2 + 1e-20
        slope = (sizes * np.angle(sums) * times).sum(1) / ((sizes * times**2).sum(1) + prior)
        rotations = phasors(-slope[:, None, None] * times[:, None])
        return points[..., LEGACY.data_indices] * rotations, slope / (2 * np.pi)


def _decode(field: SignalField, *symbols: Array) -> list[int]:
    places = coding.symbol_places(SIGNAL_MODE)
    decided = coding.code("conv-1/2").decode(np.hstack([llrs[:, places] for llrs in symbols]))
    values: list[int] = (decided.astype(np.int64) << np.arange(field.bits)).sum(1).tolist()
    return values


def _read(points: Array) -> list[Header | None]:
    """Return each PPDU's header. The first symbol of QBPSK tells its format."""
    real, imag = points.real, points.imag
    along, across = np.square(real).sum(2), np.square(imag).sum(2)
    quadrature = across / (along + across + 1e-30)
    l_sigs = _decode(L_SIG, real[:, 0])
    plain = (quadrature[:, 0] < _BPSK).tolist()
    headers = [read_l_sig(v) if bpsk else None for v, bpsk in zip(l_sigs, plain, strict=True)]
    lengths = [h.layout.psdu_length if h and h.layout and h.mcs == 0 else 0 for h in headers]
    slowest = np.array(lengths) > 0  # every later format poses as 6 Mbit/s

    if len(some := np.flatnonzero(slowest & (quadrature[:, 1] < 0.5))):
        for f, value in zip(some.tolist(), _decode(L_SIG, real[some, 1]), strict=True):
            if value == l_sigs[f]:  # 802.11ax repeats it
                later = "he" if lengths[f] % 3 else "eht"
                headers[f], slowest[f] = Header(later, reason=frame.LATER_FORMAT), False

    if len(some := np.flatnonzero(slowest & (quadrature[:, 1:] > 0.45).any(1))):
        is_ht = quadrature[some, 1] > 0.5
        first = np.where(is_ht[:, None], imag[some, 1], real[some, 1])
        values = _decode(HT_SIG, first, imag[some, 2])  # VHT-SIG-A is as long
        surely = (quadrature[some, 2] > _QBPSK).tolist()
        for f, value, ht, sure in zip(some.tolist(), values, is_ht.tolist(), surely, strict=True):
            header = (read_ht_sig if ht else read_vht_sig_a)(value, lengths[f])
            if header or sure:
                headers[f] = header

    if len(some := np.flatnonzero((quadrature[:, :2] > _QBPSK).all(1))):
        for f, value in zip(some, _decode(HT_SIG, imag[some, 0], imag[some, 1]), strict=True):
            headers[f] = read_ht_sig(value, None)
    return headers
