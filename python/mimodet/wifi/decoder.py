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
from .estimation import LtfEstimator, Training
from .formats import NON_HT
from .frame import SAMPLE_RATE, Frame
from .modes import GUARD
from .signal_fields import Header

_TOO_ROUGH = 2.0  # above which smoothing adds more error than it takes away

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
                key: tuple[Any, ...] = mode.format, mode.n_sts, mode.short_gi, h.layout.n_eltf
                batches[key].append((mode.detector_kind, row))
        for key, members in batches.items():
            rows, ltf = np.array([row for _, row in sorted(members)]), _ltf_estimator(*key[:3])
            training = ltf.demodulate(work.stream, found.start[rows], found.cfo[rows])
            smooth = np.array([headers[row].smoothing for row in rows])
            smooth &= ltf.roughness(training) < _TOO_ROUGH
            for choice in set(smooth.tolist()):
                some = rows[chosen := smooth == choice]
                batch, made = Work(work.stream, found[some], work.end), [frames[k] for k in some]
                self._decode(ltf, choice, training[chosen], batch, made, stop)
        return frames

    def _decode(
        self,
        ltf: LtfEstimator,
        smooth: bool,
        training: Training,
        work: Work[Ppdus],
        frames: list[Frame],
        stop: Stop | None,
    ) -> None:
        """Fill in the frames."""
        found, headers = work.frames, work.frames.header.tolist()
        fields = DataFields(work.stream, ltf, smooth, headers, self.demapper, stop)
        estimate, pilots = ltf.estimate(training, smooth, fields.symbols.max())
        tracked = chain.track_pilots(
            fields, training.timing, estimate, pilots, fields.symbols, work.end
        )
        evm_db = chain.receive(fields, tracked, self.budget).tolist()

        csi = matrices(estimate.H * ltf.cyclic_shifts.T, ltf.numerology.data_indices)
        occupancy = headers[0].layout.mode.format.numerology.occupancy
        snr_db = _decibels(estimate.snr.mean(1) * occupancy)
        cfo = ((tracked.timing.cfo + tracked.track.cfo) * SAMPLE_RATE).tolist()
        for k, made in enumerate(frames):
            made.mpdus, made.csi = list(fields.mpdus[k].values()), csi[k]
            made.snr_db, made.frequency_offset = snr_db[k], cfo[k]
            made.tx_evm_db = evm_db[k] if evm_db[k] > -math.inf else None
            if k in fields.failures and not made.mpdus:
                cut_short = found.start[k] + found.length[k] - GUARD > work.end
                made.reason = frame.CUT_SHORT if cut_short else frame.FAILED_FCS
                made.psdu = fields.reliable_psdu(k) if self.keeps_psdus else None


def _decibels(ratios: Array) -> list[float]:
    levels: list[float] = (10 * np.log10(np.maximum(ratios, 1e-3))).tolist()
    return levels
