"""Octave's text format, which its `save` writes by default."""

from __future__ import annotations

import codecs
import math
import re

import numpy as np

from ..._types import Array
from .. import text
from . import octave, variables
from .variables import Cells, MemoryBudget, Node

_KEYWORD = re.compile(r"\s*[#%] *(\w+): *([^\n]*)\n")
_NAME = re.compile(r"^[ \t]*[#%] *name:", re.MULTILINE)
_START = re.compile(r"^\s*[#%] *name: .*\s*[#%] *type: ", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*[#%].*", re.MULTILINE)
_PUNCTUATION = str.maketrans("(),", "   ")


def _decode(data: bytes) -> str:
    if b"\0" in data[:4] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = text.decode(data).encode()
    # Octave counts a string's length in bytes, so each byte stays one character.
    content = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    first_end = re.search(r"\r\n?|\n", content)
    return content.replace(first_end[0], "\n") if first_end else content


def recognises(start: bytes) -> bool:
    """Whether a file that starts so has this format."""
    letters = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\r", b"\n")
    return bool(_START.search(letters.decode("latin-1")))


class _Parser:
    def __init__(self, content: str, budget: MemoryBudget) -> None:
        self._text, self._budget, self.at = content + "\n", budget, 0

    def _keyword(self, *names: str) -> str | None:
        """Take the next line's value, if it has one of these keywords."""
        found = _KEYWORD.match(self._text, self.at)
        if not found or found[1] not in names:
            return None
        self.at = found.end()
        return found[2].strip()

    def _count(self, name: str) -> int:
        value = self._keyword(name)
        if value is None or not value.isdecimal():
            raise ValueError(f"expected '# {name}:' and a count")
        return int(value)

    def _line(self) -> str:
        start, self.at = self.at, self._text.index("\n", self.at) + 1
        return self._text[start : self.at]

    def _shape(self) -> tuple[list[int], bool]:
        """Return a shape, and whether the values follow row by row."""
        if self._keyword("ndims"):
            return [int(size) for size in self._line().split()], False
        return [self._count("rows"), self._count("columns")], True

    def _until_next(self) -> str:
        found = _NAME.search(self._text, self.at)
        start, self.at = self.at, found.start() if found else len(self._text)
        return self._text[start : self.at]

    def _numbers(self, count: int, is_complex: bool = False) -> Array:
        start, body = self.at, _COMMENT.sub("", self._until_next())
        end, self.at = self.at, start  # so that an error names the line where the values start
        if is_complex and body.count("(") != count:  # Octave also reads a lone real part
            body = re.sub(r"(\([^)]*\))|(\S+)", lambda m: m[1] or f"({m[2]},0)", body)
        if body.count("(") != body.count(")") or (not is_complex and "," in body):
            raise ValueError("expected numbers such as 1.5, or (1.5,-2) in a complex matrix")
        words = re.sub(r"\bNA\b", "nan", body).translate(_PUNCTUATION).split()
        if len(words) != count * (1 + is_complex):
            raise ValueError(f"expected {count} values, got {len(words) / (1 + is_complex):g}")
        values, self.at = np.array(words, float), end
        return values.view(complex) if is_complex else values

    def _skip_string(self) -> None:
        # By length, since a string may hold lines that look like a variable.
        if rows := self._keyword("elements"):
            for _ in range(int(rows)):
                length = self._count("length")
                self.at += length
        else:
            length = math.prod(self._shape()[0])
            self.at += max(length, 0)

    def _skip_function(self, depth: int) -> None:
        body = self._until_next()
        captured = re.search(r"[#%] length: (\d+)", body)
        for _ in range(int(captured[1]) if captured else 0):
            self.variable(depth)

    def _value(self, kind: str, depth: int) -> Node:
        if kind in ("struct", "scalar struct", "class"):
            self._keyword("classname")
            if self._keyword("ndims"):
                self._line()
            return dict(self.variable(depth) for _ in range(self._count("length")))
        if kind == "cell":
            shape, _ = self._shape()
            return Cells(shape, [self.variable(depth)[1] for _ in range(math.prod(shape))])
        if kind.endswith("range"):
            base, limit, step = self._numbers(3).tolist()
            return octave.expand_range(base, limit, step, self._budget)
        if kind == "permutation matrix":
            size, by_column = self._count("size"), self._keyword("orient") == "c"
            return octave.permutation(self._numbers(size) - 1, by_column, self._budget)
        if (known := octave.without_array(kind)) is not None:
            if kind.endswith("string"):
                self._skip_string()
            elif kind == "function handle":
                self._skip_function(depth)
            return known
        shape, by_row = ([1, 1], True) if kind.endswith("scalar") else self._shape()
        is_complex = "complex" in kind
        if "diagonal" in kind:
            return octave.diagonal(self._numbers(min(shape), is_complex), shape, self._budget)
        self._budget.take(shape)
        values = self._numbers(math.prod(shape), is_complex)
        return values.reshape(shape, order="C" if by_row else "F")

    def more(self) -> bool:
        """Move to the next variable, if there is one."""
        self._until_next()
        return self.at < len(self._text)

    def variable(self, depth: int) -> tuple[str, Node]:
        """Read the next name and its value."""
        if depth > variables.MAX_DEPTH:
            raise ValueError(f"it {variables.TOO_DEEP.reason}")
        self.more()
        name, kind = self._keyword("name"), self._keyword("type")
        if name is None or kind is None:
            raise ValueError("expected '# name:' and '# type:'")
        return name, self._value(kind.removeprefix("global "), depth + 1)


def read(data: bytes, budget: MemoryBudget) -> Node:
    """Return the variables in a file's bytes."""
    content = _decode(data)
    parser, tree = _Parser(content, budget), {}
    try:
        while parser.more():
            name, tree[name] = parser.variable(0)
    except (ValueError, OverflowError) as error:
        line = content.count("\n", 0, parser.at) + 1
        raise ValueError(f"from line {line}: {error}; save it again from Octave") from None
    return tree
