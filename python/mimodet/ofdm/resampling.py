"""A streaming polyphase resampler, for any ratio of sample rates."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from .._types import Array
from ..channels.polyphase import Polyphase

_LARGEST_UP = 1 << 20
_LARGEST_RATIO = 1000
_LEAST_GUARD = 1.01  # the lower rate over the bandwidth; the filter grows as this nears 1


class Resampler(Polyphase):
    """Converts the streams of some antennas to another sample rate.

    The filter is flat over `bandwidth` Hz around 0, and stops what would alias into that band.
    Output n lies at input `n * step`. At equal rates the samples pass unchanged.
    """

    def __init__(self, n_rx: int, input_rate: float, output_rate: float, bandwidth: float) -> None:
        lower, higher = sorted((input_rate, output_rate))
        if not (_LEAST_GUARD * bandwidth <= lower and higher <= _LARGEST_RATIO * lower):
            raise ValueError(
                f"cannot resample a signal {bandwidth / 1e6:.4g} MHz wide from "
                f"{input_rate / 1e6:.8g} to {output_rate / 1e6:.8g} MS/s; the rates must be at "
                f"least {_LEAST_GUARD * bandwidth / 1e6:.4g} MS/s, and within a factor of "
                f"{_LARGEST_RATIO}"
            )
        step = Fraction(input_rate / output_rate).limit_denominator(_LARGEST_UP)
        super().__init__(n_rx, step.denominator, step.numerator, bandwidth / input_rate)
        self.step = float(step)
        """The input samples for each output sample."""

    def process(self, antennas: Sequence[Array] | Array) -> Array:
        """Take further samples of each antenna, and return (n_rx, count) complex64 samples."""
        return np.asarray(antennas, np.complex64) if self.step == 1 else super().process(antennas)

    def finish(self) -> Array:
        """Return the last outputs, and begin a new stream."""
        return self._held[:, :0] if self.step == 1 else super().finish()
