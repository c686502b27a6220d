"""Follows the common phase, the gain and the sample clock through a frame, from known values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._kernels import ragged as kernels
from .._kernels import training
from .._types import Array
from ..simd import simd_target
from .arrays import power, single
from .demodulation import Windows
from .ragged import Ragged

MAX_SFO = training.MAX_SFO


@dataclass
class Track(Ragged):
    """How frames have moved since H was measured."""

    phases: Array  # (symbols,), in radians, for `demodulate`
    gains: Array  # (symbols,): 1, unless chance cannot explain the change
    errors: Array  # (symbols,): the mean power that is left of each value, over the noise's
    sfo: Array  # (frames,), to add to the timing's
    cfo: Array  # (frames,): the mean slope of the phases, which they already hold
    median_error: Array  # (frames,)

    @classmethod
    def empty(cls, symbols: Array) -> Track:
        """Return one for a kernel to fill."""
        return cls(symbols, *np.empty((3, symbols.sum()), np.float32), *np.empty((3, len(symbols))))


def track(
    y: Array,
    expected: Array,
    symbols: Array,
    whiteners: Array,
    frequencies: Array,
    windows: Windows,
    searched_sfo: float = MAX_SFO,
) -> Track:
    """Compare ragged y with H x, and replace y by the residual. lib/ofdm/tracker.cc has how.

    `expected` is 0 where it is not known. `frequencies` are the subcarriers', in ascending order.
    """
    out, slopes = Track.empty(symbols), 2 * np.pi * frequencies
    kernels.track(y, expected, single(whiteners), slopes, windows, searched_sfo, out, simd_target())
    return out


def smooth_phases(sums: Array, strength: Array) -> Array:
    """Return the phases of (frames, symbols) sums, smoothed as `track` does.

    A sum is `strength` times a phasor, plus noise of variance `strength`.
    """
    phases = np.empty(sums.shape, np.float32)
    kernels.smooth_phases(single(sums), np.ascontiguousarray(strength, np.float32), phases)
    return phases


def transmitter_gains(Y: Array, H: Array, pilots: Array) -> tuple[Array, Array]:
    """Fit a gain to each transmitter on each symbol, for those that have their own oscillators.

    Y and H are on the pilot subcarriers, and `pilots` is (n_tx, subcarriers). It is a least-squares
    fit, so transmitters that send the same pilots are told apart by their H. Returns the gains,
    as (frames, n_tx, symbols), and the mean power that they leave, as (frames,).
    """
    frames, _, symbols, _ = Y.shape
    model = (H * pilots).transpose(0, 1, 3, 2).reshape(frames, -1, H.shape[2]).astype(complex)
    seen = np.nan_to_num(Y.transpose(0, 1, 3, 2).reshape(frames, -1, symbols), posinf=0, neginf=0)
    gains = np.einsum("ftv,fvs->fts", np.linalg.pinv(model, 1e-6), seen)
    left = power(seen - np.einsum("fvt,fts->fvs", model, gains)).mean((1, 2))
    return gains, left
