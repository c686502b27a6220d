"""Quasi-cyclic parity-check matrices in AFF3CT's QC format."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from .lines import MAX_SIDE, Lines

_MOST_ONES = 1 << 22


def parse(lines: Lines) -> tuple[tuple[int, int, Array, Array], Array | None]:
    """Return the matrix as `alist.parse` does, and which columns are sent, if not all.

    The file gives the base matrix's counts of columns and rows, and the lifting size Z; then its
    rows, where -1 is a block of zeros, and any other number shifts the identity to the right. A
    last line may follow, with a 1 for each column of blocks that is sent and a 0 for the punctured.
    """
    n, m, z = lines.take_exactly(3, "the base matrix's columns and rows, and the lifting size")
    if not (0 < n * z <= MAX_SIDE and 0 < m * z <= MAX_SIDE):
        raise lines.error(
            f"columns and rows must number from 1 to {MAX_SIDE}, got {n * z} and {m * z}"
        )
    if n < m == lines.next_length():
        raise lines.error(f"the count of columns comes first; write {m} {n} {z}")
    rows = (lines.take_exactly(n, f"the shifts of row {row + 1}", -1) for row in range(m))
    shifts = np.array([[shift % z if shift > 0 else shift for shift in row] for row in rows])
    row, column = (index[:, None] for index in np.nonzero(shifts >= 0))
    if len(row) * z > _MOST_ONES:
        raise ValueError(f"it has {len(row) * z} ones, and the most is {_MOST_ONES}")

    pattern = [1] * n
    if lines.next_length():
        pattern = lines.take_exactly(n, "the puncturing pattern's flags", -1)
        if set(pattern) - {0, 1} or 1 not in pattern:
            raise lines.error(
                f"after {m} rows only a puncturing pattern may follow, with 1 for the columns that "
                "are sent and 0 for the rest; check the first line"
            )
    lines.finish()
    i = np.arange(z)
    ones = (row * z + i).ravel(), (column * z + (i + shifts[row, column]) % z).ravel()
    return (m * z, n * z, *ones), None if all(pattern) else np.flatnonzero(np.repeat(pattern, z))
