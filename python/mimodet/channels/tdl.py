"""The tapped delay lines of TS 38.104, annex G.2, with which base stations are tested."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .. import limits
from .._types import Array
from .radio import Oscillator

# Tables G.2.1.1-2 to G.2.1.1-4: each tap's delay in ns, and its power in dB.
PROFILES = {
    "TDLA30": (
        (0, 10, 15, 20, 25, 50, 65, 75, 105, 135, 150, 290),
        (-15.5, 0, -5.1, -5.1, -9.6, -8.2, -13.1, -11.5, -11.0, -16.2, -16.6, -26.2),
    ),
    "TDLB100": (
        (0, 10, 20, 30, 35, 45, 55, 120, 170, 245, 330, 480),
        (0, -2.2, -0.6, -0.6, -0.3, -1.2, -5.9, -2.2, -0.8, -6.3, -7.5, -7.1),
    ),
    "TDLC300": (
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8.0, -6.6, -7.1, -13.0, -14.2, -16.0),
    ),
}
MAX_DOPPLER_HZ = 2000
LOOKAHEAD = 8  # samples: half of the filter that delays by a fraction of a sample
_RAYS = 32  # on each tap between two antennas
_KNOT_SECONDS = 25e-6  # between the times at which the taps are worked out; linear in between
_VALUES_AT_A_TIME = 1 << 18


def parse_model(model: Any) -> tuple[str, float]:
    """Return the delay profile and the maximum Doppler shift in a name such as TDLB100-400."""
    match = re.fullmatch(r"TDL-?([A-Z]\d+)(?:-(\d+(?:\.\d*)?))?", str(model).strip().upper())
    if not match or f"TDL{match[1]}" not in PROFILES:
        raise ValueError(
            f"the channel model must be one of {', '.join(PROFILES)}, and may end in a Doppler "
            f"shift in Hz as in TDLB100-400; got {model!r}"
        )
    doppler_hz = limits.real_number("the Doppler shift", float(match[2] or 0), 0, MAX_DOPPLER_HZ)
    return f"TDL{match[1]}", doppler_hz


class TdlChannel:
    """Rayleigh fading with the classical Doppler spectrum, and no correlation between antennas.

    `model` is a delay profile and a maximum Doppler shift in Hz, as in "TDLB100-400". The mean
    power gain from each transmit antenna to each receive antenna is 1. It adds no noise.
    """

    def __init__(self, model: str, n_tx: int, n_rx: int, sample_rate: float, seed: Any = 0) -> None:
        profile, self._doppler_hz = parse_model(model)
        self._n_tx, self._n_rx = limits.antennas(n_tx, n_rx)
        self._rate = limits.real_number("sample_rate", sample_rate, 1e5, 1e9)
        delays_ns, powers_db = map(np.array, PROFILES[profile])
        powers = 10 ** (powers_db / 10)

        delays = delays_ns * 1e-9 * self._rate
        self._whole = delays.astype(int)
        lags = np.arange(LOOKAHEAD, -LOOKAHEAD, -1) - (delays - self._whole)[:, None]
        kaiser = np.i0(3.5 * np.sqrt(1 - (lags / LOOKAHEAD) ** 2)) / np.i0(3.5)
        levels = np.sqrt(powers / powers.sum() / _RAYS)[:, None]
        self._filters = (levels * np.sinc(lags) * kaiser).astype(np.float32)
        self._memory = int(self._whole[-1]) + LOOKAHEAD  # how far back an output reaches

        # As in Clarke's model, rays of equal power arrive from all sides.
        rng, shape = np.random.default_rng(seed), (self._n_rx, self._n_tx * len(delays), _RAYS)
        self._cosines = np.cos(np.pi * (np.arange(_RAYS) + rng.random(shape)) / _RAYS)
        self._phases = rng.random(shape)
        self._travel, self._now = Oscillator(), 0
        self.restart()

    def restart(self) -> None:
        """Forget a stream's samples. The fading goes on from where it is."""
        self._held = np.zeros((self._n_tx, self._memory), np.complex64)

    def set_doppler_hz(self, doppler_hz: float) -> None:
        """Set the maximum Doppler shift. In a stream, the taps go on from where they are."""
        self._doppler_hz = limits.real_number("doppler_hz", doppler_hz, 0, MAX_DOPPLER_HZ)

    def apply(self, samples: Any, start: int = 0) -> Array:
        """Return the (n_rx, count) samples that arrive of a burst of (n_tx, count).

        `start` is the number of its first sample, which says how far the fading has gone.
        """
        padded = np.pad(self._checked(samples), ((0, 0), (self._memory, LOOKAHEAD)))
        return self._filter(padded, limits.whole_number("start", start, 0, 2**53))

    def process(self, samples: Any) -> Array:
        """Take a stream in pieces. The output lacks the last 8 samples until more follow."""
        held = np.concatenate([self._held, self._checked(samples)], axis=1)
        received = self._filter(held, self._now)
        self._held, self._now = held[:, received.shape[1] :], self._now + received.shape[1]
        return received

    def _checked(self, samples: Any) -> Array:
        x = np.asarray(samples, np.complex64)
        if x.ndim != 2 or len(x) != self._n_tx:
            raise ValueError(f"samples must be ({self._n_tx}, count) for n_tx, got {x.shape}")
        return x

    def _filter(self, x: Array, start: int) -> Array:
        """Return an output for each sample of x that has its past and its lookahead in x."""
        reach, step = self._memory + LOOKAHEAD, round(_KNOT_SECONDS * self._rate)
        count = max(x.shape[1] - reach, 0)
        before, after = start % step, -(start + count) % step
        x = np.pad(x, ((0, 0), (before, after)))
        y = np.empty((self._n_rx, (before + count + after) // step, step), np.complex64)
        share = np.arange(step, dtype=np.float32) / step
        most = max(_VALUES_AT_A_TIME // max(self._phases.size, step * self._phases.shape[1]), 1)
        for first in range(0, y.shape[1], most):
            knots = np.arange(first, min(first + most, y.shape[1]) + 1)
            taps = self._taps(start - before + step * knots)
            delayed = self._delayed(x[:, step * first : step * knots[-1] + reach])
            delayed = delayed.reshape(len(delayed), -1, step).swapaxes(0, 1)
            stretches = taps[:-1] @ delayed + share * (np.diff(taps, axis=0) @ delayed)
            y[:, first : knots[-1]] = stretches.swapaxes(0, 1)
        return y.reshape(self._n_rx, -1)[:, before : before + count]

    def _delayed(self, x: Array) -> Array:
        """Return (n_tx * taps, count): each antenna's samples at each tap's delay and level."""
        length, longest = x.shape[1] - 2 * LOOKAHEAD, self._whole[-1]
        delayed = np.empty((len(x), len(self._whole), length - longest), np.complex64)
        for antenna, out in zip(x, delayed, strict=True):
            shifts = np.array([antenna[k : k + length] for k in range(2 * LOOKAHEAD)])
            filtered = (self._filters @ shifts.view(np.float32)).view(np.complex64)
            for tap, whole in enumerate(self._whole):
                out[tap] = filtered[tap, longest - whole : length - whole]
        return delayed.reshape(-1, delayed.shape[2])

    def _taps(self, times: Array) -> Array:
        """Return (times, n_rx, n_tx * taps) sums of rays, for times that are close together."""
        travel = self._travel.cycles(self._doppler_hz / self._rate, self._now, times)
        cycles = self._phases + travel[0] * self._cosines
        since = (travel - travel[0]).astype(np.float32)
        angles = np.multiply.outer(since, self._cosines.astype(np.float32))
        angles += (cycles - np.rint(cycles)).astype(np.float32)
        angles *= np.float32(2 * np.pi)
        taps: Array = np.cos(angles).sum(-1) + 1j * np.sin(angles).sum(-1)
        return taps
