"""Sorts PPDUs into batches that share their training, and takes each through the receive chain.

One call of a kernel makes a batch's first attempts. What that leaves unfinished goes on in Python.
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels import wifi as kernels
from .._kernels.runtime import Stop
from .._types import Array
from ..ofdm import chain
from ..ofdm.arrays import objects
from ..ofdm.estimation import Estimate
from ..ofdm.payloads import Tracked
from ..ofdm.receiver import Work
from ..ofdm.time_budget import TimeBudget
from ..simd import simd_target
from . import coding, frame
from .acquisition import Ppdus
from .data_fields import DataFields
from .decoded import Decoded
from .demapping import Demapper
from .estimation import LtfEstimator
from .formats import NON_HT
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


class _Attempt(NamedTuple):
    """What the kernel has made of a batch."""

    ltf: LtfEstimator
    decoded: Decoded
    tracked: Tracked
    roughness: Array
    smoothed: Array
    # By row, the LLRs and octets of what is not whole. They are empty where it had no detector.
    unfinished: dict[int, tuple[bytes, bytes]]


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
        self.keeps_csi = True

    def set_detector(self, detector: str, options: Mapping[str, Any]) -> None:
        """Use this one from the next PPDUs on."""
        self._demapper = Demapper(self._n_rx, detector, options)
        self._plan = functools.lru_cache(4096)(functools.partial(_plan, self._n_rx, self._demapper))

    def decode(self, work: Work[Ppdus], stop: Stop | None) -> Decoded:
        """Return what becomes of each."""
        found, batches = work.frames, defaultdict(list)
        plans = list(map(self._plan, found.header.tolist()))
        for row in sorted(range(len(plans)), key=[p.detector_kind for p in plans].__getitem__):
            batches[plans[row].batch].append(row)
        decoded = Decoded.of(found, found.snr * NON_HT.numerology.occupancy, found.cfo)
        for row in batches.pop(None, ()):
            decoded.reason[row] = found.header[row].reason or frame.TOO_MANY_STREAMS
        for rows in batches.values():
            some = Work(work.stream, found[index := np.array(rows)], work.end)
            decoded[index] = self._decode(some, [plans[row] for row in rows], stop)
        return decoded

    def _decode(self, work: Work[Ppdus], plans: list[_Plan], stop: Stop | None) -> Decoded:
        """Where it is unclear whether to smooth H, the PPDUs that fail get both."""
        first = self._first_attempt(work, plans, stop)
        decoded, rows, others = first.decoded, [], []
        for row in self._finish(work, first, self.budget, stop):
            plan, rough = plans[row], first.roughness[row]
            if rough > _ROUGH if plan.roughest else rough < _TOO_ROUGH:
                rows.append(row)
                others.append(plan._replace(roughest=0 if first.smoothed[row] else math.inf))
        if len(index := np.array(rows)):
            unclear = Work(work.stream, work.frames[index], work.end)
            other = self._first_attempt(unclear, others, stop)
            whole = ~np.isin(range(len(rows)), self._finish(unclear, other, None, stop))
            better = whole | (other.decoded.held > decoded.held[index])
            decoded[index[better]] = other.decoded[better]
        return decoded

    def _first_attempt(self, work: Work[Ppdus], plans: list[_Plan], stop: Stop | None) -> _Attempt:
        found, (batches, _, n_sym, limits, ppdus) = work.frames, zip(*plans, strict=True)
        ltf, layout, count = batches[0][0], found.header[0].layout, len(found)
        sizes, numerology = (self._n_rx, layout.mode.n_sts), ltf.numerology
        estimate = Estimate.empty(count, *sizes, len(numerology.subcarriers))
        tracked = Tracked.empty(np.array(n_sym), found.start + ltf.anchor, found.cfo, estimate)
        roughest, roughness = np.array(limits, np.float32), np.empty(count, np.float32)
        csi = np.empty((count, len(numerology.data), *sizes), np.complex64)
        given = work.stream, work.end, ltf.data_windows(layout), ppdus, tracked, roughest
        mpdus, unfinished = ltf.kernel.receive(*given, roughness, csi, stop, simd_target())

        snr = estimate.snr.sum(1) * (layout.mode.format.numerology.occupancy / self._n_rx)
        decoded = Decoded.of(found, snr, found.cfo + tracked.track.cfo)
        decoded.mpdus, decoded.held[:] = objects(mpdus), list(map(len, mpdus))
        decoded.tx_evm_db = tracked.evm_db
        if self.keeps_csi:
            decoded.csi = objects(csi)
        return _Attempt(ltf, decoded, tracked, roughness, roughness < roughest, unfinished)

    def _finish(
        self, work: Work[Ppdus], first: _Attempt, budget: TimeBudget | None, stop: Stop | None
    ) -> list[int]:
        """Go on with what is unfinished, and return the rows of the PPDUs that stay so."""
        found, decoded, failed = work.frames, first.decoded, []
        for smooth in (True, False):
            if not (rows := [row for row in first.unfinished if first.smoothed[row] == smooth]):
                continue
            headers, outcomes = found.header[rows].tolist(), [first.unfinished[row] for row in rows]
            fields = DataFields(work.stream, first.ltf, smooth, headers, self._demapper, stop)
            tracked = replace(first.tracked[np.array(rows)], rows=np.arange(len(rows)))
            decoded.tx_evm_db[rows] = _further_attempts(fields, tracked, outcomes, budget)
            for k, row in enumerate(rows):
                decoded.hold(row, list(fields.mpdus[k].values()))
                if k in fields.failures and not fields.mpdus[k]:
                    cut_short = found.start[row] + found.length[row] - GUARD > work.end
                    decoded.reason[row] = frame.CUT_SHORT if cut_short else frame.FAILED_FCS
                    decoded.psdu[row] = fields.reliable_psdu(k) if self.keeps_psdus else None
            failed += [rows[k] for k in fields.failures]
        return sorted(failed)


def _further_attempts(
    fields: DataFields,
    tracked: Tracked,
    outcomes: list[tuple[bytes, bytes]],
    budget: TimeBudget | None,
) -> Array:
    """Make the first attempts that the kernel could not, and then second ones. Return the EVMs."""
    untried, evm_db = np.array([not llrs for llrs, _ in outcomes]), tracked.evm_db
    for row, (llrs, octets) in enumerate(outcomes):
        if llrs:
            fields.keep(row, np.frombuffer(llrs, np.float32), np.frombuffer(octets, np.uint8))
    if untried.any():
        chain.first_attempt(fields, tracked[untried])
    if budget and fields.failures:
        chain.try_again(fields, tracked[np.array(sorted(fields.failures))], budget, evm_db)
    return evm_db
