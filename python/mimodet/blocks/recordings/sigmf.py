"""Multi-antenna recordings in SigMF."""

from __future__ import annotations

import bisect
import math
from typing import Any

import numpy as np

from ... import limits
from ..._types import Array, PathLike
from ...files.recordings.sigmf import Recording
from ...files.recordings.sigmf_metadata import Capture
from ...files.recordings.sigmf_writer import Writer
from ..runtime.base import BUFFER_ITEMS, DONE, Block
from ..runtime.sinks import Sink
from .tags import FREQUENCY, RATE, TIME, capture_tags, number_in, time_in

# A radio that cannot give the rate that it was asked for gives one nearby. A rate further off is
# more likely from before a resampler, since GNU Radio's pass the tag on unchanged.
_RATE_SLACK = 0.1


class sigmf_sink(Sink):
    """Records one sample stream for each antenna, as interleaved cf32_le channels.

    An `rx_time` or `rx_freq` tag on any input starts a new capture with that time or frequency,
    so a radio's overflows and retunings show in the recording. The files are made when the first
    samples arrive, and are valid whenever the flowgraph stops.

    Args:
        path: The files' name, with or without .sigmf-meta or .sigmf-data.
        n_channels: The number of inputs.
        sample_rate: In Hz. An `rx_rate` tag on the first sample corrects it by up to a tenth.
        frequency: The centre frequency in Hz, until an `rx_freq` tag gives another.
        overwrite: Whether to replace a recording of that name.

    """

    def __init__(
        self,
        path: PathLike,
        n_channels: int,
        sample_rate: float,
        *,
        frequency: float = 0.0,
        overwrite: bool = False,
    ) -> None:
        self._writer = Writer(path, n_channels, sample_rate, overwrite=overwrite)
        self._frequency = limits.real_number("frequency", frequency)
        self._unbroken = False
        super().__init__("sigmf_sink", (np.complex64, 1), self._writer.channels)

    def restarted(self) -> None:
        """Start a new capture, since the samples that were in the buffers are lost."""
        self._unbroken = False

    def _marks(self, count: int) -> dict[int, dict[str, Any]]:
        """The times and frequencies among the next items, by item and then by key."""
        marks: dict[int, dict[str, Any]] = {} if self._unbroken else {0: {}}
        for port in range(self._writer.channels):
            for tag in self.get_tags_in_window(port, 0, count):
                key = str(tag.key)
                if key == RATE:
                    self._follow_rate(number_in(tag.value), tag.offset)
                elif key in (TIME, FREQUENCY):
                    mark = marks.setdefault(tag.offset - self.nitems_read(port), {})
                    value = time_in(tag.value) if key == TIME else number_in(tag.value)
                    if value is None:
                        self.warn(f"cannot read {key} {tag.value}; its capture starts without it")
                    elif mark.setdefault(key, value) != value:
                        self.warn(
                            f"input {port} has {key} {value}, and {mark[key]} is recorded for all; "
                            "give channels that differ a sink each"
                        )
        return marks

    def _follow_rate(self, rate: float | None, offset: int) -> None:
        recorded = self._writer.sample_rate
        if not rate or math.isclose(rate, recorded):
            return
        if self._writer.length == offset == 0 and math.isclose(rate, recorded, rel_tol=_RATE_SLACK):
            self._writer.sample_rate = rate
            self.warn(f"{RATE} is {rate:.12g}, which is recorded in place of {recorded:.12g}")
        else:
            self.warn(f"{RATE} is {rate:.12g}, and {recorded:.12g} is recorded; set sample_rate")

    def process(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Append samples."""
        captures = []
        for item, mark in sorted(self._marks(len(inputs[0])).items()):
            self._frequency = mark.get(FREQUENCY, self._frequency)
            captures.append(Capture(self._writer.length + item, mark.get(TIME), self._frequency))
        self._writer.write([port[:, 0] for port in inputs], captures)
        self._unbroken = True
        return len(inputs[0])


class sigmf_source(Block):
    """Replays a SigMF recording of complex samples, with one output for each channel.

    The first sample of each capture gets the tags `rx_time` and `rx_freq`, as from a USRP, where
    the capture has a time and a frequency. Integers are scaled so that their range is -1 to 1.

    Args:
        path: A .sigmf-meta or .sigmf-collection file, or an archive (.sigmf, .sigmf.gz, .sigmf.xz,
            .sigmf.zip). The ending may be left out.
        n_channels: As many as the recording has, or as all of a collection's streams have.
        repeat: Whether to start again at the end.
        tag_rate: Whether each capture also gets `rx_rate`, by which our receivers resample.

    """

    def __init__(
        self, path: PathLike, n_channels: int, *, repeat: bool = False, tag_rate: bool = False
    ) -> None:
        self._recording, self._repeat = Recording(path), repeat
        self._rate = self._recording.sample_rate if tag_rate else None
        found = self._recording.channels
        if found != n_channels:
            raise ValueError(
                f"expected {n_channels} complex channels in {self._recording.path}, and it has "
                f"{found} complex; set n_channels to match"
            )
        self._starts = [[c.start for c in captures] for captures in self._recording.captures]
        super().__init__("sigmf_source", [], [(np.complex64, 1)] * found, BUFFER_ITEMS)

    def process(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Read the next samples."""
        first = self.nitems_written(0)
        if self._repeat:
            first %= self._recording.length
        samples = self._recording.read(first, len(outputs[0]))
        count = samples.shape[1]
        for port, (out, starts) in enumerate(zip(outputs, self._starts, strict=True)):
            out[:count, 0] = samples[port]
            low, high = (bisect.bisect_left(starts, item) for item in (first, first + count))
            for capture in self._recording.captures[port][low:high]:
                for key, value in capture_tags(capture, self._rate):
                    self.tag(capture.start - first, key, value, port)
        return int(count) or DONE
