"""What became of a batch of PPDUs. A block reads it by columns, and so makes no `Frame`s."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..ofdm.arrays import Batch
from .acquisition import Ppdus
from .frame import SAMPLE_RATE, Frame


@dataclass
class Decoded(Batch):
    """The members of `Frame` that a header does not give."""

    header: Array
    start: Array
    snr_db: Array
    frequency_offset: Array
    tx_evm_db: Array  # -inf for None
    held: Array  # the number of MPDUs
    mpdus: Array  # each is a list, unless `held` is 0
    csi: Array
    reason: Array
    psdu: Array

    @classmethod
    def of(cls, found: Ppdus, snr: Array, cfo: Array) -> Decoded:
        """Return PPDUs that have no MPDUs yet. The SNR is a ratio, over the whole band."""
        count, snr_db = len(found), 10 * np.log10(np.maximum(snr, 1e-3))
        nothing = np.full(count, -np.inf), np.zeros(count, int), *np.empty((4, count), object)
        return cls(found.header, found.start, snr_db, cfo * SAMPLE_RATE, *nothing)

    def hold(self, row: int, mpdus: list[bytes]) -> None:
        """Set a PPDU's MPDUs."""
        self.mpdus[row], self.held[row] = mpdus, len(mpdus)

    def frames(self) -> list[Frame]:
        """Return a Frame for each."""
        frames, columns = [], (values.tolist() for values in vars(self).values())
        for h, start, snr_db, hertz, evm_db, _, mpdus, csi, reason, psdu in zip(
            *columns, strict=True
        ):
            known = h.format, h.mcs, h.streams, start, snr_db, hertz
            flags = h.short_gi, h.ldpc, h.stbc, h.aggregated
            rest = csi, reason, h.extension_streams, evm_db if evm_db > -math.inf else None, psdu
            frames.append(Frame(mpdus or [], *known, *flags, *rest))
        return frames
