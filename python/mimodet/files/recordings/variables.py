"""Samples that were saved as an array: by NumPy, MATLAB or Octave, in HDF5, or as text."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._types import Array
from ..arrays import choice
from ..arrays.contents import Contents, read_contents
from ..arrays.variables import Variable
from .sigmf_metadata import Capture, Metadata
from .stream import InMemory

_RATES = ("fs", "samplerate", "samprate", "samplingrate", "rate", "sr")
_FREQUENCIES = ("fc", "centerfrequency", "centrefrequency", "centerfreq", "frequency", "freq")


def _hertz(contents: Contents, names: Sequence[str]) -> float | None:
    for name, entry in contents.variables.items():
        is_named = name.rpartition(".")[2].replace("_", "").lower() in names
        value = entry.array.real if is_named and isinstance(entry, Variable) else np.zeros(0)
        if value.size == 1 and 1e3 <= value < np.inf:
            return float(value.item())
    return None


def _only_candidate(contents: Contents) -> str:
    """Return the name of the one long array, or of the one long complex array."""
    found = choice.with_parts_joined(contents.variables)
    arrays = {name: entry.array for name, entry in found.items() if isinstance(entry, Variable)}
    longest = max((array.size for array in arrays.values()), default=0)
    long = [name for name, array in arrays.items() if array.size > longest / 8]
    if len(names := [name for name in long if arrays[name].dtype.kind == "c"] or long) != 1:
        raise ValueError(
            f"{contents.path} has {choice.listing(found)}; name the samples with --variable, "
            "once for each antenna if they are in several"
        )
    return names[0]


def _parts(array: Array, name: str) -> Array:
    """Return (time, 2 * antennas) values. Time is the longest axis."""
    columns = np.moveaxis(np.atleast_1d(array), np.argmax(array.shape or 1), 0)
    columns = columns.reshape(len(columns), -1)
    if columns.imag.any():  # a table of text is always complex
        return np.ascontiguousarray(columns, np.complex64).view(np.float32)
    columns = columns.real
    if columns.shape[1] == 1:
        columns = columns[: len(columns) // 2 * 2].reshape(-1, 2)
    if columns.shape[1] % 2:
        raise ValueError(
            f"{name} is real and has the shape {array.shape}; "
            "save complex samples, or only the columns I and Q"
        )
    return columns if columns.itemsize <= 4 else columns.astype(np.float32)


def read_variables(path: Path, names: Sequence[str]) -> list[tuple[InMemory, Metadata]]:
    """Return the named arrays, or else the one that can be the samples."""
    contents, found = read_contents(path), []
    rate, capture = _hertz(contents, _RATES), Capture(0, None, _hertz(contents, _FREQUENCIES))
    for name in names or [_only_candidate(contents)]:
        label = f"{name} in {path}" if name else str(path)
        parts = _parts(choice.named(contents, name).array, label)
        meta = Metadata(parts.dtype, parts.shape[1] // 2, rate, (capture,), {0: 0})
        found.append((InMemory(label, parts), meta))
    return found
