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
from ..ofdm.time_budget import TimeBudget
from . import frame, retrying
from .acquisition import Ppdus
from .demapping import Demap, Demapper
from .estimation import Training
from .formats import NON_HT
from .frame import SAMPLE_RATE, Frame
from .modes import GUARD
from .payloads import (
    Contents,
    channel_matrices,
    first_attempt,
    layout_of,
    ltf_estimator,
    track_pilots,
)
from .signal_fields import Header

# Above the first, smoothing adds more error than it takes away. Above the second it may.
_TOO_ROUGH, _ROUGH = 2.0, 1.4
_SYMBOLS_AT_A_TIME = 1 << 14


class Decoder:
    """Decodes frames that a stream holds. It may run on several threads at once."""

    def __init__(self, n_rx: int, detector: str, options: Mapping[str, Any]) -> None:
        self._n_rx, self.demapper = n_rx, Demapper(n_rx, detector, options)
        self.budget = TimeBudget()

    def decode(self, stream: Samples, found: Ppdus, end: int, stop: Stop | None) -> list[Frame]:
        """Return a Frame for each. The stream's samples from `end` on are not real."""
        headers: list[Header] = found.header.tolist()
        snr_db = _decibels(found.snr * NON_HT.numerology.occupancy)
        facts = zip(found.start.tolist(), snr_db, (found.cfo * SAMPLE_RATE).tolist(), strict=True)
        frames = [
            Frame([], h.format, h.mcs, h.streams, *own, h.short_gi, h.ldpc, h.stbc, h.aggregated)
            for h, own in zip(headers, facts, strict=True)
        ]
        batches: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for row, (header, made) in enumerate(zip(headers, frames, strict=True)):
            made.extension_streams = header.extension_streams
            if header.layout is None:
                made.reason = header.reason
            elif header.layout.mode.n_ss > self._n_rx:
                made.reason = frame.TOO_MANY_STREAMS
            else:  # one training serves every MCS, and lengths within a factor of eight
                size = (header.layout.n_sym - 1 | 31).bit_length() // 3
                chains = header.layout.mode.n_sts
                batches[size, header.format, chains, header.short_gi, header.layout.start].append(
                    row
                )
        demap = functools.partial(self.demapper.llrs, stop=stop)
        for rows in batches.values():
            rows.sort(
                key=lambda row: (hash(layout_of(headers[row]).mode), layout_of(headers[row]).n_sym)
            )
            step = _SYMBOLS_AT_A_TIME // max(layout_of(headers[row]).n_sym for row in rows)
            for first in range(0, len(rows), step):
                some = rows[first : first + step]
                batch = _Batch(stream, demap, found[some], [frames[r] for r in some], end)
                batch.decode(self.budget)
        return frames


class _Batch:
    """Frames of one training, and the best that has been got from each."""

    def __init__(
        self, stream: Samples, demap: Demap, found: Ppdus, frames: list[Frame], end: int
    ) -> None:
        self._stream, self._demap, self._end = stream, demap, end
        self._found, self._frames = found, frames
        self._mode = mode = found.header[0].layout.mode
        self._estimator = ltf_estimator(mode.format, mode.n_sts, mode.short_gi)
        self._symbols = np.array([header.layout.n_sym for header in found.header])
        self._best: list[Contents | None] = [None] * len(frames)

    def decode(self, budget: TimeBudget) -> None:
        """Fill in the frames. Where it is unclear whether to smooth, those that fail get both."""
        found = self._found
        training = self._estimator.demodulate(self._stream, found.start, found.cfo)
        roughness = self._estimator.roughness(training)
        allowed = np.array([header.smoothing for header in found.header])
        smooth = allowed & (roughness < _TOO_ROUGH)
        for choice in (True, False):
            self._try(training, np.flatnonzero(smooth == choice), choice, budget)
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
        self, training: Training, rows: Array, smooth: bool, budget: TimeBudget | None
    ) -> None:
        if not len(rows):
            return
        stream, headers = self._stream, self._found.header[rows].tolist()
        training = training if len(rows) == len(self._frames) else training[rows]
        channel, symbols = self._estimator.channel(training, smooth), self._symbols[rows]
        tracked = track_pilots(stream, headers[0], training.timing, channel, symbols, self._end)
        H = channel_matrices(self._mode, channel)
        used = self._mode.format.numerology
        snr_db = _decibels(channel.estimate.snr.mean(1) * used.occupancy)
        offsets = ((tracked.timing.cfo + tracked.moved.cfo) * SAMPLE_RATE).tolist()

        tries = first_attempt(stream, self._demap, headers, tracked, H)
        for k, (row, tried) in enumerate(zip(rows.tolist(), tries, strict=True)):
            wanted = not tried.whole and retrying.may_succeed(headers[k].layout, tracked, k)
            if wanted and budget and budget.allows(1):
                with budget.spending():
                    one = tracked[k : k + 1]
                    tried = retrying.refit(stream, self._demap, headers[k], one, smooth, tried)
            best = self._best[row]
            if best is None or retrying.better(best, tried) is tried:
                made, self._best[row] = self._frames[row], tried
                made.csi, made.snr_db, made.frequency_offset = H[k], snr_db[k], offsets[k]


def _decibels(ratios: Array) -> list[float]:
    levels: list[float] = (10 * np.log10(np.maximum(ratios, 1e-3))).tolist()
    return levels
