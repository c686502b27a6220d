"""Takes one channel out of a recording of any rate, at 64 samples for each FFT."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..files.recordings.iq import IqRecording
from ..ofdm.resampling import Resampler
from .frame import SAMPLE_RATE

# Half and quarter clocking stretch the same waveform in time (IEEE 802.11, 17.3.2.4).
WIDTHS = (20e6, 10e6, 5e6)
OCCUPIED = 57 / 64  # the share of a channel that its subcarriers fill
LOWEST_RATE = 0.9  # times the width; it leaves the filter some room beside the last subcarrier
_HIGHEST_RATE = 2e9
_PIECE = 1 << 18  # samples of the recording


@dataclass(frozen=True)
class Tuning:
    """A recording's sample rate, and its channel's offset and width, in Hz."""

    sample_rate: float = SAMPLE_RATE
    offset: float = 0.0
    width: float = SAMPLE_RATE
    is_assumed: bool = False  # neither the user nor a file gave the sample rate

    @property
    def oversampling(self) -> float:
        """The recording's samples for each of the receiver's."""
        return self.sample_rate / self.width

    @property
    def is_possible(self) -> bool:
        """Whether the recording is wide enough, and has the channel's centre in it."""
        return self.oversampling >= LOWEST_RATE and abs(self.offset) < self.sample_rate / 2


def widest_channel(sample_rate: float) -> float:
    """Return the width that is assumed at a sample rate."""
    return next((width for width in WIDTHS if sample_rate >= LOWEST_RATE * width), WIDTHS[0])


def checked_tuning(sample_rate: float | None, offset: float, width: float | None) -> Tuning:
    """Return the options as a tuning, or refuse those under which no channel fits."""
    rate = SAMPLE_RATE if sample_rate is None else sample_rate
    if (width := widest_channel(rate) if width is None else width) not in WIDTHS:
        raise ValueError(f"--channel-width must be 20e6, 10e6 or 5e6, got {width:g}")
    if not LOWEST_RATE * width <= rate <= _HIGHEST_RATE:
        mend = f"record at {width / 1e6:g} MS/s or more" if 1e4 < rate < width else "give it in Hz"
        raise ValueError(
            f"the sample rate is {rate / 1e6:g} MS/s, and a {width / 1e6:g} MHz channel needs "
            f"{LOWEST_RATE * width / 1e6:g} to {_HIGHEST_RATE / 1e6:g}; {mend}. If that is not "
            "the true rate, give it as in --sample-rate 25e6"
        )
    if not (tuning := Tuning(rate, offset, width, sample_rate is None)).is_possible:
        raise ValueError(
            f"at {rate / 1e6:g} MS/s the recording reaches {rate / 2e6:g} MHz from its centre, "
            f"and --offset is {offset / 1e6:g} MHz; it counts from the centre"
        )
    return tuning


def baseband(
    recording: IqRecording, tuning: Tuning, first: int = 0, stop: int | None = None
) -> Iterator[Array]:
    """Yield the channel in (antennas, count) pieces. Both count time from the sample `first`."""
    stop = recording.length if stop is None else stop
    rate, width = tuning.sample_rate, tuning.width
    resampler = Resampler(recording.channels, rate, width, OCCUPIED * width)
    if phase_step := -2j * np.pi * tuning.offset / rate:  # an outer product needs few exponentials
        coarse = np.exp(phase_step * np.arange(0, min(_PIECE, stop - first), 512))
        oscillator = np.kron(coarse, np.exp(phase_step * np.arange(512))).astype(np.complex64)
    for at in range(first, stop, _PIECE):
        samples = recording.read(at, count := min(_PIECE, stop - at))
        if phase_step:
            with np.errstate(invalid="ignore", over="ignore"):
                samples *= oscillator[:count] * np.complex64(np.exp(phase_step * at))
        samples = resampler.process(samples)
        yield samples if at + count < stop else np.hstack([samples, resampler.finish()])
