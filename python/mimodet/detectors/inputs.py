"""The arguments of the array methods, checked and made into a Problem."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from .._types import Array
from .call import Noise

EVM_RANGE = "dB below 0, such as -30 for an EVM of 3.2%"


def numeric(name: str, value: ArrayLike, dtype: type, kinds: str = "biufc") -> Array:
    """Return a contiguous array of `dtype`, copied only if it must be."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"expected {name} as a regular array, got rows of unequal length"
        ) from None
    if array.dtype == dtype and (flags := array.flags).c_contiguous and flags.aligned:
        return array
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(f"expected {name} to hold {wanted}, got dtype {array.dtype}")
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows becomes an erasure
        return array.astype(dtype, order="C")


def signal_and_channel(y: ArrayLike, H: ArrayLike, n_tx: int, n_rx: int) -> tuple[Array, Array]:
    """Return y as (B, n_rx), and H as one matrix or B."""
    y, H = numeric("y", y, np.complex64), numeric("H", H, np.complex64)
    if y.ndim != 2 or y.shape[1] != n_rx:
        raise ValueError(f"expected y of shape (B, n_rx) = (B, {n_rx}), got {y.shape}")
    if H.shape not in ((len(y), n_rx, n_tx), (n_rx, n_tx)):
        raise ValueError(
            f"expected H of shape (n_rx, n_tx) = ({n_rx}, {n_tx}) or "
            f"(B, n_rx, n_tx) = ({len(y)}, {n_rx}, {n_tx}), got {H.shape}"
        )
    return y, H


def variances(noise_var: ArrayLike, count: int) -> Array:
    """Return one variance, or `count`."""
    if isinstance(noise_var, float) and 0 <= noise_var < 1e38:  # the usual case, and quick
        return np.array(noise_var, np.float32)
    noise = numeric("noise_var", noise_var, np.float32, "biuf")
    if noise.shape not in ((), (count,)):
        raise ValueError(
            f"expected noise_var as a scalar or of shape ({count},), got {noise.shape}; "
            "a value for each antenna goes in noise_cov"
        )
    if (noise < 0).any() and (wrong := noise[(noise < 0) & np.isfinite(noise)]).size:
        raise ValueError(f"expected noise_var >= 0 (a variance, not dB), got {wrong[0]:g}")
    return noise


def covariances(noise_cov: ArrayLike, count: int, n_rx: int) -> tuple[Array, Noise]:
    """Return one diagonal, one matrix or `count` matrices, and which of the two they are."""
    noise = numeric("noise_cov", noise_cov, np.complex64)
    if noise.shape == (n_rx,):
        hermitian = abs(noise.imag) <= 1e-3 * abs(noise.real)
        return np.where(hermitian, noise.real, np.float32("nan")), Noise.diagonal
    if noise.shape not in ((n_rx, n_rx), (count, n_rx, n_rx)):
        raise ValueError(
            f"expected noise_cov of shape (n_rx, n_rx) = ({n_rx}, {n_rx}) or (B, n_rx, n_rx) = "
            f"({count}, {n_rx}, {n_rx}), or its diagonal as ({n_rx},), got {noise.shape}"
        )
    if n_rx > limits.MAX_COVARIANCE_RX:
        raise ValueError(
            f"a full noise_cov can have up to {limits.MAX_COVARIANCE_RX} antennas, got {n_rx}; "
            "give its diagonal, or whiten y and H first"
        )
    return noise, Noise.covariance


def evms_db(evm_db: ArrayLike, count: int) -> Array:
    """Return one EVM in dB, or `count`."""
    levels = numeric("evm_db", evm_db, np.float32, "iuf")
    if levels.shape not in ((), (count,)):
        raise ValueError(f"expected evm_db as a scalar or of shape ({count},), got {levels.shape}")
    if (wrong := levels[~(levels < 0)]).size:
        raise ValueError(f"expected evm_db as {EVM_RANGE}, got {wrong[0]:g}")
    return levels


def prior_llrs(prior: ArrayLike, count: int, bits: int) -> Array:
    """Return an LLR for each bit of each vector."""
    llrs = numeric("prior", prior, np.float32, "iuf")
    if llrs.shape != (count, bits):
        raise ValueError(
            f"expected prior as LLRs of shape (B, bits in a vector) = ({count}, {bits}), "
            f"got {llrs.shape}"
        )
    return llrs
