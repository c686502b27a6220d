"""Reads a parity-check matrix in either format."""

from __future__ import annotations

from pathlib import Path

from ..._types import Array
from .. import archives, text
from . import alist, qc
from .lines import Lines

SUFFIXES = ".alist", ".qc"
_MAX_BYTES = 1 << 25


def read(path: Path) -> tuple[tuple[int, int, Array, Array], Array | None]:
    """Return what `qc.parse` does. Under any other suffix, the first line tells the format."""
    with archives.explained(f"cannot read {path}"):
        content, suffix = archives.read_bytes(path, _MAX_BYTES), path.suffix.lower()
        try:
            lines = Lines(text.decode(content))
        except ValueError:
            raise ValueError("it is not text, as .alist and .qc are") from None
        if not lines.next_length():
            raise ValueError("it is empty")
        if suffix == ".qc" or (suffix != ".alist" and lines.next_length() == 3):
            return qc.parse(lines)
        return alist.parse(lines), None
