"""Tells PPDUs from the parts of other PPDUs that look like a faint preamble."""

from __future__ import annotations

import numpy as np

from ..ofdm.arrays import power
from ..ofdm.front_end import Samples
from ..ofdm.synchronisation import Candidates
from .acquisition import Ppdus
from .formats import HT, NON_HT
from .modes import SYMBOL_LEN

_HT_LTF_START, _NON_HT_PREAMBLE = HT.start_of("HT-LTF"), NON_HT.start_of("Data")
_FAINT = 3  # an HT-STF has a third of its L-STF's evidence at most
_WITHIN_STF = np.arange(48, 112)
_STRONGER = 2  # times a preamble's power, from which another PPDU has begun within it
_FAINT_SNR = 1.5  # at one antenna. With eight, data passes for a preamble of up to about 1.


def without_ht_stfs(stream: Samples, candidates: Candidates) -> Candidates:
    """Leave out the faint candidates around a clear one: its HT-STF, and the edge before it.

    A PPDU that overruns another is faint too, but it raises the power.
    """
    apart, evidence = np.diff(candidates.start), candidates.evidence
    (after,) = ((apart < _HT_LTF_START) & (_FAINT * evidence[1:] < evidence[:-1])).nonzero()
    kept = np.full(len(candidates), True)
    if len(after):
        starts = candidates.start[[after, after + 1]] - stream.origin
        first, second = power(stream.samples[:, starts[..., None] + _WITHIN_STF]).sum((0, 3))
        kept[after + 1] = second > _STRONGER * first
    kept[:-1] &= ~((apart < _NON_HT_PREAMBLE) & (_FAINT * evidence[:-1] < evidence[1:]))
    return candidates[kept]


class PreambleScreen:
    """Takes one stream's confirmed preambles, in order."""

    def __init__(self, first: int) -> None:
        self._start = self._preamble_end = self._ppdu_end = first - _HT_LTF_START
        self._power = 0.0

    def admit(self, found: Ppdus) -> tuple[Ppdus, int]:
        """Return the PPDUs to decode, and the number of real preambles with no header."""
        kept, bad = [], 0
        facts = (
            x.tolist() for x in (found.start, found.snr, found.power, found.length, found.header)
        )
        for row, (start, snr, level, samples, header) in enumerate(zip(*facts, strict=True)):
            # Two candidates may lead to one PPDU, and HT-LTF is much like L-LTF.
            again = abs(start - self._start) <= SYMBOL_LEN // 2
            if again or (start < self._preamble_end and level < _STRONGER * self._power):
                continue
            legacy = header and header.format == NON_HT.name
            self._start, self._power = start, level
            self._preamble_end = start + (
                _NON_HT_PREAMBLE if legacy else _HT_LTF_START + SYMBOL_LEN
            )
            doubtful = found.doubtful[row] = start < self._ppdu_end and snr < _FAINT_SNR
            if header is None:
                bad += not doubtful
                continue
            kept.append(row)
            if snr >= _FAINT_SNR:
                self._ppdu_end = start + samples
        return found[kept], bad
