"""Noise that is not white: its covariance between antennas, and its level on each subcarrier.

Each departure from white noise is believed only where chance cannot explain it, so that white
noise pays nothing for the freedom.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from .._types import Array
from .arrays import Batch, gram, inverse, on_subcarriers, power

# No noise is taken to be more than 60 dB below its antenna's power, for single precision's sake.
FLOOR = 1e-6
_WIDTHS = (1, 5, 13)  # subcarriers, for tones and for wider interferers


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
    def measure(cls, residual: Array, freedom: float, signal: Array) -> Noise:
        """Measure the covariance in a residual that is shaped like Y. All levels are 1.

        `freedom` is the number of independent values that it has on each antenna, and `signal`
        each antenna's power, as (frames, n_rx).
        """
        frames, n_rx = residual.shape[:2]
        R, diagonal = gram(residual), np.arange(n_rx)
        variance = R.real[:, diagonal, diagonal] / freedom + FLOOR * signal
        scale = np.sqrt(np.where(variance > 1e-37, variance, 1), dtype=np.float32)
        root, whitener = np.zeros_like(R), np.zeros_like(R)
        root[:, diagonal, diagonal], whitener[:, diagonal, diagonal] = scale, 1 / scale
        white, rank = np.ones(frames, bool), (variance > 1e-37).sum(1)
        if 1 < n_rx <= freedom / 3:
            R /= freedom * scale[:, :, None] * scale[:, None]
            R[:, diagonal, diagonal] = 0
            pairs = n_rx * (n_rx - 1)
            likeness = np.square(R.view(np.float32)).reshape(frames, 2 * n_rx**2).sum(1)
            white = likeness * (freedom / pairs) < by_chance(pairs / 2, 1e-3)
        if not white.all():
            lower = np.linalg.cholesky(R[~white] + (1 + 10 * n_rx * FLOOR) * np.eye(n_rx))
            root[~white] = scale[~white, :, None] * lower
            whitener[~white] = inverse(lower) / scale[~white, None]
            rank[~white] -= (lower.real.diagonal(0, 1, 2) ** 2 < 30 * n_rx * FLOOR).sum(1)
        return cls(root, whitener, np.ones((frames, residual.shape[-1]), np.float32), white, rank)

    def whiteners(self, subcarriers: Array) -> Array:
        """Return the inverses of the roots of what `covariance` returns."""
        W = self.whitener[:, None]
        return (
            W if (self.levels == 1).all() else W / np.sqrt(self.levels[:, subcarriers, None, None])
        )

    def scaled(self, factors: Array) -> Noise:
        """Return noise of so many times the power, in each frame."""
        scale = np.sqrt(factors, dtype=np.float32)[:, None, None]
        return Noise(self.root * scale, self.whitener / scale, self.levels, self.white, self.rank)

    def uncorrelated(self, level: bool) -> Noise:
        """Return noise of the same power on each antenna, and if `level`, on all subcarriers."""
        levels = np.ones_like(self.levels) if level else self.levels
        variance = power(self.root).sum(2) * (self.levels.mean(1) / levels.mean(1))[:, None]
        scale, eye = np.sqrt(variance)[..., None], np.eye(variance.shape[1], dtype=np.complex64)
        return Noise(eye * scale, eye / scale, levels, (levels == 1).all(1), self.rank)

    def covariance(self, subcarriers: Array) -> Array:
        """Return (frames, K, n_rx, n_rx) for these K indices. K is 1 if they all agree."""
        R = gram(self.root)[:, None]
        return R if (self.levels == 1).all() else R * self.levels[:, subcarriers, None, None]


def uneven(powers: Array, freedom: float) -> Array:
    """Tell which frames' (frames, subcarriers) powers, each of `freedom` values, are not level."""
    found = np.zeros(len(powers), bool)
    mean = powers.mean(1)
    for width in _WIDTHS:
        local = uniform_filter1d(powers, width, mode="wrap") if width > 1 else powers
        found |= local.max(1) > mean * by_chance(freedom * width, 1e-5)
    found |= local.min(1) < mean * by_chance(freedom * width, 1 - 1e-5)
    return found


def subcarrier_levels(powers: Array, freedom: float) -> Array:
    """Return each subcarrier's level over that of the quiet ones, from uneven powers."""
    narrow, local = (uniform_filter1d(powers, width, mode="reflect") for width in (3, 7))
    quiet = np.sort(local)[:, local.shape[1] // 4, None] / by_chance(7 * freedom, 0.75) + 1e-30
    levels = np.ones_like(powers)
    # The narrowest mean that stands out decides, so that a tone does not spill.
    plain = narrow < quiet * by_chance(3 * freedom, 0.3)
    for width, mean in ((7, np.where(plain, 0, local)), (3, narrow), (1, powers)):
        bar = np.where(width < 7, levels, 1) * by_chance(freedom * width, 0.01)
        levels = np.where(mean > quiet * bar, np.minimum(mean / quiet, 1 / FLOOR), levels)
    return levels.astype(np.float32)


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
    outer += eye * (1e-5 * outer.real.mean(1, keepdims=True) + FLOOR)
    # With 8 values for each antenna, an estimated covariance costs half a decibel.
    width = -(-8 * max(n_rx, 3) // symbols) | 1
    if width > subcarriers:
        return np.broadcast_to(eye * outer.mean(1, keepdims=True), outer.shape)
    local = uniform_filter1d(outer, width, axis=1, mode="reflect")
    differs = np.zeros((len(outer), subcarriers, 1, 1), bool)
    for _ in range(2):  # the second mean leaves out the subcarriers that spoilt the first
        weights = np.where(differs, FLOOR, 1)
        common = (weights * outer).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
        ratio = np.einsum("fij,fkji->fk", inverse(common[:, 0]), local).real
        ratio += np.linalg.slogdet(common)[1] - np.linalg.slogdet(local)[1] - n_rx
        bar = n_rx**2 / 2 * by_chance(n_rx**2 / 2, 1e-3)
        differs = (symbols * width * ratio > bar)[..., None, None]
    return np.where(differs, local, common)
