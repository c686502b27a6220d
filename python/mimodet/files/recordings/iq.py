"""Opens I/Q recordings of any kind. Several files are the antennas of one recording."""

from __future__ import annotations

import bisect
import copy
import functools
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._types import Array
from . import format_detection, headers, sigmf
from .sigmf_metadata import Capture, Metadata
from .sigmf_storage import DATA, expanded, locate, on_disk, pair
from .stream import FORMATS, INT24, Layout, Stream, format_name

# As UHD, SoapySDR, GNU Radio, rtl_433, inspectrum and Universal Radio Hacker call them.
_ENDINGS = {
    "cf32": ("cf32", "fc32", "32fc", "cfile", "complex"),
    "cf64": ("cf64", "fc64"),
    "sc32": ("sc32", "cs32", "ci32"),
    "sc16": ("sc16", "cs16", "ci16", "16sc", "complex32s"),
    "cu16": ("cu16", "complex32u"),
    "sc8": ("sc8", "cs8", "ci8", "complex16s"),
    "cu8": ("cu8", "complex16u"),
}
_ARRAY_ENDINGS = ("npy", "npz", "mat", "h5", "hdf5", "csv")
# Each is longer than chance would write at the start of a recording.
_ARRAY_SIGNATURES = (b"\x93NUMPY", b"MATLAB ", b"\x89HDF\r\n", b"Octave-1-")
_OTHER_SIGNATURES = {
    (b"PK\x03\x04",): "a zip archive; unpack it",
    (b"\x1f\x8b\x08",): "compressed by gzip; unpack it",
    (b"\xfd7zXZ\x00",): "compressed by xz; unpack it",
    (b"\x28\xb5\x2f\xfd",): "compressed by zstd; unpack it",
    (b"fLaC",): "compressed by FLAC; convert it to WAV",
    (b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"): "a packet capture; give I/Q samples",
}
_GUESSED, _ARRAY = "guessed", "an array"


def _is_sigmf(path: Path) -> bool:
    if not path.is_file():
        names = (other.name for other in path.parent.glob("*.sigmf*"))
        return ".sigmf" in path.name or any(name.startswith(f"{path.name}.sigmf") for name in names)
    if path.name.endswith(DATA):
        if not (meta := pair(path)[0]).is_file():
            warnings.warn(f"{meta} is missing; reading {path} as raw samples", stacklevel=2)
        return meta.is_file()
    return ".sigmf" in "".join(path.suffixes).lower() or bool(sigmf.described_by(path))


def _open(path: Path, layout: Layout) -> list[Stream]:
    """Open a file that is not SigMF."""
    if (data := on_disk(str(path))) is None:
        what = f"{path} is no plain file" if path.exists() else f"there is no file {path}"
        raise ValueError(f"{what}; check the path")
    if described := headers.in_header(data):
        return [Stream(data, *described)]
    ending, start = path.suffix[1:].lower(), data.read(0, 16)
    rows = format_detection.probe(data.read_into, data.size)
    named = layout.sample_format or next((f for f in _ENDINGS if ending in _ENDINGS[f]), None)
    is_text = not layout.sample_format and format_detection.is_text(rows)
    if is_text or start.startswith(_ARRAY_SIGNATURES) or (ending in _ARRAY_ENDINGS and not named):
        from .variables import read_variables  # most recordings need none of the array readers

        return [Stream(*array, _ARRAY) for array in read_variables(path, layout.variables)]
    for signatures, kind in _OTHER_SIGNATURES.items():
        if start.startswith(signatures) and not layout.sample_format:
            raise ValueError(f"{path} is {kind}")
    if ending in ("wav", "sdriq"):
        warnings.warn(f"{path} has no valid header; reading it as raw samples", stacklevel=2)
    name = named or (format_detection.likeliest_format(rows, data.size) or ["cf32"])[0]
    meta = Metadata(FORMATS[str(name)], 1, None, (Capture(0),), {0: 0})
    return [Stream(data, meta, "" if named else _GUESSED)]


def _completed_by_name(stream: Stream, path: Path) -> Stream:
    rate, named = headers.in_name(path)
    first, *later = stream.meta.captures
    first = Capture(0, first.time or named.time, first.frequency or named.frequency)
    rate = stream.meta.sample_rate or rate
    meta = replace(stream.meta, sample_rate=rate, captures=(first, *later))
    return Stream(stream.data, meta, stream.origin)


def apparent_format(stream: Stream) -> tuple[str, int] | None:
    """Return the format and the bytes to skip that the content suggests, if it is not read so."""
    may_be_packed = stream.part.str in ("<i4", "<u4")  # UHD keeps an sc16 sample in one of these
    if (stream.origin == _ARRAY and not may_be_packed) or stream.part == INT24:
        return None
    rows = format_detection.probe(stream.read_bytes, stream.size)
    found = format_detection.likeliest_format(rows, stream.size)
    return None if found == (format_name(stream.part), 0) else found


class IqRecording:
    """SigMF, WAV, .sdriq, raw samples or saved arrays, with the channels of all files in order.

    Attributes:
        files: Every file that is read.
        streams: Their samples. `sources` has each channel's stream.
        starts: The sample of the recording at which each channel begins.
        channels: How many there are.
        length: The samples in each channel.
        sample_rate: In Hz, or None if no file gives one.

    """

    def __init__(self, paths: Sequence[Path], layout: Layout | None = None) -> None:
        layout, opened = layout or Layout(), {}
        for path in map(expanded, paths):
            if _is_sigmf(path):  # a pattern such as take.* names one recording twice
                path = locate(path)
                opened[path.resolve()] = sigmf.streams(path)
            else:
                opened[path.resolve()] = [_completed_by_name(s, path) for s in _open(path, layout)]
        self.streams = [stream for streams in opened.values() for stream in streams]
        data = [Path(stream.data.name) for stream in self.streams]
        self.files = [*opened, *data, *(pair(path)[0] for path in data)]
        self.sample_rate = sigmf.common_rate(self.streams, "the recording")
        if layout.variables and all(stream.origin != _ARRAY for stream in self.streams):
            raise ValueError(f"{paths[0]} has no variables; leave out --variable")
        self._arrange(layout, ())
        for stream in self.streams:
            stream.check()
        if (shortest := min(stream.length for stream in self.streams)) < self.length:
            warnings.warn(
                f"the files have {shortest} to {self.length} samples. They are taken as the "
                "antennas of one recording, so give separate recordings one at a time",
                stacklevel=2,
            )

    def _arrange(self, layout: Layout, starts: Sequence[int]) -> None:
        self.streams = [Stream(s.data, s.meta, s.origin, layout) for s in self.streams]
        self.sources = [stream for stream in self.streams for _ in range(stream.channels)]
        self.layout, self.channels = layout, len(self.sources)
        self.starts = starts if len(starts) == self.channels else [0] * self.channels
        self.length = max(at + s.length for at, s in zip(self.starts, self.sources, strict=True))
        first = int(np.argmax([stream.meta.captures != (Capture(0),) for stream in self.sources]))
        self._captures, self._origin = self.sources[first].meta.captures, self.starts[first]
        self._timed = [capture for capture in self._captures if capture.time] or [Capture(0)]

    def rearranged(
        self, layout: Layout | None = None, starts: Sequence[int] | None = None
    ) -> IqRecording:
        """Return the same files in another layout, or with other starts."""
        other = copy.copy(self)
        other._arrange(layout or self.layout, starts or self.starts)
        return other

    def in_likeliest_format(self) -> IqRecording:
        """Return the same files, in the sample format that the first one's bytes suggest."""
        if not (apparent := apparent_format(self.streams[0])):
            return self
        skip = self.layout.skip_bytes + apparent[1]
        return self.rearranged(replace(self.layout, sample_format=apparent[0], skip_bytes=skip))

    @property
    def description(self) -> str:
        """The containers, or for raw files the sample formats."""
        kinds, is_given = [], self.layout.sample_format
        for stream in self.streams:
            name, origin = format_name(stream.part), "" if is_given else stream.origin
            kinds.append(f"{name} ({origin})" if origin == _GUESSED else origin or name)
        return " and ".join(dict.fromkeys(kinds))

    def read(self, first: int, count: int) -> Array:
        """Return (channels, count) complex64 samples, which are zero where a file has none."""
        samples, read = np.zeros((self.channels, count), np.complex64), functools.cache(Stream.read)
        for row, (at, stream) in enumerate(zip(self.starts, self.sources, strict=True)):
            low, high = max(first, at), min(first + count, at + stream.length)
            if low < high:
                channel = read(stream, low - at, high - low)[row - self.sources.index(stream)]
                samples[row, low - first : high - first] = channel
        return samples

    def frequency(self, sample: float) -> float | None:
        """Return the centre frequency in Hz at a sample, if the recording has one."""
        return _last(self._captures, sample - self._origin).frequency

    def nanoseconds(self, sample: float, sample_rate: float) -> int:
        """Return a sample's time since 1970. A recording without a date begins then."""
        sample -= self._origin if self._timed[0].time else 0
        capture = _last(self._timed, sample)
        seconds, fraction = capture.time or (0, 0.0)
        return seconds * 10**9 + round(1e9 * (fraction + (sample - capture.start) / sample_rate))


def _last(captures: Sequence[Capture], sample: float) -> Capture:
    """The last capture that starts by this sample, or else the first."""
    return captures[max(bisect.bisect_right(captures, sample, key=lambda c: c.start) - 1, 0)]
