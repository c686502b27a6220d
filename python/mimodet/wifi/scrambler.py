"""The scrambler x^7 + x^4 + 1 (17.3.5.5)."""

from __future__ import annotations

import numpy as np

from .._types import Array

PERIOD = 127


def sequence(seed: int, count: int) -> Array:
    """Return the scrambler's bits. The seed is the register, with x^7 as its top bit."""
    bits = []
    for _ in range(PERIOD):
        bits.append((seed >> 6 ^ seed >> 3) & 1)
        seed = (seed << 1 | bits[-1]) & 127
    return np.resize(np.array(bits, np.uint8), count)
