"""OFDM demodulation: takes the FFT windows from a stream, removes CFO and SFO, and transforms."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels import ofdm as kernels
from .._types import Array
from ..simd import simd_target
from .arrays import Batch
from .front_end import Samples
from .numerology import Numerology


@dataclass
class Timing(Batch):
    """Where frames are, in time and frequency. Each member is (frames,).

    `start` is the number of the sample from which a frame's windows are counted, and at which its
    phase and its clock's drift are 0. Tracking takes it for the time at which H was measured.
    """

    start: Array
    cfo: Array  # the carrier frequency offset, in cycles per sample
    sfo: Array  # the sampling frequency offset: a frame is 1 + sfo times its nominal length

    @classmethod
    def at(cls, start: Array, cfo: Array) -> Timing:
        """Return the timing of frames whose clocks are not yet known."""
        return cls(start, cfo, np.zeros(len(start)))


class Windows(NamedTuple):
    """Where evenly spaced FFT windows begin, in samples after a timing's start."""

    first: float
    step: float

    def at(self, numbers: Array) -> Array:
        """Return those of the symbols with these numbers."""
        windows: Array = self.first + self.step * numbers
        return windows


def demodulate(
    stream: Samples,
    timing: Timing,
    windows: Array,
    numerology: Numerology,
    subcarriers: Array | None = None,
    phases: Array | None = None,
    *,
    vectors: bool = False,
) -> Array:
    """Return Y, scaled so that a subcarrier has the noise power of a sample.

    `windows` are where the FFTs begin after `timing.start`, as (symbols,) or (frames, symbols),
    so any cyclic prefix will do. They move with the SFO, by fractions of a sample too. The default
    `subcarriers` are all in use. `phases` are (frames, symbols) radians to take off.
    With `vectors`, the result is (frames, symbols, subcarriers, n_rx), as detectors take it.
    """
    subcarriers = numerology.subcarriers if subcarriers is None else subcarriers
    late = windows * (1 + timing.sfo[:, None])
    cfo = np.ascontiguousarray(timing.cfo, np.float64)
    cycles = late * cfo[:, None]
    if phases is not None:
        cycles += phases * (0.5 / np.pi)
    (frames, symbols), n_rx = late.shape, len(stream.samples)
    shape = (symbols, len(subcarriers), n_rx) if vectors else (n_rx, symbols, len(subcarriers))
    Y = np.empty((frames, *shape), np.complex64)
    if Y.size:
        starts = late + (timing.start - stream.origin)[:, None]
        size, bins = numerology.fft_size, np.ascontiguousarray(subcarriers, np.int32)
        kernels.demodulate(
            stream.samples, starts, cycles, cfo, size, bins, vectors, Y, simd_target()
        )
    return Y


def demodulate_ragged(
    stream: Samples,
    timing: Timing,
    windows: Array,
    symbols: Array,
    numerology: Numerology,
    subcarriers: Array,
    phases: Array | None = None,
) -> Array:
    """Return (symbols, subcarriers, n_rx). `windows` and `phases` have a value for each symbol."""
    each = Timing(*(values.repeat(symbols) for values in vars(timing).values()))
    phases = None if phases is None else phases[:, None]
    y = demodulate(stream, each, windows[:, None], numerology, subcarriers, phases, vectors=True)
    return y[:, 0]
