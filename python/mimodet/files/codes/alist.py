"""Parity-check matrices in MacKay's alist format."""

from __future__ import annotations

import numpy as np

from ..._types import Array
from .lines import MAX_SIDE, Lines


def _weights(lines: Lines, kind: str, count: int, most: int) -> list[int]:
    what = f"the {count} {kind} weights"
    weights = lines.take(what)
    first, on_first = lines.number, len(weights)
    while len(weights) < count:  # some writers wrap these long lines
        weights += lines.take(what)
    if len(weights) != count:
        lines.number = first
        raise lines.error(f"expected {what}, and found {on_first}; check the first line")
    if max(weights) > most:
        raise lines.error(f"a {kind} has weight {max(weights)}, but the largest is given as {most}")
    return weights


def _lists(
    lines: Lines, kind: str, weights: list[int], other: str, highest: int
) -> dict[tuple[int, int], int]:
    """Return the line that names each (own index, other index), counted from 1."""
    found = {}
    for index, weight in enumerate(weights, 1):
        if weight == 0:
            lines.skip_zeros()
            continue
        entries = [entry for entry in lines.take(f"the list of {kind} {index}") if entry]
        if len(entries) != weight:
            raise lines.error(
                f"{kind} {index} lists {len(entries)} {other}s, but its weight is {weight}; "
                f"{other}s count from 1, and 0 only pads"
            )
        if max(entries) > highest:
            raise lines.error(f"{kind} {index} lists {other} {max(entries)}, of only {highest}")
        if len(set(entries)) != weight:
            raise lines.error(f"{kind} {index} lists a {other} twice")
        found.update({(index, entry): lines.number for entry in entries})
    return found


def parse(lines: Lines) -> tuple[int, int, Array, Array]:
    """Return the counts of rows and columns, and the row and the column of each one.

    The file gives the counts of columns and rows; the largest weight of each; every column's
    weight; every row's; then a line for each column with its rows, and one for each row with its
    columns. Those count from 1, and may be padded with zeros.
    """
    n, m = lines.take_exactly(2, "the counts of columns and rows")
    if not (0 < n <= MAX_SIDE and 0 < m <= MAX_SIDE):
        raise lines.error(f"columns and rows must number from 1 to {MAX_SIDE}, got {n} and {m}")
    most = lines.take_exactly(2, "the largest column and row weights")
    column_weights = _weights(lines, "column", n, most[0])
    row_weights = _weights(lines, "row", m, most[1])
    by_column = _lists(lines, "column", column_weights, "row", m)
    by_row = _lists(lines, "row", row_weights, "column", n)
    lines.finish()
    for kind, other, own, rest in (
        ("column", "row", by_column, by_row),
        ("row", "column", by_row, by_column),
    ):
        for (index, entry), lines.number in own.items():
            if (entry, index) not in rest:
                raise lines.error(f"{kind} {index} lists {other} {entry}, which does not list it")
    rows, columns = np.array(list(by_row), np.int64).reshape(-1, 2).T - 1
    return m, n, rows, columns
