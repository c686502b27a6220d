"""The channel that a PPDU's data meets, from its long training."""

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
from .acquisition import L_LTF_WINDOWS
from .formats.non_ht import L_LTF, NON_HT, PILOTS, NonHt
from .modes import FFT_LEN, GUARD


@dataclass
class Training(Batch):
    """PPDUs' training symbols. Their timing starts in the middle of these."""

    timing: Timing
    Y: Array
    idle: Array  # the difference of L-LTF's two symbols, which is noise
    pilots: Array  # Y on the pilots


@dataclass
class Channel(Batch):
    """What is known of PPDUs before their data is read."""

    estimate: Estimate  # without the cyclic shifts
    pilots: Array  # H on the pilots, with the cyclic shifts, and whitened
    pilot_scales: Array  # (frames, 1, 1, 4), which whiten the pilots' subcarriers


class LtfEstimator:
    """Serves the PPDUs of one format, number of space-time streams and guard interval."""

    def __init__(self, format: NonHt, n_sts: int, short_gi: bool) -> None:
        self._short_gi = short_gi
        self._used, values = format.numerology, format.training(n_sts)
        self._pilots = self._used.pilot_indices
        self.pilot_streams = format.pilot_streams(n_sts)
        """VHT's pilots are the same on all streams, and show only the sum of their channels."""
        self._all_known = self.pilot_streams == n_sts
        self.known = slice(None) if self._all_known else self._used.data_indices
        """Which of the format's subcarriers have a channel for each stream."""
        known = self._used.subcarriers[self.known]
        self.numerology = Numerology(FFT_LEN, GUARD, known, PILOTS)
        self.data = self.numerology.data_indices
        self._near_pilots = known.searchsorted(PILOTS)
        self._pilot_training = single(values[0][:, self._pilots] / values.shape[1])

        # A short guard interval's paths are moved to the middle of the delays that are fitted.
        shifts = np.array(format.cyclic_shifts(n_sts)) - GUARD // 4 * short_gi
        self.cyclic_shifts = single(self.numerology.delayed(shifts))
        """(n_sts, 1, subcarriers): what the cyclic shifts do, which would spoil the smoothing."""
        training = values[..., self.known] * self.cyclic_shifts
        self.estimators = {
            smooth: ChannelEstimator(training, DelayBasis(self.numerology, longest))
            for smooth, longest in ((True, GUARD), (False, None))
        }
        windows = np.union1d(L_LTF_WINDOWS, format.training_starts(n_sts) - GUARD / 2)
        self._after_l_ltf = len(windows) > len(L_LTF_WINDOWS)
        self._training = slice(-values.shape[1], None)
        self.anchor = int(windows[self._training].mean())
        """The samples from a PPDU's beginning to its timing's start."""
        self._windows = windows - self.anchor

        # One stream may come from several antennas, with shifts that L-LTF has less of.
        self._guide = NON_HT.numerology if n_sts == 1 else self.numerology
        self._symbol_timing = SymbolTiming(self._guide, GUARD // 2)
        self._to_middle = single(self._guide.delayed([-GUARD // 4])[0, 0])

    def demodulate(self, stream: Samples, start: Array, cfo: Array) -> Training:
        """Return the training of the PPDUs that begin at these samples."""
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
        if len(self.cyclic_shifts) == 1:
            Y = demodulate(stream, training.timing, self._windows[:2], self._guide)
            H = Y.sum(2, keepdims=True) * single(L_LTF)
        else:
            H = self.estimators[False].least_squares(training.Y) * self._to_middle
        return self._symbol_timing.moves(H / np.sqrt(self._noise(training))[:, :, None, None])

    def _noise(self, training: Training) -> Array:
        noise: Array = _mean_power(training.idle) + FLOOR * _mean_power(training.Y) + 1e-37
        return noise

    def roughness(self, training: Training) -> Array:
        """Return what smoothing would take from each PPDU's channel, over the noise in that.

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
        idle = training.idle if self._after_l_ltf else None
        estimate = self.estimators[smooth].estimate(training.Y, idle)
        if self._all_known:
            pilots = estimate.whitened[..., self._pilots] * self.cyclic_shifts[:, 0, self._pilots]
        else:
            summed = (training.pilots * self._pilot_training).sum(2, keepdims=True)
            pilots = multiply(estimate.noise.whitener, summed)
        scales = 1 / np.sqrt(estimate.noise.levels[:, None, None, self._near_pilots])
        return Channel(estimate, pilots * scales, scales)


def _mean_power(values: Array) -> Array:
    """Return (frames, n_rx) means over the other axes."""
    means: Array = antenna_energy(values) / values[0, 0].size
    return means
