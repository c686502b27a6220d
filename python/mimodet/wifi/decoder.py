"""Sorts PPDUs into batches that share their training, and takes each through the receive chain.

One call of a kernel makes a batch's first attempts. What that leaves unfinished goes on in Python.
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels import wifi as kernels
from .._kernels.runtime import Stop
from .._types import Array
from ..ofdm import chain
from ..ofdm.estimation import Estimate
from ..ofdm.payloads import Tracked
from ..ofdm.receiver import Work
from ..ofdm.time_budget import TimeBudget
from ..simd import simd_target
from . import coding, frame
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


class _Plan(NamedTuple):
    """How to decode the PPDUs of one header."""

    batch: tuple[LtfEstimator, int] | None  # with the number of extension LTFs; None to skip them
    detector_kind: tuple[int, bool] = (0, False)
    n_sym: int = 0
    roughest: float = 0  # the roughness up to which H is smoothed
    ppdu: kernels.Ppdu | None = None


def _plan(n_rx: int, demapper: Demapper, header: Header) -> _Plan:
    if not (layout := header.layout) or (mode := layout.mode).n_ss > n_rx:
        return _Plan(None)
    batch = _ltf_estimator(mode.format, mode.n_sts, mode.short_gi, n_rx), layout.n_eltf
    ppdu = kernels.Ppdu(coding.data_field(layout), demapper.kernel(mode), header.longest_mpdu)
    return _Plan(batch, mode.detector_kind, layout.n_sym, _TOO_ROUGH * header.smoothing, ppdu)


class Decoder:
    """Decodes PPDUs that a stream holds. It may run on several threads at once."""

    def __init__(self, n_rx: int, detector: str, options: Mapping[str, Any]) -> None:
        self._n_rx = n_rx
        self.set_detector(detector, options)
        self.budget, self.keeps_psdus = TimeBudget(), False
        """Whether to set `Frame.psdu`, which costs another decoding of each PPDU that fails."""

    def set_detector(self, detector: str, options: Mapping[str, Any]) -> None:
        """Use this one from the next PPDUs on."""
        self._demapper = Demapper(self._n_rx, detector, options)
        self._plan = functools.lru_cache(4096)(functools.partial(_plan, self._n_rx, self._demapper))

    def decode(self, work: Work[Ppdus], stop: Stop | None) -> list[Frame]:
        """Return a Frame for each."""
        plans, batches = list(map(self._plan, work.frames.header.tolist())), defaultdict(list)
        for row in sorted(range(len(plans)), key=[p.detector_kind for p in plans].__getitem__):
            batches[plans[row].batch].append(row)
        frames: dict[int, Frame] = {}
        for batch, rows in batches.items():
            some = Work(work.stream, work.frames[np.array(rows)], work.end)
            own = [plans[row] for row in rows]
            made = self._decode(batch[0], some, own, stop) if batch else _skipped(some.frames)
            frames.update(zip(rows, made, strict=True))
        return [frames[row] for row in range(len(plans))]

    def _decode(
        self, ltf: LtfEstimator, work: Work[Ppdus], plans: list[_Plan], stop: Stop | None
    ) -> list[Frame]:
        """Where it is unclear whether to smooth H, the PPDUs that fail get both."""
        frames, failed, roughness = self._attempt(ltf, work, plans, self.budget, stop)
        rows, others = [], []
        for row in failed:
            plan, rough = plans[row], roughness[row]
            if rough > _ROUGH if plan.roughest else rough < _TOO_ROUGH:
                rows.append(row)
                others.append(plan._replace(roughest=0 if rough < plan.roughest else math.inf))
        if rows:
            unclear = Work(work.stream, work.frames[np.array(rows)], work.end)
            again, failed, _ = self._attempt(ltf, unclear, others, None, stop)
            for k, (row, made) in enumerate(zip(rows, again, strict=True)):
                if k not in failed or len(made.mpdus) > len(frames[row].mpdus):
                    frames[row] = made
        return frames

    def _attempt(
        self,
        ltf: LtfEstimator,
        work: Work[Ppdus],
        plans: list[_Plan],
        budget: TimeBudget | None,
        stop: Stop | None,
    ) -> tuple[list[Frame], list[int], Array]:
        """Return the frames, the rows of those that are not whole, and each one's roughness."""
        found, (_, _, n_sym, limits, ppdus) = work.frames, zip(*plans, strict=True)
        layout, count = found.header[0].layout, len(found)
        sizes, numerology = (self._n_rx, layout.mode.n_sts), ltf.numerology
        estimate = Estimate.empty(count, *sizes, len(numerology.subcarriers))
        tracked = Tracked.empty(np.array(n_sym), found.start + ltf.anchor, found.cfo, estimate)
        roughest, roughness = np.array(limits, np.float32), np.empty(count, np.float32)
        csi = np.empty((count, len(numerology.data), *sizes), np.complex64)
        given = work.stream, work.end, ltf.data_windows(layout), ppdus, tracked, roughest
        mpdus, unfinished = ltf.kernel.receive(*given, roughness, csi, stop, simd_target())

        snr = estimate.snr.sum(1) * (layout.mode.format.numerology.occupancy / self._n_rx)
        evm_db, failed = tracked.evm_db, []
        frames = _frames(found, mpdus, snr, found.cfo + tracked.track.cfo, csi, evm_db.tolist())
        for smooth in (True, False) if unfinished else ():
            if rows := [row for row in unfinished if (roughness[row] < roughest[row]) == smooth]:
                headers = found.header[rows].tolist()
                fields = DataFields(work.stream, ltf, smooth, headers, self._demapper, stop)
                some = replace(tracked[np.array(rows)], rows=np.arange(len(rows)))
                levels = _go_on(fields, some, [unfinished[row] for row in rows], budget)
                for k, row in enumerate(rows):
                    cut_short = found.start[row] + found.length[row] - GUARD > work.end
                    self._fill_in(frames[row], fields, k, levels[k], cut_short)
                failed += [rows[k] for k in fields.failures]
        return frames, sorted(failed), roughness

    def _fill_in(
        self, made: Frame, fields: DataFields, row: int, evm_db: float, cut_short: bool
    ) -> None:
        made.mpdus = list(fields.mpdus[row].values())
        made.tx_evm_db = evm_db if evm_db > -math.inf else None
        if row in fields.failures and not made.mpdus:
            made.reason = frame.CUT_SHORT if cut_short else frame.FAILED_FCS
            made.psdu = fields.reliable_psdu(row) if self.keeps_psdus else None


def _go_on(
    fields: DataFields,
    tracked: Tracked,
    attempts: list[tuple[bytes, bytes]],
    budget: TimeBudget | None,
) -> list[float]:
    """Make the first attempts that the kernel could not, and then second ones. Return the EVMs."""
    untried, evm_db = np.array([not llrs for llrs, _ in attempts]), tracked.evm_db
    for row, (llrs, octets) in enumerate(attempts):
        if llrs:
            fields.keep(row, np.frombuffer(llrs, np.float32), np.frombuffer(octets, np.uint8))
    if untried.any():
        chain.first_attempt(fields, tracked[untried])
    if budget and fields.failures:
        chain.try_again(fields, tracked[np.array(sorted(fields.failures))], budget, evm_db)
    levels: list[float] = evm_db.tolist()
    return levels


def _skipped(found: Ppdus) -> list[Frame]:
    count, snr = len(found), found.snr * NON_HT.numerology.occupancy
    mpdus: list[list[bytes]] = [[] for _ in range(count)]
    frames = _frames(found, mpdus, snr, found.cfo, [None] * count, [-math.inf] * count)
    for made in frames:
        made.reason = made.reason or frame.TOO_MANY_STREAMS
    return frames


def _frames(
    found: Ppdus,
    mpdus: list[list[bytes]],
    snr: Array,
    cfo: Array,
    csi: Array | Sequence[None],
    evm_db: list[float],
) -> list[Frame]:
    format, mcs, streams, short_gi, ldpc, stbc, aggregated, extension_streams, _, _, reason = zip(
        *found.header.tolist(), strict=True
    )
    snr_db, hertz = 10 * np.log10(np.maximum(snr, 1e-3)), cfo * SAMPLE_RATE
    measured = found.start.tolist(), snr_db.tolist(), hertz.tolist()
    flags = short_gi, ldpc, stbc, aggregated
    tx_evm_db = [level if level > -math.inf else None for level in evm_db]
    rest = csi, reason, extension_streams, tx_evm_db
    return list(map(Frame, mpdus, format, mcs, streams, *measured, *flags, *rest))
