"""Checks the arrays that encoders and decoders are given. The last axis is a word."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._types import Array

# The kernels cannot be interrupted, so a call to one takes about this many values at most.
_VALUES_PER_CALL = 1 << 18
# The most lanes that any target has, each of which takes a word of an LDPC code without blocks.
LANES = 32
# Sizes beyond 2 to this power, or its inverse, are too near the ends of float32.
_SAFE_EXPONENT = 80


def _words(name: str, values: Any, kinds: str, wanted: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"the rows of {name} differ in length; give one length a call") from None
    if array.dtype.kind not in kinds or array.ndim == 0:
        raise ValueError(
            f"{name} must be an array of {wanted}, one to a row; "
            f"got {array.dtype} of shape {array.shape}"
        )
    return array


def as_bits(values: Any) -> Array:
    """Return zeros and ones as contiguous uint8, or refuse them."""
    array = _words("bits", values, "buif", "zeros and ones")
    if array.size and (
        array.max() > 1 if array.dtype.kind in "bu" else ((array != 0) & (array != 1)).any()
    ):
        raise ValueError("bits must be 0 or 1; np.unpackbits turns bytes into bits")
    return np.ascontiguousarray(array, np.uint8)


def as_llrs(values: Any) -> Array:
    """Return signed real numbers as an array, or refuse them."""
    return _words("llrs", values, "if", "signed real numbers (for hard bits, 2.0 * bits - 1)")


def single_precision(llrs: Array, rescale: bool = True) -> tuple[Array, Array | None]:
    """Return rows as contiguous float32, and the powers of two taken out to fit them, if any."""
    if llrs.dtype.kind != "f" or llrs.itemsize <= 4:
        return np.ascontiguousarray(llrs, np.float32), None
    with np.errstate(over="ignore", under="ignore"):
        single = np.ascontiguousarray(llrs, np.float32)
        sizes = np.abs(single)
        usual = (sizes > 2.0**-_SAFE_EXPONENT) & (sizes < 2.0**_SAFE_EXPONENT)
        odd = np.flatnonzero(~usual.any(axis=1))
        if not (rescale and len(odd)):
            return single, None
        exponents = np.zeros((len(llrs), 1), int)
        for row in odd:
            counted = llrs[row][np.isfinite(llrs[row]) & (llrs[row] != 0)]
            exponents[row] = np.median(np.frexp(counted)[1]) if len(counted) else 0
        return np.ascontiguousarray(np.ldexp(llrs, -exponents), np.float32), exponents


def batches(words: int, length: int, multiple: int = 1) -> Iterator[slice]:
    """Cut rows of `length` into the pieces that a kernel takes in one call."""
    step = max(_VALUES_PER_CALL // (length * multiple), 1) * multiple
    return (slice(first, first + step) for first in range(0, words, step))
