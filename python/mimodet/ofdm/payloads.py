"""What the receive chain needs from a format, and what it learns of each frame."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .demodulation import Timing, Windows, demodulate_ragged
from .detection import Vectors, matrices
from .estimation import ChannelEstimator, Estimate
from .evm import Impairments
from .front_end import Samples
from .numerology import Numerology
from .ragged import Ragged, symbol_numbers
from .tracking import Track


@dataclass
class Tracked(Ragged):
    """What is believed of frames, and of each of their data symbols."""

    rows: Array  # their places in the batch
    timing: Timing
    estimate: Estimate
    track: Track
    levels: Array  # (symbols,): the noise on each over the impairments', once its gain is undone
    impairments: Impairments

    @classmethod
    def empty(cls, symbols: Array, start: Array, cfo: Array, estimate: Estimate) -> Tracked:
        """Return frames of so many data symbols, for a kernel to track."""
        track, timing = Track.empty(symbols), Timing.at(start, cfo)
        levels, impairments = np.empty_like(track.gains), Impairments.empty(estimate)
        return cls(symbols, np.arange(len(symbols)), timing, estimate, track, levels, impairments)

    @property
    def evm_db(self) -> Array:
        """The transmitters' EVMs, or -inf where there is no sign of one."""
        levels: Array = self.impairments.evm_db - 10 * np.log10(self.estimate.inflation)
        return levels


@dataclass
class Payloads(ABC):
    """The data symbols of a batch of frames that share their training. Subclasses keep the results.

    `rows` are places in the batch, in ascending order. What was sent, x, is ragged, and has the
    pilots among its subcarriers.
    """

    stream: Samples
    numerology: Numerology  # the subcarriers on which H is estimated
    estimator: ChannelEstimator
    windows: Windows  # of the data symbols
    leading: Array  # (symbols, subcarriers, n_tx): any training just before, at the same spacing
    data_bits: Array  # (frames,): the information bits in a vector

    @abstractmethod
    def decode(self, rows: Array, vectors: Vectors, again: bool) -> Array:
        """Detect and decode, keep the best so far, and tell which frames are now whole."""

    @abstractmethod
    def reencode(self, rows: Array) -> Array:
        """Return x as the decoder last had it."""

    @abstractmethod
    def decide(self, rows: Array, vectors: Vectors, first: int) -> Array:
        """Return x as the detector has it, for frames of one length from symbol `first` on."""

    def hopeful(self, tracked: Tracked) -> Array:
        """Tell where a second attempt may succeed: the channel's capacity is above the rate."""
        n_tx, snr = tracked.estimate.H.shape[2], np.maximum(tracked.estimate.combined_snr, 0)
        enough: Array = n_tx * np.log2(1 + snr / n_tx) > self.data_bits[tracked.rows]
        return enough

    def transmitter_phases(self, tracked: Tracked, common: Array) -> Array:
        """Return (frames, n_tx or 1, symbols), given the common ones, leading symbols too."""
        return common[:, None]

    def demodulate(self, tracked: Tracked, subcarriers: Array) -> Array:
        """Return y, with all that was tracked taken off."""
        symbols, track = tracked.symbols, tracked.track
        windows = self.windows.at(symbol_numbers(symbols))
        y = demodulate_ragged(
            self.stream,
            tracked.timing,
            windows,
            symbols,
            self.numerology,
            subcarriers,
            track.phases,
        )
        if len(hit := np.flatnonzero(track.gains != 1)):
            y[hit] /= track.gains[hit, None, None]
        return y

    def vectors(self, tracked: Tracked) -> Vectors:
        """Return the data subcarriers, for a detector."""
        data = self.numerology.data_indices
        return Vectors(
            tracked.symbols,
            self.demodulate(tracked, self.numerology.data),
            matrices(tracked.estimate.H, data),
            tracked.impairments.noise.covariance(data),
            tracked.impairments.evm_db,
            tracked.levels,
        )
