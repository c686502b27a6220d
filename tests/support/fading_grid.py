"""Fading on a resource grid, pilot patterns, and the Wiener filter that knows the law."""

from dataclasses import dataclass

import numpy as np
from gnuradio import mimodet
from scipy.special import j0


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


@dataclass
class Law:
    """An exponential delay profile with Jakes's spectrum. The units are those of the estimator."""

    spread: float = 0.01
    doppler: float = 0.005
    delay: float = 0.0
    cfo: float = 0.0

    @property
    def taps(self):
        delays = np.linspace(0, 5 * self.spread, 24)
        powers = np.exp(-np.linspace(0, 5, 24))
        return self.delay + delays, powers / powers.sum()

    def draw(self, rng, symbols, subcarriers, *antennas):
        """Return (symbols, subcarriers, *antennas) with mean power 1."""
        delays, powers = self.taps
        shifts = self.cfo + self.doppler * np.cos(np.pi * (np.arange(16) + 0.5) / 16)
        in_time = np.exp(2j * np.pi * np.outer(np.arange(symbols), shifts)) / 4
        across = np.exp(-2j * np.pi * np.outer(np.arange(subcarriers), delays)) * powers**0.5
        rays = gaussian(rng, *antennas, 16, len(delays))
        return np.moveaxis(in_time @ rays @ across.T, (-2, -1), (0, 1))

    def covariance(self, a, b):
        """Between two lists of (symbol, subcarrier)."""
        ds, dk = np.moveaxis(a[:, None] - b, -1, 0)
        lags, (delays, powers) = np.arange(dk.min(), dk.max() + 1), self.taps
        across = np.exp(-2j * np.pi * np.outer(lags, delays)) @ powers
        in_time = j0(2 * np.pi * self.doppler * ds) * np.exp(2j * np.pi * self.cfo * ds)
        return in_time * across[dk - dk.min()]


def wiener(law, pilots, noise_var):
    """Return the float64 filter from y on all pilots to (symbols, subcarriers, n_tx) of H."""
    used = pilots.any(2)
    at, x = np.argwhere(used), pilots[used].astype(complex)
    everywhere = np.argwhere(np.ones_like(used))
    Ryy = law.covariance(at, at) * (x @ x.conj().T) + noise_var * np.eye(len(at))
    Rhy = law.covariance(everywhere, at)[:, None] * x.conj().T
    return (Rhy @ np.linalg.inv(Ryy)).reshape(*pilots.shape, -1)


def pattern(name, subcarriers=96, n_tx=2, symbols=14):
    """Return (symbols, subcarriers, n_tx) pilots of power 1."""
    rng = np.random.default_rng(1)
    s, k, tx = np.ogrid[:symbols, :subcarriers, :n_tx]
    qpsk = np.exp(0.5j * np.pi * rng.integers(4, size=(symbols, subcarriers, 1)))
    if name == "preamble":
        training = mimodet.orthogonal_training(n_tx, subcarriers)
        return np.pad(training, ((0, symbols - len(training)), (0, 0), (0, 0)))
    mask = {
        "comb": (s % 7 == 3) & (k % (2 * n_tx) == 2 * tx),
        "scattered": np.isin(s % 7, (0, 4)) & ((k + 3 * (s % 7 == 4) + 3 * tx + tx // 2) % 6 == 0),
        "diagonal": (k + 3 * s + 5 * tx) % 12 == 0,
        "random": rng.integers(16, size=(symbols, subcarriers, 1)) == tx,
        "cyclic shifts": (s % 9 == 2) * np.exp(2j * np.pi * k * tx / n_tx),
    }[name]
    return qpsk * mask


PATTERNS = "preamble", "comb", "scattered", "diagonal", "random", "cyclic shifts"


def send(rng, H, pilots, noise_var):
    """Return y, and the QPSK symbols of the data as (count, n_tx) indices."""
    data, x = ~pilots.any(2), pilots.astype(complex)
    sent = rng.integers(4, size=(data.sum(), pilots.shape[2]))
    x[data] = mimodet.constellation_points("qpsk")[sent]
    return (H @ x[..., None])[..., 0] + noise_var**0.5 * gaussian(rng, *H.shape[:3]), sent
