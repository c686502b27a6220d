"""The Wi-Fi receiver, from samples to frames."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from .._kernels.runtime import Stop
from .._types import Array
from ..ofdm.front_end import FrontEnd, Samples
from ..ofdm.receiver import BurstReceiver, Work
from ..ofdm.synchronisation import Candidates, PacketDetector
from . import frame
from .acquisition import HEADER_SAMPLES, LEEWAY, NO_PPDUS, Ppdus, read_headers, stf_detector
from .decoded import Decoded
from .decoder import Decoder
from .frame import Frame
from .modes import GUARD
from .screening import PreambleScreen, without_ht_stfs

MAX_ANTENNAS = 8
_PIECE = 1 << 19  # samples of all antennas


class Receiver(BurstReceiver[Ppdus, Decoded]):
    """The receiver on a stream. `receive` and `finish` take all of its steps in turn."""

    def __init__(self, n_rx: int, detector: str = "auto", **options: Any) -> None:
        n_rx = limits.whole_number("n_rx", n_rx, 1, MAX_ANTENNAS)
        self.decoder = Decoder(n_rx, detector, options)
        self.reasons: Counter[str] = Counter()
        """The PPDUs that had no MPDUs."""
        self._decoded = self._mpdus = self._bad_headers = 0
        super().__init__(n_rx, HEADER_SAMPLES, LEEWAY, GUARD)

    def counts(self) -> dict[str, int]:
        """Return the numbers so far of what was found.

        Each PPDU that is `found` is `decoded`, `failed` or `skipped`. The decoded ones held
        `mpdus`. Apart from all these, `bad_headers` are preambles with no readable signal field.
        """
        reasons, decoded = self.reasons.copy(), self._decoded
        failed = reasons[frame.FAILED_FCS] + reasons[frame.CUT_SHORT]
        return {
            "found": decoded + reasons.total(),
            "decoded": decoded,
            "failed": failed,
            "skipped": reasons.total() - failed,
            "mpdus": self._mpdus,
            "bad_headers": self._bad_headers,
        }

    def receive(self, antennas: Sequence[Array] | Array) -> list[Frame]:
        """Take further samples from each antenna, and return the PPDUs that are now complete."""
        frames, step = [], _PIECE // self.n_rx
        for first in range(0, len(antennas[0]), step):
            self.push([samples[first : first + step] for samples in antennas])
            frames += self._do(self.gather())
        return frames

    def finish(self) -> list[Frame]:
        """Return the PPDUs that are left at the end of a stream, or at a gap in it."""
        return self._do(self.interrupt())

    def _do(self, work: Work[Ppdus] | None) -> list[Frame]:
        return [] if work is None else self.account(self.decode(work)).frames()

    def begin(self, first: int) -> None:
        """Drop what is held, and number the samples from `first`."""
        self._screen = PreambleScreen(first)
        super().begin(first)

    def packet_detector(self, stream: FrontEnd) -> PacketDetector:
        """Return a detector of L-STFs."""
        return stf_detector(stream)

    def screen(self, candidates: Candidates) -> Candidates:
        """Leave out the HT-STFs."""
        return without_ht_stfs(self.stream, candidates)

    def acquire(self, stream: Samples, candidates: Candidates) -> Ppdus:
        """Read the signal fields."""
        return read_headers(stream, candidates) if len(candidates) else NO_PPDUS

    def admit(self, frames: Ppdus) -> Ppdus:
        """Leave out what is part of another PPDU, and count the signal fields that failed."""
        frames, bad = self._screen.admit(frames)
        self._bad_headers += bad
        return frames

    def decode(self, work: Work[Ppdus], stop: Stop | None = None) -> Decoded:
        """Return the PPDUs, in the order of their starts."""
        with np.errstate(all="ignore"):  # what overflows fails its FCS
            decoded = self.decoder.decode(work, stop)
        false = work.frames.doubtful & (decoded.held == 0)
        return decoded[~false] if false.any() else decoded

    def account(self, result: Decoded) -> Decoded:
        """Count PPDUs, and return them."""
        self.reasons.update(filter(None, result.reason.tolist()))
        self._decoded += int(np.count_nonzero(result.held))
        self._mpdus += int(result.held.sum())
        return result


def receive(samples: ArrayLike, detector: str = "auto", **options: Any) -> list[Frame]:
    """Return the Wi-Fi frames in a recording, in the order of their starts.

    `samples` are complex, at 20 MS/s and any scale, as (n_rx, count) for 1 to 8 antennas, or as
    (count,). `detector` names any that has LLRs, and `options` are its own.

    A frame whose header is read but whose data is not has no `mpdus`, and a `reason`.
    """
    y = _checked(samples)
    receiver, scale, step = Receiver(len(y), detector, **options), _scale(y), _PIECE // len(y)
    frames = []
    for first in range(0, y.shape[1], step):
        piece = y[:, first : first + step]
        with np.errstate(over="ignore", invalid="ignore"):
            frames += receiver.receive(piece if scale == 1 else piece.astype(complex) / scale)
    frames += receiver.finish()
    for made in frames if scale != 1 else ():
        made.csi = None if made.csi is None else made.csi * scale
    return sorted(frames, key=lambda made: made.start)


def _checked(samples: ArrayLike) -> Array:
    try:
        y = np.asarray(samples)
    except ValueError:
        raise ValueError("the antennas' samples differ in number; cut them to one length") from None
    if y.dtype.kind != "c":
        raise ValueError(f"samples must be complex, got {y.dtype}; join I and Q as i + 1j * q")
    y = y[None] if y.ndim == 1 else y
    if y.ndim != 2 or not 1 <= len(y) <= MAX_ANTENNAS:
        hint = "; transpose them" if y.ndim == 2 and 1 <= y.shape[1] <= MAX_ANTENNAS else ""
        raise ValueError(
            f"expected samples as (n_rx, count) with 1 to {MAX_ANTENNAS} antennas, "
            f"got shape {y.shape}{hint}"
        )
    return y


def _scale(y: Array) -> float:
    """Return what to divide by, so that the squares of powers fit single precision."""
    sizes = abs(y[:, :: y.shape[1] // 4096 | 1])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    typical = float(np.quantile(sizes, 0.9)) if len(sizes) else 1.0
    return 1.0 if 1e-6 < typical < 1e6 else typical
