"""The numerology of an OFDM signal, and its modulator."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array


class Numerology:
    """The FFT size, the cyclic prefix in samples, the subcarriers in use, and which are pilots.

    Subcarriers are numbered from 0 at the centre frequency. A grid has them on its last axis.
    """

    def __init__(
        self, fft_size: int, cyclic_prefix: int, subcarriers: ArrayLike, pilots: ArrayLike = ()
    ) -> None:
        self.fft_size, self.cyclic_prefix = fft_size, cyclic_prefix
        self.symbol_length = fft_size + cyclic_prefix
        self.subcarriers = np.asarray(subcarriers, np.int32)
        is_pilot = np.isin(self.subcarriers, pilots)
        self.pilot_indices, self.data_indices = np.flatnonzero(is_pilot), np.flatnonzero(~is_pilot)
        self.pilots, self.data = self.subcarriers[is_pilot], self.subcarriers[~is_pilot]
        self.occupancy = len(self.subcarriers) / fft_size

    def grid(self, data: Array, pilots: Array) -> Array:
        """Return (..., data subcarriers) and (..., pilots) values as one grid."""
        grid = np.empty((*data.shape[:-1], len(self.subcarriers)), np.complex64)
        grid[..., self.data_indices], grid[..., self.pilot_indices] = data, pilots
        return grid

    def delayed(self, samples: ArrayLike) -> Array:
        """Return the phase ramps of these cyclic shifts, as (shifts, 1, subcarriers)."""
        cycles = np.multiply.outer(samples, self.subcarriers)
        ramps: Array = np.exp(-2j * np.pi / self.fft_size * cycles)
        return ramps[:, None]

    def modulate(self, grid: Array, prefixes: Sequence[int] = (), power: float = 1.0) -> Array:
        """Return (..., samples) for a (..., symbols, subcarriers) grid.

        Values of power 1 give samples of this `power`. `prefixes` has each symbol's cyclic prefix,
        where these are not all the usual one.
        """
        size, symbols = self.fft_size, grid.shape[-2]
        bins = np.zeros((*grid.shape[:-1], size), complex)
        bins[..., self.subcarriers] = grid
        bodies = np.fft.ifft(bins) * (size / np.sqrt(len(self.subcarriers) / power))
        bodies = bodies.astype(np.complex64)
        if len(prefixes):
            parts = [bodies[..., s, np.arange(-n, size)] for s, n in enumerate(prefixes)]
            return np.concatenate(parts, axis=-1)
        samples: Array = bodies[..., np.arange(-self.cyclic_prefix, size)]
        return samples.reshape(*grid.shape[:-2], symbols * self.symbol_length)
