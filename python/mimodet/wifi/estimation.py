"""The channel that a PPDU's data meets, from its long training."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..ofdm.arrays import Batch, antenna_energy, single, transform
from ..ofdm.demodulation import Timing, demodulate
from ..ofdm.detection import matrices
from ..ofdm.estimation import ChannelEstimator, DelayBasis, Estimate
from ..ofdm.front_end import Samples
from ..ofdm.noise import FLOOR
from ..ofdm.numerology import Numerology
from ..ofdm.payloads import Pilots
from ..ofdm.synchronisation import SymbolTiming
from .acquisition import L_LTF_WINDOWS
from .formats.non_ht import L_LTF, NON_HT, PILOTS, NonHt
from .modes import FFT_LEN, GUARD
from .scrambler import PERIOD


@dataclass
class Training(Batch):
    """PPDUs' training symbols. Their timing starts in the middle of these."""

    timing: Timing
    Y: Array
    idle: Array  # the difference of L-LTF's two symbols, which is noise
    pilots: Array  # Y on the pilots


class LtfEstimator:
    """Serves the PPDUs of one format, number of space-time streams and guard interval."""

    def __init__(self, format: NonHt, n_sts: int, short_gi: bool) -> None:
        self._short_gi = short_gi
        self._used, values = format.numerology, format.training(n_sts)
        self._pilots = self._used.pilot_indices
        # VHT's pilots are the same on all streams, and show only the sum of their channels.
        self._all_known = format.pilot_streams(n_sts) == n_sts
        self.known = slice(None) if self._all_known else self._used.data_indices
        """Which of the format's subcarriers have a channel for each stream."""
        known = self._used.subcarriers[self.known]
        self.numerology = Numerology(FFT_LEN, GUARD, known, PILOTS)
        # Where a pilot has no H of its own, it gets the mean of its neighbours'.
        apart = self._used.pilots - known[:, None]
        near = apart == 0 if self._all_known else (abs(apart) == 1) / 2
        self._to_pilots = single(near * np.exp(-1j * np.pi * GUARD / FFT_LEN * apart))
        pilots = format.pilots(n_sts, np.arange(len(PILOTS) * PERIOD))
        self._pilot_values = single(pilots.transpose(1, 2, 0))
        self._pilot_training = single(values[0][:, self._pilots] / values.shape[1])

        # A short guard interval's paths are moved to the middle of the delays that are fitted.
        shifts = np.array(format.cyclic_shifts(n_sts)) - GUARD // 4 * short_gi
        self.cyclic_shifts = single(self.numerology.delayed(shifts)[:, 0].T)
        """(subcarriers, n_sts): what the cyclic shifts do, which would spoil the smoothing."""
        training = values[..., self.known] * self.cyclic_shifts.T[:, None]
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

        self._symbol_timings = [
            SymbolTiming(n, GUARD // 2) for n in (NON_HT.numerology, self.numerology)
        ]
        self._to_middle = single(self.numerology.delayed([-GUARD // 4])[0, 0])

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
        """Return how far to move the FFT windows, so that the paths fit the short guard interval.

        A cyclic shift looks like an early path, but spills into no other symbol. Transmitters with
        spare antennas add long ones after L-LTF. So of the two trainings, the later one is right.
        """
        Y = demodulate(stream, training.timing, self._windows[:2], NON_HT.numerology)
        legacy, later = (
            Y.sum(2, keepdims=True) * single(L_LTF),
            self.estimators[False].least_squares(training.Y),
        )
        scales, timings = 1 / np.sqrt(self._noise(training))[:, :, None, None], self._symbol_timings
        moves: Array = np.maximum(
            timings[0].moves(legacy * scales), timings[1].moves(later * self._to_middle * scales)
        )
        return moves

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

    def estimate(self, training: Training, smooth: bool, symbols: int) -> tuple[Estimate, Pilots]:
        """Return H without the cyclic shifts, and the pilots of so many data symbols."""
        idle = training.idle if self._after_l_ltf else None
        estimate, every = self.estimators[smooth].estimate(training.Y, idle), np.arange(len(PILOTS))
        H = matrices(transform(estimate.H, self._to_pilots), every)
        if self._all_known:
            channel = H * self.cyclic_shifts[self._pilots, None]
        else:
            channel = matrices(
                (training.pilots * self._pilot_training).sum(2, keepdims=True), every
            )
        values = self._pilot_values[np.arange(symbols) % len(self._pilot_values)]
        return estimate, Pilots(self._used.pilots, values, channel, H)


def _mean_power(values: Array) -> Array:
    """Return (frames, n_rx) means over the other axes."""
    means: Array = antenna_energy(values) / values[0, 0].size
    return means
