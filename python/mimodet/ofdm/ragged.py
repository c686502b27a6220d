"""Batches of frames that differ in length, whose OFDM symbols follow each other in one array.

Vectors are (symbols, subcarriers, n), and matrices (frames, subcarriers or 1, rows, columns).
"""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

import numpy as np

from .._kernels import ragged as kernels
from .._types import Array
from .arrays import Batch, single

_Ragged = TypeVar("_Ragged", bound="Ragged")


@dataclasses.dataclass
class Ragged(Batch):
    """Each member has a row for each frame, or one for each symbol. Indexing picks frames."""

    symbols: Array  # how many each frame has

    def __getitem__(self: _Ragged, frames: Any) -> _Ragged:
        count, rows = len(self), symbol_rows(self.symbols, frames)
        return type(self)(*(v[frames if len(v) == count else rows] for v in vars(self).values()))

    def pieces(self, most: int) -> list[slice]:
        """Return runs of frames that have about `most` symbols."""
        ends = (np.flatnonzero(np.diff(self.symbols.cumsum() // most)) + 1).tolist()
        return list(map(slice, [0, *ends], [*ends, len(self)]))


def symbol_numbers(symbols: Array) -> Array:
    """Return each symbol's number within its frame."""
    numbers: Array = np.arange(symbols.sum()) - (symbols.cumsum() - symbols).repeat(symbols)
    return numbers


def symbol_rows(symbols: Array, frames: Any) -> Any:
    """Return the index of the symbols of some frames, which must be in ascending order."""
    if isinstance(frames, slice):
        first = int(symbols[: frames.start or 0].sum())
        return slice(first, first + int(symbols[frames].sum()))
    chosen = np.zeros(len(symbols), bool)
    chosen[frames] = True
    return chosen.repeat(symbols)


def frame_sums(values: Array, symbols: Array) -> Array:
    """Return the sums over each frame's symbols."""
    sums: Array = np.add.reduceat(values, symbols.cumsum() - symbols)
    return sums


def apply(matrices: Array, vectors: Array, symbols: Array) -> Array:
    """Return each vector times the matrix of its frame and subcarrier."""
    out = np.empty((*vectors.shape[:2], matrices.shape[2]), np.complex64)
    kernels.apply(symbols, single(matrices), single(vectors), out)
    return out


def correlate(a: Array, b: Array, symbols: Array) -> Array:
    """Return the sums of a b^H over each frame's symbols."""
    out = np.empty((len(symbols), *a.shape[1:], b.shape[2]), np.complex64)
    kernels.correlate(symbols, single(a), single(b), out)
    return out
