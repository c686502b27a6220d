"""The symbols that were sent, in a capture that has them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._types import Array
from ..archives import explained
from . import choice, pairing
from .axes import Named
from .capture import Capture
from .contents import read_contents

NAMES = ("x", "symbols", "sent")
_FARTHEST = 0.25  # from a point, in least distances between points


def _indices(values: Array, points: Array) -> Array:
    """Return one stream's symbols, which are given as points or as indices into them."""
    reach = _FARTHEST * np.abs(points[1:] - points[0]).min()
    distinct, where = np.unique(values, return_inverse=True)
    are_indices = not distinct.imag.any() and np.isin(distinct.real, range(len(points))).all()
    if are_indices:
        return np.asarray(values.real, np.int64)
    pieces = np.array_split(distinct, 1 + len(distinct) // 1024)
    nearest = np.concatenate([np.abs(piece[:, None] - points).argmin(1) for piece in pieces])
    if not (close := np.abs(points[nearest] - distinct) <= reach).all():
        wrong = distinct[~close & ~np.isin(distinct, range(len(points)))]
        raise ValueError(
            f"{(wrong if wrong.size else distinct[~close])[0]:g} is neither an index from 0 to "
            f"{len(points) - 1} nor one of the points; check the --constellation and its scale, "
            "and count from 0"
        )
    indices: Array = nearest[where]
    return indices


def read_sent(path: Path, capture: Capture, streams: Sequence[Array]) -> Array:
    """Return (B, n_tx) symbols. The file has them as y is laid out, with streams for antennas."""
    contents = read_contents(path, [], NAMES)
    found = choice.with_parts_joined(contents.variables)
    if not (names := [name for wanted in NAMES for name in choice.called(found, wanted)]):
        raise ValueError(
            f"{path} must hold what was sent, as indices or points in an array named "
            f"{' or '.join(NAMES)}; it has {choice.listing(found)}"
        )
    array, grid = choice.named(contents, names[0]).array, capture.grid
    shape = list(grid.array.shape)
    for number, axis in enumerate(grid.where("rx")):
        shape[axis] = 1 if number else len(streams)
    if [n for n in array.shape if n > 1] != [n for n in shape if n > 1]:
        raise ValueError(
            f"{names[0]} of shape {array.shape} does not fit y of shape {grid.array.shape}; "
            f"save it as {tuple(shape)}, with the streams where y has the antennas"
        )
    rows = Named(array.reshape(shape), grid.names).rows(
        "rx", first_fastest=pairing.first_fastest(grid)
    )
    with explained(f"{names[0]} of {path}"):
        return np.stack([_indices(*pair) for pair in zip(rows.T, streams, strict=True)], 1)
