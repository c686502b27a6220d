"""A streaming polyphase filter, for the receivers' resampler and for simulated sample clocks."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from .._kernels.resampling import LENGTH_MULTIPLE, resample
from .._types import Array

_STOPBAND_DB = 70  # leaves an adjacent channel, 30 dB stronger, below what 256-QAM notices
_PHASES = 4096  # for each sample at the lower rate; rounding to them leaves an error of -75 dB


@functools.lru_cache(maxsize=4)
def _polyphase_filter(up: int, down: int, bandwidth: float) -> Array:
    """Return (phases, length, 2) taps of a low-pass. `bandwidth` is a share of the input rate.

    It is a sinc under a Kaiser window, whose length and shape follow Kaiser's formulas.
    """
    lower_rate = min(up / down, 1)
    least = (_STOPBAND_DB - 7.95) / (14.36 * (lower_rate - bandwidth))
    half = math.ceil(least / LENGTH_MULTIPLE) * LENGTH_MULTIPLE // 2
    phases = min(up, math.ceil(_PHASES * lower_rate))
    time = np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases
    beta = 0.1102 * (_STOPBAND_DB - 8.7)
    window = np.i0(beta * np.sqrt(1 - (time / half) ** 2)) / np.i0(beta)
    taps = lower_rate * np.sinc(lower_rate * time) * window
    return np.repeat(taps.astype(np.float32)[..., None], 2, axis=-1)


class Polyphase:
    """Gives `up` samples for each `down`. It is flat over `bandwidth`, a share of the input rate.

    It has no delay, and its output is the same, bit for bit, however the input is cut into pieces.
    """

    def __init__(self, n_rx: int, up: int, down: int, bandwidth: float) -> None:
        self._n_rx, self._up, self._down = n_rx, up, down
        self._taps = _polyphase_filter(up, down, bandwidth)
        self._begin()

    def _begin(self) -> None:
        self._held = np.zeros((self._n_rx, self._taps.shape[1] // 2 - 1), np.complex64)
        self._first = 0  # where the next output's window begins in `_held`, times `_up`

    def process(self, antennas: Sequence[Array] | Array) -> Array:
        """Take further samples of each antenna, and return (n_rx, count) complex64 samples.

        The outputs that lie within half the filter's length of the end come with the next call.
        """
        length, kept = self._taps.shape[1], self._held.shape[1]
        held = np.empty((self._n_rx, kept + len(antennas[0])), np.complex64)
        held[:, :kept] = self._held
        for row, samples in zip(held, antennas, strict=True):
            row[kept:] = samples
        windows = held.shape[1] - length + 1
        count = max(-((self._first - windows * self._up) // self._down), 0)
        out = np.empty((self._n_rx, count), np.complex64)
        for row, result in zip(held, out, strict=True):
            resample(row, self._taps, length, self._first, self._up, self._down, result)
        used, self._first = divmod(self._first + count * self._down, self._up)
        self._held = held[:, used:].copy()
        return out

    def finish(self) -> Array:
        """Return the last outputs, as if zeros followed, and begin a new stream.

        A stream of N samples then has given `ceil(N * up / down)` in all.
        """
        out = self.process(np.zeros((self._n_rx, self._taps.shape[1] // 2)))
        self._begin()
        return out
