"""The channel and the noise, from training symbols."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._types import Array
from .arrays import (
    Batch,
    antenna_energy,
    energy,
    inverse,
    multiply,
    on_subcarriers,
    power,
    single,
    transform,
)
from .noise import Noise, subcarrier_levels, uneven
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

    def taps(self, H: Array, weights: Array | None = None) -> Array:
        """Return the taps that fit H best, with (frames, subcarriers) weights if they are given."""
        if self.basis is None:
            return H
        if weights is None:
            return transform(H, self._conjugate)
        weighted = weights[:, :, None] * self._conjugate
        normal = multiply(self.basis[None], weighted) + 1e-5 * np.eye(self.count)
        fitted = multiply(H.reshape(len(H), -1, H.shape[-1]), weighted)
        return multiply(fitted, inverse(normal)).reshape(*H.shape[:-1], self.count)

    def subcarriers(self, taps: Array) -> Array:
        """Return the channel that these taps make."""
        return taps if self.basis is None else transform(taps, self.basis)


def wiener_gains(powers: Array) -> Array:
    """Return what to keep of values with these (frames, i, j) mean powers, over their noise's.

    The signal's power is taken to be a factor for each i times a factor for each j.
    """
    excess = powers - 1
    rows = np.maximum(excess.sum(2, keepdims=True), 0)
    rows /= np.sqrt(np.square(rows).sum(1, keepdims=True)) + 1e-20
    prior = rows * np.maximum((rows * excess).sum(1, keepdims=True), 0)
    gains: Array = prior / (prior + 1)
    return gains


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
        rough = self.least_squares(Y)
        signal = antenna_energy(rough) / Y.shape[3]
        extra = 0 if idle is None else idle.shape[2]
        freedom = self.freedom + extra * Y.shape[3]
        if freedom < 1:
            raise ValueError("nothing is left to measure the noise by; give idle symbols")
        left = np.maximum(self._left + extra, 1e-3)
        values = Y.shape[1] * float(left[len(left) // 4])  # on each subcarrier

        def fit(frames: slice | Array, levels: Array | None) -> tuple[Array, Noise, Array]:
            taps = self.delays.taps(rough[frames], None if levels is None else 1 / levels)
            residual = self.residual(Y[frames], self.delays.subcarriers(taps))
            if idle is not None:
                residual = np.concatenate([residual, idle[frames]], axis=2)
            level = residual if levels is None else residual / np.sqrt(levels)[:, None, None]
            noise = Noise.measure(level, freedom, signal[frames])
            powers = energy(multiply(noise.whitener, residual)) / left
            # Where there is next to no noise, its floor counts on every subcarrier.
            return taps, noise, powers + np.maximum(0.5 - powers.mean(1, keepdims=True), 0)

        taps, noise, powers = fit(slice(None), None)
        if (odd := uneven(powers, values)).any():
            powers = powers[odd]
            for _ in range(3):  # smoothing spreads a tone, until its subcarriers count for less
                levels = subcarrier_levels(powers, values)
                taps[odd], noise[odd], powers = fit(odd, levels)
            noise.levels[odd], noise.white[odd] = levels, False
        return self._filter(taps, noise, np.full(len(Y), self.error, np.float32), rough)

    def reestimate(self, estimate: Estimate, yx: Array, xx: Array) -> Estimate:
        """Return the estimate from the training and further known symbols.

        `yx` and `xx` are their sums of y x^H and x x^H, as (frames, subcarriers, rows, n_tx).
        """
        inverses = inverse(xx + np.eye(xx.shape[3], dtype=np.float32) / self.error)
        sums = yx.transpose(0, 2, 3, 1) + estimate.rough / self.error
        rough, noise = on_subcarriers(sums, inverses.transpose(0, 2, 3, 1)), estimate.noise
        taps = self.delays.taps(rough)
        if (odd := (noise.levels != 1).any(1)).any():
            taps[odd] = self.delays.taps(rough[odd], 1 / noise.levels[odd])
        error = inverses.real.diagonal(0, 2, 3).mean((1, 2))
        return self._filter(taps, noise, error, estimate.rough)

    def _filter(self, taps: Array, noise: Noise, error: Array, rough: Array) -> Estimate:
        frames, n_rx, n_tx, count = taps.shape
        unit = error * n_tx / noise.levels.shape[1]  # a tap's noise, as a share of the SNR

        def powers(values: Array) -> Array:
            sums: Array = energy(values.reshape(-1, n_tx, count)).reshape(frames, n_rx, count)
            sums *= 1 / (n_tx * error[:, None, None])
            return sums

        white = multiply(noise.whitener, taps)
        seen = powers(white)
        gains = wiener_gains(seen)
        if self.delays.basis is None:
            gains = np.broadcast_to(gains.mean(2, keepdims=True), gains.shape)
        whitened = self.delays.subcarriers(white * gains[:, :, None])
        variance = power(noise.root).sum(2)
        snr = (
            unit[:, None]
            * (powers(taps).sum(2) / variance - count)
            / noise.levels.mean(1, keepdims=True)
        )
        return Estimate(
            multiply(noise.root, whitened),
            whitened,
            noise,
            1 + unit * gains.sum((1, 2)) / np.maximum(gains.max(2).sum(1), 1),
            np.maximum(snr, 0),
            unit * (seen.sum((1, 2)) * (1 / noise.levels).mean(1) - n_rx * count),
            rough,
        )
