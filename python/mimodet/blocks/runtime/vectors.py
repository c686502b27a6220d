"""PMT uniform vectors to and from NumPy, many times as fast as through lists.

Reason: PMT's bindings copy a vector element by element. But `blob_data` gives any uniform vector's
address, and `deserialize_str` makes one from bytes. Neither that use nor the layout is documented.
Fallback: both are probed at import. If either differs, `FAST` is false and lists are used.
"""

from __future__ import annotations

import ctypes
import functools
import operator
import struct
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

import numpy as np
import pmt

from ..._types import Array

# PMT's name for each type of element, and its number in the serial form (pmt_serial_tags.h).
_ELEMENTS: dict[np.dtype[Any], tuple[str, int]] = {
    np.dtype(np.uint8): ("u8", 0x00),
    np.dtype(np.uint16): ("u16", 0x02),
    np.dtype(np.float32): ("f32", 0x08),
    np.dtype(np.float64): ("f64", 0x09),
    np.dtype(np.complex64): ("c32", 0x0A),
    np.dtype(np.complex128): ("c64", 0x0B),
}
_UNIFORM_VECTOR, _U8 = 0x0A, _ELEMENTS[np.dtype(np.uint8)][1]

capsule_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_copy = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t)(
    ("PyBytes_FromStringAndSize", ctypes.pythonapi)
)


def _memory(vector: Any, size: int) -> bytes:
    memory: bytes = _copy(capsule_address(pmt.blob_data(vector), None), size)
    return memory


def _from_lists(rows: Array) -> list[Any]:
    make = getattr(pmt, f"init_{_ELEMENTS[rows.dtype][0]}vector")
    return [make(len(row), row.tolist()) for row in rows]


@functools.lru_cache(maxsize=4096)
def _header(element: int, length: int) -> bytes:
    # After the length come the size of the padding, and the padding.
    return struct.pack(">BBIBB", _UNIFORM_VECTOR, element, length, 1, 0)


def _from_serial(rows: Array) -> list[Any]:
    header = _header(_ELEMENTS[rows.dtype][1], rows.shape[1])
    big_endian = rows.astype(rows.dtype.newbyteorder(">"))
    return [pmt.deserialize_str(header + row.tobytes()) for row in big_endian]


def _shortcuts_hold() -> bool:
    try:
        for dtype in _ELEMENTS:
            probe = np.array([[1, 200, 3]], dtype) * dtype.type(1 + 2j if dtype.kind == "c" else 1)
            (vector,), (shortcut,) = _from_lists(probe), _from_serial(probe)
            memory = _memory(vector, probe.nbytes)
            if not (pmt.equal(vector, shortcut) and memory == probe.tobytes()):
                return False
    except (AttributeError, RuntimeError, TypeError, ValueError):
        return False
    return True


FAST = _shortcuts_hold()


def to_vectors(rows: Array) -> list[Any]:
    """Return a uniform vector for each row of a two-dimensional array, of its type."""
    return _from_serial(rows) if FAST else _from_lists(rows)


def u8vectors(contents: Sequence[bytes]) -> Iterator[Any]:
    """Return a u8vector for each, as it is needed."""
    if not FAST:
        return map(pmt.init_u8vector, map(len, contents), map(list, contents))
    headers = map(_header, repeat(_U8), map(len, contents))
    return map(pmt.deserialize_str, map(operator.add, headers, contents))


def u8_bytes(value: Any) -> bytes:
    """Return a u8vector's elements."""
    if not (FAST and (length := pmt.length(value))):
        return bytes(pmt.u8vector_elements(value))
    return _memory(value, length)


def c32_bytes(value: Any, length: int) -> bytes | None:
    """Return a c32vector's memory if it has this length, which is positive, and else None."""
    if not (pmt.is_c32vector(value) and pmt.length(value) == length):
        return None
    if not FAST:
        return np.array(pmt.c32vector_elements(value), np.complex64).tobytes()
    return _memory(value, 8 * length)


def c32_addresses(values: list[Any], length: int) -> list[Any]:
    """Return a capsule with the address of each c32vector of this length, and None for the rest."""
    if not FAST:
        return [None] * len(values)
    is_c32vector, length_of, address = pmt.is_c32vector, pmt.length, pmt.blob_data
    return [address(v) if is_c32vector(v) and length_of(v) == length else None for v in values]


_NUMBERS = [
    (getattr(pmt, f"is_{name}vector"), getattr(pmt, f"{name}vector_elements"), dtype)
    for dtype, (name, _) in _ELEMENTS.items()
    if dtype.kind in "fc"
]


def from_vector(value: Any) -> Array | None:
    """Return the elements of an f32, f64, c32 or c64 vector, and None for any other value."""
    for is_one, elements, dtype in _NUMBERS:
        if is_one(value):
            if not (FAST and (size := pmt.length(value) * dtype.itemsize)):
                return np.array(elements(value), dtype)
            return np.frombuffer(_memory(value, size), dtype)
    return None
