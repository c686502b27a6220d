"""The slots in a recording or in a file of grids, by the numbers that their grants have."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..files.recordings.iq import IqRecording
from ..ofdm.resampling import Resampler
from .carrier import Carrier
from .grants_file import GrantsFile

_MARGIN = 256  # samples at the carrier's rate, for the resampler's filter to settle
_UNITS = 1, 10**3, 10**6  # of a capture's time, in ns

Place = tuple[int, int]  # a slot's number, and where it is: its first sample, or its index


@dataclass(frozen=True)
class GridSlots:
    """(slots, n_rx, 14, subcarriers) grids that follow each other."""

    grids: Array
    described: GrantsFile

    def places(self) -> list[Place]:
        """Return every slot."""
        return [(self.described.slot + index, index) for index in range(len(self.grids))]

    def grid(self, place: Place) -> Array:
        """Return one slot's grid."""
        grid: Array = self.grids[place[1]]
        return grid


@dataclass(frozen=True)
class RecordedSlots:
    """A recording at any sample rate, in which the carrier's centre is at `cfo_hz`."""

    recording: IqRecording
    sample_rate: float
    described: GrantsFile
    cfo_hz: float = 0.0

    @functools.cached_property
    def carrier(self) -> Carrier:
        """The carrier, at the recording's rate if that gives a whole FFT."""
        described = self.described
        n_rb, frequency = described.n_rb or described.prbs_needed, described.frequency
        if frequency is None:
            frequency = max(self.recording.frequency(described.first_sample) or 0, 0)
        if self.sample_rate < (width := 12e3 * n_rb * described.spacing_khz):
            raise ValueError(
                f"{n_rb} PRBs at {described.spacing_khz} kHz are {width / 1e6:g} MHz wide, and the "
                f"recording has {self.sample_rate / 1e6:g} MS/s; check n_rb, spacing_khz and "
                "--sample-rate"
            )
        try:
            return Carrier(n_rb, described.spacing_khz, self.sample_rate, frequency)
        except ValueError:
            return Carrier(n_rb, described.spacing_khz, None, frequency)

    @property
    def step(self) -> float:
        """The recording's samples for each of the carrier's."""
        return self.sample_rate / self.carrier.sample_rate

    def places(self) -> list[Place]:
        """Return the slots that are whole. The times of a recording's captures show its gaps."""
        return list(self._places())

    def _places(self) -> Iterator[Place]:
        recording, rate, first = self.recording, self.sample_rate, self.described.first_sample
        length = self.carrier.slot_samples * self.step
        slack = length / 210  # a slot may lack a cyclic prefix at either end
        timed = {capture.start for capture in recording.streams[0].meta.captures if capture.time}
        starts = sorted(timed | {0})
        origin = recording.nanoseconds(first, rate)
        # The sample at which the first slot would begin, had nothing been lost since.
        zeros = [at - (recording.nanoseconds(at, rate) - origin) * 1e-9 * rate for at in starts]
        # Times that are given to a millisecond or a microsecond cannot show a shorter gap.
        times = [recording.nanoseconds(at, rate) for at in starts]
        least = max(1, *(1e-9 * rate * unit for unit in _UNITS if not any(t % unit for t in times)))
        runs = [0]
        for k in range(1, len(starts)):
            if abs(zeros[k] - zeros[runs[-1]]) >= least:
                runs.append(k)
        for run, end in zip(runs, [*(starts[k] for k in runs[1:]), recording.length], strict=True):
            lowest = max(int(np.ceil((starts[run] - slack - zeros[run]) / length)), 0)
            for index in range(lowest, int((end + slack - zeros[run]) // length)):
                yield self.described.slot + index, round(zeros[run] + index * length)

    def read(self, first: int, count: int) -> Array:
        """Return `count` samples at the carrier's rate, from sample `first` of the recording."""
        carrier = self.carrier
        if abs(self.step - 1) < 1e-6:
            return self._tuned(first, count)
        width, margin = 12e3 * carrier.n_rb * carrier.spacing_khz, round(_MARGIN * self.step)
        resampler = Resampler(self.recording.channels, self.sample_rate, carrier.sample_rate, width)
        samples = self._tuned(first - margin, round(count * self.step) + 2 * margin)
        return np.hstack([resampler.process(samples), resampler.finish()])[:, _MARGIN:][:, :count]

    def _tuned(self, first: int, count: int) -> Array:
        samples = self.recording.read(first, count)
        if self.cfo_hz:
            cycles = self.cfo_hz / self.sample_rate * (first + np.arange(count))
            samples *= np.exp(-2j * np.pi * cycles).astype(np.complex64)
        return samples

    def grid(self, place: Place) -> Array:
        """Return one slot's grid."""
        return self.carrier.demodulate(self.read(place[1], self.carrier.slot_samples), place[0])


Slots = GridSlots | RecordedSlots
