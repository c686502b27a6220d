"""Between a slot's resource grid and its samples: TS 38.211, 5.3.1 and 5.4."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import limits
from .._types import Array
from ..ofdm.demodulation import Timing, demodulate
from ..ofdm.front_end import Samples
from ..ofdm.numerology import Numerology
from .grant import MAX_PRBS, SLOTS_PER_FRAME, SYMBOLS_PER_SLOT, check_spacing

MAX_FREQUENCY = 1e11
_FFT_STEP = 128  # the cyclic prefixes are whole samples at multiples of this size
_LARGEST_FFT = 16384
_MOST_OCCUPANCY = 0.85  # of the default FFT


class Carrier:
    """An uplink carrier of `n_rb` PRBs with the normal cyclic prefix, centred on 0 Hz.

    `sample_rate` is a multiple of 128 subcarrier spacings. By default the FFT is the smallest power
    of two that is at most 85% full. `frequency` is the carrier's in Hz, for the phase compensation
    of TS 38.211, 5.4. With 0 there is none.
    """

    def __init__(
        self,
        n_rb: int,
        spacing_khz: int = 30,
        sample_rate: float | None = None,
        frequency: float = 0.0,
    ) -> None:
        self.n_rb = limits.whole_number("n_rb", n_rb, 1, MAX_PRBS)
        self.spacing_khz = check_spacing(spacing_khz)
        self.frequency = limits.real_number("frequency", frequency, 0, MAX_FREQUENCY)
        self.fft_size = size = self._fft_size(sample_rate)
        self.sample_rate = 1e3 * self.spacing_khz * size
        self.slot_samples = 15 * size
        self.slots_per_frame = SLOTS_PER_FRAME[self.spacing_khz]

        prefix, edge = 9 * size // _FFT_STEP, 6 * self.n_rb
        self._numerology = Numerology(size, prefix, np.arange(-edge, edge))
        self._prefixes = np.full(SYMBOLS_PER_SLOT, prefix)
        longer = [0, 7] if self.spacing_khz == 15 else [0]  # one every half millisecond
        self._prefixes[longer] += size // 64 // len(longer)
        self._bodies = np.cumsum(self._prefixes + size) - size  # where the prefixes end
        # The FFT windows begin this early, so that a user who is a little early does no harm.
        self._backoff = prefix // 6

    def _fft_size(self, sample_rate: float | None) -> int:
        width, step = 12 * self.n_rb, _FFT_STEP * 1e3 * self.spacing_khz
        default = max(1 << int(width / _MOST_OCCUPANCY).bit_length(), _FFT_STEP)
        if sample_rate is None:
            return default
        steps = limits.real_number("sample_rate", sample_rate, 1) / step
        size = _FFT_STEP * round(steps)
        if abs(steps - round(steps)) > 1e-6 or not width <= size <= _LARGEST_FFT:
            raise ValueError(
                f"sample_rate must be a multiple of {step / 1e6:g} MHz with room for {self.n_rb} "
                f"PRBs at {self.spacing_khz} kHz, such as {default * self.spacing_khz / 1e3:g}e6; "
                f"got {sample_rate / 1e6:g}e6"
            )
        return size

    def _phases(self, slot: int) -> Array:
        """Return the phase of the carrier where each symbol's prefix ends, in radians."""
        in_subframe = limits.whole_number("slot", slot, 0, 2**63) % (self.slots_per_frame // 10)
        samples = self._bodies + in_subframe * self.slot_samples
        phases: Array = 2 * np.pi * (samples * (self.frequency / self.sample_rate) % 1)
        return phases

    def prefix_samples(self) -> Array:
        """Return the numbers of a slot's samples that are in a cyclic prefix."""
        ends = zip(self._bodies, self._prefixes, strict=True)
        return np.concatenate([np.arange(end - length, end) for end, length in ends])

    def modulate(self, grid: Any, slot: int = 0) -> Array:
        """Return (..., slot_samples) for a (..., 14, 12 * n_rb) grid.

        The transform is unitary, so noise of one variance on the samples has it on the grid too.
        """
        grid = np.asarray(grid)
        if grid.shape[-2:] != (SYMBOLS_PER_SLOT, 12 * self.n_rb):
            raise ValueError(
                f"grid must be (..., 14, {12 * self.n_rb}) for n_rb={self.n_rb}, got {grid.shape}"
            )
        compensated = grid * np.exp(-1j * self._phases(slot))[:, None]
        numerology = self._numerology
        return numerology.modulate(compensated, self._prefixes.tolist(), numerology.occupancy)

    def demodulate(self, samples: Any, slot: int = 0) -> Array:
        """Return the (n_rx, 14, 12 * n_rb) grid of one slot's (n_rx, slot_samples) samples.

        A sample that is not finite counts as 0, since it would spoil its whole symbol.
        """
        samples = np.ascontiguousarray(samples, np.complex64)
        if samples.ndim != 2 or samples.shape[1] != self.slot_samples:
            raise ValueError(f"samples must be (n_rx, {self.slot_samples}), got {samples.shape}")
        if not (finite := np.isfinite(samples.view(np.float32))).all():
            samples = np.where(finite[:, ::2] & finite[:, 1::2], samples, np.complex64(0))
        windows, numerology = self._bodies - self._backoff, self._numerology
        if self.fft_size.bit_count() == 1:
            at_zero = Timing.at(np.zeros(1), np.zeros(1))
            grid: Array = demodulate(Samples(samples, 0), at_zero, windows, numerology)[0]
        else:  # the kernel has only powers of two
            bodies = samples[:, windows[:, None] + np.arange(self.fft_size)]
            grid = np.fft.fft(bodies, norm="ortho").take(numerology.subcarriers, axis=-1)
        turns = np.exp(1j * self._phases(slot))[:, None] * numerology.delayed([-self._backoff])[0]
        return np.asarray(grid * turns.astype(np.complex64), np.complex64)
