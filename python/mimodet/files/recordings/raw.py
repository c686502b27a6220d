"""Reads files that hold nothing but samples: I, then Q, for each antenna in turn."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from ... import limits
from ..._types import Array
from .sigmf_storage import Member, on_disk

# The type of I and of Q.
FORMATS = {"cf32": "<f4", "sc16": "<i2", "sc8": "i1", "cf32_be": ">f4", "sc16_be": ">i2"}
# As UHD, SoapySDR, GNU Radio, SigMF and inspectrum call them.
_ENDINGS = {
    **dict.fromkeys((".cf32", ".fc32", ".32fc", ".cfile"), "cf32"),
    **dict.fromkeys((".sc16", ".cs16", ".ci16", ".16sc"), "sc16"),
    **dict.fromkeys((".sc8", ".cs8", ".ci8"), "sc8"),
}
# Longer than chance would write at the start of a recording.
_SIGNATURES = {
    b"RIFF": "a WAV file",
    b"RF64": "a WAV file",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF\r\n": "an HDF5 file",
    b"PK\x03\x04": "a zip archive",
    b"\x1f\x8b\x08": "compressed by gzip",
    b"\xfd7zXZ\x00": "compressed by xz",
    b"\x28\xb5\x2f\xfd": "compressed by zstd",
    **dict.fromkeys((b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"), "a packet capture"),
}
_PROBES, _PROBE_BYTES = 16, 1 << 14


def _probe(data: Member) -> Array:
    """Return bytes from all over the file, in whole samples of any format."""
    size = min(_PROBE_BYTES, data.size // 8 * 8)
    probes = np.empty((_PROBES, size), np.uint8)
    for probe, at in zip(probes, np.linspace(0, data.size - size, _PROBES), strict=True):
        data.read_into(probe, int(at) // 8 * 8)
    return probes.ravel()


def _apparent_format(content: Array) -> str | None:
    words = content.view("<u4")
    words = words[words << 1 != 0]
    if not len(words):
        return None
    # Integers, taken for floats, have exponents near the ends of the range.
    exponents = (words >> 23 & 0xFF).astype(int) - 127
    if np.mean(np.abs(exponents) < 40) > 0.9:
        return "cf32"
    # I and Q are alike in spread, and the two bytes of one number are not.
    even, odd = words.view(np.int8).reshape(-1, 2).std(axis=0)
    return "sc8" if max(even, odd) <= 1.3 * min(even, odd) else "sc16"


def _is_text(content: Array) -> bool:
    letters = content[content != 0]  # UTF-16 has a zero beside each
    is_printed = (letters >= 32) & (letters < 127) | np.isin(letters, (9, 10, 13))
    return len(letters) > len(content) / 3 and bool(is_printed.mean() > 0.98)


class RawFile:
    """A file of samples, open for reading as a `sigmf.Recording` is.

    Attributes:
        format: The one given, or else that of the file's ending, or else `apparent_format`.
        apparent_format: What the content looks like, or None if it is all zero.
        guessed: Whether only the content told the format.
        channels: The antennas whose samples take turns.
        length: The number of samples of each.

    """

    def __init__(self, path: Path, sample_format: str | None = None, channels: int = 1) -> None:
        self.path, self.channels = path, channels
        if (data := on_disk(str(path))) is None:
            what = f"{path} is no plain file" if path.exists() else f"there is no file {path}"
            raise ValueError(f"{what}; check the path")
        if data.size < 8:
            raise ValueError(f"{path} is empty, or holds next to nothing; record it again")
        self._data, content = data, _probe(data)
        start = content[:8].tobytes()
        kinds = [kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)]
        if not sample_format and (kinds or _is_text(content)):
            raise ValueError(
                f"{path} is {(*kinds, 'text')[0]}; give SigMF, or bare samples as "
                "cf32, sc16 or sc8, which NumPy writes with x.astype('complex64').tofile(path)"
            )
        self.apparent_format = _apparent_format(content)
        named = sample_format or _ENDINGS.get(path.suffix.lower())
        self.guessed = not named
        self.format = limits.one_of(
            "the sample format", named or self.apparent_format or "cf32", tuple(FORMATS)
        )
        self._part = np.dtype(FORMATS[self.format])
        self.length, spare = divmod(data.size, 2 * self._part.itemsize * channels)
        if spare:
            warnings.warn(
                f"{path} is cut short, or is not {self.format}; "
                f"reading its {self.length} whole samples",
                stacklevel=2,
            )

    def read(self, first: int, count: int) -> Array:
        """Return up to `count` complex64 samples of each channel. Integers are scaled to 1."""
        count = max(min(count, self.length - first), 0)
        stored = np.empty((count, 2 * self.channels), self._part)
        self._data.read_into(stored, 2 * self._part.itemsize * self.channels * first)
        parts: Array = stored.astype(np.float32, copy=False)
        if self._part.kind == "i":
            parts *= np.float32(2.0 ** (1 - 8 * self._part.itemsize))
        return np.ascontiguousarray(parts.view(np.complex64).T)
