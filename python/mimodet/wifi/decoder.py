"""Sorts frames into batches that share their training, and gives each the tries that it needs."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..ofdm.front_end import Samples
from . import frame, retrying, subcarriers
from .demapping import Demap, Demapper
from .fields import Header
from .frame import SAMPLE_RATE, Frame
from .headers import Found
from .modes import GUARD
from .payloads import Contents, channel_matrices, first_try, follow, layout_of, trainer_for
from .training import Training

# Above the first, smoothing adds more error than it takes away. Above the second it may.
_TOO_ROUGH, _ROUGH = 2.0, 1.4
_SYMBOLS_AT_A_TIME = 1 << 14


class Decoder:
    """Decodes frames that a stream holds. It may run on several threads at once."""

    def __init__(self, n_rx: int, detector: str, options: Mapping[str, Any]) -> None:
        self._n_rx, self.demapper = n_rx, Demapper(n_rx, detector, options)
        self.allowance = retrying.Allowance()

    def decode(self, stream: Samples, found: Found, end: int, stop: Stop | None) -> list[Frame]:
        """Return a Frame for each. The stream's samples from `end` on are not real."""
        headers: list[Header] = found.header.tolist()
        snr_db = _decibels(found.snr * subcarriers.LEGACY.occupancy)
        facts = zip(found.start.tolist(), snr_db, (found.cfo * SAMPLE_RATE).tolist(), strict=True)
        frames = [
            Frame([], h.format, h.mcs, h.streams, *own, h.short_gi, h.ldpc, h.stbc, h.aggregated)
            for h, own in zip(headers, facts, strict=True)
        ]
        batches: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for row, (header, made) in enumerate(zip(headers, frames, strict=True)):
            if header.layout is None:
                made.reason = header.reason
            elif header.layout.mode.streams > self._n_rx:
                made.reason = frame.TOO_MANY_STREAMS
            else:  # one training serves every MCS, and lengths within a factor of eight
                size = (header.layout.symbols - 1 | 31).bit_length() // 3
                chains = header.layout.mode.chains
                batches[size, header.format, chains, header.short_gi, header.preamble].append(row)
        demap = functools.partial(self.demapper.llrs, stop=stop)
        for rows in batches.values():
            rows.sort(key=lambda row: (headers[row][:6], layout_of(headers[row]).symbols))
            step = _SYMBOLS_AT_A_TIME // max(layout_of(headers[row]).symbols for row in rows)
            for first in range(0, len(rows), step):
                some = rows[first : first + step]
                batch = _Batch(stream, demap, found[some], [frames[r] for r in some], end)
                batch.decode(self.allowance)
        return frames


class _Batch:
    """Frames of one training, and the best that has been got from each."""

    def __init__(
        self, stream: Samples, demap: Demap, found: Found, frames: list[Frame], end: int
    ) -> None:
        self._stream, self._demap, self._end = stream, demap, end
        self._found, self._frames = found, frames
        self._mode = mode = found.header[0].layout.mode
        self._trainer = trainer_for(mode.format, mode.chains, mode.short_gi)
        self._symbols = np.array([header.layout.symbols for header in found.header])
        self._best: list[Contents | None] = [None] * len(frames)

    def decode(self, allowance: retrying.Allowance) -> None:
        """Fill in the frames. Where it is unclear whether to smooth, those that fail get both."""
        found = self._found
        training = self._trainer.demodulate(self._stream, found.start, found.cfo)
        roughness = self._trainer.roughness(training)
        allowed = np.array([header.smooth for header in found.header])
        smooth = allowed & (roughness < _TOO_ROUGH)
        for choice in (True, False):
            self._try(training, np.flatnonzero(smooth == choice), choice, allowance)
        again = np.array([not (best and best.whole) for best in self._best])
        again &= np.where(allowed, roughness > _ROUGH, roughness < _TOO_ROUGH)
        for choice in (True, False):
            self._try(training, np.flatnonzero(again & (smooth != choice)), choice, None)

        cut_short = (found.start + found.length - GUARD > self._end).tolist()
        for made, best, short in zip(self._frames, self._best, cut_short, strict=True):
            if best and best.mpdus:
                made.mpdus = best.mpdus
            else:
                made.reason = frame.CUT_SHORT if short else frame.FAILED_FCS

    def _try(
        self, training: Training, rows: Array, smooth: bool, allowance: retrying.Allowance | None
    ) -> None:
        if not len(rows):
            return
        stream, headers = self._stream, self._found.header[rows].tolist()
        training = training if len(rows) == len(self._frames) else training[rows]
        channel, symbols = self._trainer.channel(training, smooth), self._symbols[rows]
        tracked = follow(stream, headers[0], training.timing, channel, symbols, self._end)
        H = channel_matrices(self._mode, channel)
        used = subcarriers.used(self._mode.format)
        snr_db = _decibels(channel.estimate.snr.mean(1) * used.occupancy)
        offsets = ((tracked.timing.cfo + tracked.moved.cfo) * SAMPLE_RATE).tolist()

        tries = first_try(stream, self._demap, headers, tracked, H)
        for k, (row, tried) in enumerate(zip(rows.tolist(), tries, strict=True)):
            wanted = not tried.whole and retrying.worth_it(headers[k].layout, tracked, k)
            if wanted and allowance and allowance.seconds > 0:
                with allowance.spending():
                    one = tracked[k : k + 1]
                    tried = retrying.refit(stream, self._demap, headers[k], one, smooth, tried)
            best = self._best[row]
            if best is None or retrying.better(best, tried) is tried:
                made, self._best[row] = self._frames[row], tried
                made.csi, made.snr_db, made.frequency_offset = H[k], snr_db[k], offsets[k]


def _decibels(ratios: Array) -> list[float]:
    levels: list[float] = (10 * np.log10(np.maximum(ratios, 1e-3))).tolist()
    return levels
