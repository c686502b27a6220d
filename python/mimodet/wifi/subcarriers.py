"""What the subcarriers hold apart from data: training, pilots, and each antenna's cyclic shift."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..ofdm.numerology import Numerology
from .modes import FFT_LEN, GUARD, TRAINING_SYMBOLS
from .scrambler import sequence


def _signs(text: str) -> Array:
    return np.array([1.0 if sign == "+" else -1.0 for sign in text if sign != " "])


PILOTS = (-21, -7, 7, 21)
LEGACY, WIDER = (Numerology(FFT_LEN, GUARD, np.r_[-n:0, 1 : n + 1], PILOTS) for n in (26, 28))
SHORT = Numerology(FFT_LEN, GUARD, np.r_[-24:0:4, 4:25:4])
SHORT_TRAINING = _signs("+-+--+ --++++") * (1 + 1j) / np.sqrt(2)
_LONG = "++--++-+-++++++--++-+-++++ +--++-+-+-----++--+-+-++++"
LONG_TRAINING, _WIDER_TRAINING = _signs(_LONG), _signs(f"++{_LONG}--")

# The sign of each stream's training in each symbol.
P = np.array([_signs(row) for row in ("+-++", "++-+", "+++-", "-+++")])
# In samples. Before the HT-STF they depend on the number of antennas.
LEGACY_SHIFTS = {1: (0,), 2: (0, -4), 3: (0, -2, -4), 4: (0, -1, -2, -3)}
SHIFTS = (0, -8, -4, -12)

_POLARITY = 1.0 - 2 * sequence(127, 127)
_HT_PILOTS = {1: "+++-", 2: "++-- +--+", 3: "++-- +-+- -++-", 4: "+++- ++-+ +-++ -+++"}


def used(format: str) -> Numerology:
    """Return the numerology of a format's data symbols."""
    return LEGACY if format == "legacy" else WIDER


def training(format: str, chains: int) -> Array:
    """Return the long training from which data is detected, as (chains, symbols, subcarriers)."""
    if format == "legacy":
        return np.tile(LONG_TRAINING, (1, 2, 1))
    signs = P[:chains, : TRAINING_SYMBOLS[chains], None]
    values: Array = signs * _WIDER_TRAINING
    if format == "vht":  # its pilots are one stream throughout
        values[..., WIDER.pilot_indices] = values[0][:, WIDER.pilot_indices]
    return values


def legacy_pilots(first: int, count: int) -> Array:
    """Return (count, 4) pilots of symbols that are counted from L-SIG."""
    pilots: Array = _POLARITY[(first + np.arange(count)) % 127, None] * _signs(_HT_PILOTS[1])
    return pilots


def data_pilots(format: str, chains: int, count: int, first: int = 0) -> Array:
    """Return the pilots of data symbols, as (chains, count, 4)."""
    if format == "legacy":
        return legacy_pilots(1 + first, count)[None]
    symbols = first + np.arange(count)[:, None]
    patterns = _signs(_HT_PILOTS[chains] if format == "ht" else _HT_PILOTS[1] * chains)
    turning = patterns.reshape(chains, 4)[:, (symbols + np.arange(4)) % 4]
    pilots: Array = turning * _POLARITY[(symbols + (3 if format == "ht" else 4)) % 127]
    return pilots
