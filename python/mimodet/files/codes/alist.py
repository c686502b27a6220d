"""Parity-check matrices in MacKay's alist format."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..._types import Array
from .. import archives, text

MAX_SIDE = 1 << 16
_MAX_BYTES = 1 << 25
_SEPARATORS = re.compile(r"[\s,;|\"']+")
# MATLAB and NumPy write whole numbers as 3.0000000e+00 unless they are told not to.
_NUMBER = re.compile(r"\+?\d{1,20}(\.\d{0,20})?(e[+-]?\d{1,2})?", re.ASCII | re.IGNORECASE)


class _Lines:
    """The lines that hold numbers, one after another."""

    def __init__(self, content: str) -> None:
        self._left = [
            (number, cells)
            for number, line in enumerate(content.splitlines(), 1)
            if (cells := _SEPARATORS.sub(" ", re.split("[#%]", line)[0]).split())
        ][::-1]
        self.number = 0

    def error(self, message: str) -> ValueError:
        return ValueError(f"line {self.number}: {message}")

    def take(self, what: str) -> list[int]:
        if not self._left:
            raise self.error(f"the file ends here, before {what}; copy or save it again")
        self.number, cells = self._left.pop()
        for cell in cells:
            if not (_NUMBER.fullmatch(cell) and float(cell).is_integer()):
                raise self.error(f"{cell[:40]!r} in {what} is not a whole number of 0 or more")
        return [int(float(cell)) for cell in cells]

    def take_exactly(self, count: int, what: str) -> list[int]:
        values = self.take(what)
        if len(values) != count:
            raise self.error(f"expected {what}, which are {count} numbers, and found {len(values)}")
        return values

    def skip_zeros(self) -> None:
        if self._left and set(self._left[-1][1]) == {"0"}:
            self._left.pop()

    def finish(self) -> None:
        if self._left:
            self.number = self._left[-1][0]
            raise self.error("the matrix has ended, and yet more follows; check the first line")


def _weights(lines: _Lines, kind: str, count: int, most: int) -> list[int]:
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
    lines: _Lines, kind: str, weights: list[int], other: str, highest: int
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


def _parse(content: str) -> tuple[int, int, Array, Array]:
    lines = _Lines(content)
    if not content.strip():
        raise ValueError("it is empty")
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


def read(path: Path) -> tuple[int, int, Array, Array]:
    """Return the counts of rows and columns, and the row and the column of each one.

    The file gives the counts of columns and rows; the largest weight of each; every column's
    weight; every row's; then a line for each column with its rows, and one for each row with its
    columns. Those count from 1, and may be padded with zeros.
    """
    if (size := path.stat().st_size) > _MAX_BYTES:
        raise archives.too_large(path, size, _MAX_BYTES)
    try:
        content = text.decode(path.read_bytes())
    except ValueError:
        raise ValueError(f"cannot read {path}: it is not text, as an .alist file is") from None
    try:
        return _parse(content)
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
