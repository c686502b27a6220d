"""What a network's posteriors are compared with. Every target is (B, units, L).

The one-hot of what was sent is right on average, but at high SNR it says nothing until a rare
error comes. Its mean given y, or given y and the other units, has the same expected cross-entropy
and tells the size of an error's probability on every vector.
"""

from __future__ import annotations

import numpy as np
from scipy.special import softmax

from .._types import Array
from ..constellations import Alphabet
from ..detectors import Detector, detector

_MOST_CANDIDATES = 1 << 16  # enumerating these takes a small part of a training step


class Posteriors:
    """The best-informed target that is cheap at each size."""

    def __init__(self, alphabet: Alphabet) -> None:
        self._alphabet = alphabet
        self._exact: dict[tuple[int, int], Detector] = {}

    def __call__(self, y: Array, H: Array, noise_var: Array, x: Array) -> Array:
        """Return the target for y = H x + w."""
        if len(self._alphabet.points) ** H.shape[2] <= _MOST_CANDIDATES:
            return self.given_y(y, H, noise_var)
        return self.given_the_others(y, H, noise_var, x)

    def given_y(self, y: Array, H: Array, noise_var: Array) -> Array:
        """Return each unit's exact posterior."""
        (count, n_rx, n_tx), L = H.shape, len(self._alphabet.values)
        if (n_tx, n_rx) not in self._exact:
            self._exact[n_tx, n_rx] = detector("exact", n_tx, n_rx, self._alphabet.points)
        p = self._exact[n_tx, n_rx].posteriors(y, H, noise_var)
        if self._alphabet.kind != "grid":
            return p
        p = p.reshape(count, n_tx, L, L)
        return np.concatenate([p.sum(3), p.sum(2)], axis=1)

    def given_the_others(self, y: Array, H: Array, noise_var: Array, x: Array) -> Array:
        """Return each unit's posterior when all other units are known to be as sent."""
        energy = np.square(np.abs(H)).sum(1)
        g = np.einsum("brt,br->bt", H.conj(), y - np.einsum("brt,bt->br", H, x))
        if self._alphabet.kind == "grid":
            x, g = (np.concatenate([v.real, v.imag], axis=1) for v in (x, g))
            energy = np.tile(energy, 2)
        move = self._alphabet.values - x[..., None]
        gain = 2 * (move.conj() * g[..., None]).real - np.square(np.abs(move)) * energy[..., None]
        p: Array = softmax(gain / noise_var[:, None, None], axis=2)
        return p
