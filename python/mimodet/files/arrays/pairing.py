"""Which matrix belongs to which received vector, told from the axes of the two arrays."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from .axes import COUNTING, Named
from .channels import Channels

Placement = dict[int, int]  # from an array's axes, but those of length 1, to axes of y
ANY = "any"  # the name of an axis that may count, or hold antennas
_MOST_PLACEMENTS = 24


@dataclass(frozen=True)
class Pairing:
    """The number of each vector's matrix, in the order of y's rows, and the same in words."""

    index: Array
    words: str


@dataclass(frozen=True)
class Pairings:
    """The pairing taken, the others that the shapes allow, and whether to warn of those."""

    taken: Pairing
    others: Sequence[Pairing] = ()
    in_doubt: bool = False


def first_fastest(grid: Named) -> bool:
    """Whether rows run through this grid as in MATLAB: they do if its antennas come first."""
    return grid.names[0] == "rx"


def placements(source: Named, axes: Sequence[int], target: Named) -> list[Placement]:
    """Return the ways to lay these axes of `source` along axes of `target` that are as long."""

    def agree(name: str, other: str) -> bool:
        if name in (ANY, other):
            return True
        is_free = (name == "count" and other not in source.names) or (
            other == "count" and name not in target.names
        )
        return is_free and name in COUNTING and other in COUNTING

    def extend(placed: Placement, rest: Sequence[int]) -> Iterator[Placement]:
        if not rest:
            yield placed
            return
        for axis, (size, name) in enumerate(zip(target.array.shape, target.names, strict=True)):
            is_open = axis not in placed.values() and size == source.array.shape[rest[0]]
            if is_open and agree(source.names[rest[0]], name):
                yield from extend({**placed, rest[0]: axis}, rest[1:])

    long = [axis for axis in axes if source.array.shape[axis] > 1]
    return list(itertools.islice(extend({}, long), _MOST_PLACEMENTS))


def side_by_side(source: Named, axes: Sequence[int], along: Sequence[int]) -> Placement | None:
    """Return the placement of the first axis on the first and so on, if they are as many."""
    long = [axis for axis in axes if source.array.shape[axis] > 1]
    if len(along) not in (len(axes), len(long)):
        return None
    pairs = zip(axes if len(axes) == len(along) else long, along, strict=True)
    return {axis: other for axis, other in pairs if axis in long}


def laid_out(values: Array, placement: Placement, ndim: int) -> Array:
    """Return the values with `ndim` axes, ready to be broadcast along the placement's target."""
    shape = [1] * ndim
    for axis, other in placement.items():
        shape[other] = values.shape[axis]
    unplaced = [axis for axis in range(values.ndim) if axis not in placement]
    return values.transpose(*sorted(placement, key=placement.__getitem__), *unplaced).reshape(shape)


def along(placement: Placement) -> str:
    """Return the axes of y that a placement covers, in words."""
    axes = ", ".join(str(axis) for axis in placement.values())
    return f"along {'axis' if len(placement) == 1 else 'axes'} {axes} of y"


def _long(grid: Named, forwards: bool = True) -> list[int]:
    """Return the axes that count and are longer than 1."""
    axes = [axis for axis in grid.where(*COUNTING) if grid.array.shape[axis] > 1]
    return axes if forwards else axes[::-1]


def numbers(H: Channels) -> Array:
    """Return each matrix's number, with the axes of H."""
    return np.arange(len(H.matrices)).reshape(
        H.grid.count_shape, order="F" if H.first_fastest else "C"
    )


def per_vector(values: Array, y: Named) -> Array:
    """Return one value for each of y's rows, from values that broadcast along its axes."""
    return np.broadcast_to(values, y.count_shape).ravel("F" if first_fastest(y) else "C")


def _by_axes(H: Channels, y: Named, found: list[Placement], is_named: bool) -> Pairings:
    axes = H.grid.where(*COUNTING)
    parallel = [side_by_side(H.grid, axes, each) for each in (y.where(*COUNTING), _long(y))]
    # The axes of H that run fastest on those of y that do, as with subcarriers used in turn.
    in_turn = dict(zip(_long(H.grid, H.first_fastest), _long(y, first_fastest(y)), strict=False))
    taken = next((p for p in (*parallel, in_turn) if p in found), None)
    if taken is None and len(found) > 1:
        raise ValueError("they fit in several ways")
    taken = found[0] if taken is None else found[found.index(taken)]
    first, *others = (
        Pairing(per_vector(laid_out(numbers(H), p, y.array.ndim), y), along(p))
        for p in (taken, *(p for p in found if p != taken))
    )
    is_plain = taken in parallel and (is_named or first_fastest(H.grid) == first_fastest(y))
    return Pairings(first, others, bool(others) and not is_plain)


def _by_rows(H: Channels, y: Named, matlab: bool) -> Pairings:
    """Pair where one of the two is a plain list, and has no axes to go by."""
    count, vectors = len(H.matrices), math.prod(y.counts)
    rows, lengths = np.arange(vectors), [y.array.shape[a] for a in _long(y, first_fastest(y))]
    if len(lengths) == 1 and vectors % count == 0:
        orders = ["F", "C"] if H.first_fastest or (matlab and first_fastest(H.grid)) else ["C", "F"]
        ways = []
        for order in orders[: len(_long(H.grid))]:
            listed = numbers(H).ravel("F" if order == "F" else "C")
            how = f", its {'first' if order == 'F' else 'last'} axis fastest"
            how *= len(_long(H.grid)) > 1
            ways.append(Pairing(listed[rows % count], f"in turn{how}"))
            if (run := vectors // count) > 1:
                ways.append(Pairing(listed[rows // run], f"each for {run} vectors in a row{how}"))
        return Pairings(ways[0], ways[1:], in_doubt=True)
    if len(_long(H.grid)) == 1 and count in np.cumprod(lengths)[1:]:
        crossed = rows.reshape(y.count_shape, order="C" if first_fastest(y) else "F")
        other = Pairing(per_vector(crossed, y) % count, "in turn, with the axes of y reversed")
        return Pairings(Pairing(rows % count, "in turn, in the order of the rows"), [other], True)
    if len(lengths) < 2 and vectors % count:
        raise ValueError(f"{vectors} vectors are no multiple of {count} matrices")
    raise ValueError(f"y has no axes for the {H.grid.counts} matrices among its {y.counts} vectors")


def pair(H: Channels, y: Named, is_named: bool, matlab: bool) -> Pairings:
    """Pair matrices with vectors, or say why they do not fit.

    `is_named` says that the user named the axes of H, and `matlab` that MATLAB wrote it.
    """
    if len(H.matrices) == 1:
        return Pairings(Pairing(np.zeros(math.prod(y.counts), np.intp), "for all vectors"))
    if found := placements(H.grid, H.grid.where(*COUNTING), y):
        return _by_axes(H, y, found, is_named)
    if (set(H.grid.labels) & set(y.labels)) - {"count"}:
        raise ValueError(
            "their axes of one name must be as long, and each axis of H needs one of y"
        )
    return _by_rows(H, y, matlab)
