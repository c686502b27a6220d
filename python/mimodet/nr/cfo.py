"""The CFO of a user with a single DM-RS symbol, found in its data."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .grant import SYMBOLS_PER_SLOT, Grant
from .resources import constellation, data_mask

_SHIFTS = np.arange(-400, 401) / 8000  # in cycles per symbol: up to 1.4 kHz at 30 kHz
_LEAST_EVIDENCE = 6  # the log-likelihood by which a CFO must beat none


def blind_cfo(grant: Grant, estimates: Array, variances: Array) -> float:
    """Return the CFO in cycles per symbol that is left in (n_data, layers) equalised symbols.

    The fourth power of square QAM has a negative mean, which a CFO turns. It is 0 where in doubt.
    """
    points = constellation(grant.bits_per_symbol) ** 4
    v = np.minimum(variances, 100)
    scatter = 0.1 + points.var() + 24 * v * (1 + v) ** 3  # about that of the fourth powers
    terms = (2 * points.mean() * estimates**4 / scatter).sum(1)
    symbols = np.arange(SYMBOLS_PER_SLOT).repeat(data_mask(grant).sum(1) * grant.rb_size)
    starts = np.flatnonzero(np.diff(symbols, prepend=-1))
    turns = np.exp(-8j * np.pi * np.outer(_SHIFTS, symbols[starts] - grant.dmrs_symbols[0]))
    likelihoods = (turns @ np.add.reduceat(terms, starts)).real
    gain = likelihoods.max() - likelihoods[len(_SHIFTS) // 2]
    return float(_SHIFTS[likelihoods.argmax()]) if gain > _LEAST_EVIDENCE else 0.0
