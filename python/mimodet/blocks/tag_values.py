"""Channel matrices and noise to and from PMT values."""

from __future__ import annotations

import array
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from .. import limits
from .._kernels.runtime import Stop, Stopped
from .._types import Array
from .runtime.vectors import c32_bytes, from_vector, to_vectors

Shape = tuple[int, ...]


class BadValue(ValueError):
    """What is wrong with a value, as the rest of a sentence about it.

    `cause` leaves out the numbers that were found. It becomes a PMT symbol, which is never freed.
    """

    def __init__(self, fault: str, expected: str, found: object = None) -> None:
        super().__init__(fault, expected, found)
        self.cause = f"{fault}; expected {expected}"

    def __str__(self) -> str:
        fault, expected, found = self.args
        return self.cause if found is None else f"{fault}, {found}; expected {expected}"

    def of(self, subject: str) -> BadValue:
        """Return the whole sentence."""
        return BadValue(f"{subject} {self.args[0]}", *self.args[1:])


def csi_values(H: Array) -> list[Any]:
    """Return a flat c32vector for each entry along the first axis."""
    return to_vectors(H.reshape(len(H), math.prod(H.shape[1:])).astype(np.complex64, copy=False))


def wrong_type(value: Any, expected: str) -> BadValue:
    """Return the error for a value of this type."""
    kinds = (
        *("f32vector", "f64vector", "c32vector", "c64vector", "u8vector", "uniform_vector"),
        *("symbol", "number", "vector", "tuple", "bool", "null", "dict", "pair"),
    )
    found = next((kind for kind in kinds if getattr(pmt, f"is_{kind}")(value)), "value")
    return BadValue(f"has the wrong type, a PMT {found.replace('_', ' ')}", expected)


def wrong_shape(shape: Shape, expected: str) -> BadValue:
    """Return the error for a value of this shape."""
    if len(shape) == 1:
        return BadValue("has the wrong length", expected, shape[0])
    return BadValue("has the wrong shape", expected, list(shape))


def _children(value: Any) -> tuple[int, Any] | None:
    if pmt.is_vector(value):
        return pmt.length(value), pmt.vector_ref
    return (pmt.length(value), pmt.tuple_ref) if pmt.is_tuple(value) else None


def _is_row(value: Any, real_too: bool) -> bool:
    is_complex = pmt.is_c32vector(value) or pmt.is_c64vector(value)
    return bool(is_complex or (real_too and (pmt.is_f32vector(value) or pmt.is_f64vector(value))))


def shape_of(value: Any, real_too: bool = False) -> Shape:
    """Return the lengths along the first element of each level, which are none for a non-vector.

    The last level may be a c32vector or c64vector, or with `real_too` an f32vector or f64vector.
    """
    shape: list[int] = []
    while len(shape) < 4 and (level := _children(value)):
        shape.append(level[0])
        value = level[1](value, 0) if level[0] else pmt.PMT_NIL
    return (*shape, pmt.length(value)) if _is_row(value, real_too) else tuple(shape)


def read_array(
    value: Any, shapes: Sequence[Shape], expected: str, stop: Stop | None, real_too: bool = False
) -> Array:
    """Return a flat or nested value as complex64. Its shape is checked before it is copied."""
    if not (shape := shape_of(value, real_too)):
        raise wrong_type(value, expected)
    if shape not in shapes:
        raise wrong_shape(shape, expected)
    with np.errstate(over="ignore", invalid="ignore"):
        if (flat := from_vector(value)) is not None:
            return flat.astype(np.complex64, copy=False)
        values: list[complex] = []
        if not _flatten(value, shape, real_too, stop, values):
            raise BadValue("has rows of the wrong length or type", expected)
        return np.array(values, complex).astype(np.complex64).reshape(shape)


def _flatten(value: Any, shape: Shape, real_too: bool, stop: Stop | None, into: list[Any]) -> bool:
    if not shape:
        if is_number := bool(pmt.is_number(value)):
            exact = pmt.is_complex(value) or pmt.is_real(value)
            into.append(pmt.to_complex(value) if exact else pmt.to_python(value))
        return is_number
    if stop and stop.due():
        raise Stopped
    if level := _children(value):
        return level[0] == shape[0] and all(
            _flatten(level[1](value, index), shape[1:], real_too, stop, into)
            for index in range(shape[0])
        )
    fits = _is_row(value, real_too) and (pmt.length(value),) == shape
    if fits and (row := from_vector(value)) is not None:
        into += row.tolist()
    return fits


class CsiReader:
    """Reads `csi` values of one shape."""

    def __init__(self, n_carriers: int, n_rx: int, n_tx: int) -> None:
        n_carriers = limits.whole_number("n_carriers", n_carriers, 1, limits.MAX_CARRIERS)
        self.size = n_carriers * n_rx * n_tx
        if self.size > limits.MAX_TAG_VALUES:
            raise ValueError(
                f"a csi tag would hold {self.size} values, "
                f"over the limit of {limits.MAX_TAG_VALUES}; "
                "split the subcarriers among several blocks"
            )
        self._shapes: list[Shape] = [(self.size,), (n_carriers, n_rx, n_tx)]
        self._shapes += [(n_rx, n_tx)] * (n_carriers == 1)
        self._expected = (
            f"{self.size} complex values ({n_carriers} carriers x {n_rx} rx x {n_tx} tx), "
            "as a flat c32vector or c64vector or as nested vectors"
        )

    def read(self, value: Any, stop: Stop | None = None) -> bytes:
        """Return the values as the bytes of complex64, or raise BadValue."""
        return (
            c32_bytes(value, self.size)
            or read_array(value, self._shapes, self._expected, stop).tobytes()
        )


def read_covariance(value: Any, n_carriers: int, n_rx: int, stop: Stop | None = None) -> Array:
    """Return an (n_rx,) diagonal, or (1 or n_carriers, n_rx, n_rx) matrices, or raise BadValue."""
    shapes: list[Shape] = [(n_rx,)]
    expected = f"a diagonal of n_rx = {n_rx} real values"
    if n_rx <= limits.MAX_COVARIANCE_RX:
        shapes += [(n_rx * n_rx,), (n_rx, n_rx), (1, n_rx, n_rx)]
        expected += ", or an n_rx x n_rx matrix, flat or as nested vectors"
        if n_carriers * n_rx * n_rx <= limits.MAX_TAG_VALUES:
            shapes += [(n_carriers * n_rx * n_rx,), (n_carriers, n_rx, n_rx)]
            expected += ", or such a matrix for each subcarrier"
    values = read_array(value, shapes, expected, stop, real_too=True)
    return values if values.shape == (n_rx,) else values.reshape(-1, n_rx, n_rx)


def read_noise(value: Any, n_carriers: int) -> array.array[float]:
    """Return one float32 variance, or one for each carrier, or raise BadValue."""
    if pmt.is_real(value):
        values = [pmt.to_double(value)]
    elif pmt.is_integer(value) or pmt.is_uint64(value):
        values = [float(pmt.to_python(value))]
    elif pmt.is_f32vector(value) or pmt.is_f64vector(value) or _children(value):
        if (length := pmt.length(value)) not in (1, n_carriers):
            raise wrong_shape((length,), "one value, or one for each subcarrier")
        if level := _children(value):
            items = [level[1](value, index) for index in range(length)]
            if not all(pmt.is_real(item) or pmt.is_integer(item) for item in items):
                raise BadValue("has elements of the wrong type", "real numbers")
            values = [pmt.to_double(item) for item in items]
        else:
            values = (
                pmt.f32vector_elements if pmt.is_f32vector(value) else pmt.f64vector_elements
            )(value)
    else:
        raise wrong_type(value, "a real number")
    if not (sum(values) < 3e38 and min(values) >= 0):  # quicker than a look at each
        for variance in values:
            if not 0 <= variance < 3e38:
                fault = "is negative" if variance < 0 else "is not finite"
                raise BadValue(fault, "a finite variance of at least 0", f"{variance:g}")
    return array.array("f", values)
