"""What Octave's text, binary and HDF5 formats share: the names and meanings of its types."""

from __future__ import annotations

import math
import re

import numpy as np

from ..._types import Array
from . import variables
from .variables import MemoryBudget, Unreadable

NUMERIC = re.compile(r"(float )?(complex )?(diagonal )?(scalar|matrix)|u?int\d+ (scalar|matrix)")


def without_array(kind: str) -> Unreadable | None:
    """Return the entry for a type that is no plain array of numbers, or None for one that is."""
    if NUMERIC.fullmatch(kind):
        return None
    for word, entry in (
        ("null", variables.EMPTY),
        ("string", variables.TEXT),
        ("bool", variables.LOGICAL),
        ("sparse", variables.SPARSE),
        ("function", variables.FUNCTION),
    ):
        if word in kind:
            return entry
    return variables.foreign(kind)


def expand_range(base: float, limit: float, step: float, budget: MemoryBudget) -> Array:
    """Return base:step:limit as a row. With a step of 0, Octave stores the count as the limit."""
    count = (limit - base) / step + 1 + 1e-10 if step else limit
    if not math.isfinite(count):
        raise ValueError("a range has no end")
    budget.take([length := max(math.floor(count), 0)])
    return base + step * np.arange(length)[None]


def diagonal(values: Array, shape: list[int], budget: MemoryBudget) -> Array:
    """Return the full matrix that has this diagonal."""
    budget.take(shape)
    matrix = np.zeros(shape, values.dtype)
    np.fill_diagonal(matrix, values)
    return matrix


def permutation(order: Array, by_column: bool, budget: MemoryBudget) -> Array:
    """Return the identity with its columns, or rows, in this order (from 0)."""
    if not np.array_equal(np.sort(order), np.arange(len(order))):
        raise ValueError("a permutation matrix is damaged")
    rows: Array = diagonal(np.ones(len(order)), [len(order)] * 2, budget)[order.astype(int)]
    return rows.T if by_column else rows
