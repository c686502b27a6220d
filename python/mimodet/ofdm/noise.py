"""Noise that is not white: its covariance between antennas, and its level on each subcarrier.

Each departure from white noise is believed only where chance cannot explain it, so that white
noise pays nothing for the freedom. lib/ofdm/noise.cc measures it.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from .._kernels import training as kernels
from .._types import Array
from ..simd import simd_target
from .arrays import Batch, gram, inverse, on_subcarriers, single

_FLOOR = kernels.LEAST_NOISE


@functools.lru_cache(maxsize=1024)
def by_chance(values: float, chance: float) -> float:
    """Return the mean power that so many Gaussian values of power 1 pass with this chance."""
    return float(gammainccinv(values, chance)) / values


@dataclass
class Noise(Batch):
    """On subcarrier k, the covariance is `levels[k]` times `root` times its conjugate transpose."""

    root: Array  # (frames, n_rx, n_rx)
    whitener: Array  # its inverse
    levels: Array  # (frames, subcarriers)
    white: Array  # (frames,): no antennas are correlated, and all levels are 1
    rank: Array  # (frames,): the antennas, without those that are silent or copies of others

    @classmethod
    def empty(cls, frames: int, n_rx: int, subcarriers: int) -> Noise:
        """Return one for a kernel to fill."""
        root, whitener = np.empty((2, frames, n_rx, n_rx), np.complex64)
        levels = np.empty((frames, subcarriers), np.float32)
        return cls(root, whitener, levels, np.empty(frames, bool), np.empty(frames, np.int64))

    def whiteners(self, subcarriers: Array) -> Array:
        """Return the inverses of the roots of what `covariance` returns."""
        W = self.whitener[:, None]
        return (
            W if (self.levels == 1).all() else W / np.sqrt(self.levels[:, subcarriers, None, None])
        )

    def covariance(self, subcarriers: Array) -> Array:
        """Return (frames, K, n_rx, n_rx) for these K indices. K is 1 if they all agree."""
        R = gram(self.root)[:, None]
        return R if (self.levels == 1).all() else R * self.levels[:, subcarriers, None, None]


def measure_whiteners(residual: Array, freedom: float, signal: Array) -> Array:
    """Return (frames, n_rx, n_rx) whiteners of the noise in a residual that is shaped like Y.

    `freedom` is the number of independent values that it has on each antenna, and `signal` each
    antenna's power, as (frames, n_rx).
    """
    frames, n_rx, symbols, subcarriers = residual.shape
    rows = single(residual).reshape(frames, n_rx, symbols * subcarriers)
    out, powers = np.empty((frames, n_rx, n_rx), np.complex64), signal.astype(np.float32)
    kernels.whiteners(rows, freedom, powers, by_chance, out, simd_target())
    return out


def symbol_levels(powers: Array, freedom: float) -> Array:
    """Return 1 for each power, of `freedom` values, that noise of level 1 explains, else itself."""
    return np.where(powers > by_chance(freedom, 1e-3), powers, np.float32(1))


def subcarrier_covariances(residual: Array) -> Array:
    """Return (frames, subcarriers, n_rx, n_rx) from a residual of many symbols, shaped like Y.

    An interferer that comes by several paths has another direction on each subcarrier.
    """
    _, n_rx, symbols, subcarriers = residual.shape
    outer = on_subcarriers(residual, residual.conj().transpose(0, 2, 1, 3)) / symbols
    outer = outer.transpose(0, 3, 1, 2).astype(complex)
    eye = np.eye(n_rx)
    outer += eye * (1e-5 * outer.real.mean(1, keepdims=True) + _FLOOR)
    # With 8 values for each antenna, an estimated covariance costs half a decibel.
    width = -(-8 * max(n_rx, 3) // symbols) | 1
    if width > subcarriers:
        return np.broadcast_to(eye * outer.mean(1, keepdims=True), outer.shape)
    local = uniform_filter1d(outer, width, axis=1, mode="reflect")
    differs = np.zeros((len(outer), subcarriers, 1, 1), bool)
    for _ in range(2):  # the second mean leaves out the subcarriers that spoilt the first
        weights = np.where(differs, _FLOOR, 1)
        common = (weights * outer).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
        ratio = np.einsum("fij,fkji->fk", inverse(common[:, 0]), local).real
        ratio += np.linalg.slogdet(common)[1] - np.linalg.slogdet(local)[1] - n_rx
        bar = n_rx**2 / 2 * by_chance(n_rx**2 / 2, 1e-3)
        differs = (symbols * width * ratio > bar)[..., None, None]
    return np.where(differs, local, common)
