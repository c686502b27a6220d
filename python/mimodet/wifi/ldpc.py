"""How a PPDU's bits are shared among LDPC words (IEEE 802.11, 19.3.11.7.5)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array
from .modes import Mode


class Plan(NamedTuple):
    """The words, and the bits of all of them that are shortened, punctured and repeated."""

    n_sym: int
    n_cw: int
    n: int  # L_LDPC
    k: int
    n_shrt: int
    n_punc: int
    n_rep: int

    def _shares(self, total: int) -> Array:
        return (total // self.n_cw + (np.arange(self.n_cw) < total % self.n_cw))[:, None]

    def message(self) -> Array:
        """Tell which of the (words, k) message bits are data. The others are zeros."""
        data: Array = np.arange(self.k) < self.k - self._shares(self.n_shrt)
        return data

    def sent(self) -> Array:
        """Return the place in the joined words of each bit that is sent."""
        parity = np.arange(self.k, self.n) < self.n - self._shares(self.n_punc)
        kept = np.hstack([self.message(), parity])
        if not self.n_rep:
            return np.flatnonzero(kept)
        counts = kept.sum(1) + self._shares(self.n_rep)[:, 0]
        return np.concatenate(
            [np.resize(np.flatnonzero(kept[w]), counts[w]) + w * self.n for w in range(self.n_cw)]
        )


def plan(mode: Mode, bits: int) -> Plan:
    """Return the plan for so many data bits, with the SERVICE field's (Table 19-16)."""
    symbols, (r, d) = mode.symbols_for(bits), mode.rate.as_integer_ratio()  # the rate is r / d
    n_avbits = symbols * mode.n_cbps
    spare = (n_avbits - bits) * d // (d - r)  # over 1 - rate
    if n_avbits <= 648:
        n_cw, n = 1, 1296 if spare >= 912 else 648
    elif n_avbits <= 1296:
        n_cw, n = 1, 1944 if spare >= 1464 else 1296
    elif n_avbits <= 1944:
        n_cw, n = 1, 1944
    elif n_avbits <= 2592:
        n_cw, n = 2, 1944 if spare >= 2916 else 1296
    else:
        n_cw, n = -(-bits // (1944 * r // d)), 1944
    k = n * r // d
    parity, n_shrt = n_cw * (n - k), max(n_cw * k - bits, 0)
    n_punc = max(n_cw * n - n_avbits - n_shrt, 0)
    little_shortened = 5 * n_shrt * (d - r) < 6 * n_punc * r
    if (10 * n_punc > parity and little_shortened) or 10 * n_punc > 3 * parity:
        symbols += mode.m_stbc
    excess = symbols * mode.n_cbps - parity - bits
    return Plan(symbols, n_cw, n, k, n_shrt, max(-excess, 0), max(excess, 0))
