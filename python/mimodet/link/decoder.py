"""From confirmed frames of our link to packets. A frame that fails may get further tries."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector, detector
from ..ofdm.arrays import Batch, energy, multiply, on_subcarriers, single
from ..ofdm.demodulation import Timing, demodulate
from ..ofdm.detection import Vectors, detect, matrices
from ..ofdm.estimation import Estimate
from ..ofdm.front_end import Samples
from ..ofdm.noise import by_chance, symbol_levels
from ..ofdm.refitting import Fit, Refitter
from ..ofdm.tracking import MAX_SFO, Track, smooth_phases, track, transmitter_gains
from .frame import NUMEROLOGY, Frame
from .synchronisation import Preambles, Synchroniser

_PILOTS, _DATA = NUMEROLOGY.pilots, NUMEROLOGY.data
PILOT_INDICES, DATA_INDICES = NUMEROLOGY.pilot_indices, NUMEROLOGY.data_indices
_EVM_SYMBOLS = 3  # spread over the frame
_CACHED_LLRS = 1 << 17  # at a time, so that they are still in the cache when put in order
_REFITS = 2
_REFIT_VALUES = 1 << 20  # channel entries at a time, which bounds the memory


@dataclass
class Received(Batch):
    """Frames that were decoded, whether or not they passed their CRC."""

    start: Array  # the number of each frame's first sample, to within a few
    messages: Array  # (frames, message_bits)
    packets: Array  # (frames, packet_bytes)
    passed: Array
    evm_db: Array
    points: Array  # (frames, vectors, n_tx) unbiased MMSE estimates; no vectors unless asked for
    snr_db: Array  # (frames, n_rx), over the whole band
    cfo: Array
    H: Array  # as the training gives it


@dataclass(frozen=True)
class Settings:
    """How the detector's output reaches the decoder, and whether the points are wanted."""

    soft: bool = True
    llr_scale: float = 1.0
    llr_limit: float = 13.0
    points: bool = False


class Decoder:
    """Tracks, detects and decodes."""

    def __init__(self, frame: Frame, sync: Synchroniser, det: Detector, settings: Settings) -> None:
        self._frame, self._sync, self._detector, self._settings = frame, sync, det, settings
        self._equaliser = detector("mmse", frame.n_tx, det.n_rx, frame.points)
        self._refitter = Refitter(sync.estimator.delays, NUMEROLOGY, sync.windows)
        self._data = slice(frame.training_symbols, None)
        X = frame.values(np.zeros((1, frame.data_symbols, len(_DATA), frame.n_tx)))
        self._pilots = single(X[..., PILOT_INDICES])
        stride = -(-frame.data_symbols // _EVM_SYMBOLS)
        self._sampled = slice((frame.data_symbols - 1) % stride, None, stride)

    def decode(self, stream: Samples, preambles: Preambles, stop: Stop | None = None) -> Received:
        """Decode frames that the stream holds whole."""
        timing, estimate, windows = preambles.timing, preambles.estimate, self._sync.windows
        moved = self._track(stream, timing, estimate)
        timing.sfo += moved.sfo
        if windows[-1] * MAX_SFO > 2:  # the first windows may have left the guard interval
            moved = self._track(stream, timing, estimate)
            timing.sfo = np.clip(timing.sfo + moved.sfo, -MAX_SFO, MAX_SFO)
        phases = moved.phases[:, self._data]
        vectors = Vectors(
            demodulate(
                stream, timing, windows[self._data], NUMEROLOGY, _DATA, phases, vectors=True
            ),
            matrices(estimate.H, DATA_INDICES)[:, None],
            estimate.covariance(DATA_INDICES),
        )
        pilot_error = moved.pilot_error[:, self._data] / estimate.inflation[:, None]
        values = len(_PILOTS) * estimate.H.shape[1]
        snr = estimate.snr * NUMEROLOGY.occupancy
        received = Received(
            timing.start - self._sync.anchor,
            *self._try(vectors, symbol_levels(pilot_error, values), stop),
            10 * np.log10(np.maximum(snr, 1e-3)),
            timing.cfo + moved.cfo,
            estimate.H,
        )
        if received.passed.all():
            return received

        # Where there is only white noise, a second try would cost much and gain little.
        disturbed = ~estimate.noise.white | ~moved.steady
        disturbed |= pilot_error.mean(1) > 1.15 * by_chance(values * pilot_error.shape[1], 0.01)
        disturbed |= pilot_error.max(1) > 1.15 * by_chance(values, 0.01 / pilot_error.shape[1])
        (again,) = (disturbed & ~received.passed).nonzero()
        count = max(_REFIT_VALUES // (estimate.H[0].size * len(windows)), 1)
        for first in range(0, len(again), count):
            some = again[first : first + count]
            received[some] = self._retry(stream, preambles[some], moved[some], received[some], stop)
        return received

    def _whitened_pilots(
        self, stream: Samples, timing: Timing, estimate: Estimate
    ) -> tuple[Array, Array]:
        Y = demodulate(stream, timing, self._sync.windows, NUMEROLOGY, _PILOTS)
        Y, H = multiply(estimate.noise.whitener, Y), estimate.whitened[..., PILOT_INDICES]
        if not estimate.noise.white.all():
            scales = 1 / np.sqrt(estimate.noise.levels[:, None, None, PILOT_INDICES])
            Y, H = Y * scales, H * scales
        return Y, H

    def _track(self, stream: Samples, timing: Timing, estimate: Estimate) -> Track:
        Y, H = self._whitened_pilots(stream, timing, estimate)
        return track(Y, on_subcarriers(H, self._pilots), NUMEROLOGY, self._sync.windows)

    def _llrs(self, vectors: Vectors, levels: Array, stop: Stop | None) -> Array:
        det, settings = self._detector, self._settings
        if settings.soft:
            llrs = detect(det, "llrs", vectors, settings.llr_scale, settings.llr_limit, stop)
        else:
            llrs = detect(det, "bits", vectors, stop=stop) - np.float32(0.5)
        if (hit := levels > 1).any():
            llrs[hit] /= levels[hit][:, None, None]
        return llrs

    def _try(
        self, vectors: Vectors, levels: Array, stop: Stop | None
    ) -> tuple[Array, Array, Array, Array, Array]:
        """Return the messages, the packets, which of them pass, their EVM, and the points."""
        frame, settings = self._frame, self._settings
        count, coded = len(vectors), np.empty((len(vectors), frame.coded_bits), np.float32)
        step = max(_CACHED_LLRS // frame.coded_bits, 1)
        for some in (slice(first, first + step) for first in range(0, count, step)):
            frame.coded_llrs(self._llrs(vectors[some], levels[some], stop), coded[some])
        messages = frame.code.decode(coded)

        points = np.empty((count, 0, frame.n_tx), np.complex64)
        if settings.points:
            every = detect(self._equaliser, "estimates", vectors)
            points, sample = every.reshape(count, -1, frame.n_tx), every[:, self._sampled]
        else:
            sample = detect(self._equaliser, "estimates", vectors.during(self._sampled))
        errors = (sample - frame.data(messages, self._sampled)).reshape(count, -1, len(_DATA))
        evm = energy(errors).sum(1) / errors[0].size
        return messages, *frame.packets(messages), 10 * np.log10(evm + 1e-12), points

    def _retry(
        self,
        stream: Samples,
        preambles: Preambles,
        moved: Track,
        received: Received,
        stop: Stop | None,
    ) -> Received:
        frame, refitter = self._frame, self._refitter
        Y = demodulate(stream, preambles.timing, self._sync.windows, NUMEROLOGY)
        fit = refitter.begin(Y, preambles.estimate, self._phases(stream, preambles, moved))
        X = frame.values(frame.data(received.messages))

        # Where the channel has moved away, the decoder's word is no guide.
        pilot_error = moved.pilot_error[:, self._data]
        third = -(-pilot_error.shape[1] // 3)
        early, late = (
            np.median(part, axis=1) for part in (pilot_error[:, :third], pilot_error[:, -third:])
        )
        if (moving := late > 1.5 * early).any():
            part, decided = fit[moving], X[moving]
            refitter.follow(
                part, decided, frame.training_symbols, functools.partial(self._decide, stop)
            )
            fit[moving], X[moving] = part, decided

        left = np.arange(len(received))
        for _ in range(_REFITS):
            refitter.refit(fit, X)
            vectors = refitter.vectors(fit, self._data, DATA_INDICES)
            tried = self._try(vectors, fit.levels[:, self._data], stop)
            changed = (tried[0] != received.messages[left]).any(1)
            for kept, new in zip(list(vars(received).values())[1:], tried, strict=False):
                kept[left] = new
            go_on = changed & ~received.passed[left]
            if not go_on.any():
                break
            fit, left = fit[go_on], left[go_on]
            X = frame.values(frame.data(received.messages[left]))
        return received

    def _decide(self, stop: Stop | None, fit: Fit, symbols: slice) -> Array:
        vectors = self._refitter.vectors(fit, symbols, DATA_INDICES)
        return self._frame.with_pilots(detect(self._detector, "points", vectors, stop=stop))

    def _phases(self, stream: Samples, preambles: Preambles, moved: Track) -> Array:
        """Return each transmitter's phases: the common ones, unless the pilots show otherwise."""
        frame, phases = self._frame, moved.phases[:, None].repeat(self._frame.n_tx, 1)
        Y, H = self._whitened_pilots(stream, preambles.timing, preambles.estimate)
        spare = 1 - frame.n_tx / (len(_PILOTS) * Y.shape[1])
        if frame.n_tx == 1 or spare <= 0:
            return phases
        gains, left = transmitter_gains(Y[:, :, self._data], H, frame.pilots)
        if (apart := left < 0.4 * spare * moved.pilot_error[:, self._data].mean(1)).any():
            strength = np.zeros(phases[apart].shape, np.float32)
            strength[..., self._data] = energy(H[apart], 2).sum(2, keepdims=True)
            sums = single(strength)
            sums[..., self._data] *= gains[apart]
            sums, strength = (x.reshape(-1, frame.symbols) for x in (sums, strength))
            smooth = smooth_phases(sums, strength, self._sync.windows[None])[0]
            phases[apart] = smooth.reshape(-1, *phases.shape[1:])
        return phases
