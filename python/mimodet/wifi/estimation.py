"""The tables by which the kernels estimate the channel of a PPDU's data, from its long training."""

from __future__ import annotations

import numpy as np

from .._kernels import wifi as kernels
from ..ofdm.arrays import single
from ..ofdm.chain import pilot_tracker
from ..ofdm.demodulation import Windows
from ..ofdm.estimation import ChannelEstimator, DelayBasis
from ..ofdm.numerology import Numerology
from .acquisition import L_LTF_WINDOWS
from .formats.non_ht import L_LTF, NON_HT, PILOTS, NonHt
from .modes import FFT_LEN, GUARD, Layout
from .scrambler import PERIOD


class LtfEstimator:
    """Serves the PPDUs of one format, number of space-time streams and guard interval.

    lib/wifi/training.cc has how.
    """

    def __init__(self, format: NonHt, n_sts: int, short_gi: bool, n_rx: int) -> None:
        used, values = format.numerology, format.training(n_sts)
        # VHT's pilots are the same on all streams, and show only the sum of their channels.
        all_known = format.pilot_streams(n_sts) == n_sts
        self.known = slice(None) if all_known else used.data_indices
        """Which of the format's subcarriers have a channel for each stream."""
        self.numerology = Numerology(FFT_LEN, GUARD, used.subcarriers[self.known], PILOTS)
        # Where a pilot has no H of its own, it gets the mean of its neighbours'.
        apart = used.pilots - self.numerology.subcarriers[:, None]
        near = apart == 0 if all_known else (abs(apart) == 1) / 2
        pilots = format.pilots(n_sts, np.arange(len(PILOTS) * PERIOD)).transpose(1, 2, 0)
        pilot_training = [] if all_known else values[0][:, used.pilot_indices] / values.shape[1]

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
        idle = int(len(windows) > len(L_LTF_WINDOWS))  # L-LTF's difference, if it is no training
        self.anchor = int(windows[-values.shape[1] :].mean())
        """The samples from a PPDU's beginning to its timing's start, amid the training."""
        self.kernel = kernels.Ltf(
            smoothed=self.estimators[True].kernel(n_rx, idle),
            unsmoothed=self.estimators[False].kernel(n_rx, idle),
            pilots=pilot_tracker(self.numerology, n_rx, used.pilots, pilots),
            l_ltf_subcarriers=NON_HT.numerology.subcarriers,
            l_ltf=L_LTF.astype(np.float32),
            short_gi=short_gi,
            windows=windows - self.anchor,
            numerology=self.numerology,
            cyclic_shifts=self.cyclic_shifts,
            to_pilots=single(near * np.exp(-1j * np.pi * GUARD / FFT_LEN * apart)),
            pilot_training=np.ascontiguousarray(pilot_training, np.float32),
        )

    def data_windows(self, layout: Layout) -> Windows:
        """Return the FFT windows of a PPDU's data symbols."""
        mode = layout.mode
        return Windows(layout.start - self.anchor + mode.guard - GUARD // 2, mode.symbol_len)
