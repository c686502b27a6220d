"""The channel that a frame's data meets, from its long training."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..ofdm.arrays import Batch, antenna_energy, multiply, single
from ..ofdm.demodulation import Timing, demodulate
from ..ofdm.estimation import ChannelEstimator, DelayBasis, Estimate
from ..ofdm.front_end import Samples
from ..ofdm.noise import FLOOR
from ..ofdm.numerology import Numerology
from ..ofdm.synchronisation import SymbolTiming
from . import subcarriers
from .headers import LONG_WINDOWS
from .modes import FFT_LEN, GUARD, SYMBOL_LEN, TRAINING_START


@dataclass
class Training(Batch):
    """Frames' training symbols. Their timing starts in the middle of these."""

    timing: Timing
    Y: Array
    idle: Array  # the difference of L-LTF's two symbols, which is noise
    pilots: Array  # Y on the pilots


@dataclass
class Channel(Batch):
    """What is known of frames before their data is read."""

    estimate: Estimate  # without the cyclic shifts
    pilots: Array  # H on the pilots, with the cyclic shifts, and whitened
    pilot_scales: Array  # (frames, 1, 1, 4), which whiten the pilots' subcarriers


class Trainer:
    """Serves the frames of one format, number of space-time streams and guard interval."""

    def __init__(self, format: str, chains: int, short_gi: bool) -> None:
        self._format, self._short_gi = format, short_gi
        self._used, values = subcarriers.used(format), subcarriers.training(format, chains)
        self._pilots = self._used.pilot_indices
        self.pilot_chains = 1 if format == "vht" else chains
        """VHT's pilots are the same on all streams, and show only the sum of their channels."""
        self._all_known = self.pilot_chains == chains
        self.known = slice(None) if self._all_known else self._used.data_indices
        """Which of the format's subcarriers have a channel for each stream."""
        known = self._used.subcarriers[self.known]
        self.subcarriers = Numerology(FFT_LEN, GUARD, known, subcarriers.PILOTS)
        self.data = self.subcarriers.data_indices
        self._near_pilots = known.searchsorted(subcarriers.PILOTS)
        self._pilot_training = single(values[0][:, self._pilots] / values.shape[1])

        # A short guard interval's paths are moved to the middle of the delays that are fitted.
        shifts = np.array(subcarriers.SHIFTS[:chains]) - GUARD // 4 * short_gi
        self.turns = single(self.subcarriers.delayed(shifts))
        """(chains, 1, subcarriers): what the cyclic shifts do, which would spoil the smoothing."""
        training = values[..., self.known] * self.turns
        self.estimators = {
            smooth: ChannelEstimator(training, DelayBasis(self.subcarriers, longest))
            for smooth, longest in ((True, GUARD), (False, None))
        }
        windows = TRAINING_START + GUARD / 2 + SYMBOL_LEN * np.arange(values.shape[1])
        windows = LONG_WINDOWS if format == "legacy" else np.r_[LONG_WINDOWS, windows]
        self._training = slice(-values.shape[1], None)
        self.anchor = int(windows[self._training].mean())
        """The samples from a frame's beginning to its timing's start."""
        self._windows = windows - self.anchor

        # One stream may come from several antennas, with shifts that L-LTF has less of.
        self._guide = subcarriers.LEGACY if chains == 1 else self.subcarriers
        self._placer = SymbolTiming(self._guide, GUARD // 2)
        self._to_middle = single(self._guide.delayed([-GUARD // 4])[0, 0])

    def demodulate(self, stream: Samples, start: Array, cfo: Array) -> Training:
        """Return the training of the frames that begin at these samples."""
        timing = Timing.at(start + self.anchor, cfo)
        training = self._demodulate(stream, timing)
        if self._short_gi:
            timing.start += np.clip(self._moves(stream, training), -GUARD // 4, 3 * GUARD // 4)
            training = self._demodulate(stream, timing)
        return training

    def _demodulate(self, stream: Samples, timing: Timing) -> Training:
        Y = demodulate(stream, timing, self._windows, self._used)
        pilots = Y[:, :, self._training][..., self._pilots]
        Y = Y[..., self.known]
        idle = (Y[:, :, 1:2] - Y[:, :, :1]) * np.float32(0.5**0.5)
        return Training(timing, single(Y[:, :, self._training]), idle, pilots)

    def _moves(self, stream: Samples, training: Training) -> Array:
        if len(self.turns) == 1:
            Y = demodulate(stream, training.timing, self._windows[:2], self._guide)
            H = Y.sum(2, keepdims=True) * single(subcarriers.LONG_TRAINING)
        else:
            H = self.estimators[False].least_squares(training.Y) * self._to_middle
        return self._placer.moves(H / np.sqrt(self._noise(training))[:, :, None, None])

    def _noise(self, training: Training) -> Array:
        noise: Array = _mean_power(training.idle) + FLOOR * _mean_power(training.Y) + 1e-37
        return noise

    def roughness(self, training: Training) -> Array:
        """Return what smoothing would take from each frame's channel, over the noise in that.

        It is about 1, unless the transmitter forms beams or the paths outlast the guard interval.
        """
        estimator = self.estimators[True]
        rough, delays = estimator.least_squares(training.Y), estimator.delays
        left = _mean_power(rough - delays.subcarriers(delays.taps(rough)))
        share = estimator.error * (1 - delays.count / rough.shape[3])
        ratios = left / (share * self._noise(training))
        roughness: Array = ratios.sum(1) / np.maximum((ratios > 0).sum(1), 1)
        return roughness

    def channel(self, training: Training, smooth: bool) -> Channel:
        """Estimate the channel and the noise."""
        idle = None if self._format == "legacy" else training.idle
        estimate = self.estimators[smooth].estimate(training.Y, idle)
        if self._all_known:
            pilots = estimate.whitened[..., self._pilots] * self.turns[:, 0, self._pilots]
        else:
            summed = (training.pilots * self._pilot_training).sum(2, keepdims=True)
            pilots = multiply(estimate.noise.whitener, summed)
        scales = 1 / np.sqrt(estimate.noise.levels[:, None, None, self._near_pilots])
        return Channel(estimate, pilots * scales, scales)


def _mean_power(values: Array) -> Array:
    """Return (frames, n_rx) means over the other axes."""
    means: Array = antenna_energy(values) / values[0, 0].size
    return means
