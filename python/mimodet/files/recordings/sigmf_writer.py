"""Writes a SigMF recording that is valid after every call, so that it needs no closing."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import limits
from ..._types import Array, PathLike
from ..archives import replacing
from .sigmf_metadata import Capture, format_time
from .sigmf_storage import OpenFile, pair

_VERSION = "1.2.6"  # of the specification
_TAIL = b'\n    ],\n    "annotations": []\n}\n'


def _line(capture: Capture) -> bytes:
    fields: dict[str, Any] = {"core:sample_start": capture.start}
    if capture.frequency is not None:
        fields["core:frequency"] = capture.frequency
    if capture.time is not None:
        fields["core:datetime"] = format_time(capture.time)
    return f"\n        {json.dumps(fields)}".encode()


class Writer:
    """Writes interleaved cf32_le channels. The files are made by the first `write`."""

    def __init__(
        self, path: PathLike, channels: int, sample_rate: float, *, overwrite: bool = False
    ) -> None:
        self.channels = limits.whole_number("n_channels", channels, 1, limits.MAX_RX)
        self.sample_rate = limits.real_number("sample_rate", sample_rate, 1)
        self.length = 0
        self._meta, self._data = (file.absolute() for file in pair(path))
        self._overwrite = overwrite
        self._refuse_to_replace()

    def _refuse_to_replace(self) -> None:
        for file in () if self._overwrite else (self._data, self._meta):
            if file.exists():
                raise ValueError(f"{file} is already there; choose another path, or set overwrite")

    def _begin(self, captures: Sequence[Capture]) -> None:
        self._refuse_to_replace()
        fields = {
            "core:datatype": "cf32_le",
            "core:num_channels": self.channels,
            "core:recorder": "gr-mimodet",
            "core:sample_rate": self.sample_rate,
            "core:version": _VERSION,
        }
        head = json.dumps({"global": fields, "captures": []}, indent=4).removesuffix("]\n}")
        with replacing(self._meta) as file:
            file.write(head.encode() + b",".join(map(_line, captures)) + _TAIL)
            self._samples = OpenFile(self._data.open("wb", buffering=0))

    def _add(self, captures: Sequence[Capture]) -> None:
        """Write over the metadata's tail. Writing all of it anew would slow with each capture."""
        text = b"".join(b"," + _line(capture) for capture in captures) + _TAIL
        with self._meta.open("r+b", buffering=0) as file:
            end = file.seek(-len(_TAIL), os.SEEK_END)
            if file.read() != _TAIL:
                raise ValueError(f"{self._meta} was changed while it was being recorded")
            if os.pwrite(file.fileno(), text, end) < len(text):
                file.truncate(end + len(_TAIL))
                os.pwrite(file.fileno(), _TAIL, end)
                raise OSError(f"there is no room for {self._meta}; the recording ends here")

    def write(self, channels: Sequence[Array], captures: Sequence[Capture] = ()) -> None:
        """Append as many samples to each channel, and the captures that start among them.

        A capture's `start` counts from the beginning of the recording.
        """
        samples = np.empty((len(channels[0]), self.channels), "<c8")
        for column, channel in zip(samples.T, channels, strict=True):
            column[:] = channel
        # Captures go first, so that samples after a gap are never on disk without theirs.
        if self.length == 0:
            self._begin(captures)
        elif captures:
            self._add(captures)
        rest = samples.reshape(-1).view(np.uint8)
        while len(rest):
            rest = rest[self._samples.file.write(rest.data) :]
        self.length += len(samples)
