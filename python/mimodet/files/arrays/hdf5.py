"""HDF5 files: plain ones, MATLAB's v7.3, and those of Octave's `save -hdf5`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from . import octave, variables
from .variables import Cells, MemoryBudget, Node, Unreadable

_NUMERIC = ("double", "single", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
_CLASSES = {
    "char": variables.TEXT,
    "string": variables.TEXT,
    "logical": variables.LOGICAL,
    "function_handle": variables.FUNCTION,
}
_ELSEWHERE = "is a link, or is stored in another file; name the array itself, in its own file"


def _text(value: Any) -> str:
    return value if isinstance(value, str) else bytes(value).decode().rstrip("\0")


class _Reader:
    """Walks a file. MATLAB and Octave store their axes in reverse, which is undone."""

    def __init__(self, file: Any, budget: MemoryBudget) -> None:
        self._file, self._budget = file, budget
        with Path(file.filename).open("rb") as raw:
            self.matlab = raw.read(6) == b"MATLAB"

    def member(self, group: Any, name: str, depth: int) -> Node:
        try:
            link = group.get(name, getlink=True)
            if not isinstance(link, h5py.HardLink):
                # What a soft link leads to is listed under its own name.
                return Unreadable(_ELSEWHERE, "other" if type(link) is h5py.SoftLink else "numbers")
            return self._item(group[name], depth + 1)
        except Exception as error:  # h5py raises almost anything on damage
            return Unreadable(f"is damaged or too large ({error}); save it again")

    def _members(self, group: Any, depth: int) -> dict[str, Node]:
        return {name: self.member(group, name, depth) for name in group}

    def _values(self, dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise ValueError("a part is stored in another file")
        self._budget.take(dataset.shape)
        return np.asarray(dataset[()])

    def _item(self, item: Any, depth: int) -> Node:
        if depth > variables.MAX_DEPTH:
            return variables.TOO_DEEP
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            self.matlab = True
            return self._octave(item, depth)
        kind = _text(item.attrs.get("MATLAB_class", ""))
        self.matlab |= bool(kind)
        if kind not in ("", "struct", "cell", "canonical empty", *_NUMERIC):
            return _CLASSES.get(kind) or variables.foreign(kind)
        if "MATLAB_sparse" in item.attrs:
            return variables.SPARSE
        if isinstance(item, h5py.Group):
            return self._members(item, depth)
        if not isinstance(item, h5py.Dataset) or item.shape is None or "MATLAB_empty" in item.attrs:
            return variables.EMPTY
        if item.external or item.is_virtual:
            return Unreadable(_ELSEWHERE)
        if h5py.check_ref_dtype(item.dtype):
            references = self._values(item).ravel()
            return Cells(
                item.shape[::-1], [self._item(self._file[r], depth + 1) for r in references]
            )
        if h5py.check_string_dtype(item.dtype):
            return variables.TEXT
        if item.dtype.hasobject:
            return Unreadable("has rows of unequal length; save a regular array")
        values: Node = self._values(item).T if self.matlab else self._values(item)
        return values

    def _octave(self, group: Any, depth: int) -> Node:
        if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in group):
            return Unreadable(_ELSEWHERE)
        kind, value = _text(self._values(group["type"]).item()), group["value"]
        if "OCTAVE_EMPTY_MATRIX" in group.attrs or "null" in kind:
            return variables.EMPTY
        if kind.endswith("struct"):
            return self._members(value, depth)
        if kind == "cell":
            items = self._members(value, depth)
            shape = np.ravel(items.pop("dims"))[::-1].tolist()  # type: ignore[arg-type]
            return Cells(shape, [items[name] for name in sorted(items, key=lambda n: int(n[1:]))])
        if kind.endswith("range"):
            base, limit, step = self._values(value).item()[:3]
            return octave.expand_range(base, limit, step, self._budget)
        if (known := octave.without_array(kind)) is not None:
            return known
        values: Node = np.atleast_2d(self._values(value).T)
        return values


def read(
    path: Path, budget: MemoryBudget, needed: Sequence[str], also: Sequence[str]
) -> tuple[Node, bool]:
    """Return the file's variables, and whether MATLAB or Octave wrote them."""
    with h5py.File(path, "r") as file:
        reader = _Reader(file, budget)
        names = [name for name in file if name not in ("#refs#", "#subsystem#")]
        tree = {
            name: reader.member(file, name, 0) for name in variables.wanted(names, needed, also)
        }
    return tree, reader.matlab
