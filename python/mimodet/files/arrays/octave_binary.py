"""The format of Octave's `save -binary` and `save -float-binary`."""

from __future__ import annotations

import math

import numpy as np

from ..._types import Array
from . import octave, variables
from .variables import Cells, MemoryBudget, Node

MAGIC = b"Octave-1-"
# Floats are stored as the type that a byte before them names: `save_type` in Octave's data-conv.h.
_STORED = ("u1", "u2", "u4", "i1", "i2", "i4", "f4", "f8", "u8", "i8")
_NAMED_TYPE = 255


class _Parser:
    def __init__(self, data: bytes, budget: MemoryBudget) -> None:
        self._data, self._budget = data, budget
        self._order = ">" if data[len(MAGIC) :].startswith(b"B") else "<"
        self.at = len(MAGIC) + 2

    def _take(self, code: str, count: int = 1) -> Array:
        dtype, start = np.dtype(self._order + code), self.at
        self.at += count * dtype.itemsize
        if count < 0 or self.at > len(self._data):
            raise ValueError("it is cut short or damaged")
        return np.frombuffer(self._data, dtype, count, start)

    def _int(self, code: str = "i4") -> int:
        return int(self._take(code)[0])

    def _string(self) -> str:
        return self._take("u1", self._int()).tobytes().decode(errors="replace")

    def _shape(self) -> list[int]:
        first = self._int()
        shape: list[int] = self._take("i4", -first).tolist() if first < 0 else [first, self._int()]
        if len(shape) > 32 or min(shape) < 0:
            raise ValueError("a shape is damaged")
        return shape

    def _floats(self, count: int, is_complex: bool = False) -> Array:
        # With -float-binary, Octave 7 gives an empty matrix no type; a name's length follows.
        if not count and self._data[self.at + 1 : self.at + 2] == b"\0":
            return np.empty(0)
        if (stored := self._int("u1")) >= len(_STORED):
            raise ValueError("a number type is damaged")
        values = self._take(_STORED[stored], count * (1 + is_complex))
        return variables.join_parts(values[::2], values[1::2]) if is_complex else values

    def _skip(self, kind: str, depth: int) -> None:
        """Pass over a value. Nothing gives its length, so each type must be understood."""
        if kind == "bool":
            self._take("u1")
        elif kind == "bool matrix" or kind.endswith("string"):
            self._take("u1", math.prod(self._shape()))
        elif kind == "null_matrix":
            self._floats(math.prod(self._shape()))
        elif kind.startswith("sparse"):
            _, _, columns, filled = self._take("i4", 4).tolist()
            self._take("i4", columns + 1 + filled)
            if "bool" in kind:
                self._take("u1", filled)
            else:
                self._floats(filled, "complex" in kind)
        elif kind == "function handle":
            name, _, captured = self._string().partition(" ")
            if name == "@<anonymous>":
                self._string()
                for _ in range(int(captured or 0)):
                    self.variable(depth)
        else:
            raise ValueError(f"it holds a value of type {kind[:40]!r}, which cannot be passed over")

    def _value(self, kind: str, depth: int) -> Node:
        if kind in ("struct", "scalar struct", "class"):
            if kind == "struct":
                self._shape()
            elif kind == "class":
                self._string()
            return dict(self.variable(depth) for _ in range(self._int()))
        if kind == "cell":
            shape = self._shape()
            return Cells(shape, [self.variable(depth)[1] for _ in range(math.prod(shape))])
        if kind in ("range", "double_range"):
            base, limit, step = self._floats(3).tolist()
            return octave.expand_range(base, limit, step, self._budget)
        if kind == "permutation matrix":
            size, by_column = self._int(), bool(self._int("u1"))
            return octave.permutation(self._take("i8", size), by_column, self._budget)
        if (known := octave.without_array(kind)) is not None:
            self._skip(kind, depth)
            return known
        shape = [1, 1] if kind.endswith("scalar") else self._shape()
        if "diagonal" in kind:
            return octave.diagonal(self._floats(min(shape), "complex" in kind), shape, self._budget)
        self._budget.take(shape)
        if "int" in kind:
            values = self._take(np.dtype(kind.split()[0]).str[1:], math.prod(shape))
        else:
            values = self._floats(math.prod(shape), "complex" in kind)
        return values.reshape(shape, order="F")

    def variable(self, depth: int) -> tuple[str, Node]:
        """Read the next name and its value."""
        if depth > variables.MAX_DEPTH:
            raise ValueError(f"it {variables.TOO_DEEP.reason}")
        name, _doc, _is_global = self._string(), self._string(), self._int("u1")
        if self._int("u1") != _NAMED_TYPE:
            raise ValueError("a type is damaged, or is from before Octave 3")
        return name, self._value(self._string(), depth + 1)


def read(data: bytes, budget: MemoryBudget) -> Node:
    """Return the variables in a file's bytes."""
    parser, tree = _Parser(data, budget), {}
    try:
        while parser.at < len(data):
            name, tree[name] = parser.variable(0)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{error}; save the arrays again, alone or with -v7") from None
    return tree
