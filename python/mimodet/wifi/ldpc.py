"""How a PPDU's bits are shared among LDPC words (IEEE 802.11, 19.3.11.7.5)."""

from __future__ import annotations

from fractions import Fraction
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
    """Return the plan for so many data bits, with the SERVICE field's."""
    symbols, rate, spare = mode.symbols_for(bits), mode.rate, 1 - mode.rate
    n_avbits = symbols * mode.n_cbps
    if n_avbits <= 648:
        words, n = 1, 1296 if n_avbits >= bits + 912 * spare else 648
    elif n_avbits <= 1296:
        words, n = 1, 1944 if n_avbits >= bits + 1464 * spare else 1296
    elif n_avbits <= 1944:
        words, n = 1, 1944
    elif n_avbits <= 2592:
        words, n = 2, 1944 if n_avbits >= bits + 2916 * spare else 1296
    else:
        words, n = -(-bits // int(1944 * rate)), 1944
    k = int(n * rate)
    parity, shortened = words * (n - k), max(words * k - bits, 0)
    punctured = max(words * n - n_avbits - shortened, 0)
    little_shortened = shortened < Fraction(6, 5) * punctured * rate / spare
    if (10 * punctured > parity and little_shortened) or 10 * punctured > 3 * parity:
        symbols += mode.m_stbc
    excess = symbols * mode.n_cbps - parity - bits
    return Plan(symbols, words, n, k, shortened, max(-excess, 0), max(excess, 0))
