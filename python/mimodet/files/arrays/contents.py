"""Tells a data file's format from its first bytes, and reads its variables."""

from __future__ import annotations

import gzip
import re
import tempfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ... import limits
from ..._types import PathLike
from .. import archives, text
from . import isolated, octave_binary, octave_text
from .variables import MemoryBudget, Variables, flatten

_HDF5 = b"\x89HDF"
_HDF5_OFFSETS = (0, 512, 1024, 2048)  # it may follow a header of the writer's own
_GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class Contents:
    """A file's variables. `matlab` says that MATLAB or Octave wrote them, with its conventions."""

    path: Path
    variables: Variables
    matlab: bool = False
    hdf5: bool = False


def _unzip(path: Path, target: Path) -> None:
    try:
        with gzip.open(path) as packed, target.open("wb") as file:
            while block := packed.read(1 << 20):
                if (size := file.tell() + len(block)) > limits.MAX_DATA_BYTES:
                    raise archives.too_large(path, size, limits.MAX_DATA_BYTES)
                file.write(block)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"cannot read {path}: {error}; copy or save it again") from None


def _read(path: Path, start: bytes, needed: Sequence[str], also: Sequence[str]) -> Contents:
    suffix, budget = path.suffix.lower(), MemoryBudget(limits.MAX_DATA_BYTES)
    is_hdf5 = any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS)
    is_matlab = start.startswith((b"MATLAB 5", b"MATLAB 7"))
    if start.startswith((b"\x93NUMPY", b"PK\x03\x04")) or (
        suffix in (".npy", ".npz") and not (is_hdf5 or is_matlab)
    ):
        return Contents(path, flatten({**archives.read_arrays(path, limits.MAX_DATA_BYTES)}))
    with archives.explained(f"cannot read {path}"):
        if start.startswith(octave_binary.MAGIC):
            tree = octave_binary.read(archives.read_bytes(path, limits.MAX_DATA_BYTES), budget)
            return Contents(path, flatten(tree), matlab=True)
        if not (is_hdf5 or is_matlab) and octave_text.recognises(start):
            tree = octave_text.read(archives.read_bytes(path, limits.MAX_TEXT_BYTES), budget)
            return Contents(path, flatten(tree), matlab=True)
        # A .mat of v4 has no signature, and one from `save -ascii` is a table.
        if is_hdf5 or is_matlab or (suffix == ".mat" and b"\0" in start):
            return Contents(path, *isolated.read(path, is_hdf5, needed, also), hdf5=is_hdf5)
    return Contents(path, flatten(text.read(path)))


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def read_contents(path: PathLike, needed: Sequence[str] = (), also: Sequence[str] = ()) -> Contents:
    """Read a file. If it has all that is `needed`, the rest but for `also` may be left out."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise ValueError(f"there is no file {path}; check the path")
    needed, also = (
        [re.split(r"[./{(]", part.strip(" /"))[0] for name in names for part in name.split(",")]
        for names in (needed, also)
    )
    if not (start := _start(path)).startswith(_GZIP):
        return _read(path, start, needed, also)
    with tempfile.TemporaryDirectory() as folder:
        _unzip(path, plain := Path(folder, path.stem if path.suffix == ".gz" else path.name))
        try:
            found = _read(plain, _start(plain), needed, also)
        except ValueError as error:
            raise ValueError(str(error).replace(str(plain), str(path))) from None
    return Contents(path, found.variables, found.matlab, found.hdf5)
