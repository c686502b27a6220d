"""Several files of samples, SigMF or raw, as the antennas of one recording."""

from __future__ import annotations

import bisect
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._types import Array
from .raw import RawFile
from .sigmf import Recording
from .sigmf_metadata import Capture
from .sigmf_storage import DATA, META, pair


def _open(path: Path, sample_format: str | None, interleaved: int) -> Recording | RawFile:
    path = path.expanduser()
    if path.is_file() and not path.name.endswith(DATA):
        # Beside its own metadata, a file of samples may have any name.
        meta = path.with_suffix(META)
        is_dataset = meta.is_file() and f'"{path.name}"'.encode() in meta.read_bytes()
        is_sigmf = is_dataset or any(end.lower().startswith(".sigmf") for end in path.suffixes)
    elif path.is_file():
        is_sigmf = pair(path)[0].is_file() or not sample_format
    else:
        is_sigmf = ".sigmf" in path.name or any(
            other.name.startswith(f"{path.name}.sigmf") for other in path.parent.glob("*.sigmf*")
        )
    if not is_sigmf:
        return RawFile(path, sample_format, interleaved)
    if sample_format:
        raise ValueError(f"{path} is SigMF, which names its own sample format; give none")
    if interleaved > 1:
        raise ValueError(f"{path} is SigMF, which counts its own channels; leave out --interleaved")
    return Recording(path)


class Antennas:
    """The channels of all the files, in order. Each raw one has `interleaved` of them.

    Attributes:
        parts: The open files.
        channels: How many there are.
        length: The samples in each channel.
        sample_rate: In Hz, or None if no file gives one.

    """

    def __init__(
        self, paths: Sequence[Path], sample_format: str | None = None, interleaved: int = 1
    ) -> None:
        parts: dict[Path, Recording | RawFile] = {}
        for path in paths:  # a pattern such as take.* names one recording twice
            part = _open(path, sample_format, interleaved)
            parts.setdefault(part.path.resolve(), part)
        self.parts = list(parts.values())
        described = [part for part in self.parts if isinstance(part, Recording)]
        rates = {part.sample_rate: part.path for part in described if part.sample_rate}
        if len(rates) > 1:
            listed = ", ".join(f"{rate:.12g} in {path}" for rate, path in rates.items())
            raise ValueError(f"the files mix sample rates: {listed}; read each on its own")
        self.sample_rate: float | None = next(iter(rates), None)
        self.channels = sum(part.channels for part in self.parts)
        self.length = min(part.length for part in self.parts)
        self._captures = described[0].captures[0] if described else (Capture(0),)
        self._timed = [capture for capture in self._captures if capture.time]
        if (longest := max(part.length for part in self.parts)) > self.length:
            warnings.warn(
                f"the files have {self.length} to {longest} samples; reading the first "
                f"{self.length} of each. They are taken as the antennas of one recording, so give "
                "separate recordings one at a time",
                stacklevel=2,
            )

    def read(self, first: int, count: int) -> Array:
        """Return (channels, count) samples, which are zero before the start and past the end."""
        start = min(max(first, 0), first + count)
        there = max(min(first + count, self.length) - start, 0)
        if not there:
            return np.zeros((self.channels, count), np.complex64)
        samples = np.concatenate([part.read(start, there) for part in self.parts])
        if there < count:
            return np.pad(samples, ((0, 0), (start - first, first + count - start - there)))
        return samples

    def frequency(self, sample: float) -> float | None:
        """Return the centre frequency in Hz at a sample, if the recording has one."""
        return _last(self._captures, sample).frequency

    def nanoseconds(self, sample: float, sample_rate: float) -> int:
        """Return a sample's time since 1970. A recording without a date begins then."""
        capture = _last(self._timed, sample) if self._timed else Capture(0)
        seconds, fraction = capture.time or (0, 0.0)
        return seconds * 10**9 + round(1e9 * (fraction + (sample - capture.start) / sample_rate))


def _last(captures: Sequence[Capture], sample: float) -> Capture:
    """The last capture that starts by this sample, or else the first."""
    return captures[max(bisect.bisect_right(captures, sample, key=lambda c: c.start) - 1, 0)]
