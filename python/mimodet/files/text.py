"""Tables of complex numbers in text, as MATLAB, NumPy and spreadsheets write them."""

from __future__ import annotations

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from .. import limits
from .._types import Array
from . import archives

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\ufeff": "", "\x1a": ""}
)
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf)"
_NUMBER = re.compile(rf"[+-]?{_REAL}|(?:[+-]?{_REAL}[+-]|[+-]?){_REAL}?j", re.ASCII)

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")

Row = tuple[int, list[str]]  # a line number and its cells


def decode(data: bytes) -> str:
    """Return text in whichever encoding it marks, with plain minus signs and spaces."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # Numbers are ASCII in every code page; only a title can hold the bytes that get replaced.
    text = data.decode(encoding, errors="replace").translate(_PLAIN)
    if "\0" in text:
        raise ValueError("it is not text; save it as .npy, .npz, .mat or CSV")
    return text


def parse_number(cell: str) -> complex | None:
    """Read 1.5, 1,5, 1+2i, (1+2j), 1+-2j, 1 + 2i and the like. Return None for anything else."""
    text = cell.strip().lower().removeprefix("'")
    # Brackets round a real number could be a spreadsheet's minus sign.
    if text.startswith("(") and text.endswith(("j)", "i)")):
        text = text[1:-1].strip()
    text = re.sub(r" *([+-]) *", r"\1", text).replace("+-", "-").replace(",", ".")
    text = re.sub(r"\*?i$", "j", text)
    return complex(text) if len(text) < 200 and _NUMBER.fullmatch(text) else None


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%")) and not _SPREADSHEET_ERROR.match(line.lstrip())


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip('"') for cell in re.sub(r"\s([+-])\s+", r"\1", line).split()]
    else:
        cells = [
            c.strip() for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter that makes numbers of the most cells in the last few lines."""

    def merit(delimiter: str) -> float:
        cells = [cell for line in lines[-5:] for cell in _split(line, delimiter) if cell]
        return sum(parse_number(cell) is not None for cell in cells) / max(len(cells), 1)

    return max([mark for mark in ";\t|," if mark in lines[-1]] + [" "], key=merit)


def _is_title(cells: list[str], width: int) -> bool:
    """Text above the table. A first row of the table's width with one bad cell is not one."""
    numbers = [parse_number(cell) is not None for cell in cells if cell]
    if any(_SPREADSHEET_ERROR.match(cell) for cell in cells):
        return False
    # A column headed i or j is a name, although it reads as a number.
    if all(
        cell.isalpha() and cell.lower() not in ("nan", "inf") for cell in cells if cell
    ) and not all(numbers):
        return True
    return not any(numbers) or (len(cells) != width and not numbers[0])


def _table(rows: list[Row]) -> Array:
    width, header = len(rows[-1][1]), []
    first = 0
    while first < len(rows) and _is_title(rows[first][1], width):
        header, first = rows[first][1], first + 1
    rows = rows[first:]
    if not rows:
        raise ValueError("it holds no table of numbers")
    if len(rows) > 1 and rows[0][1] == ["", *map(str, range(width - 1))]:  # pandas' labels
        header, rows = rows[0][1], rows[1:]
    elif (
        width > 1
        and rows[0][1] == [*map(str, range(width))]
        and re.search("[.,ij]", "".join(rows[-1][1]))
    ):
        raise ValueError(
            f"it is ambiguous whether line {rows[0][0]} is column labels or data; "
            "delete it, or write its numbers with decimals"
        )
    labelled = len(header) == width and width > 1 and not header[0]
    if labelled or not any(cells[0] for _, cells in rows):
        rows, header = [(line, cells[1:]) for line, cells in rows], header[1:]

    values = []
    for line, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise ValueError(
                f"line {line} has {len(cells)} values and line {rows[0][0]} has {len(rows[0][1])}; "
                "give every row the same length"
            )
        numbers = [parse_number(cell) for cell in cells]
        if None in numbers:
            bad = cells[numbers.index(None)][:40]
            raise ValueError(f"line {line}: {bad!r} is not a number; write it like 1.5-2i")
        values.append(np.array(numbers))
    marks = {mark for _, cells in rows for mark in ".," if mark in "".join(cells)}
    if len(marks) > 1:
        raise ValueError("it mixes decimal points and commas, which is ambiguous; use one of them")
    table = np.array(values)
    parts = [
        re.search(r"(?<![a-z])(re|im)(al|ag|aginary)?(?![a-z])", name.lower()) for name in header
    ]
    if any(parts) and not table.imag.any():
        if [part and part[1] for part in parts] != ["re", "im"] * (table.shape[1] // 2):
            raise ValueError("its real and imaginary columns must alternate, or be written as 1+2i")
        table = table[:, ::2] + 1j * table[:, 1::2]
    return table


def read(path: Path) -> Array:
    """Return the file's table as a 2-D complex array."""
    with archives.explained(f"cannot read {path}", "", csv.Error):
        content = decode(archives.read_bytes(path, limits.MAX_TEXT_BYTES))
        lines = {
            number: line
            for number, line in enumerate(content.splitlines(), 1)
            if line.strip(' \t,;|"') and not _is_comment(line)
        }
        if not lines:
            raise ValueError("it is empty")
        delimiter = _delimiter(list(lines.values()))
        rows = [(number, _split(line, delimiter)) for number, line in lines.items()]
        return _table([row for row in rows if row[1]] or [(1, [""])])
