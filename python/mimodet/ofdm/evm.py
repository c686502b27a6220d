"""Splits what is left of known symbols into the receiver's noise and the transmitter's distortion.

Distortion passes through the channel, so the residual's covariance is R + EVM^2 H H^H. The two
differ in the weak directions of H, and on faded subcarriers. Where H has neither, they cannot be
told apart, and a detector need not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._kernels import ragged as kernels
from .._types import Array
from ..simd import simd_target
from .arrays import Batch, energy, single
from .estimation import Estimate
from .noise import Noise
from .ragged import symbol_rows

# What is tried for the distortion's power at an antenna, over the noise's.
_RATIOS = np.r_[0, np.geomspace(0.1, 3000, kernels.RATIOS - 1)].astype(np.float32)
_PRIOR = np.log(np.r_[30, np.ones(len(_RATIOS) - 1)]).astype(np.float32)
_TRAINING_VECTORS = 50  # the training's noise level counts for as much as so many residuals


@dataclass
class Impairments(Batch):
    """What a detector should assume of each frame. Both include the channel estimate's error."""

    noise: Noise
    evm: Array  # the distortion's power over the signal's, or 0 if noise explains all
    excess: Array  # the noise's power over the training's

    @property
    def evm_db(self) -> Array:
        """The EVM as a detector takes it."""
        with np.errstate(divide="ignore"):
            levels: Array = 10 * np.log10(self.evm, dtype=np.float32)
        return levels


def fit_impairments(
    residual: Array, H: Array, symbols: Array, estimate: Estimate, subcarriers: Array
) -> Impairments:
    """Fit the ragged residual on these subcarrier indices, where the channel is H.

    Distortion also colours the noise that the training measures, so white noise is tried as well.
    """
    measured, n_rx = estimate.noise, np.maximum(estimate.noise.rank[:, None], 1, dtype=np.float32)
    plain = measured.uncorrelated(level=len(subcarriers) == measured.levels.shape[1])
    gain = (energy(estimate.whitened) / measured.levels).mean(1, keepdims=True) / n_rx
    ratios = _RATIOS / (gain + 1e-6)

    def fit(noise: Noise, frames: slice | Array) -> tuple[Array, Array]:
        """Return these frames' energies and log determinants, and their numbers of vectors."""
        W, tried = single(noise.whiteners(subcarriers)[frames]), ratios[frames]
        given = symbols[frames], residual[symbol_rows(symbols, frames)], single(H[frames]), W, tried
        out, vectors = np.empty((2, *tried.shape), np.float32), np.empty((len(W), 1), np.float32)
        kernels.likelihoods(*given, out, vectors, simd_target())
        return out, vectors

    as_measured, vectors = fit(measured, slice(None))
    sums = np.stack([as_measured, as_measured])
    if (coloured := ~measured.white).any():
        sums[1][:, coloured] = fit(plain, coloured)[0]
    energies, log_determinants, values = sums[:, 0], sums[:, 1], np.maximum(n_rx * vectors, 1)

    # The training's level stands, unless these values clearly have more.
    known, seen = n_rx * _TRAINING_VECTORS, energies / values
    level = (energies + known * estimate.inflation[:, None] / (1 + _RATIOS)) / (values + known)
    level = np.where(seen > level * (1 + 2.5 / np.sqrt(values)), seen, level)
    evidence = _PRIOR - energies / level - values * np.log(level) - log_determinants
    chances = np.nan_to_num(np.exp(evidence - evidence.max((0, 2), keepdims=True)))
    white = chances[1].sum(1) > chances[0].sum(1)
    chances, level = (np.where(white[:, None], x[1], x[0]) for x in (chances, level))
    chances[2 * chances[:, 0] >= chances.sum(1)] = _RATIOS == 0
    chances *= level / chances.sum(1, keepdims=True)

    level = chances.sum(1)
    chosen = measured[np.arange(len(H))]
    chosen[white] = plain[white]
    return Impairments(chosen.scaled(level), (chances * ratios).sum(1), level / estimate.inflation)
