"""The Wi-Fi receiver, from samples to frames."""

from __future__ import annotations

import copy
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from .._types import Array
from ..ofdm.arrays import keep_freed_memory
from ..ofdm.front_end import FrontEnd
from ..ofdm.synchronisation import NO_CANDIDATES, Candidates
from ..ofdm.tracking import MAX_SFO
from . import frame
from .decoder import Decoder
from .frame import Frame
from .headers import LEEWAY, NONE_FOUND, Found, HeaderReader, finder
from .modes import GUARD, SIGNALS_END
from .sifting import Sieve, without_echoes

MAX_ANTENNAS = 8
_HEADER = SIGNALS_END + LEEWAY  # the samples after a candidate that reading its header takes
_PIECE = 1 << 19  # samples of all antennas


class Work(NamedTuple):
    """Frames to decode. The stream may have broken off at `end`."""

    stream: FrontEnd
    found: Found
    end: int


class Receiver:
    """Takes a stream in pieces of any size, and holds only the samples of unfinished frames.

    The search goes on inside every frame, and frames come in the order in which they end. So one
    that is lost, or whose header lies, costs and delays no other. `receive` and `finish` do
    everything. Their steps are `push`, `gather` or `interrupt`, `decode` and `account`, of which
    `decode` may run on other threads.
    """

    def __init__(self, n_rx: int, detector: str = "auto", **options: Any) -> None:
        self.n_rx = limits.whole_number("n_rx", n_rx, 1, MAX_ANTENNAS)
        self._reader, self.decoder = HeaderReader(), Decoder(self.n_rx, detector, options)
        keep_freed_memory()
        self.begin(0)
        self.forget()

    def forget(self) -> None:
        """Count from nothing."""
        self.reasons: Counter[str] = Counter()
        """The frames that had no MPDUs."""
        self._decoded = self._mpdus = self._bad_headers = 0

    def counts(self) -> dict[str, int]:
        """Return the numbers so far of what was found.

        Each frame that is `found` is `decoded`, `failed` or `skipped`. The decoded ones held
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

    def begin(self, first: int) -> None:
        """Drop what is held, and number the samples from `first`."""
        self.stream = FrontEnd(self.n_rx, first)
        self._finder, self._candidates = finder(self.stream), NO_CANDIDATES
        self._sieve, self._unfinished = Sieve(first), NONE_FOUND

    def receive(self, antennas: Sequence[Array] | Array) -> list[Frame]:
        """Take further samples from each antenna, and return the frames that are now whole."""
        frames, step = [], _PIECE // self.n_rx
        for first in range(0, len(antennas[0]), step):
            self.push([samples[first : first + step] for samples in antennas])
            frames += self._do(self.gather())
        return frames

    def finish(self) -> list[Frame]:
        """Return the frames that are left at the end of a stream, or at a gap in it."""
        return self._do(self.interrupt())

    def _do(self, work: Work | None) -> list[Frame]:
        return [] if work is None else self.account(self.decode(work))

    def push(self, antennas: Sequence[Array] | Array) -> None:
        """Clean and search further samples."""
        self.stream.release(self._needed())
        self.stream.push(antennas)
        self._search()

    def move_to(self, samples: Array) -> None:
        """Hold the samples in this memory from now on. It costs least just after `gather`."""
        self.stream.release(self._needed())
        self.stream.move_to(samples)

    def _needed(self) -> int:
        firsts = (*self._unfinished.start[:1], *self._candidates.start[:1], self._finder.needed)
        return int(min(firsts)) - LEEWAY

    def _search(self) -> None:
        if len(more := self._finder.search()):
            more = self._candidates.joined(more) if len(self._candidates) else more
            self._candidates = without_echoes(more)

    @property
    def busy(self) -> bool:
        """Whether a frame may have begun that is not yet gathered."""
        return bool(len(self._candidates) or len(self._unfinished))

    @property
    def backlog(self) -> int:
        """The samples that have come since there was something to gather, or 0."""
        due = self.stream.end + 1
        if len(self._candidates):
            due = int(self._candidates.start[0]) + _HEADER
        if len(self._unfinished):
            due = min(due, int(_ends(self._unfinished).min()))
        return max(self.stream.end + 1 - due, 0)

    def gather(self) -> Work | None:
        """Read the headers that have come, and return the frames that are whole."""
        if not self.backlog:
            return None
        self._read(int(self._candidates.start.searchsorted(self.stream.end - _HEADER, "right")))
        return self._take(self.stream, _ends(self._unfinished) <= self.stream.end, self.stream.end)

    def gather_eagerly(self) -> Work | None:
        """For a stream that has paused: gather up to its last sample, which is not yet clean."""
        stream, end, first = copy.copy(self.stream), self.stream.given, self._needed()
        held = stream.samples[:, first - stream.origin : end - stream.origin]
        stream.samples, stream.origin = np.pad(np.nan_to_num(held), ((0, 0), (0, _HEADER))), first
        found = self._headers(stream, self._candidates)
        # The rest of a header may still come, so only that of a whole frame is believed.
        length = np.where(found.samples > 0, found.samples, SIGNALS_END)
        whole = found.candidate[found.start + length - GUARD <= end]
        self._read(
            int(self._candidates.start.searchsorted(whole[-1], "right")) if len(whole) else 0,
            stream,
        )
        return self._take(
            stream, self._unfinished.start + self._unfinished.samples - GUARD <= end, end
        )

    def interrupt(self) -> Work | None:
        """End the stream here, begin another, and return the last work on the old one."""
        stream, end = self.stream, self.stream.given
        if end == stream.first:
            return None
        stream.finish(_HEADER + LEEWAY)
        self._search()
        self._read(int(self._candidates.start.searchsorted(end)))
        if len(self._unfinished):
            stream.finish(max(int(_ends(self._unfinished).max()) - stream.end, 0))
        work = self._take(stream, np.full(len(self._unfinished), True), end)
        self.begin(end)
        return work

    def decode(self, work: Work) -> list[Frame]:
        """Return the frames, in the order of their starts."""
        with np.errstate(all="ignore"):  # what overflows fails its FCS
            frames = self.decoder.decode(*work)
        doubts = work.found.doubtful.tolist()
        return [made for made, doubt in zip(frames, doubts, strict=True) if made.mpdus or not doubt]

    def account(self, frames: list[Frame]) -> list[Frame]:
        """Count frames, and return them."""
        self.reasons.update(made.reason for made in frames if made.reason)
        held = [len(made.mpdus) for made in frames if made.mpdus]
        self._decoded, self._mpdus = self._decoded + len(held), self._mpdus + sum(held)
        return frames

    def _headers(self, stream: FrontEnd, candidates: Candidates) -> Found:
        with np.errstate(all="ignore"):  # what overflows is not confirmed
            return self._reader.read(stream, candidates) if len(candidates) else NONE_FOUND

    def _read(self, count: int, stream: FrontEnd | None = None) -> None:
        found = self._headers(stream or self.stream, self._candidates[:count])
        self._candidates = self._candidates[count:]
        found, bad = self._sieve.sift(found)
        self._unfinished, self._bad_headers = (
            self._unfinished.joined(found),
            self._bad_headers + bad,
        )

    def _take(self, stream: FrontEnd, whole: Array, end: int) -> Work | None:
        if not whole.any():
            return None
        found, self._unfinished = self._unfinished[whole], self._unfinished[~whole]
        return Work(stream.snapshot(), found, end)


def _ends(found: Found) -> Array:
    """Return how far the stream must reach, even if its clock is quick."""
    ends: Array = found.start + (found.samples * (1 + MAX_SFO)).astype(int) + GUARD
    return ends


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
