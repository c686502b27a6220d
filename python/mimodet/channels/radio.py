"""What rooms and radios do to sample streams. Signals are (samples, antennas).

Each part takes a stream in pieces, and its result does not depend on how they are cut.
"""

from __future__ import annotations

import functools

import numpy as np

from .._types import Array
from .fading import complex_normal, correlate
from .polyphase import Polyphase

_RAYS = 16  # on each path that moves
_KNOT = 32  # samples between the times at which a moving path is worked out
_TICKS, _FLAT = 1 << 31, 0.86  # parts of a sample, and the band that 32 taps keep flat


class Oscillator:
    """A phase, in cycles, that goes on without a jump when its frequency changes."""

    def __init__(self) -> None:
        self._frequency, self._since, self._phase = 0.0, 0, 0.0

    def cycles(self, frequency: float, now: int, times: Array) -> Array:
        """Return the phases at these times, for a frequency that holds from `now` on."""
        if frequency != self._frequency:
            self._phase += self._frequency * (now - self._since)
            self._frequency, self._since = frequency, now
        return self._phase + frequency * (times - self._since)

    def wave(self, frequency: float, now: int, count: int) -> Array:
        """Return the next samples, as a column."""
        cycles = self.cycles(frequency, now, now + np.arange(count)[:, None])
        wave: Array = np.exp(2j * np.pi * cycles)
        return wave


class Multipath:
    """Rayleigh taps one sample apart, which lose 10 dB from the first to the last.

    With Doppler, each is a sum of rays from all sides, as in Clarke's model.
    """

    def __init__(
        self, shape: tuple[int, int, int], delay: int, correlation: float, seed: list[int]
    ) -> None:
        """`shape` is (taps, n_rx, n_tx)."""
        powers = np.logspace(0, -1, shape[0])
        self._profile = np.sqrt(powers / powers.sum()).astype(np.float32)[:, None, None]
        self._shape, self._correlation = shape, correlation
        self._past = np.zeros((delay + shape[0] - 1, shape[2]), np.complex64)
        self._rng, self._ray_rng = (np.random.default_rng([*seed, k]) for k in (1, 3))

    def draw(self) -> None:
        """Draw the taps anew."""
        self._scattered, self._travel = complex_normal(self._rng, *self._shape), Oscillator()
        self._taps = self._shaped(self._scattered)
        self._rays: tuple[Array, Array] | None = None

    def filter(self, x: Array, now: int, doppler: float) -> Array:
        """Return what arrives of the samples from `now` on. `doppler` is in cycles per sample."""
        count, taps = len(x), self._shape[0]
        x = np.concatenate([self._past, x])
        self._past = x[count:]
        delayed = [x[taps - 1 - k :][:count] for k in range(taps)]
        if doppler == 0 and self._rays is None:
            paths = [
                np.einsum("rt,nt->nr", *pair) for pair in zip(self._taps, delayed, strict=True)
            ]
            still: Array = functools.reduce(np.add, paths)
            return still
        before, after = now % _KNOT, -(now + count) % _KNOT
        knots = now - before + np.arange(0, before + count + after + 1, _KNOT)
        H = self._moved(self._travel.cycles(doppler, now, knots)).transpose(0, 1, 3, 2)
        H = H.reshape(len(knots), -1, self._shape[1])
        rows = np.pad(np.hstack(delayed), ((before, after), (0, 0))).reshape(-1, _KNOT, H.shape[1])
        share = np.arange(_KNOT, dtype=np.float32)[:, None] / _KNOT
        y: Array = (1 - share) * (rows @ H[:-1]) + share * (rows @ H[1:])
        return y.reshape(-1, self._shape[1])[before:][:count]

    def _shaped(self, scattered: Array) -> Array:
        shaped: Array = self._profile * correlate(scattered, self._correlation, self._correlation)
        return shaped

    def _moved(self, wavelengths: Array) -> Array:
        if self._rays is None:  # independent rays, whose sum is where the taps stand now
            rays = complex_normal(self._ray_rng, _RAYS, *self._shape) / np.float32(_RAYS**0.5)
            rays += self._scattered / _RAYS - rays.mean(0)
            angles = np.pi * (np.arange(_RAYS) + self._ray_rng.random(_RAYS)) / _RAYS
            self._rays = np.array([self._shaped(ray) for ray in rays]), np.cos(angles)
        rays, pace = self._rays
        turns = np.exp(2j * np.pi * np.outer(wavelengths, pace)).astype(np.complex64)
        moved: Array = np.einsum("nm,mkrt->nkrt", turns, rays)
        return moved


class Clock(Polyphase):
    """Samples a stream anew. Once its offset has been other than 0, it holds back 16 samples."""

    def __init__(self, antennas: int) -> None:
        super().__init__(antennas, _TICKS, _TICKS, _FLAT)
        self._has_drifted = False

    def resample(self, y: Array, offset: float) -> Array:
        """Return 1 + offset samples for each one given."""
        if not (offset or self._has_drifted):
            self._held = np.hstack([self._held, y.T])[:, len(y) :]
            return y
        self._has_drifted, self._down = True, round(_TICKS / (1 + offset))
        return self.process(y.T).T
