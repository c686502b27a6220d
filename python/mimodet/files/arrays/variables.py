"""What a file holds, in one form for all formats: arrays by name, and what could not be read."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from ..._types import Array
from .. import archives

MAX_DEPTH = 32  # of structs and cells; it also ends a cycle of references
PART_NAMES = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


@dataclass(frozen=True)
class Unreadable:
    """A variable that gives no array. `reason` completes "it ..."."""

    reason: str
    holds: Literal["numbers", "unknown", "other"] = "numbers"


@dataclass(frozen=True)
class Cells:
    """A cell array, or one field of a struct array. The first index runs fastest in `items`."""

    shape: Sequence[int]
    items: Sequence[Node]


@dataclass(frozen=True)
class Variable:
    """An array. If it was stacked from cells, its last `cell_axes` axes run through them."""

    array: Array
    cell_axes: int = 0


Node: TypeAlias = "Array | Unreadable | Cells | dict[str, Node]"
Variables: TypeAlias = dict[str, Variable | Unreadable]

TEXT = Unreadable("is text", "other")
LOGICAL = Unreadable("holds logical values", "other")
EMPTY = Unreadable("is empty", "other")
FUNCTION = Unreadable("is a function", "other")
SPARSE = Unreadable("is sparse; save it as full(...)")
TOO_DEEP = Unreadable(f"is nested more than {MAX_DEPTH} deep", "unknown")


def foreign(kind: str) -> Unreadable:
    """Return the entry for an object of a class that only its own program can open."""
    return Unreadable(f"is of class {kind}; save its numbers as a plain array", "unknown")


class MemoryBudget:
    """The memory that one file's arrays may still take."""

    def __init__(self, limit: int) -> None:
        self._limit, self._used = limit, 0

    def take(self, shape: Sequence[int]) -> None:
        """Count an array as complex64, which is what it becomes, or refuse it."""
        if min(shape, default=0) < 0:
            raise ValueError(f"it claims the shape {tuple(shape)}")
        if (used := self._used + 8 * math.prod(shape)) > self._limit:
            raise archives.too_large("the file", used, self._limit)
        self._used = used


def join_parts(real: Array, imag: Array) -> Array:
    """Return real + j imag, in which a part that is not finite leaves the other alone."""
    joined = np.empty(real.shape, np.result_type(real, imag, np.complex64))
    joined.real, joined.imag = real, imag
    return joined


def wanted(names: Sequence[str], needed: Sequence[str], also: Sequence[str]) -> list[str]:
    """Return the top-level names to load: all, unless those `needed` are there."""
    if not needed or not set(needed) <= set(names):
        return list(names)
    return [name for name in names if name.startswith((*needed, *also))]


def _numbers(array: Array) -> Array | Unreadable:
    fields = {name.lower(): array[name] for name in array.dtype.names or ()}
    for pair in PART_NAMES:
        if set(pair) == set(fields) and all(f.dtype.kind in "iuf" for f in fields.values()):
            array = join_parts(fields[pair[0]], fields[pair[1]])
    if array.dtype.names:
        return Unreadable(f"has the fields {', '.join(fields)}; save a plain array", "unknown")
    if array.dtype.kind not in "iufc":
        return LOGICAL if array.dtype.kind == "b" else TEXT
    return array if array.size else EMPTY


def _stack(cells: Cells, items: Sequence[Variable]) -> Variable:
    shape = [size for size in cells.shape if size > 1] or [1]
    stack = np.stack([item.array for item in items], -1)
    stack = stack.reshape((*stack.shape[:-1], *shape), order="F")
    return Variable(stack, items[0].cell_axes + len(shape))


def _flatten_cells(name: str, cells: Cells) -> Iterator[tuple[str, Variable | Unreadable]]:
    items: Sequence[Any] = cells.items
    if not items:
        yield name, EMPTY
    elif len(items) == 1:
        yield from _flatten(name, items[0])
    elif all(isinstance(item, dict) and item.keys() == items[0].keys() for item in items):
        fields: Node = {key: Cells(cells.shape, [item[key] for item in items]) for key in items[0]}
        yield from _flatten(name, fields)
    else:
        each = [dict(_flatten(f"{name}{{{k}}}", item)) for k, item in enumerate(items, 1)]
        entries = [found.get(f"{name}{{{k}}}") for k, found in enumerate(each, 1)]
        arrays = [entry for entry in entries if isinstance(entry, Variable)]
        if len(arrays) == len(items) and len({entry.array.shape for entry in arrays}) == 1:
            yield name, _stack(cells, arrays)
            return
        matrices = any(
            entry.array.size > 1 if isinstance(entry, Variable) else entry.holds == "numbers"
            for found in each
            for entry in found.values()
        )
        reason = f"has cells that are not arrays of one shape; name one, as in {name}{{1}}"
        yield name, Unreadable(reason, "numbers" if matrices else "other")
        for found in each:
            yield from found.items()


def _flatten(name: str, node: Node) -> Iterator[tuple[str, Variable | Unreadable]]:
    if isinstance(node, dict):
        if name and not node:
            yield name, EMPTY
        for key, child in node.items():
            yield from _flatten(f"{name}.{key}" if name else key, child)
    elif isinstance(node, Cells):
        yield from _flatten_cells(name, node)
    else:
        entry = node if isinstance(node, Unreadable) else _numbers(node)
        yield name, entry if isinstance(entry, Unreadable) else Variable(entry)


def flatten(tree: Node) -> Variables:
    """Name a struct's fields as `link.H`, and stack cells of one shape along further axes."""
    return dict(_flatten("", tree))
