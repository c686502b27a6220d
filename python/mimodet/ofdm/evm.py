"""Splits what is left of known symbols into the receiver's noise and the transmitter's distortion.

lib/ofdm/evm.cc has how.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._kernels import ragged as kernels
from .._types import Array
from ..simd import simd_target
from .arrays import Batch, single
from .estimation import Estimate
from .noise import Noise


@dataclass
class Impairments(Batch):
    """What a detector should assume of each frame. Both include the channel estimate's error."""

    noise: Noise
    evm: Array  # the distortion's power over the signal's, or 0 if noise explains all
    excess: Array  # the noise's power over the training's

    @classmethod
    def empty(cls, estimate: Estimate) -> Impairments:
        """Return one for a kernel to fill, on the frames of an estimate."""
        frames, n_rx, _, subcarriers = estimate.H.shape
        return cls(Noise.empty(frames, n_rx, subcarriers), *np.empty((2, frames), np.float32))

    @property
    def evm_db(self) -> Array:
        """The EVM as a detector takes it."""
        with np.errstate(divide="ignore"):
            levels: Array = 10 * np.log10(self.evm, dtype=np.float32)
        return levels


def fit_impairments(
    residual: Array, H: Array, symbols: Array, estimate: Estimate, subcarriers: Array
) -> Impairments:
    """Fit the ragged residual on these subcarrier indices, where the channel is H."""
    out = Impairments.empty(estimate)
    kernels.fit_impairments(symbols, residual, single(H), subcarriers, estimate, out, simd_target())
    return out
