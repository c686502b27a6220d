"""What Wi-Fi adds to the receive chain: from a PPDU's received vectors to its MPDUs, and back."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..ofdm.detection import Vectors
from ..ofdm.front_end import Samples
from ..ofdm.payloads import Payloads, Tracked
from . import coding
from .aggregation import DELIMITER, split
from .demapping import Demapper
from .estimation import LtfEstimator
from .modes import SERVICE_BITS, Layout
from .signal_fields import Header

_PSDU = SERVICE_BITS // 8  # its first octet
_RELIABLE_LLR = 20


@dataclass
class Failure:
    """The latest attempt at a PPDU that is not whole. lib/wifi/data_field.h has the meanings."""

    llrs: Array
    octets: Array
    known: Array
    feedback: Array | None


class DataFields(Payloads):
    """PPDUs with one training, which the kernel left unfinished.

    Those with the same detector should be neighbours.
    """

    def __init__(
        self,
        stream: Samples,
        ltf: LtfEstimator,
        smooth: bool,
        headers: Sequence[Header],
        demapper: Demapper,
        stop: Stop | None,
    ) -> None:
        self._layouts: list[Layout] = [header.layout for header in headers if header.layout]
        windows = ltf.data_windows(self._layouts[0])
        bits = np.array([x.mode.n_dbps for x in self._layouts]) / len(ltf.numerology.data)
        super().__init__(stream, ltf.numerology, ltf.estimators[smooth], windows, np.empty(0), bits)
        self._ltf, self._headers, self._demapper, self._stop = ltf, headers, demapper, stop
        self.mpdus: list[dict[int, bytes]] = [{}] * len(headers)
        """Each PPDU's that have passed their FCS, by their offsets."""
        self.failures: dict[int, Failure] = {}

    def hopeful(self, tracked: Tracked) -> Array:
        """Leave out also those whose signal is gone or overrun before the end in their header."""
        track, hopeful = tracked.track, super().hopeful(tracked)
        noise = 2 + 0.5 * tracked.estimate.combined_snr / tracked.estimate.H.shape[1]
        for row, (end, count) in enumerate(
            zip(tracked.symbols.cumsum(), tracked.symbols, strict=True)
        ):
            late = slice(end - 1 - count // 3, end)
            hopeful[row] &= (
                track.gains[late].mean() > 0.3 and np.median(track.errors[late]) < noise[row]
            )
        return hopeful

    def decode(self, rows: Array, vectors: Vectors, again: bool) -> Array:
        """The decoder's soft output is the detector's prior in a further attempt."""
        listed = rows.tolist()
        for some, llrs in self._detect(listed, vectors, again):
            self._decode(some, llrs.ravel(), again)
        return np.array([row not in self.failures for row in listed])

    def reencode(self, rows: Array) -> Array:
        """The detector decides the bits on which the decoder is silent."""
        sent = []
        for row in rows.tolist():
            failure, layout = self.failures[row], self._layouts[row]
            if failure.feedback is None:
                failure.feedback = np.empty_like(failure.llrs)
                octets = failure.octets.copy()
                coding.decode([layout], failure.llrs, octets, failure.known, failure.feedback)
            bits = failure.llrs + failure.feedback > 0
            sent.append(self._sent(layout, bits, 0))
        return np.concatenate(sent)

    def reliable_psdu(self, row: int) -> bytes | None:
        """Return a failed PPDU's PSDU, if the decoder is sure of each bit but the pad bits."""
        llrs, octets = self.failures[row].llrs, np.empty_like(self.failures[row].octets)
        coding.decode([self._layouts[row]], llrs, octets, feedback=(added := np.empty_like(llrs)))
        is_sure = (abs(llrs + added) >= _RELIABLE_LLR) | (added == 0) & (llrs != 0)
        return octets[_PSDU:].tobytes() if is_sure.all() else None

    def decide(self, rows: Array, vectors: Vectors, first: int) -> Array:
        """Take the signs of the LLRs."""
        return np.concatenate(
            [
                self._sent(self._layouts[row], bits, first)
                for some, llrs in self._detect(rows.tolist(), vectors, False)
                for row, bits in zip(some, (llrs > 0).reshape(len(some), -1), strict=True)
            ]
        )

    def _sent(self, layout: Layout, bits: Array, first: int) -> Array:
        mode = layout.mode
        points = coding.points_of(mode, bits.reshape(1, -1, mode.n_cbps))
        X = coding.space_time_streams(mode, points, first)[0][..., self._ltf.known]
        x: Array = X.transpose(1, 2, 0) * self._ltf.cyclic_shifts
        return x

    def _detect(
        self, rows: list[int], vectors: Vectors, priors: bool
    ) -> Iterator[tuple[list[int], Array]]:
        """Yield runs of rows that have one detector, and their LLRs."""
        shifts = self._ltf.cyclic_shifts[self.numerology.data_indices, None]
        vectors, end = replace(vectors, H=vectors.H * shifts), 0
        for _, run in itertools.groupby(rows, lambda row: self._layouts[row].mode.detector_kind):
            some = list(run)
            first, end, mode, prior = end, end + len(some), self._layouts[some[0]].mode, None
            if priors:
                prior = np.concatenate([self.failures[row].feedback for row in some])

            yield some, self._demapper.llrs(mode, vectors[first:end], prior, self._stop)

    def _decode(self, rows: list[int], llrs: Array, again: bool) -> None:
        layouts = [self._layouts[row] for row in rows]
        if again:
            failures = [self.failures[row] for row in rows]
            octets = np.concatenate([failure.octets for failure in failures])
            known, feedback = np.concatenate([x.known for x in failures]), np.empty_like(llrs)
            coding.decode(layouts, llrs, octets, known, feedback, self._stop)
        else:
            octets = np.empty(sum(layout.n_pld // 8 for layout in layouts), np.uint8)
            coding.decode(layouts, llrs, octets, stop=self._stop)

        octet = bit = 0
        for row, (mode, _, n_pld, n_sym, _) in zip(rows, layouts, strict=True):
            own = slice(octet, octet := octet + n_pld // 8)
            bits = slice(bit, bit := bit + n_sym * mode.n_cbps)
            self.keep(row, llrs[bits], octets[own], feedback[bits] if again else None)

    def keep(self, row: int, llrs: Array, octets: Array, feedback: Array | None = None) -> None:
        """Take the outcome of an attempt."""
        self.mpdus[row], whole = split(octets[_PSDU:], self._headers[row].longest_mpdu)
        self.failures.pop(row, None)
        if not whole:
            known = _known(self.mpdus[row], len(octets))
            self.failures[row] = Failure(llrs.copy(), octets, known, feedback)


def _known(mpdus: dict[int, bytes], octets: int) -> Array:
    """Mark an A-MPDU's good subframes, and the octet that holds the scrambler's seed."""
    known = np.zeros(octets, np.uint8)
    for offset, mpdu in mpdus.items():
        known[0] = known[_PSDU + offset - DELIMITER : _PSDU + offset + len(mpdu)] = 1
    return known
