"""The channels of users who share resource elements, from their DM-RS and then from their data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from .._kernels.estimation import Estimator
from .._types import Array
from ..simd import simd_target
from .grant import SYMBOLS_PER_SLOT, Grant
from .regions import Region
from .resources import data_mask, dmrs

# The delays that each DM-RS type tells apart from those of the other port on the same subcarriers,
# in useful symbol lengths. The cyclic prefix is 0.07.
_DELAYS = {1: (-0.095, 0.145), 2: (-0.055, 0.105)}
LOWEST_DB = -50.0  # what is reported of a user of whom nothing is heard


class GroupChannel:
    """The estimate for one group of users. Subcarriers count from the group's first."""

    def __init__(self, grid: Array, grants: Sequence[Grant], slot: int) -> None:
        self.n_rx, self._grants = len(grid), grants
        self.first_prb = min(grant.rb_start for grant in grants)
        n_rb = max(grant.rb_start + grant.rb_size for grant in grants) - self.first_prb
        ends = list(itertools.accumulate((grant.n_layers for grant in grants), initial=0))
        self._layers = list(itertools.starmap(range, itertools.pairwise(ends)))
        shape = ends[-1], SYMBOLS_PER_SLOT, 12 * n_rb
        self._means, self._variances = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        for user, grant in enumerate(grants):
            symbols, subcarriers, values = dmrs(grant, slot)
            for layer, own, pilots in zip(self._layers[user], subcarriers, values, strict=True):
                own = own - 12 * self.first_prb
                for symbol, row in zip(symbols, pilots, strict=True):
                    self._means[layer, symbol][own] = row
            self._own(self._variances, user)[...] = self._mask(user)
        sizes = self.n_rx, SYMBOLS_PER_SLOT, 12 * self.first_prb, 12 * n_rb, ends[-1]
        delays = _DELAYS[grants[0].dmrs_type]
        self._estimator = Estimator(grid, *sizes, delays, simd_target())
        self.update()

    def know(self, user: int, means: Array, variances: Array | None = None) -> None:
        """Take a user's (n_data, layers) data symbols, or their means and variances."""
        mask = self._mask(user)
        for layer in range(means.shape[1]):
            self._own(self._means, user)[layer][mask] = means[:, layer]
            own = 0 if variances is None else variances[:, layer]
            self._own(self._variances, user)[layer][mask] = own

    def forget(self, user: int) -> None:
        """Take a user's data as unknown."""
        mask = self._mask(user)
        np.copyto(self._own(self._means, user), 0, where=mask)
        self._own(self._variances, user)[...] = mask

    def assume_cfo(self, user: int, cycles_per_symbol: float) -> None:
        """Take the CFO of a user whose DM-RS cannot show it."""
        for layer in self._layers[user]:
            self._estimator.assume_shift(layer, cycles_per_symbol)

    def update(self) -> None:
        """Estimate the channels and the noise from all that is known."""
        self._estimator.estimate(self._means, self._variances)

    def vectors(self, region: Region) -> tuple[Array, Array, Array]:
        """Return whitened y, H and noise_var, with all users but the region's subtracted."""
        layers = [layer for user in region.users for layer in self._layers[user]]
        y = np.empty((region.size, self.n_rx), np.complex64)
        H = np.empty((region.size, self.n_rx, len(layers)), np.complex64)
        noise_var = np.empty(region.size, np.float32)
        self._estimator.write_vectors(region.first, region.rows, layers, y, H, noise_var)
        return y, H, noise_var

    def measurements(self, spacing_khz: int) -> list[tuple[float, float, float]]:
        """Return each user's SNR in dB, timing offset in microseconds and CFO in Hz."""
        summaries, found = self._estimator.summaries(), []
        symbol_rate = SYMBOLS_PER_SLOT * 1e3 * spacing_khz / 15
        for layers in self._layers:
            powers, noises, delays, shifts = zip(
                *summaries[layers.start : layers.stop], strict=True
            )
            shares = [power / (sum(powers) or 1) for power in powers]
            delay, shift = (sum(map(float.__mul__, shares, own)) for own in (delays, shifts))
            snr_db = decibels(sum(powers) / noises[0])
            found.append((snr_db, delay * 1e3 / spacing_khz, shift * symbol_rate))
        return found

    def _own(self, array: Array, user: int) -> Array:
        grant, layers = self._grants[user], self._layers[user]
        first = 12 * (grant.rb_start - self.first_prb)
        return array[layers.start : layers.stop, :, first : first + 12 * grant.rb_size]

    def _mask(self, user: int) -> Array:
        grant = self._grants[user]
        return data_mask(grant)[:, None].repeat(grant.rb_size, 1).reshape(SYMBOLS_PER_SLOT, -1)


def decibels(ratio: float) -> float:
    """Return a power ratio in dB, and no less than LOWEST_DB."""
    return max(10 * math.log10(ratio), LOWEST_DB) if ratio > 0 else LOWEST_DB


def soft_symbols(llrs: Array) -> tuple[Array, Array]:
    """Return the means and variances of symbols whose (..., bits_per_symbol) LLRs are given."""
    levels = llrs.shape[-1] // 2
    # A bit b stands for the sign 1 - 2b. Each pair of them, for I and Q, is one complex number.
    signs = np.tanh(np.float32(-0.5) * llrs).view(np.complex64)
    signs = np.ascontiguousarray(np.moveaxis(signs, -1, 0)).view(np.float32)
    mean, square = signs[-1], np.ones_like(signs[-1])
    for level in range(1, levels):  # as in TS 38.211, 5.1: sign * (2^level - the rest)
        square += 4**level - 2 ** (level + 1) * mean
        mean = signs[-1 - level] * (2**level - mean)
    energy = 2 * (4**levels - 1) / 3
    variances = np.maximum(square - mean * mean, 0) / energy
    return (mean / math.sqrt(energy)).view(np.complex64), variances[..., ::2] + variances[..., 1::2]
