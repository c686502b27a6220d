"""Arithmetic on batches of small complex64 matrices, where NumPy's would cost most of the time.

In a product, a first axis of length 1 serves all frames.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from .._kernels import ofdm as kernels
from .._types import Array
from ..simd import simd_target

_Batch = TypeVar("_Batch", bound="Batch")


@dataclasses.dataclass
class Batch:
    """Arrays whose first axis counts frames. Indexing picks frames from all of them."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self: _Batch, frames: Any) -> _Batch:
        return type(self)(*[values[frames] for values in vars(self).values()])

    def __setitem__(self: _Batch, frames: Any, other: _Batch) -> None:
        for name, values in vars(self).items():
            values[frames] = getattr(other, name)

    def joined(self: _Batch, other: _Batch) -> _Batch:
        """Return these frames and then the other's. All members must be arrays."""
        if not len(self):
            return other
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))  # noqa: B905


def objects(items: Sequence[Any] | Array) -> Array:
    """Return an array of these objects. `np.array` would unpack those that are sequences."""
    array: Array = np.frompyfunc(items.__getitem__, 1, 1)(np.arange(len(items)))
    return array


def keep_freed_memory() -> None:
    """Spare each batch the page faults of memory that the last one gave back to the system.

    glibc keeps blocks up to the size of the largest that was freed so far, to a limit of 32 MiB.
    This frees one, whose pages are never touched. With another allocator it does nothing.
    """
    np.empty(31 << 20, np.uint8)


def single(values: Any) -> Array:
    """Return contiguous complex64 values."""
    return np.ascontiguousarray(values, np.complex64)


def power(values: Array) -> Array:
    """Return |values|^2."""
    squares: Array = np.square(values.real) + np.square(values.imag)
    return squares


def phasors(radians: Array) -> Array:
    """Return exp(j radians), ten times as fast as `np.exp`."""
    radians, values = np.asarray(radians, np.float32), np.empty(np.shape(radians), np.complex64)
    values.real, values.imag = np.cos(radians), np.sin(radians)
    return values


def _frames(a: Array, b: Array) -> int:
    return len(b) if len(a) == 1 else len(a)


def multiply(a: Array, b: Array) -> Array:
    """Return (frames, i, j) times (frames, j, ...), as (frames, i, ...)."""
    columns = math.prod(b.shape[2:])
    out = np.empty((_frames(a, b), a.shape[1], columns), np.complex64)
    kernels.multiply(single(a), single(b).reshape(*b.shape[:2], columns), out, simd_target())
    return out.reshape(*out.shape[:2], *b.shape[2:])


def transform(values: Array, matrix: Array) -> Array:
    """Return (..., i) values times one (i, j) matrix."""
    if not values.size:
        return np.empty((*values.shape[:-1], matrix.shape[1]), np.complex64)
    rows = multiply(values.reshape(1, -1, len(matrix)), matrix[None])
    return rows.reshape(*values.shape[:-1], -1)


def on_subcarriers(a: Array, b: Array) -> Array:
    """Return (frames, i, j, K) times (frames, j, k, K), on each of K subcarriers."""
    out = np.empty((_frames(a, b), a.shape[1], *b.shape[2:]), np.complex64)
    kernels.multiply_on_subcarriers(single(a), single(b), out, simd_target())
    return out


def inverse(matrices: Array) -> Array:
    """Return the inverses of (..., n, n) positive definite or triangular matrices.

    NumPy's wakes OpenBLAS's threads at any size, and they then spin for a tenth of a second.
    """
    out = np.array(matrices, np.complex128, order="C")
    kernels.invert(out.reshape(-1, *out.shape[-2:]))
    return out.astype(np.result_type(matrices, np.complex64), copy=False)


def gram(a: Array) -> Array:
    """Return A A^H for (frames, rows, ...), with the other axes as columns."""
    out = np.empty((len(a), a.shape[1], a.shape[1]), np.complex64)
    if len(a):
        kernels.gram(single(a).reshape(*a.shape[:2], -1), out, simd_target())
    return out


def energy(a: Array, kept: int = 1) -> Array:
    """Return the sum of |a|^2 over all axes but the first and the last `kept`."""
    out = np.empty((len(a), *a.shape[a.ndim - kept :]), np.float32)
    if len(a):
        kernels.column_energy(single(a).reshape(len(a), -1, out[0].size), out, simd_target())
    return out


def antenna_energy(values: Array) -> Array:
    """Return the (frames, n_rx) sums of |values|^2 over the other axes."""
    sums: Array = energy(values.reshape(-1, *values.shape[2:])).sum(1)
    return sums.reshape(values.shape[:2])


def gather(llrs: Array, places: Array, factors: Array, period: int = 0) -> Array:
    """Return factors * llrs[:, places] in float32, with each frame's LLRs taken as one row.

    If the places that are `period` apart lie close together, saying so saves time.
    """
    out = np.empty((len(llrs), len(places)), np.float32)
    rows = np.ascontiguousarray(llrs, np.float32).reshape(len(llrs), -1)
    order, scales = np.asarray(places, np.int32), np.asarray(factors, np.float32)
    kernels.gather(rows, order, scales, period or len(places), out)
    return out
