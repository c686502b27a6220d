"""The channel and the noise, from training symbols. lib/ofdm/channel_estimator.cc has how."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._kernels import training as kernels
from .._types import Array
from ..simd import simd_target
from .arrays import Batch, inverse, on_subcarriers, power, single, transform
from .noise import Noise, by_chance
from .numerology import Numerology


class DelayBasis:
    """The channels whose paths come from 0 to `longest` samples after the FFT's window begins.

    They have fewer degrees of freedom than there are subcarriers. This is an orthonormal basis of
    `taps` for them, each concentrated around one delay. With None, every subcarrier is a tap.
    """

    def __init__(self, numerology: Numerology, longest: int | None) -> None:
        subcarriers, fft_size = numerology.subcarriers, numerology.fft_size
        self.count, self.basis = len(subcarriers), None
        self.leverage = np.ones(len(subcarriers))
        """The share of each subcarrier's own noise that smoothing leaves in it."""
        if longest is not None:
            delays = np.arange(-1, longest + 1.25, 0.25)
            paths = np.exp(-2j * np.pi * np.outer(subcarriers, delays) / fft_size)
            span, values, mixes = np.linalg.svd(paths, full_matrices=False)
            self.count = int(np.count_nonzero(values > 1e-3 * values[0]))
            mixes = mixes[: self.count]
            # The eigenvectors of the delay, made positive. `@` and `eigh` would wake OpenBLAS.
            delay = np.einsum("id,jd->ij", mixes * (delays + 2), mixes.conj())
            basis = np.einsum("ki,ij->kj", span[:, : self.count], np.linalg.svd(delay)[0][:, ::-1])
            self.basis, self._conjugate = single(basis.T), single(basis.conj())
            self.leverage = power(basis).sum(1)

    def taps(self, H: Array) -> Array:
        """Return the taps that fit H best."""
        return H if self.basis is None else transform(H, self._conjugate)

    def subcarriers(self, taps: Array) -> Array:
        """Return the channel that these taps make."""
        return taps if self.basis is None else transform(taps, self.basis)


@dataclass
class Estimate(Batch):
    """What training tells of each frame."""

    H: Array
    whitened: Array  # H, times the noise's whitener
    noise: Noise
    inflation: Array  # (frames,): H's error meets symbols of energy 1, and multiplies the noise
    snr: Array  # (frames, n_rx): each antenna's signal over its noise, on the subcarriers in use
    combined_snr: Array  # (frames,): the same for the best use of all antennas
    rough: Array  # H by least squares on the training

    @classmethod
    def empty(cls, frames: int, n_rx: int, n_tx: int, subcarriers: int) -> Estimate:
        """Return one for a kernel to fill."""
        H, whitened, rough = np.empty((3, frames, n_rx, n_tx, subcarriers), np.complex64)
        inflation, combined_snr = np.empty((2, frames), np.float32)
        noise, snr = Noise.empty(frames, n_rx, subcarriers), np.empty((frames, n_rx), np.float32)
        return cls(H, whitened, noise, inflation, snr, combined_snr, rough)


class ChannelEstimator:
    """Least squares on each subcarrier, then a Wiener filter over the delays that the frame shows.

    `training` is (n_tx, symbols, subcarriers). What the fit leaves over is the noise.
    """

    def __init__(self, training: Array, delays: DelayBasis) -> None:
        n_tx, symbols, subcarriers = training.shape
        by_subcarrier = training.transpose(2, 0, 1)
        if not np.isfinite(training).all() or np.linalg.matrix_rank(by_subcarrier).min() < n_tx:
            raise ValueError(
                "the training cannot tell the transmitters apart; use orthogonal_training"
            )
        self.delays, self._training = delays, single(training[None])
        self._inverse = single(np.linalg.pinv(by_subcarrier).transpose(1, 2, 0)[None])
        self.error = float(power(self._inverse).sum()) / (n_tx * subcarriers)
        """The variance of an entry of the least squares, over the noise's."""
        self.freedom = symbols * subcarriers - n_tx * delays.count
        """The independent values that the fit leaves on each antenna."""
        self._left = (symbols - n_tx * delays.leverage).astype(np.float32)
        self._kernels: dict[tuple[int, int], kernels.Training] = {}

    def kernel(self, n_rx: int, idle: int = 0) -> kernels.Training:
        """Return the tables for so many antennas and idle symbols."""
        if (n_rx, idle) not in self._kernels:
            tables = self._training[0], self._inverse, self.delays.basis
            left = np.maximum(self._left + idle, 1e-3)
            freedom = self.freedom + idle * len(self._left)
            self._kernels[n_rx, idle] = kernels.Training(
                *tables, left, freedom, self.error, n_rx, idle, by_chance
            )
        return self._kernels[n_rx, idle]

    def least_squares(self, Y: Array) -> Array:
        """Return H as each subcarrier by itself gives it."""
        return on_subcarriers(Y, self._inverse)

    def residual(self, Y: Array, H: Array) -> Array:
        """Return what H leaves unexplained of the training."""
        left = on_subcarriers(H, self._training)
        return np.subtract(Y, left, out=left)

    def estimate(self, Y: Array, idle: Array | None = None) -> Estimate:
        """Return the estimate from the training's Y.

        `idle` has further symbols that hold noise alone, such as the difference of two equal
        symbols over sqrt(2). It is needed where `freedom` is 0.
        """
        idle = Y[:, :, :0] if idle is None else idle
        if self.freedom + idle.shape[2] * Y.shape[3] < 1:
            raise ValueError("nothing is left to measure the noise by; give idle symbols")
        (frames, n_rx, _, subcarriers), n_tx = Y.shape, self._training.shape[1]
        estimate = Estimate.empty(frames, n_rx, n_tx, subcarriers)
        self.kernel(n_rx, idle.shape[2]).estimate(single(Y), single(idle), estimate, simd_target())
        return estimate

    def reestimate(self, estimate: Estimate, yx: Array, xx: Array) -> Estimate:
        """Return the estimate from the training and further known symbols.

        `yx` and `xx` are their sums of y x^H and x x^H, as (frames, subcarriers, rows, n_tx).
        """
        inverses = inverse(xx + np.eye(xx.shape[3], dtype=np.float32) / self.error)
        sums = yx.transpose(0, 2, 3, 1) + estimate.rough / self.error
        rough = on_subcarriers(sums, inverses.transpose(0, 2, 3, 1))
        errors = inverses.real.diagonal(0, 2, 3).mean((1, 2), dtype=np.float32)
        better = replace(Estimate.empty(*rough.shape), noise=estimate.noise, rough=rough)
        self.kernel(rough.shape[1]).refilter(errors, better, simd_target())
        return replace(better, rough=estimate.rough)
