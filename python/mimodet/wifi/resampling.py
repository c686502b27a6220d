"""The Wi-Fi receiver for a radio that says its sample rate."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..ofdm.receiver import Work
from ..ofdm.resampling import Resampler
from .acquisition import Ppdus
from .decoded import Decoded
from .frame import SAMPLE_RATE
from .receiver import Receiver

_BANDWIDTH = 17.8e6  # of 56 subcarriers
_LEAST_RATE, _MOST_RATE = 18e6, 1e9
_LONGEST_PPDU = 110_000  # samples


class ResamplingReceiver(Receiver):
    """Resamples rates from 18 MS/s up. Lower ones are taken for the slower clocks of 802.11p.

    GNU Radio's resamplers pass an `rx_rate` tag on unchanged. So until a PPDU decodes at the rate
    that is claimed, the samples are also tried as they are. If they decode so, the claim is stale.
    """

    def __init__(self, n_rx: int, detector: str, **options: Any) -> None:
        self._resampler: Resampler | None = None
        self._trial: Receiver | None = None
        self._recent: deque[Array] = deque()
        self._rate, self._next = SAMPLE_RATE, 0
        self._true_rates: dict[float, float] = {}
        super().__init__(n_rx, detector, **options)

    def true_rate(self, claimed: float) -> float:
        """Return the samples' rate, as far as it is known."""
        return self._true_rates.get(claimed, claimed)

    def step(self, claimed: float) -> float:
        """Return the samples given for each one that a Frame's `start` counts."""
        rate = self.true_rate(claimed)
        return rate / SAMPLE_RATE if _LEAST_RATE <= rate <= _MOST_RATE else 1

    def retune(self, first: int, rate: float) -> None:
        """Begin a stream whose samples are numbered from `first`, and said to have this rate."""
        self.begin(first)
        self._rate, self._next, self._resampler, self._trial = rate, first, None, None
        self._recent.clear()
        if abs(self.step(rate) - 1) > 1e-6:
            self._resampler = Resampler(self.n_rx, rate, SAMPLE_RATE, _BANDWIDTH)
            self._trial = None if rate in self._true_rates else Receiver(self.n_rx, "mmse")

    def push(self, antennas: Sequence[Array] | Array) -> None:
        """Take further samples, at the radio's rate."""
        self._next += len(antennas[0])
        if self._trial:
            self._recent.append(np.array(antennas))
            held = sum(piece.shape[1] for piece in self._recent)
            if any(frame.mpdus for frame in self._trial.receive(antennas)):
                antennas, self._true_rates[self._rate] = np.hstack(self._recent), SAMPLE_RATE
                self.retune(self._next - held, self._rate)
                self._next += held
            elif held - self._recent[0].shape[1] > _LONGEST_PPDU:
                self._recent.popleft()
        super().push(self._resampler.process(antennas) if self._resampler else antennas)

    def held_back(self) -> Array:
        """Return the resampler's last samples, and leave it as it is."""
        return copy.copy(self._resampler).finish() if self._resampler else super().held_back()

    def interrupt(self) -> Work[Ppdus] | None:
        """Take the resampler's last samples first."""
        super().push(self.held_back())
        return super().interrupt()

    def account(self, result: Decoded) -> Decoded:
        """End the trial once a PPDU has decoded at the rate that is claimed."""
        if self._trial and result.held[result.start >= self.stream.first].any():
            self._true_rates[self._rate], self._trial = self._rate, None
            self._recent.clear()
        return super().account(result)
