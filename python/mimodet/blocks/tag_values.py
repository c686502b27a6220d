"""Channel matrices and noise variances to and from PMT values."""

from __future__ import annotations

import ctypes
import math
import struct
from typing import Any

import numpy as np
import pmt

from .. import limits
from .._types import Array

_SERIAL = np.dtype(">c8")
_capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _header(count: int) -> bytes:
    return struct.pack(">BBIBB", 0x0A, 0x0A, count, 1, 0)


def _memory(c32vector: Any, count: int) -> bytes:
    return ctypes.string_at(_capsule_address(pmt.blob_data(c32vector), None), 8 * count)


def _shortcuts_hold() -> bool:
    """Copying a vector's memory, and making one from its serial form, are many times as fast as
    going through lists. Neither is documented.
    """
    probe = np.array([1 + 2j, -3.5 + 0.25j], np.complex64)
    vector = pmt.init_c32vector(2, probe.tolist())
    try:
        serial = _header(2) + probe.astype(_SERIAL).tobytes()
        return bool(pmt.serialize_str(vector) == serial and _memory(vector, 2) == probe.tobytes())
    except (AttributeError, TypeError, ValueError):
        return False


_FAST = _shortcuts_hold()


def csi_values(H: Array) -> list[Any]:
    """Return a flat c32vector for each entry along the first axis."""
    flat = H.reshape(len(H), math.prod(H.shape[1:]))
    if not _FAST:
        return [pmt.init_c32vector(len(row), row.tolist()) for row in flat]
    header = _header(flat.shape[1])
    return [pmt.deserialize_str(header + row.tobytes()) for row in flat.astype(_SERIAL)]


def _kind(value: Any) -> str:
    kinds = (
        "f32vector",
        "f64vector",
        "u8vector",
        "uniform_vector",
        "symbol",
        "number",
        "vector",
        "tuple",
        "bool",
        "null",
        "dict",
        "pair",
    )
    found = next((kind for kind in kinds if getattr(pmt, f"is_{kind}")(value)), "value")
    return f"a PMT {found.replace('_', ' ')}"


def _children(value: Any) -> tuple[int, Any] | None:
    if pmt.is_vector(value):
        return pmt.length(value), pmt.vector_ref
    return (pmt.length(value), pmt.tuple_ref) if pmt.is_tuple(value) else None


def _is_complex_vector(value: Any) -> bool:
    return bool(pmt.is_c32vector(value) or pmt.is_c64vector(value))


def _nested_shape(value: Any) -> tuple[int, ...]:
    """The lengths along the first element of each level."""
    shape: list[int] = []
    while len(shape) < 4 and (level := _children(value)):
        shape.append(level[0])
        value = level[1](value, 0) if level[0] else pmt.PMT_NIL
    return (*shape, pmt.length(value)) if _is_complex_vector(value) else tuple(shape)


def _flatten(value: Any, shape: tuple[int, ...], into: list[complex]) -> None:
    if not shape and pmt.is_number(value):
        exact = pmt.is_complex(value) or pmt.is_real(value)
        into.append(pmt.to_complex(value) if exact else pmt.to_python(value))
    elif len(shape) == 1 and _is_complex_vector(value) and pmt.length(value) == shape[0]:
        into += (pmt.c32vector_elements if pmt.is_c32vector(value) else pmt.c64vector_elements)(
            value
        )
    elif shape and (level := _children(value)) and level[0] == shape[0]:
        for index in range(shape[0]):
            _flatten(level[1](value, index), shape[1:], into)
    else:
        raise ValueError("has rows of the wrong length or type")


class CsiReader:
    """Reads `csi` values of one shape. Sizes are checked before anything is copied."""

    def __init__(self, n_carriers: int, n_rx: int, n_tx: int) -> None:
        n_carriers = limits.whole_number("n_carriers", n_carriers, 1, limits.MAX_CARRIERS)
        self._size = n_carriers * n_rx * n_tx
        if self._size > limits.MAX_TAG_VALUES:
            raise ValueError(
                f"a csi tag would hold {self._size} values, "
                f"over the limit of {limits.MAX_TAG_VALUES}; "
                "split the carriers among several blocks"
            )
        self._shapes = [(self._size,), (n_carriers, n_rx, n_tx)] + [(n_rx, n_tx)] * (
            n_carriers == 1
        )
        self._expected = (
            f"expected {self._size} complex values ({n_carriers} carriers x {n_rx} rx x {n_tx} "
            "tx), "
            "as a flat c32vector or c64vector or as nested vectors"
        )

    def read(self, value: Any) -> bytes:
        """Return the values as the bytes of complex64, or raise ValueError with the cause."""
        if _FAST and pmt.is_c32vector(value) and pmt.length(value) == self._size:
            return _memory(value, self._size)
        shape = _nested_shape(value)
        values: list[complex] = []
        try:
            if not shape:
                raise ValueError(f"has the wrong type, {_kind(value)}")
            if shape not in self._shapes:
                found = f"length, {shape[0]}" if len(shape) == 1 else f"shape, {list(shape)}"
                raise ValueError(f"has the wrong {found}")
            _flatten(value, shape, values)
        except ValueError as error:
            raise ValueError(f"{error}; {self._expected}") from None
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(values, complex).astype(np.complex64).tobytes()


def read_noise(value: Any, n_carriers: int) -> list[float]:
    """Return one variance, or one for each carrier, or raise ValueError with the cause."""
    if pmt.is_real(value):
        values = [pmt.to_double(value)]
    elif pmt.is_integer(value) or pmt.is_uint64(value):
        values = [float(pmt.to_python(value))]
    elif pmt.is_f32vector(value) or pmt.is_f64vector(value) or _children(value):
        if (length := pmt.length(value)) not in (1, n_carriers):
            raise ValueError(
                f"has the wrong length, {length}; expected 1 or n_carriers = {n_carriers}"
            )
        if level := _children(value):
            items = [level[1](value, index) for index in range(length)]
            if not all(pmt.is_real(item) or pmt.is_integer(item) for item in items):
                raise ValueError("has elements of the wrong type; expected real numbers")
            values = [pmt.to_double(item) for item in items]
        else:
            values = (
                pmt.f32vector_elements if pmt.is_f32vector(value) else pmt.f64vector_elements
            )(value)
    else:
        raise ValueError(f"has the wrong type, {_kind(value)}; expected a real number")
    for variance in values:
        if not 0 <= variance < 3e38:
            raise ValueError(f"is {variance:g}; expected a finite variance of at least 0")
    return values
