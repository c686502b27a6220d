"""What is worked out once from a sparse parity-check matrix: its blocks, and its echelon form."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._types import Array

# Smaller blocks leave most SIMD lanes empty, and decoding many words at once is then faster.
_SMALLEST_BLOCK = 16
# In bits added to bits. It grows as n^3, and is about 2^30 for a random code of 8000 bits.
_MOST_WORK = 1 << 40


class Checks(NamedTuple):
    """An m by n matrix over GF(2), as the rows and columns of its ones."""

    m: int
    n: int
    rows: Array
    columns: Array


def from_prototype(prototype: str, n: int) -> Checks:
    """Expand a table of shifts, written as in `prototypes`."""
    table = np.array([line.split() for line in prototype.strip().splitlines()])
    z = n // table.shape[1]
    row, column = (index[:, None] for index in np.nonzero(table != "-"))
    i, shift = np.arange(z), table[row, column].astype(int)
    return Checks(len(table) * z, n, (row * z + i).ravel(), (column * z + (i + shift) % z).ravel())


def blocks(checks: Checks) -> tuple[int, Array]:
    """Return the largest z for which the matrix is of shifted z by z identities, or else 1.

    With it come the row, the column and the shift of each such block, in order.
    """
    m, n, rows, columns = checks
    common = math.gcd(m, n, len(rows))
    for z in range(common, _SMALLEST_BLOCK - 1, -1):
        if common % z:
            continue
        found = np.unique((rows // z * n + columns // z) * z + (columns - rows) % z)
        place, shift = np.divmod(found, z)
        if len(found) * z == len(rows) and np.diff(place).all():
            return z, np.stack([*np.divmod(place, n), shift], axis=1).astype(np.uint32)
    edges = np.stack([rows, columns, np.zeros_like(rows)], axis=1)
    return 1, edges[np.lexsort((columns, rows))].astype(np.uint32)


def echelon(checks: Checks) -> dict[int, int]:
    """Return independent checks, as ints with a bit for each column, by their last columns.

    Those last columns hold the parity bits. So the message comes first wherever it can.
    """
    order = np.argsort(checks.rows, kind="stable")
    ends = np.cumsum(np.bincount(checks.rows, minlength=checks.m)).tolist()
    columns = checks.columns[order].tolist()
    reduced: dict[int, int] = {}
    work = 0
    for first, end in zip([0, *ends], ends, strict=False):
        check = sum([1 << column for column in columns[first:end]])
        while (last := check.bit_length() - 1) in reduced:
            check ^= reduced[last]
            work += last
        if check:
            reduced[last] = check
        if work > _MOST_WORK:
            raise ValueError(
                "finding its encoder would take minutes; use a shorter code, or one whose last "
                "columns are nearly triangular"
            )
    return dict(sorted(reduced.items()))
