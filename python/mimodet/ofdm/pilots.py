"""MIMO channel estimation from any pattern of pilots on an OFDM resource grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from .._kernels.estimation import Estimator
from .._types import Array
from ..detectors.inputs import numeric
from ..simd import simd_target

MAX_SYMBOLS, MAX_STREAMS, MAX_ANTENNAS = 128, 32, 128
DEFAULT_DELAYS = -0.02, 0.1  # around a cyclic prefix of 7%, as in LTE and NR
_ALIKE = 0.98  # the correlation above which the pilots cannot tell two channels apart


@dataclass(frozen=True, eq=False, repr=False)
class ChannelEstimate:
    """What `estimate_channel` found, at the scale of y."""

    H: Array  # (symbols, subcarriers, n_rx, n_tx)
    error_var: Array  # (symbols, subcarriers, n_tx): E|error|^2 of an entry of H
    noise_cov: Array  # (subcarriers, n_rx, n_rx), of noise and interference
    data: Array  # (symbols, subcarriers) booleans: the resource elements with data
    delay: Array  # (n_tx,) each stream's mean delay, in useful symbol lengths
    cfo: Array  # (n_tx,) each stream's CFO, in cycles per symbol
    _error_cov: Array  # (n_tx, n_rx, n_rx), where error_var is 1

    def total_cov(self, elements: Any) -> Array:
        """Return a detector's `noise_cov`: that of the noise, and of the error on data of power 1.

        `elements` indexes the symbols and subcarriers, as in `H[elements]`.
        """
        shape = (len(self.H), *self.noise_cov.shape)
        errors = np.tensordot(self.error_var[elements], self._error_cov, 1)
        total: Array = np.broadcast_to(self.noise_cov, shape)[elements] + errors
        return total


class PilotPattern:
    """The checked pilots and data of a frame, which serve any number of grids.

    `places` is the grid's subcarrier for each of theirs, if they have gaps or another order.
    """

    def __init__(self, pilots: Any, data: Any, delays: Any, places: Array | None = None) -> None:
        pilots = numeric("pilots", pilots, np.complex64)
        most = MAX_SYMBOLS, limits.MAX_CARRIERS, MAX_STREAMS
        if pilots.ndim != 3 or not pilots.size or np.greater(pilots.shape, most).any():
            raise ValueError(
                f"expected pilots of shape (symbols, subcarriers, n_tx) and at most {most}, "
                f"got {pilots.shape}"
            )
        if not np.isfinite(pilots).all():
            raise ValueError("pilots must be finite, with 0 where a stream sends none")
        if (silent := np.flatnonzero(~pilots.any((0, 1)))).size:
            raise ValueError(f"stream {silent[0]} has no pilot, so its channel cannot be estimated")
        symbols, count, n_tx = pilots.shape
        if len(places := np.arange(count) if places is None else places) != count:
            raise ValueError(
                f"expected pilots of shape (symbols, {len(places)}, n_tx) to match the carriers, "
                f"got {pilots.shape}"
            )
        self.pilots = np.zeros((n_tx, symbols, places.max() + 1), np.complex64)
        self.pilots[..., places] = pilots.transpose(2, 0, 1)
        self.data = np.zeros(self.pilots.shape[1:], bool)
        self.data[:, places] = _checked_data(data, pilots.any(2))
        self.delays = _checked_delays(delays)
        self._variances = np.tile(self.data.astype(np.float32), (n_tx, 1, 1))
        self._refuse_aliases()

    def estimate(self, grid: Array) -> ChannelEstimate:
        """Estimate from a contiguous complex64 (n_rx, symbols, subcarriers) grid."""
        n_rx, (n_tx, symbols, subcarriers) = len(grid), self.pilots.shape
        kernel = Estimator(grid, n_rx, symbols, 0, subcarriers, n_tx, self.delays, simd_target())
        kernel.estimate(self.pilots, self._variances)
        H = np.empty((symbols, subcarriers, n_rx, n_tx), np.complex64)
        error_var = np.empty((symbols, subcarriers, n_tx), np.float32)
        error_cov, noise_cov = (
            np.empty((n, n_rx, n_rx), np.complex64) for n in (n_tx, subcarriers)
        )
        kernel.write_arrays(H, error_var, error_cov, noise_cov)
        _, _, delay, cfo = np.array(kernel.summaries()).T
        return ChannelEstimate(H, error_var, noise_cov, self.data, delay, cfo, error_cov)

    def _refuse_aliases(self) -> None:
        """Refuse pilots on which one stream's echo looks like another echo within the delays."""
        size, width = 16 * self.pilots.shape[2], self.delays[1] - self.delays[0]
        lags, wide = np.abs(np.fft.fftfreq(size, 1.0)), self.pilots.astype(complex)
        wide /= np.linalg.norm(wide, axis=(1, 2), keepdims=True)
        for stream, own in enumerate(wide):
            alike = np.abs(np.fft.fft((wide[stream:] * own.conj()).sum(1), size)) > _ALIKE
            alike[0, lags < lags[~alike[0]].min(initial=1)] = False  # the main lobe
            for other, found in enumerate(alike & (lags <= width), stream):
                if not found.any():
                    continue
                if found[0]:
                    raise ValueError(f"streams {stream} and {other} have the same pilots")
                whose = f"stream {stream}" if other == stream else f"streams {stream} and {other}"
                raise ValueError(
                    f"the pilots of {whose} cannot tell apart echoes {lags[found].min():.3g} "
                    f"symbols from each other, and delays spans {width:.3g}; narrow it"
                )


def _checked_data(data: Any, has_pilot: Array) -> Array:
    mask = ~has_pilot if data is None else np.array(data)
    if mask.shape != has_pilot.shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"expected data as booleans of shape {has_pilot.shape}, "
            f"got {mask.dtype} of {mask.shape}"
        )
    mask = mask.astype(bool)
    if len(both := np.argwhere(mask & has_pilot)):
        raise ValueError(f"symbol {both[0, 0]} has both a pilot and data on one subcarrier")
    return mask


def _checked_delays(delays: Any) -> tuple[float, float]:
    if np.shape(delays) != (2,):
        raise ValueError(f"delays must be a pair, the earliest and the latest, got {delays!r}")
    name = "delays, in useful symbol lengths (samples over the FFT's length),"
    earliest, latest = (limits.real_number(name, delay, -0.5, 0.5) for delay in delays)
    if earliest > latest:
        raise ValueError(f"delays must have the earliest first, got {delays!r}")
    return earliest, latest


def estimate_channel(
    y: Any, pilots: Any, data: Any = None, delays: tuple[float, float] = DEFAULT_DELAYS
) -> ChannelEstimate:
    """Estimate H, its error and the noise on every resource element of one frame.

    `y` is (symbols, subcarriers, n_rx), with the subcarriers in order and none left out. `pilots`
    is (symbols, subcarriers, n_tx), and 0 where a stream sends none. `data` is (symbols,
    subcarriers) booleans; by default there is data wherever there is no pilot. `delays` is the
    earliest and latest echo, from the start of the FFT window and in shares of its length.
    """
    pattern, y = PilotPattern(pilots, data, delays), numeric("y", y, np.complex64)
    if y.ndim != 3 or y.shape[:2] != pattern.data.shape or not 0 < y.shape[2] <= MAX_ANTENNAS:
        symbols, subcarriers = pattern.data.shape
        raise ValueError(
            f"expected y of shape ({symbols}, {subcarriers}, n_rx) to match the pilots, with up to "
            f"{MAX_ANTENNAS} antennas, got {y.shape}"
        )
    return pattern.estimate(np.ascontiguousarray(y.transpose(2, 0, 1)))
