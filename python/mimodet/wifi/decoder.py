"""Sorts PPDUs into batches that share their training, and takes each through the receive chain."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..ofdm import chain
from ..ofdm.detection import matrices
from ..ofdm.receiver import Work
from ..ofdm.time_budget import TimeBudget
from . import frame
from .acquisition import Ppdus
from .data_fields import DataFields
from .demapping import Demapper
from .estimation import LtfEstimator
from .formats import NON_HT
from .frame import SAMPLE_RATE, Frame
from .modes import GUARD
from .signal_fields import Header

# Above the first, smoothing adds more error than it takes away. Above the second it may.
# A transmitter's distortion also looks rough, and is better smoothed.
_TOO_ROUGH, _ROUGH = 2.0, 1.4

_ltf_estimator = functools.cache(LtfEstimator)


class Decoder:
    """Decodes PPDUs that a stream holds. It may run on several threads at once."""

    def __init__(self, n_rx: int, detector: str, options: Mapping[str, Any]) -> None:
        self._n_rx, self.demapper = n_rx, Demapper(n_rx, detector, options)
        self.budget, self.keeps_psdus = TimeBudget(), False
        """Whether to set `Frame.psdu`, which costs another decoding of each PPDU that fails."""

    def decode(self, work: Work[Ppdus], stop: Stop | None) -> list[Frame]:
        """Return a Frame for each."""
        found, frames = work.frames, []
        headers: list[Header] = found.header.tolist()
        snr_db = _decibels(found.snr * NON_HT.numerology.occupancy)
        facts = zip(found.start.tolist(), snr_db, (found.cfo * SAMPLE_RATE).tolist(), strict=True)
        batches: dict[tuple[Any, ...], list[tuple[Any, int]]] = defaultdict(list)
        for row, (h, (start, snr, hertz)) in enumerate(zip(headers, facts, strict=True)):
            flags = h.short_gi, h.ldpc, h.stbc, h.aggregated, None, h.reason, h.extension_streams
            frames.append(Frame([], h.format, h.mcs, h.streams, start, snr, hertz, *flags))
            if h.layout and (mode := h.layout.mode).n_ss > self._n_rx:
                frames[row].reason = frame.TOO_MANY_STREAMS
            elif h.layout:
                training = mode.format, mode.n_sts, mode.short_gi, h.layout.n_eltf
                batches[training].append((mode.detector_kind, row))
        for training, members in batches.items():
            rows = [row for _, row in sorted(members)]
            batch = Work(work.stream, found[np.array(rows)], work.end)
            self._decode(_ltf_estimator(*training[:3]), batch, [frames[row] for row in rows], stop)
        return frames

    def _decode(
        self, ltf: LtfEstimator, work: Work[Ppdus], frames: list[Frame], stop: Stop | None
    ) -> None:
        """Fill in the frames. Where it is unclear whether to smooth H, those that fail get both."""
        found, whole = work.frames, np.zeros(len(frames), bool)
        training = ltf.demodulate(work.stream, found.start, found.cfo)
        cut_short = (found.start + found.length - GUARD > work.end).tolist()

        def attempt(chosen: Array, smooth: bool, budget: TimeBudget | None) -> None:
            if not len(rows := np.flatnonzero(chosen)):
                return
            some, headers = training[rows], found.header[rows].tolist()
            fields = DataFields(work.stream, ltf, smooth, headers, self.demapper, stop)
            estimate, pilots = ltf.estimate(some, smooth, fields.symbols.max())
            tracked = chain.track_pilots(
                fields, some.timing, estimate, pilots, fields.symbols, work.end
            )
            evm_db = chain.receive(fields, tracked, budget).tolist()
            csi = matrices(estimate.H * ltf.cyclic_shifts.T, ltf.numerology.data_indices)
            snr_db = _decibels(
                estimate.snr.mean(1) * headers[0].layout.mode.format.numerology.occupancy
            )
            offsets = ((tracked.timing.cfo + tracked.track.cfo) * SAMPLE_RATE).tolist()
            for k, row in enumerate(rows.tolist()):
                made, mpdus, failure = frames[row], fields.mpdus[k], fields.failures.get(k)
                if budget is None and failure and len(mpdus) <= len(made.mpdus):
                    continue
                made.mpdus, made.csi, whole[row] = list(mpdus.values()), csi[k], not failure
                made.snr_db, made.frequency_offset = snr_db[k], offsets[k]
                made.tx_evm_db = evm_db[k] if evm_db[k] > -math.inf else None
                made.reason = made.psdu = None
                if failure and not mpdus:
                    made.reason = frame.CUT_SHORT if cut_short[row] else frame.FAILED_FCS
                    made.psdu = fields.reliable_psdu(k) if self.keeps_psdus else None

        roughness = ltf.roughness(training)
        allowed = np.array([header.smoothing for header in found.header])
        smooth = allowed & (roughness < _TOO_ROUGH)
        for choice in (True, False):
            attempt(smooth == choice, choice, self.budget)
        unclear = ~whole & np.where(allowed, roughness > _ROUGH, roughness < _TOO_ROUGH)
        for choice in (True, False):
            attempt(unclear & (smooth != choice), choice, None)


def _decibels(ratios: Array) -> list[float]:
    levels: list[float] = (10 * np.log10(np.maximum(ratios, 1e-3))).tolist()
    return levels
