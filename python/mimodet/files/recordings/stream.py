"""Turns the bytes of one file into samples, whichever container they are in."""

from __future__ import annotations

import bisect
import itertools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Array
from .sigmf_metadata import Metadata
from .sigmf_storage import Member


def format_name(part: np.dtype[Any]) -> str:
    """Return the name of the sample format whose I and Q have this type, such as sc16."""
    prefix = {"f": "cf", "u": "cu"}.get(part.kind, "sc")
    return f"{prefix}{8 * part.itemsize}{'_be' * (part.str[0] == '>')}"


# The type of I and of Q, the commonest first.
_TYPES = [np.dtype(code) for code in ("<f4", "<i2", "i1", "u1", "<f8", "<i4", "<u2", "<f2")]
FORMATS = {format_name(part): part for part in (*_TYPES, *(t.newbyteorder() for t in _TYPES))}
INT24 = np.dtype("V3")  # little-endian, as in WAV


@dataclass(frozen=True)
class Layout:
    """What the user says of the files. It overrides what they say of themselves."""

    sample_format: str | None = None
    interleaved: int | None = None  # antennas whose samples alternate
    concatenated: int = 1  # antennas that follow one another
    planar: bool = False  # all of I comes before all of Q
    skip_bytes: int = 0  # after any header
    swap_iq: bool = False
    variables: tuple[str, ...] = ()


class InMemory:
    """An array's bytes, which are read as a file's are."""

    def __init__(self, name: str, array: Array) -> None:
        self._bytes = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        self.name, self.size = name, len(self._bytes)

    def read_into(self, array: Array, first: int) -> None:
        """Fill a contiguous array with the bytes from `first` on."""
        array.reshape(-1).view(np.uint8)[:] = self._bytes[first : first + array.nbytes]


class Stream:
    """The samples of one file. `origin` names what gave the metadata, and is empty if raw."""

    def __init__(
        self, data: Member | InMemory, meta: Metadata, origin: str, layout: Layout | None = None
    ) -> None:
        self.data, self.meta, self.origin = data, meta, origin
        self._layout = layout = layout or Layout()
        self.part = FORMATS[layout.sample_format] if layout.sample_format else meta.part
        self.interleaved = layout.interleaved or meta.channels
        self.channels = self.interleaved * layout.concatenated

        # A run is the bytes between two headers. The last run is the one in which the data ends.
        sample_bytes = 2 * self.part.itemsize * self.channels
        starts = [sample * sample_bytes for sample in meta.headers]
        skipped = itertools.accumulate(meta.headers.values())
        self._runs: list[tuple[int, int]] = []  # where it starts without the headers, and with them
        for start, stop, skip in zip(starts, [*starts[1:], None], skipped, strict=True):
            self._runs.append((start, start + skip))
            size = start + (left := data.size - meta.trailing_bytes - start - skip) * (left > 0)
            if stop is None or size < stop:
                break
        self.size = max(size - layout.skip_bytes, 0)
        self.length, spare = divmod(self.size, sample_bytes)
        self._is_cut = spare or left < 0 or meta.captures[-1].start > self.length

    def check(self) -> None:
        """Refuse a file with no samples, and warn of one that does not end as it should."""
        if not self.length:
            raise ValueError(f"{self.data.name} is empty, or holds no samples; record it again")
        if self._is_cut:
            warnings.warn(
                f"{self.data.name} is cut short, has lost bytes, or is not "
                f"{format_name(self.part)}; reading its {self.length} whole samples",
                stacklevel=2,
            )

    def read_bytes(self, array: Array, first: int) -> None:
        """Fill a contiguous array with the bytes from `first` on, not counting any header."""
        rest, first = array.reshape(-1).view(np.uint8), first + self._layout.skip_bytes
        run = bisect.bisect_right(self._runs, first, key=lambda run: run[0])
        while len(rest):
            start, byte = self._runs[run - 1]
            count = self._runs[run][0] - first if run < len(self._runs) else len(rest)
            self.data.read_into(rest[:count], byte + first - start)
            rest, first, run = rest[count:], first + count, run + 1

    def read(self, first: int, count: int) -> Array:
        """Return (channels, count) complex64 samples. Integers are scaled to a range of -1 to 1."""
        layout, part = self._layout, self.part
        planes = 1 + layout.planar
        stored = np.empty(
            (planes * layout.concatenated, count, 2 * self.interleaved // planes), part
        )
        for number, block in enumerate(stored):
            self.read_bytes(block, (number * self.length + first) * block.shape[1] * part.itemsize)
        if part == INT24:
            triples = stored.view(np.uint8).reshape(*stored.shape, 3)
            stored = np.insert(triples, 0, 0, axis=-1).view("<i4")[..., 0]
        with np.errstate(all="ignore"):  # a wrong format gives any bit pattern
            parts = stored.astype(np.float32, copy=False)
        if part.kind != "f":
            parts *= np.float32(2.0 ** (1 - 8 * stored.itemsize))
        if part.kind == "u":
            parts -= np.float32(1)
        if layout.planar:
            parts = np.stack(np.split(parts, 2), axis=-1)
        parts = parts.reshape(layout.concatenated, count, self.interleaved, 2)
        samples = np.ascontiguousarray(parts[..., ::-1] if layout.swap_iq else parts)
        return samples.view(np.complex64).transpose(0, 2, 1, 3).reshape(self.channels, count)
