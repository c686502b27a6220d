"""Fits a moving channel, and interference, to decisions on a frame's symbols.

The model is Y[s] = H[s] diag(gains[s]) X[s] + tones + impulses + noise, where H moves slowly, and
the complex gains are the oscillators' and amplifiers'.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from .._types import Array
from .arrays import Batch, energy, inverse, multiply, on_subcarriers, phasors, power, single
from .detection import Vectors, matrices
from .estimation import DelayBasis, Estimate
from .interference import impulses_in, tones_in
from .noise import subcarrier_covariances, symbol_levels
from .numerology import Numerology
from .tracking import smooth_phases

# Following a channel: the symbols decided at a time, and the gains of the alpha-beta filter.
_STRIDE, _ALPHA, _BETA = 2, 0.6, 0.2


@dataclass
class Fit(Batch):
    """What is believed of frames. The antennas are mixed by the first estimate's whitener."""

    Y: Array  # training and data, with no phases taken off
    cleaned: Array  # the same, less tones and impulses
    taps: Array  # (frames, symbols, n_rx, n_tx, taps)
    gains: Array  # (frames, n_tx, symbols)
    covariance: Array  # (frames, subcarriers, n_rx, n_rx)
    levels: Array  # (frames, symbols): the noise on each symbol, over that


class Refitter:
    """Improves Fits in place. Their symbols are evenly spaced."""

    def __init__(self, delays: DelayBasis, numerology: Numerology) -> None:
        self._delays, self._numerology = delays, numerology

    def begin(self, Y: Array, estimate: Estimate, gains: Array) -> Fit:
        """Return what training and pilots say. `gains` are (frames, n_tx or 1, symbols)."""
        (frames, n_rx, n_tx, _), symbols = estimate.H.shape, Y.shape[2]
        Y = multiply(estimate.noise.whitener, Y)
        variances = estimate.noise.levels * estimate.inflation[:, None]
        return Fit(
            Y,
            Y.copy(),
            self._delays.taps(estimate.whitened)[:, None].repeat(symbols, 1),
            np.broadcast_to(gains, (frames, n_tx, symbols)).copy(),
            single(variances[:, :, None, None] * np.eye(n_rx)),
            np.ones((frames, symbols), np.float32),
        )

    def vectors(self, fit: Fit, symbols: slice) -> Vectors:
        """Return the data subcarriers of these symbols, for a detector."""
        data, levels = self._numerology.data_indices, fit.levels[:, symbols]
        gains = fit.gains[:, :, symbols].transpose(0, 2, 1)[:, :, None, :, None]
        H = matrices(self._delays.subcarriers(fit.taps[:, symbols] * gains), data)
        y = fit.cleaned[:, :, symbols, data].transpose(0, 2, 3, 1)
        y, H = (values.reshape(-1, *values.shape[2:]) for values in (y, H))
        counts, no_evm = np.full(len(fit), levels.shape[1]), np.full(len(fit), -np.inf, np.float32)
        return Vectors(counts, y, H, fit.covariance[:, data], no_evm, levels.ravel())

    def follow(self, fit: Fit, X: Array, first: int, decide: Callable[[Fit, slice], Array]) -> None:
        """Follow a channel that moves too far for the training to serve the whole frame.

        From symbol `first` on, `decide` gives X for a few symbols at a time, and the channel that
        they show predicts the next few. X is filled in.
        """
        taps = fit.taps[:, first].copy()
        slope, weights = np.zeros_like(taps), _weights(fit.covariance)
        # Taps that the training found empty may fill, but are likelier to be noise.
        strength = power(taps).sum((1, 2), keepdims=True)
        shares = np.maximum(strength / (strength + taps[0, :, :, 0].size), 0.1)
        for start in range(first, X.shape[2], _STRIDE):
            now = slice(start, min(start + _STRIDE, X.shape[2]))
            steps = (np.arange(now.stop - start, dtype=np.float32) - (_STRIDE - 1) / 2) / _STRIDE
            fit.taps[:, now] = taps[:, None] + slope[:, None] * steps[:, None, None, None]
            X[:, :, now] = decide(fit, now)
            sent = X[:, :, now] * fit.gains[:, :, now, None]
            left = on_subcarriers(
                weights, fit.Y[:, :, now] - self._received(fit.taps[:, now], sent)
            )
            errors = self._delays.taps(on_subcarriers(left, sent.conj().transpose(0, 2, 1, 3)))
            errors *= shares / _STRIDE
            fit.taps[:, now] += _ALPHA * errors[:, None]
            slope += _BETA * errors
            taps += _ALPHA * errors + slope

    def refit(self, fit: Fit, X: Array) -> None:
        """Fit everything to X, of which a few values may be wrong."""
        for last in (False, False, True):
            model = self._received(fit.taps, X * fit.gains[..., None])
            if not last:
                model *= self._rotate(fit, model)
            left = fit.Y - model
            impulses = fit.Y[:0] if last else impulses_in(left, self._numerology)
            left -= tones_in(left if last else left - impulses)
            left -= impulses_in(left, self._numerology)
            fit.cleaned = model + left

            by_symbol = energy(left, 2).mean(2)
            by_symbol /= np.median(by_symbol, axis=1, keepdims=True) + 1e-20
            fit.levels = symbol_levels(by_symbol, left.shape[3])
            scales = 1 / np.sqrt(fit.levels)[:, None, :, None]
            fit.covariance = single(subcarrier_covariances(left * scales))
            if not last:
                self._move(fit, X, on_subcarriers(_weights(fit.covariance), left * scales**2))

    def _received(self, taps: Array, sent: Array) -> Array:
        frames, symbols, n_rx, n_tx, _ = taps.shape
        H = self._delays.subcarriers(taps).reshape(frames * symbols, n_rx, n_tx, -1)
        Y = on_subcarriers(H, sent.transpose(0, 2, 1, 3).reshape(frames * symbols, n_tx, 1, -1))
        return single(Y.reshape(frames, symbols, n_rx, -1).transpose(0, 2, 1, 3))

    def _rotate(self, fit: Fit, model: Array) -> Array:
        """Follow the common phase on all subcarriers, and return the further rotation."""
        matched = on_subcarriers(inverse(fit.covariance).transpose(0, 2, 3, 1), model).conj()
        sums, strength = ((matched * x).sum((1, 3)) / fit.levels for x in (fit.cleaned, model))
        rotations = phasors(smooth_phases(sums, strength.real))[:, None]
        fit.gains = fit.gains * rotations
        return rotations[..., None]

    def _move(self, fit: Fit, X: Array, left: Array) -> None:
        """Take a step down the gradient, then filter over time and delay."""
        frames, symbols, n_rx, n_tx, count = fit.taps.shape
        sent = (X * fit.gains[..., None]).conj().transpose(0, 2, 1, 3)
        steps = on_subcarriers(
            left.transpose(0, 2, 1, 3).reshape(frames * symbols, n_rx, 1, -1),
            sent.reshape(frames * symbols, 1, n_tx, -1),
        )
        taps = fit.taps + self._delays.taps(steps).reshape(fit.taps.shape)
        cosines = dct(taps, axis=1, norm="ortho")
        noise = power(left).mean((2, 3))[:, None, :, None] + 1e-3
        gains = _wiener_gains((power(cosines).mean(3) / noise).reshape(frames, symbols, -1))
        cosines *= gains.reshape(frames, symbols, n_rx, 1, count)
        fit.taps = single(idct(cosines, axis=1, norm="ortho"))


def _wiener_gains(powers: Array) -> Array:
    """Return what to keep of values with these (frames, i, j) mean powers, over their noise's.

    The signal's power is taken to be a factor for each i times a factor for each j.
    """
    excess = powers - 1
    rows = np.maximum(excess.sum(2, keepdims=True), 0)
    rows /= np.sqrt(np.square(rows).sum(1, keepdims=True)) + 1e-20
    prior = rows * np.maximum((rows * excess).sum(1, keepdims=True), 0)
    gains: Array = prior / (prior + 1)
    return gains


def _weights(covariance: Array) -> Array:
    """Return (frames, n_rx, n_rx, subcarriers): near 1, but less where there is interference."""
    quiet = np.median(1 / inverse(covariance).real.diagonal(0, 2, 3).mean(2), axis=1)
    eye = np.eye(covariance.shape[2], dtype=np.float32)
    weights = inverse(eye + covariance / (8 * quiet[:, None, None, None]))
    return single(weights.transpose(0, 2, 3, 1))
