"""Arrays with named axes: antennas, streams, real and imaginary parts, and those that count."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from .variables import join_parts

# All of these count. One other than `count` also says which axes of two arrays belong together.
COUNTING = ("count", "batch", "frame", "symbol", "carrier")


def parse(option: str, text: str, rx: bool = True, tx: bool = False) -> tuple[str, ...]:
    """Return the names in a list such as "count,rx,tx". `rx` and `tx` say which it must have."""
    names = tuple(name.removeprefix("n_") for name in re.split(r"[\s,]+", text.strip().lower()))
    needed = ["rx"] * rx + ["tx"] * tx
    once = (*COUNTING[1:], "part")
    if (
        not set(needed) <= set(names) <= {"rx", *needed, "count", *once}
        or max(map(names.count, once)) > 1
    ):
        raise ValueError(
            f"{option} must name each axis, got {text!r}; use {' and '.join(needed) or 'rx'} for "
            f"antennas, part for real and imaginary parts, and count for the rest, "
            f"or once each {', '.join(COUNTING[1:])}"
        )
    return names


@dataclass(frozen=True)
class Named:
    """An array with a name for each axis."""

    array: Array
    names: tuple[str, ...]

    @classmethod
    def of(cls, option: str, array: Array, names: Sequence[str]) -> Named:
        """Name an array's axes, and make complex numbers of an axis called `part`."""
        said = f"{option} {','.join(names)!r}"
        if array.ndim != len(names):
            raise ValueError(
                f"{said} has {len(names)} names for an array of shape {array.shape}; name each axis"
            )
        if "part" in names:
            parts = np.moveaxis(array, names.index("part"), 0)
            if len(parts) != 2 or (array.dtype.kind == "c" and array.imag.any()):
                raise ValueError(
                    f"{said} needs real numbers and a part axis of length 2, "
                    f"got {array.dtype} of shape {array.shape}"
                )
            array = join_parts(parts[0].real, parts[1].real)
        return cls(array, tuple(name for name in names if name != "part"))

    def where(self, *names: str) -> list[int]:
        """Return the axes that have one of these names."""
        return [axis for axis, name in enumerate(self.names) if name in names]

    def size(self, name: str) -> int:
        """Return the product of the lengths of the axes with this name."""
        return math.prod(self.array.shape[axis] for axis in self.where(name))

    @property
    def counts(self) -> tuple[int, ...]:
        """The lengths of the axes that count."""
        return tuple(self.array.shape[axis] for axis in self.where(*COUNTING))

    @property
    def count_shape(self) -> tuple[int, ...]:
        """The shape, with 1 for each axis that does not count."""
        lengths = zip(self.array.shape, self.names, strict=True)
        return tuple(length if name in COUNTING else 1 for length, name in lengths)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the axes that count."""
        return tuple(name for name in self.names if name in COUNTING)

    def rows(self, *inner: str, first_fastest: bool = False) -> Array:
        """Return (count, *inner). Of the axes that share an inner name, the last runs fastest."""
        order = self.where(*COUNTING)[:: -1 if first_fastest else 1]
        order += [axis for name in inner for axis in self.where(name)]
        return self.array.transpose(order).reshape(-1, *map(self.size, inner))
