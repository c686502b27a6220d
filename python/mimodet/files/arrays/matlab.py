"""MATLAB files up to v7, through SciPy. Those of v7.3 are HDF5."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import matlab
from scipy.sparse import issparse

from . import variables
from .variables import Cells, MemoryBudget, Node, Unreadable

_HEADER_BYTES = 128
_NOT_LOADED = {"logical": variables.LOGICAL, "char": variables.TEXT, "sparse": variables.SPARSE}


def _node(value: Any, depth: int = 0) -> Node:
    if depth > variables.MAX_DEPTH:
        return variables.TOO_DEEP
    if issparse(value):
        return variables.SPARSE
    if isinstance(value, matlab.MatlabFunction):
        return variables.FUNCTION
    if isinstance(value, matlab.MatlabOpaque):
        return variables.foreign("object")
    if isinstance(value, str):
        raise ValueError(value)  # SciPy puts its error in the variable's place
    if value is None:
        return variables.EMPTY
    if value.dtype.names:
        return {name: _node(np.asarray(value)[name], depth + 1) for name in value.dtype.names}
    if value.dtype.hasobject:
        return Cells(value.shape, [_node(item, depth + 1) for item in value.ravel("F")])
    return np.asarray(value)


def _pieces(file: IO[bytes]) -> Iterator[io.BytesIO]:
    """Yield each variable as a file of its own, since SciPy gives up on a file at one fault."""
    end = file.seek(0, io.SEEK_END)
    file.seek(0)
    header = file.read(_HEADER_BYTES)
    while tag := file.read(8):
        size = int.from_bytes(tag[4:], "little" if header.endswith(b"IM") else "big")
        if len(tag) < 8 or size > end - file.tell():
            raise ValueError("it is cut short")
        yield io.BytesIO(header + tag + file.read(size))


def _object(piece: io.BytesIO) -> tuple[str, Node]:
    name, value = matlab.loadmat(piece).popitem()
    if "s0" not in value.dtype.names:
        return name, variables.foreign("object")
    # SciPy calls every object "None", and keeps its name and class in these fields.
    kind = value["s2"][0].decode()
    return value["s0"][0].decode(), variables.TEXT if kind == "string" else variables.foreign(kind)


def read(path: Path, budget: MemoryBudget, needed: Sequence[str], also: Sequence[str]) -> Node:
    """Return the file's variables. One that cannot be read does not spoil the others."""
    tree: dict[str, Node] = {}
    listed: dict[str, tuple[Sequence[int], str, io.BytesIO]] = {}
    with path.open("rb") as file:
        for piece in (
            _pieces(file) if matlab.matfile_version(file)[0] else [io.BytesIO(file.read())]
        ):
            try:
                listed |= {
                    name: (shape, kind, piece) for name, shape, kind in matlab.whosmat(piece)
                }
            except TypeError:  # an object has no shape
                tree.update([_object(piece)])
    listed.pop("__function_workspace__", None)
    for name in variables.wanted(list(listed), needed, also):
        shape, kind, piece = listed[name]
        if kind in _NOT_LOADED:
            tree[name] = _NOT_LOADED[kind]
            continue
        try:
            budget.take(shape)
            tree[name] = _node(matlab.loadmat(piece, variable_names=[name])[name])
        except Exception as error:  # SciPy raises almost anything on damage
            tree[name] = Unreadable(f"is damaged or too large ({error}); save it again")
    return tree
