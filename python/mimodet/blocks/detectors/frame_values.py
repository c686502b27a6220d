"""What a frame's PDU says about its format: the shape of its CSI, and its constellation."""

from __future__ import annotations

from typing import Any

import numpy as np
import pmt

from ... import limits
from ..._kernels.runtime import Stop
from ..._types import Array
from ..runtime.vectors import from_vector
from ..tag_values import BadValue, read_array, shape_of, wrong_shape, wrong_type

# A name, or points as the bytes of complex64, or a tuple with one of these for each stream.
ConstellationKey = str | bytes | tuple[str | bytes, ...]


def read_vectors(value: Any, n_rx: int) -> Array:
    """Return a PDU's data as (count, n_rx) complex64."""
    expected = f"a c32vector or c64vector of whole vectors of n_rx = {n_rx} values"
    if (values := from_vector(value)) is None or values.dtype.kind != "c":
        raise wrong_type(value, expected)
    if len(values) % n_rx:
        raise wrong_shape(values.shape, expected)
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows becomes an erasure
        return values.astype(np.complex64, copy=False).reshape(-1, n_rx)


def read_carriers(value: Any) -> int:
    """Return the metadata's `n_carriers`."""
    expected = f"a whole number from 1 to {limits.MAX_TAG_VALUES}"
    if not (pmt.is_integer(value) or pmt.is_uint64(value)):
        raise wrong_type(value, expected)
    if not 1 <= (count := int(pmt.to_python(value))) <= limits.MAX_TAG_VALUES:
        raise BadValue("is out of range", expected, count)
    return count


def read_channels(value: Any, n_carriers: int | None, n_rx: int, stop: Stop) -> Array:
    """Return CSI as (carriers, n_rx, n_tx). Nested vectors have their own number of carriers."""
    expected = (
        f"[carrier][rx][tx] with n_rx = {n_rx} and up to {limits.MAX_TX} streams, as nested "
        "vectors, or as a flat c32vector or c64vector with n_carriers"
    )
    if not (shape := shape_of(value)):
        raise wrong_type(value, expected)
    size = int(np.prod(shape, dtype=object))
    carriers = shape[0] if len(shape) == 3 else (n_carriers or 1) if len(shape) == 1 else 1
    n_tx = size // (carriers * n_rx) if carriers else 0
    if not 1 <= n_tx <= limits.MAX_TX or size > limits.MAX_TAG_VALUES:
        raise wrong_shape(shape, expected)
    if len(shape) == 1 and n_carriers is None and n_tx > n_rx:
        raise BadValue(
            "could be several subcarriers, or more streams than antennas",
            "n_carriers in the metadata or as a parameter, even if it is 1",
            f"with {size} values",
        )
    whole = carriers, n_rx, n_tx
    shapes = [(carriers * n_rx * n_tx,), whole, (n_rx, n_tx)]
    return read_array(value, shapes, expected, stop).reshape(whole)


def read_constellation(value: Any, for_streams: bool = True) -> ConstellationKey:
    """Return a constellation in a form that can be looked up."""
    if pmt.is_symbol(value):
        try:
            return str(pmt.symbol_to_string(value))
        except UnicodeDecodeError:
            raise BadValue("is not text", "a name such as 16qam") from None
    expected = "a name, a vector of points, or a vector with one of these for each stream"
    is_tuple = pmt.is_tuple(value)
    if for_streams and (is_tuple or pmt.is_vector(value)):
        length, ref = pmt.length(value), pmt.tuple_ref if is_tuple else pmt.vector_ref
        if 0 < length <= limits.MAX_TX and not pmt.is_number(ref(value, 0)):
            streams: Any = (read_constellation(ref(value, k), False) for k in range(length))
            return tuple(streams)
    shape = shape_of(value, real_too=True)
    shapes = [shape] if len(shape) == 1 and shape[0] <= limits.MAX_QAM_POINTS else []
    return read_array(value, shapes, expected, None, real_too=True).tobytes()


def constellation_of(key: ConstellationKey) -> Any:
    """Return the argument of `mimodet.detector` that a key stands for."""
    if isinstance(key, tuple):
        return [constellation_of(stream) for stream in key]
    return np.frombuffer(key, np.complex64) if isinstance(key, bytes) else key


def read_prior(value: Any, count: int, bits: int) -> Array:
    """Return (count, bits) float32 LLRs."""
    expected = "an f32vector or f64vector with an LLR for each bit of the frame"
    if (values := from_vector(value)) is None or values.dtype.kind != "f":
        raise wrong_type(value, expected)
    if len(values) != count * bits:
        raise BadValue("has the wrong length", expected, f"{len(values)} for {count * bits} bits")
    with np.errstate(over="ignore"):
        return values.astype(np.float32, copy=False).reshape(count, bits)
