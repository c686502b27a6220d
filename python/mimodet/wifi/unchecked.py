"""Receives PPDUs whose data has no FCS, as when a waveform generator sends random bytes."""

from __future__ import annotations

from typing import Any

from .._kernels.runtime import Stop
from ..ofdm.receiver import Work
from . import aggregation
from .acquisition import Ppdus
from .decoded import Decoded
from .receiver import Receiver


class UncheckedReceiver(Receiver):
    """Keeps MPDUs without a valid FCS, if the decoder is sure of every bit. Their PPDU has `psdu`.

    It makes no second attempts, since only an FCS could tell whether one has succeeded.
    """

    def __init__(self, n_rx: int, detector: str = "mmse", **options: Any) -> None:
        super().__init__(n_rx, detector, **options)
        self.decoder.budget.seconds, self.decoder.keeps_psdus = 0, True

    def decode(self, work: Work[Ppdus], stop: Stop | None = None) -> Decoded:
        """Return the PPDUs. A PSDU that is no valid A-MPDU counts as one MPDU."""
        ppdus = super().decode(work, stop)
        for row, psdu in enumerate(ppdus.psdu):
            if psdu:
                longest = ppdus.header[row].longest_mpdu
                mpdus, whole = aggregation.split(psdu, longest, check_fcs=False)
                ppdus.hold(row, list(mpdus.values()) * whole or [psdu])
                ppdus.reason[row] = None
        return ppdus
