"""From received vectors to LLRs, by the user's choice of detector."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._kernels.detectors import SoftDetector
from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector, detector
from ..ofdm.arrays import inverse
from ..ofdm.detection import Vectors, detect
from ..ofdm.ragged import apply
from .modes import CONSTELLATIONS, MAX_STREAMS, Mode


class Demapper:
    """Keeps a detector for each size and constellation, from the first frame that needs it.

    Where the chosen one cannot serve, as a network for other points, `auto` does, with a warning.
    """

    def __init__(self, n_rx: int, name: str, options: Mapping[str, Any]) -> None:
        self._n_rx, self._name, self._options = n_rx, name, options
        self._detectors: dict[tuple[int, int, int], Detector] = {}
        self._kernels: dict[Mode, SoftDetector | None] = {}
        self._lock = threading.Lock()
        errors = []
        for streams, bits in np.ndindex(min(n_rx, MAX_STREAMS), len(CONSTELLATIONS)):
            try:
                self._chosen(streams + 1, n_rx, list(CONSTELLATIONS)[bits])
                return
            except ValueError as error:
                errors.append(error)
        raise errors[0]

    def _chosen(self, streams: int, n_rx: int, bits: int) -> Detector:
        made = detector(self._name, streams, n_rx, CONSTELLATIONS[bits], **self._options)
        made.item("llrs")
        made.check_covariance()
        return made

    def _detector(self, streams: int, n_rx: int, bits: int) -> Detector:
        with self._lock:
            if (key := (streams, n_rx, bits)) not in self._detectors:
                try:
                    self._detectors[key] = self._chosen(*key)
                except ValueError as error:
                    warnings.warn(
                        f"auto detects the frames of {CONSTELLATIONS[bits]} on {streams} streams, "
                        f"since {self._name} cannot: {error}",
                        RuntimeWarning,
                        stacklevel=1,
                    )
                    self._detectors[key] = detector("auto", streams, n_rx, CONSTELLATIONS[bits])
            return self._detectors[key]

    def kernel(self, mode: Mode) -> SoftDetector | None:
        """Return what gives this mode's LLRs in C++, or None if only `llrs` can."""
        if not mode.stbc and mode not in self._kernels:
            self._kernels[mode] = self._detector(mode.n_ss, self._n_rx, mode.n_bpscs).soft_kernel()
        return self._kernels.get(mode)

    def llrs(self, mode: Mode, vectors: Vectors, prior: Array | None, stop: Stop | None) -> Array:
        """Return (symbols, subcarriers, bits) LLRs. They are extrinsic, whatever the prior."""
        vectors = _combined(vectors) if mode.stbc else vectors
        chosen = self._detector(mode.n_ss, vectors.y.shape[2], mode.n_bpscs)
        return detect(chosen, "llrs", vectors, stop, prior)


def _combined(vectors: Vectors) -> Vectors:
    """Undo Alamouti's code, which leaves one stream on one antenna, with noise of power 1.

    A pair of symbols brings y0 = h0 x0 - h1 conj(x1) and y1 = h0 x1 + h1 conj(x0).
    """
    H, symbols, covariance = vectors.H, vectors.symbols, vectors.covariance
    if moving := len(H) > len(symbols):
        H, covariance = (H[::2] + H[1::2]) / 2, covariance.repeat(symbols // 2, 0)
        symbols = np.full(len(H), 2)
    weights = np.einsum("fkrt,fkrq->fktq", H.conj(), inverse(covariance))
    gain = np.sqrt(np.maximum(np.einsum("fktr,fkrt->fk", weights, H).real, 1e-30))[..., None, None]
    matched = apply(weights / gain, vectors.y, symbols)
    y = matched[..., :1].copy()
    y[::2] += matched[1::2, :, 1:].conj()
    y[1::2] -= matched[::2, :, 1:].conj()
    levels = ((vectors.levels[::2] + vectors.levels[1::2]) / 2).repeat(2)
    H, unit = gain.repeat(2, 0) if moving else gain, np.ones((len(vectors), 1, 1, 1))
    return Vectors(vectors.symbols, y, H, unit, vectors.evm_db, levels)
