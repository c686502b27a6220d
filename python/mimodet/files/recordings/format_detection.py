"""Tells a sample format from the bytes alone.

Samples are roughly Gaussian. Under that model the true format describes the file in the fewest
bits, since any other mixes high and low bytes, or signs and exponents, into larger numbers.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._types import Array
from .stream import FORMATS

_PROBES, _PROBE_BYTES = 64, 1 << 14
_ROWS, _ROW_BYTES = 256, 256  # a row is short enough to have one power
_COMMON_VALUE_BITS = 3  # for a clipped integer, or a float that is zero
_TINY = 1e-30  # a smaller float is the bytes of something else
_UNEVEN_END = 0.005  # bits a byte; it decides between readings that differ only in a low byte


def probe(read: Callable[[Array, int], None], size: int) -> Array:
    """Return rows of bytes from all over a file, without those that are zero."""
    each = min(_PROBE_BYTES, size) // _ROW_BYTES
    probes = np.empty((min(_PROBES, -(-size // _PROBE_BYTES)), each, _ROW_BYTES), np.uint8)
    for rows, at in zip(probes, np.linspace(0, size - each * _ROW_BYTES, len(probes)), strict=True):
        read(rows, int(at) // 8 * 8)
    kept: Array = probes[probes.any(axis=2)]
    return kept[:: len(kept) // _ROWS + 1]


def is_text(rows: Array) -> bool:
    """Tell text from 8-bit samples, which may be printable too but have no separators."""
    letters = rows[rows != 0]  # UTF-16 has a zero beside each
    spaces = np.isin(letters, list(b"\t\n\r ,;"))
    printable = spaces | (letters >= 32) & (letters < 127)
    return bool(len(letters) > rows.size / 3 and printable.mean() > 0.98 and spaces.mean() > 0.005)


def _bits_per_byte(rows: Array, part: np.dtype[Any]) -> float:
    stored = np.ascontiguousarray(rows).view(part)
    values = stored.astype(float)
    used = int(np.bitwise_or.reduce(stored.view(f"{part.str[0]}u{part.itemsize}"), axis=None))
    step: Any = float(used & -used)  # an ADC with fewer bits leaves the lowest ones zero
    if part.kind == "f":
        common = values == 0
        values[~common & (abs(values) < _TINY)] = np.nan
        step = np.where(np.isfinite(values), step * np.spacing(abs(stored)).astype(float), np.nan)
    else:
        common = (values == values.min()) | (values == values.max())
        for each in (values[:, ::2], values[:, 1::2]):
            each -= each.mean()  # the DC offset
    deviation = np.sqrt(
        np.mean(np.where(np.isfinite(values), values, 0) ** 2, axis=1, keepdims=True)
    )
    entropy = np.log2(np.sqrt(2 * np.pi * np.e) * deviation / step)
    bits = np.fmin(np.maximum(entropy, 0), np.where(common, _COMMON_VALUE_BITS, 9 * part.itemsize))
    return float(bits.mean() / part.itemsize)


def likeliest_format(rows: Array, size: int) -> tuple[str, int] | None:
    """Return the format of a file's probes, and the bytes before its first whole number."""
    if not rows.size:
        return None
    with np.errstate(all="ignore"):
        costs = {
            (name, skip): _bits_per_byte(rows[:, skip : skip - 8], part)
            + _UNEVEN_END * bool((size - skip) % part.itemsize)
            for name, part in FORMATS.items()
            for skip in range(part.itemsize)
        }
    return min(costs, key=lambda reading: round(costs[reading], 6))
