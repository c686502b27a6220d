"""Tells PPDUs from the parts of other PPDUs that look like a faint preamble."""

from __future__ import annotations

import numpy as np

from ..ofdm.synchronisation import Candidates
from .acquisition import Ppdus
from .formats import HT, NON_HT
from .modes import SYMBOL_LEN

_HT_LTF_START, _NON_HT_PREAMBLE = HT.start_of("HT-LTF"), NON_HT.start_of("Data")
_FAINT = 3  # an HT-STF has a third of its L-STF's evidence at most
_FAINT_SNR = 1.5  # at one antenna. With eight, data passes for a preamble of up to about 1.


def without_ht_stfs(candidates: Candidates) -> Candidates:
    """Leave out the faint candidates around a strong one: its HT-STF, and the edge before it."""
    apart, evidence = np.diff(candidates.start), candidates.evidence
    after = (apart < _HT_LTF_START) & (_FAINT * evidence[1:] < evidence[:-1])
    before = (apart < _NON_HT_PREAMBLE) & (_FAINT * evidence[:-1] < evidence[1:])
    kept = np.full(len(candidates), True)
    kept[1:] &= ~after
    kept[:-1] &= ~before
    return candidates[kept]


class PreambleScreen:
    """Takes one stream's confirmed preambles, in order."""

    def __init__(self, first: int) -> None:
        self._start = self._preamble_end = self._ppdu_end = first - _HT_LTF_START
        self._snr = 0.0

    def admit(self, found: Ppdus) -> tuple[Ppdus, int]:
        """Return the PPDUs to decode, and the number of real preambles with no header."""
        kept, bad = [], 0
        facts = found.start.tolist(), found.snr.tolist(), found.length.tolist(), found.header
        for row, (start, snr, samples, header) in enumerate(zip(*facts, strict=True)):
            # Two candidates may lead to one PPDU, and HT-LTF is much like L-LTF.
            again = abs(start - self._start) <= SYMBOL_LEN // 2
            if again or (start < self._preamble_end and snr < self._snr):
                continue
            legacy = header and header.format == NON_HT.name
            self._start, self._snr = start, snr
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
