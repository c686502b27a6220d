"""A file's noise variances or covariances, paired with the received vectors by their axes."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from . import pairing
from .axes import COUNTING, Named
from .channels import Channels
from .pairing import ANY, Placement


@dataclass(frozen=True)
class Noise:
    """Vector b has `values[index[b]]`: a variance, one for each antenna, or a covariance."""

    values: Array
    index: Array
    words: str


@dataclass(frozen=True)
class Target:
    """What noise is paired with: y, and H with the number of each vector's matrix."""

    y: Named
    H: Channels
    matrix_index: Array


def _like_y(y: Named) -> list[Named]:
    """Return y, and y with its antennas on one axis if they are on several."""
    if len(antennas := y.where("rx")) == 1:
        return [y]
    shape = list(y.array.shape)
    for axis in antennas:
        shape[axis] = y.size("rx") if axis == antennas[0] else 1
    return [y, Named(np.broadcast_to(0, shape), y.names)]


def _choose(noise: Named, y: Named, found: list[Placement], positional: bool) -> Placement | None:
    """Return the one placement that the shapes leave, if there is one."""
    if len(found) == 1:
        return found[0]
    for axes in (range(y.array.ndim), y.where(*COUNTING)) if positional else ():
        if len(axes) == noise.array.ndim:
            parallel = pairing.side_by_side(noise, range(len(axes)), axes)
            if parallel in found:
                return parallel
    return None


def _spread(noise: Named, y: Named, placement: Placement) -> Noise:
    laid = pairing.laid_out(noise.array, placement, y.array.ndim)
    antennas = y.where("rx")
    counted = {axis: other for axis, other in placement.items() if other not in antennas}
    words = [pairing.along(counted)] * bool(counted)
    if by_antenna := len(counted) < len(placement):
        shape = [y.array.shape[a] if a in antennas else n for a, n in enumerate(laid.shape)]
        laid, words = np.broadcast_to(laid, shape), ["for each antenna", *words]
    values = Named(laid, y.names).rows("rx")
    shape = [1 if axis in antennas else n for axis, n in enumerate(laid.shape)]
    index = pairing.per_vector(np.arange(len(values)).reshape(shape), y)
    return Noise(values if by_antenna else values[:, 0], index, ", ".join(words))


def _with_matrices(noise: Named, to: Target) -> Noise | None:
    """Pair values that have the axes of H's matrices, and perhaps antennas, as H is paired."""
    grid = to.H.grid
    shape = grid.array.shape
    kept = [axis for axis, name in enumerate(grid.names) if name != "tx"]
    like = Named(np.broadcast_to(0, [shape[a] for a in kept]), tuple(grid.names[a] for a in kept))
    found = pairing.placements(noise, range(noise.array.ndim), like)
    if (placement := _choose(noise, like, found, noise.array.ndim > 1)) is None:
        return None
    each = _spread(noise, like, placement)
    numbers = pairing.per_vector(pairing.numbers(to.H).squeeze(tuple(grid.where("tx"))), like)
    index = each.index[np.argsort(numbers)][to.matrix_index]
    return Noise(each.values, index, "for each antenna, " * (each.values.ndim > 1) + "as H is")


def _place(noise: Named, to: Target, positional: bool) -> Noise:
    vectors, size = len(to.matrix_index), noise.array.size
    if size == 1:
        return Noise(noise.array.reshape(1), np.zeros(vectors, np.intp), "for all vectors")
    for y in _like_y(to.y):
        if not (found := pairing.placements(noise, range(noise.array.ndim), y)):
            continue
        if (placement := _choose(noise, y, found, positional)) is not None:
            return _spread(noise, y, placement)
        if (noise.array == noise.array.flat[0]).all():
            return _spread(noise, y, found[0])
        on_antennas = any(y.names[axis] == "rx" for p in found for axis in p.values())
        if not on_antennas and size == len(to.H.matrices) and (same := _with_matrices(noise, to)):
            return same
        ways = [
            " and ".join(f"{y.names[axis]} (axis {axis})" for axis in p.values()) for p in found[:3]
        ]
        raise ValueError(f"it is ambiguous whether it runs along {' or '.join(ways)}")
    is_list = sum(n > 1 for n in to.y.counts) < 2
    if is_list and (same := _with_matrices(noise, to)):
        return same
    if size == vectors == max(noise.array.shape) and "rx" not in noise.names:
        warnings.warn(
            f"the {size} noise values are taken in the order of the output's rows; "
            f"save them with the shape {to.y.counts} to pair them by axes",
            stacklevel=2,
        )
        return Noise(noise.array.ravel(), np.arange(size), "in the order of the rows")
    raise ValueError("expected one value, or values along axes of y, such as one for each antenna")


def _named(array: Array, names: tuple[str, ...], matlab: bool) -> Named:
    if len(names) < array.ndim and np.squeeze(array).ndim == len(names):
        array = np.squeeze(array)
    elif matlab and len(names) > array.ndim:  # MATLAB drops last axes of length 1
        array = array.reshape(array.shape + (1,) * (len(names) - array.ndim))
    return Named.of("--noise-axes", array, names)


def variances(array: Array, names: tuple[str, ...] | None, matlab: bool, to: Target) -> Noise:
    """Pair variances with the vectors, and with the antennas if they have an axis of those."""
    array = np.real_if_close(array)
    if array.dtype.kind == "c":
        raise ValueError("variances are real; call a covariance noise_cov")
    if (wrong := array[np.isfinite(array) & (array < 0)]).size:
        raise ValueError(f"expected noise_var >= 0 (a variance, not dB), got {wrong[0]:g}")
    noise = _named(array, names, matlab) if names else Named(array, (ANY,) * array.ndim)
    # A MATLAB vector is a row or a column by chance, and one axis alone has no position.
    is_vector = array.ndim == 1 or (matlab and array.ndim == 2 and 1 in array.shape)
    placed = _place(noise, to, positional=not is_vector)
    if placed.values.ndim == 2 and (placed.values == placed.values[:, :1]).all():
        return Noise(placed.values[:, 0], placed.index, placed.words)  # white after all
    return placed


def _is_hermitian(matrices: Array) -> bool:
    return bool(np.allclose(matrices, matrices.conj().swapaxes(-1, -2), 1e-3, 0, equal_nan=True))


def covariances(array: Array, names: tuple[str, ...] | None, matlab: bool, to: Target) -> Noise:
    """Pair covariances with the vectors. An array without two antenna axes holds diagonals."""
    square = (to.y.size("rx"),) * 2
    if not names:
        counts = ("count",) * (array.ndim - 2)
        conventions = [
            ((*counts, "rx", "rx"), array.shape[-2:]),
            (("rx", "rx", *counts), array.shape[:2]),
        ]
        fitting = [order for order, ends in conventions[:: -1 if matlab else 1] if ends == square]
        sound = [
            order
            for order in fitting
            if len(fitting) > 1
            and _is_hermitian(np.moveaxis(array, Named(array, order).where("rx"), (-2, -1)))
        ]
        names = next(iter(sound or fitting), None)
    if not names or names.count("rx") != 2:
        if np.real_if_close(array).dtype.kind == "c":
            raise ValueError(f"expected matrices of {square}, or their diagonals")
        return variances(array, names, matlab, to)
    noise = _named(array, names, matlab)
    matrices = np.moveaxis(noise.array, noise.where("rx"), (-2, -1))
    if matrices.shape[-2:] != square:
        raise ValueError(f"expected matrices of {square}")
    numbers = Named(np.arange(math.prod(noise.counts)).reshape(noise.counts), noise.labels)
    placed = _place(numbers, to, positional=len(noise.counts) > 1)
    return Noise(matrices.reshape(-1, *square), placed.values[placed.index], placed.words)
