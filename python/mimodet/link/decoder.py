"""What our link adds to the receive chain: from a frame's received vectors to its packet."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector, detector
from ..detectors.call import LLR_LIMIT
from ..ofdm import chain
from ..ofdm.arrays import Batch, energy, multiply, single
from ..ofdm.demodulation import demodulate
from ..ofdm.detection import Vectors, detect, matrices
from ..ofdm.front_end import Samples
from ..ofdm.payloads import Payloads, Tracked
from ..ofdm.time_budget import TimeBudget
from ..ofdm.tracking import smooth_phases, transmitter_gains
from ..simd import simd_target
from .frame import NUMEROLOGY, Frame
from .synchronisation import Preambles, Synchroniser

_EVM_SYMBOLS = 3  # spread over the frame


@dataclass
class Received(Batch):
    """Frames that were decoded, whether or not they passed their CRC."""

    start: Array  # the number of each frame's first sample, to within a few
    packets: Array  # (frames, packet_bytes)
    passed: Array
    evm_db: Array  # of the equalised points
    tx_evm_db: Array  # the transmitter's share of that, or -inf
    points: Array  # (frames, vectors, n_tx) unbiased MMSE estimates; no vectors unless asked for
    snr_db: Array  # (frames, n_rx), over the whole band
    cfo: Array
    H: Array  # as the training gives it


@dataclass(frozen=True)
class Settings:
    """How the detector's output reaches the decoder, and whether the points are wanted."""

    soft: bool = True
    llr_scale: float = 1.0
    llr_limit: float = LLR_LIMIT
    points: bool = False


class Decoder:
    """Decodes frames that a stream holds. It may run on several threads at once."""

    def __init__(self, frame: Frame, sync: Synchroniser, det: Detector, settings: Settings) -> None:
        self.frame, self.sync, self.detector, self.settings = frame, sync, det, settings
        self.equaliser, self.budget = (
            detector("mmse", frame.n_tx, det.n_rx, frame.points),
            TimeBudget(),
        )
        X = frame.values(np.zeros((1, frame.data_symbols, len(NUMEROLOGY.data), frame.n_tx)))
        pilots = X[0][..., NUMEROLOGY.pilot_indices].transpose(1, 2, 0)
        self._tracker = chain.pilot_tracker(
            NUMEROLOGY, det.n_rx, NUMEROLOGY.pilots, pilots, frame.training_symbols
        )

    def decode(
        self, stream: Samples, preambles: Preambles, end: int, stop: Stop | None
    ) -> Received:
        """Return the packets. The stream's samples from `end` on are not real."""
        timing, estimate, count = preambles.timing, preambles.estimate, len(preambles)
        H = matrices(estimate.H, NUMEROLOGY.pilot_indices)
        symbols = np.full(count, self.frame.data_symbols)
        tracked = Tracked.empty(symbols, timing.start, timing.cfo, estimate)
        self._tracker.track(stream, end, self.sync.windows, H, H, tracked, simd_target())
        packets, tx_evm_db = Packets(self, stream, count, stop), tracked.evm_db
        if not (whole := chain.first_attempt(packets, tracked)).all():
            chain.try_again(packets, tracked[~whole], self.budget, tx_evm_db)
        return Received(
            timing.start - self.sync.anchor,
            packets.octets,
            packets.passed,
            10 * np.log10(packets.evm + 1e-12),
            tx_evm_db,
            packets.points,
            10 * np.log10(np.maximum(estimate.snr * NUMEROLOGY.occupancy, 1e-3)),
            timing.cfo + tracked.track.cfo,
            estimate.H,
        )


class Packets(Payloads):
    """The latest attempt at each frame of a batch."""

    def __init__(self, decoder: Decoder, stream: Samples, count: int, stop: Stop | None) -> None:
        frame, sync = decoder.frame, decoder.sync
        training, bits = (
            frame.training.transpose(1, 2, 0),
            np.full(count, frame.message_bits / frame.vectors),
        )
        super().__init__(stream, NUMEROLOGY, sync.estimator, sync.windows, training, bits)
        self._decoder, self._frame, self._stop = decoder, frame, stop
        self._messages = np.empty((count, frame.message_bits), np.uint8)
        self._coded: dict[int, Array] = {}  # the LLRs of frames that have failed
        self.octets = np.empty((count, frame.packet_bytes), np.uint8)
        self.passed, self.evm = np.empty(count, bool), np.empty(count)
        vectors = frame.vectors * decoder.settings.points
        self.points = np.empty((count, vectors, frame.n_tx), np.complex64)

    def decode(self, rows: Array, vectors: Vectors, again: bool) -> Array:
        """Also equalise the points, or a few of them, and measure their EVM."""
        frame, det, settings = self._frame, self._decoder.detector, self._decoder.settings
        if settings.soft:
            scale, prior = settings.llr_scale, None
            if again:
                prior = frame.priors(np.array([self._coded[row] for row in rows]) / scale)
            llrs = detect(det, "llrs", vectors, self._stop, prior, scale, settings.llr_limit)
        else:
            llrs = detect(det, "bits", vectors, self._stop) - np.float32(0.5)
            llrs /= vectors.levels[:, None, None]
        coded = frame.coded_llrs(llrs.reshape(len(rows), -1))
        self._messages[rows] = messages = frame.code.decode(coded)
        self.octets[rows], self.passed[rows] = frame.packets(messages)
        failed = ~self.passed[rows]
        self._coded.update(zip(rows[failed], coded[failed], strict=True))

        stride = 1 if settings.points else -(-frame.data_symbols // _EVM_SYMBOLS)
        sampled = slice((frame.data_symbols - 1) % stride, None, stride)
        taken = np.arange(len(vectors.y)).reshape(len(rows), -1)[:, sampled]
        counts, taken = np.full(len(rows), taken.shape[1]), taken.ravel()
        H = vectors.H if len(vectors.H) == len(rows) else vectors.H[taken]
        sample = replace(vectors, symbols=counts, y=vectors.y[taken], H=H)
        points = detect(self._decoder.equaliser, "estimates", sample).reshape(
            len(rows), -1, frame.n_tx
        )
        if settings.points:
            self.points[rows] = points
        errors = points.reshape(len(rows), 1, -1) - frame.data(messages, sampled).reshape(
            len(rows), 1, -1
        )
        self.evm[rows] = energy(errors).mean(1)
        passed: Array = self.passed[rows]
        return passed

    def reencode(self, rows: Array) -> Array:
        """Encode the messages."""
        return self._sent(self._frame.data(self._messages[rows]))

    def decide(self, rows: Array, vectors: Vectors, first: int) -> Array:
        """Take the detector's points."""
        return self._sent(detect(self._decoder.detector, "points", vectors, self._stop)[None])

    def _sent(self, data: Array) -> Array:
        X = self._frame.with_pilots(data)
        return X.transpose(0, 2, 3, 1).reshape(-1, X.shape[3], X.shape[1])

    def transmitter_phases(self, tracked: Tracked, common: Array) -> Array:
        """Each transmitter gets its own, if the pilots show that it has its own oscillator."""
        frame, estimate, phases = (
            self._frame,
            tracked.estimate,
            common[:, None].repeat(self._frame.n_tx, 1),
        )
        spare = 1 - frame.n_tx / (len(NUMEROLOGY.pilots) * estimate.H.shape[1])
        if frame.n_tx == 1 or spare <= 0:
            return phases
        windows, data = (
            self.windows.at(np.arange(frame.data_symbols)),
            slice(len(self.leading), None),
        )
        Y = demodulate(self.stream, tracked.timing, windows, NUMEROLOGY, NUMEROLOGY.pilots)
        scales = 1 / np.sqrt(estimate.noise.levels[:, None, None, NUMEROLOGY.pilot_indices])
        Y = multiply(estimate.noise.whitener, Y) * scales
        H = estimate.whitened[..., NUMEROLOGY.pilot_indices] * scales
        gains, left = transmitter_gains(Y, H, frame.pilots)
        if (apart := left < 0.4 * spare * tracked.track.errors.reshape(len(Y), -1).mean(1)).any():
            strength = np.zeros(phases[apart].shape, np.float32)
            strength[..., data] = energy(H[apart], 2).sum(2, keepdims=True)
            sums = single(strength)
            sums[..., data] *= gains[apart]
            smooth = smooth_phases(*(x.reshape(-1, frame.symbols) for x in (sums, strength)))
            phases[apart] = smooth.reshape(-1, *phases.shape[1:])
        return phases
