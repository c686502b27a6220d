"""The channel estimator and the EVM fit on one frame, in float64 and with plain matrices."""

from types import SimpleNamespace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.stats import gamma


def by_chance(values, chance):
    return gamma.isf(chance, values) / values


def power(values):
    return abs(values) ** 2


def covariance(residual, freedom, signal):
    """Of (n_rx, values). Antennas count as correlated only where chance cannot explain it."""
    n = len(residual)
    R = residual @ residual.conj().T / freedom
    variance = R.diagonal().real + 1e-6 * signal
    R -= np.diag(R.diagonal())
    likeness = freedom * (power(R) / np.outer(variance, variance)).sum() / max(n * n - n, 1)
    if n == 1 or 3 * n > freedom or likeness < by_chance((n * n - n) / 2, 1e-3):
        return np.diag(variance), True
    return R + np.diag(variance * (1 + 1e-5 * n)), False


def is_uneven(powers, values):
    means = {w: uniform_filter1d(powers, w, mode="wrap") / powers.mean() for w in (1, 5, 13)}
    has_peak = any(mean.max() > by_chance(values * w, 1e-5) for w, mean in means.items())
    return has_peak or means[13].min() < by_chance(values * 13, 1 - 1e-5)


def noise_levels(powers, values):
    narrow, wide = (uniform_filter1d(powers, width, mode="reflect") for width in (3, 7))
    quiet = np.sort(wide)[len(wide) // 4] / by_chance(7 * values, 0.75)
    wide[narrow < quiet * by_chance(3 * values, 0.3)] = 0
    levels = np.ones_like(powers)
    for width, mean in (7, wide), (3, narrow), (1, powers):
        raised = mean / quiet > levels * by_chance(values * width, 0.01)
        levels[raised] = mean[raised] / quiet
    return levels


def fitted_taps(rough, basis, levels):
    weights = levels**-0.5
    rows = (rough * weights).reshape(-1, len(levels))
    return np.linalg.lstsq((basis * weights).T, rows.T, None)[0].T.reshape(*rough.shape[:2], -1)


def filtered(rough, basis, R, levels, error):
    """The Wiener filter. A square basis stands for no smoothing."""
    (n_rx, n_tx, K), taps = rough.shape, fitted_taps(rough, basis, levels)
    root, unit = np.linalg.cholesky(R), error * n_tx / K
    white = np.einsum("ij,jtk->itk", np.linalg.inv(root), taps)
    seen = power(white).mean(1) / error
    rows = np.maximum((seen - 1).sum(1), 0)
    rows /= np.linalg.norm(rows) + 1e-20
    prior = np.outer(rows, np.maximum(rows @ (seen - 1), 0))
    gains = prior / (prior + 1)
    if len(basis) == K:
        gains[:] = gains.mean(1, keepdims=True)
    whitened = (white * gains[:, None]) @ basis
    snr = power(taps).mean(1).sum(1) / error / R.diagonal().real - len(basis)
    return SimpleNamespace(
        H=np.einsum("ij,jtk->itk", root, whitened),
        whitened=whitened,
        inflation=1 + unit * gains.sum() / max(gains.max(1).sum(), 1),
        snr=np.maximum(unit * snr / levels.mean(), 0),
        combined_snr=unit * (seen.sum() * (1 / levels).mean() - n_rx * len(basis)),
    )


def estimate(Y, idle, X, basis):
    """Return the filter's results, the covariance, its levels, and whether the noise is white."""
    (n_rx, symbols, K), inverse = Y.shape, np.linalg.pinv(X.transpose(2, 0, 1))
    rough, levels = np.einsum("rsk,kst->rtk", Y, inverse), np.ones(K)
    left = symbols + idle.shape[1] - len(X) * power(basis).sum(0)
    values, uneven = n_rx * left[K // 4], False
    for done in range(4):
        explained = np.einsum("rtk,tsk->rsk", fitted_taps(rough, basis, levels) @ basis, X)
        residual = np.hstack([Y - explained, idle])
        level = (residual / levels**0.5).reshape(n_rx, -1)
        R, white = covariance(level, left.sum(), power(rough).sum((1, 2)) / K)
        powers = np.einsum("isk,ij,jsk->k", residual.conj(), np.linalg.inv(R), residual).real / left
        uneven = uneven or is_uneven(powers, values)
        if not uneven or done == 3:
            break
        levels = noise_levels(powers, values)
    error = power(inverse).sum() / (len(X) * K)
    return filtered(rough, basis, R, levels, error), R, levels, white and not uneven


def impairments(r, H, shapes, gain, inflation):
    """Return the covariances, and the EVM, that explain the (symbols, K, n_rx) residual.

    H is (K, n_rx, n_tx), and each of `shapes` has a covariance for each subcarrier.
    """
    ratios, used = np.r_[0, np.geomspace(0.1, 3000, 15)], r.any(2).sum(0)
    values, known, tried = max(r.shape[2] * used.sum(), 1), 50 * r.shape[2], []
    for R in shapes:
        C = R + ratios[:, None, None, None] / gain * (H @ H.conj().swapaxes(1, 2))
        energy = np.einsum("ski,gkij,skj->g", r.conj(), np.linalg.inv(C), r).real
        level = (energy + known * inflation / (1 + ratios)) / (values + known)
        level = np.where(energy / values > level * (1 + 2.5 / values**0.5), energy / values, level)
        evidence = -energy / level - values * np.log(level) - np.linalg.slogdet(C)[1] @ used
        tried.append((evidence + np.log(30) * (ratios == 0), level, R))
    evidence, level, R = max(tried, key=lambda each: np.logaddexp.reduce(each[0]))
    chances = np.exp(evidence - np.logaddexp.reduce(evidence))
    chances = ratios == 0 if chances[0] >= 0.5 else chances
    return R * (chances @ level), chances @ (level * ratios) / gain
