"""From the packet detector's candidates to confirmed frames, with their CFO, timing and channel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..ofdm.arrays import (
    Batch,
    antenna_energy,
    energy,
    multiply,
    on_subcarriers,
    phasors,
    power,
    single,
)
from ..ofdm.demodulation import Timing, Windows, demodulate
from ..ofdm.estimation import ChannelEstimator, DelayBasis, Estimate
from ..ofdm.front_end import FrontEnd, Samples
from ..ofdm.noise import measure_whiteners
from ..ofdm.synchronisation import FALSE_RATE, PacketDetector, Repeat, symbol_timing
from .frame import NUMEROLOGY, SYMBOL_LEN, Frame

FFT_LEN, CP_LEN = NUMEROLOGY.fft_size, NUMEROLOGY.cyclic_prefix
_ALL_BINS = np.arange(-FFT_LEN // 2, FFT_LEN // 2)
# The sync symbol gives the offset apart from an even number of subcarriers. These reach 7 in all.
_SHIFTS = np.arange(-6, 7, 2)
_DEFAULT_THRESHOLD = 0.5
_SURPRISE = 13  # noise matches the sync symbol so well once in e^13 tries
_SUBCARRIERS_AGREEING = 4.5  # of 26, in effect. A narrow interferer can match a few.


@dataclass
class Preambles(Batch):
    """Frames that are confirmed. Their timing starts in the middle of the training."""

    timing: Timing
    estimate: Estimate


class Synchroniser:
    """`threshold` is the signal's least share of the training, all antennas and copies combined."""

    def __init__(self, frame: Frame, threshold: float) -> None:
        self._frame, self._threshold, n_tx = frame, threshold, frame.n_tx
        self.anchor = (n_tx + 1) * SYMBOL_LEN - SYMBOL_LEN // 2 + CP_LEN // 2
        """The samples from a frame's beginning to its timing's start."""
        self._preamble = (
            SYMBOL_LEN * np.arange(1 + frame.training_symbols) + CP_LEN / 2 - self.anchor
        )
        self.windows = Windows(self._preamble[-1] + SYMBOL_LEN, SYMBOL_LEN)
        """Of the data symbols."""
        self._period = n_tx * SYMBOL_LEN  # the training comes twice
        self.estimator = ChannelEstimator(frame.training, DelayBasis(NUMEROLOGY, CP_LEN))

        # What each training symbol times the sync symbol's conjugate should be, at each shift.
        products = np.zeros((len(_SHIFTS), frame.training_symbols, FFT_LEN), complex)
        for row, shift in zip(products, _SHIFTS, strict=True):
            bins = (NUMEROLOGY.subcarriers + shift + FFT_LEN // 2) % FFT_LEN
            row[:, bins] = (frame.training * frame.sync.conj()).sum(0)
        self._templates = single(products.conj().transpose(1, 2, 0))
        # With a long period, the sync symbol may be too rough to choose among its aliases.
        self._aliases = np.arange(-1, 2) if n_tx > 2 else np.zeros(1)

    def packet_detector(self, stream: FrontEnd) -> PacketDetector:
        """Return a detector of this frame's preamble."""
        repeats = [
            Repeat(0, FFT_LEN // 2, SYMBOL_LEN - FFT_LEN // 2),
            Repeat(SYMBOL_LEN, self._period, self._period),
        ]
        eagerness = min(max(_DEFAULT_THRESHOLD / self._threshold, 1) ** 3, 30)
        # False candidates cost time. Only the sparsest frames decode as far down as they hide.
        eagerness *= {1: 8 * min(len(stream.samples), 8), 2: 1}.get(
            self._frame.bits_per_vector, 0.05
        )
        return PacketDetector(
            stream, repeats, FALSE_RATE * eagerness, self._frame.samples - SYMBOL_LEN
        )

    def confirm(self, stream: Samples, start: Array, cfo: Array) -> Preambles:
        """Return those candidates whose training shows a channel that explains the sync symbol."""
        timing = Timing.at(start + self.anchor, cfo[:, 0])
        whitener, timing.cfo = self._cfo(stream, timing, cfo[:, 1])
        Y = multiply(whitener, demodulate(stream, timing, self._preamble[1:], NUMEROLOGY))
        timing.start += symbol_timing(self.estimator.least_squares(Y), NUMEROLOGY)

        Y = demodulate(stream, timing, self._preamble[1:], NUMEROLOGY)
        halves = multiply(whitener, Y).reshape(len(Y), Y.shape[1], 2, -1)
        turn = np.angle(np.einsum("frk,frk->f", halves[:, :, 1], halves[:, :, 0].conj()))
        timing.cfo += turn / (2 * np.pi * self._period)
        estimate = self.estimator.estimate(
            demodulate(stream, timing, self._preamble[1:], NUMEROLOGY)
        )

        sync = demodulate(stream, timing, self._preamble[:1], NUMEROLOGY)
        expected = on_subcarriers(estimate.whitened, self._frame.sync[None])
        weights = 1 / estimate.noise.levels
        seen = multiply(estimate.noise.whitener, sync)
        matches = (seen * expected.conj()).sum((1, 2)) * weights
        match = abs(matches.sum(1))
        strong = 2 * estimate.combined_snr * (1 - self._threshold) > self._threshold
        full = (energy(expected) * weights).sum(1)
        confirmed = strong & (match > np.maximum(0.5 * full, np.sqrt(_SURPRISE * full)))
        confirmed &= match**2 > _SUBCARRIERS_AGREEING * power(matches).sum(1)
        preambles = Preambles(timing, estimate)
        return preambles if confirmed.all() else preambles[confirmed]

    def _cfo(self, stream: Samples, timing: Timing, fine: Array) -> tuple[Array, Array]:
        """Return a first whitener, and the alias of the training's frequency that fits best."""
        n_tx, coarse = self._frame.n_tx, timing.cfo
        Y = demodulate(stream, timing, self._preamble, NUMEROLOGY, _ALL_BINS)
        turn = phasors(2 * np.pi * self._period * (fine - coarse))[:, None, None, None]
        difference = Y[:, :, 1 + n_tx :] - turn * Y[:, :, 1 : 1 + n_tx]
        signal = antenna_energy(Y) / FFT_LEN
        whitener = measure_whiteners(difference, n_tx * FFT_LEN, 100 * signal)

        Y = multiply(whitener, Y)
        powers = energy(Y)  # no bin may outvote the rest, as carrier leakage would
        weights = 1 / (powers + powers.mean(1, keepdims=True) + 1e-30)
        products = on_subcarriers(Y[:, None, :, 0].conj() * weights[:, None, None], Y)[:, 0, 1:]
        matches = multiply(products.transpose(1, 0, 2), self._templates)  # (symbol, frame, shift)
        nearest = np.rint((coarse[:, None] + _SHIFTS / FFT_LEN - fine[:, None]) * self._period)
        trials = fine[:, None, None] + (nearest[:, :, None] + self._aliases) / self._period
        step = phasors(-2 * np.pi * (SYMBOL_LEN * (trials - coarse[:, None, None]) % 1))
        scores = np.zeros_like(step)
        for match in matches[::-1]:
            scores = (scores + match[:, :, None]) * step
        # The phase is trusted only half, since the clock or the oscillators may have moved it.
        best = (abs(scores) + scores.real).reshape(len(Y), -1).argmax(1)
        return whitener, trials.reshape(len(Y), -1)[np.arange(len(Y)), best]
