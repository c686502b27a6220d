"""Receives PPDUs whose data has no FCS, as when a waveform generator sends random bytes."""

from __future__ import annotations

from typing import Any

from .._kernels.runtime import Stop
from ..ofdm.receiver import Work
from . import aggregation
from .acquisition import Ppdus
from .formats import FORMATS
from .frame import Frame
from .receiver import Receiver


class UncheckedReceiver(Receiver):
    """Keeps MPDUs without a valid FCS, if the decoder is sure of every bit. Their PPDU has `psdu`.

    It makes no second attempts, since only an FCS could tell whether one has succeeded.
    """

    def __init__(self, n_rx: int, detector: str = "mmse", **options: Any) -> None:
        super().__init__(n_rx, detector, **options)
        self.decoder.budget.seconds, self.decoder.keeps_psdus = 0, True

    def decode(self, work: Work[Ppdus], stop: Stop | None = None) -> list[Frame]:
        """Return the PPDUs. A PSDU that is no valid A-MPDU counts as one MPDU."""
        ppdus = super().decode(work, stop)
        for ppdu in ppdus:
            if ppdu.psdu:
                longest = FORMATS[ppdu.format].max_aggregated_mpdu * ppdu.aggregated
                mpdus, whole = aggregation.split(ppdu.psdu, longest, check_fcs=False)
                ppdu.mpdus, ppdu.reason = list(mpdus.values()) * whole or [ppdu.psdu], None
        return ppdus
