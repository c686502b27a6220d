"""From received vectors to LLRs, by the user's choice of detector."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector, detector
from ..ofdm.arrays import inverse, on_subcarriers, single
from ..ofdm.detection import Vectors, detect
from .modes import CONSTELLATIONS, MAX_STREAMS, Mode

# So that a few wrong LLRs, as from a collision, cannot outvote a whole error event.
_LLR_LIMIT = 20.0

Demap = Callable[[Mode, Vectors, Array], Array]


class Demapper:
    """Keeps a detector for each size and constellation, from the first frame that needs it.

    Where the chosen one cannot serve, as a network for other points, `auto` does, with a warning.
    """

    def __init__(self, n_rx: int, name: str, options: Mapping[str, Any]) -> None:
        self._n_rx, self._name, self._options = n_rx, name, options
        self._detectors: dict[tuple[int, int, int], Detector] = {}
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

    def llrs(self, mode: Mode, vectors: Vectors, levels: Array, stop: Stop | None) -> Array:
        """Return (frames, symbols, subcarriers, bits) LLRs. `levels` scale each symbol's noise."""
        if mode.stbc:
            vectors = _combined(vectors)
            levels = (levels[:, ::2] + levels[:, 1::2]).repeat(2, 1) / 2
        chosen = self._detector(mode.n_ss, vectors.y.shape[3], mode.n_bpscs)
        llrs = detect(chosen, "llrs", vectors, llr_limit=_LLR_LIMIT, stop=stop)
        if len((hit := (levels > 1).nonzero())[0]):
            llrs[hit] /= levels[hit][:, None, None]
        return llrs


def _combined(vectors: Vectors) -> Vectors:
    """Undo Alamouti's code, which leaves one stream on one antenna, with noise of power 1.

    A pair of symbols brings y0 = h0 x0 - h1 conj(x1) and y1 = h0 x1 + h1 conj(x0).
    """
    H = vectors.H if vectors.H.shape[1] == 1 else (vectors.H[:, ::2] + vectors.H[:, 1::2]) / 2
    weights = single(inverse(vectors.covariance))[:, None] @ H
    gain = np.sqrt(np.maximum((weights.conj() * H).real.sum((3, 4)), 1e-30))
    weights = weights.conj() / gain[..., None, None]
    if H.shape[1] == 1:
        matched = on_subcarriers(
            weights[:, 0].transpose(0, 3, 2, 1), vectors.y.transpose(0, 3, 1, 2)
        )
    else:
        matched = np.einsum("fskrt,fskr->ftsk", weights.repeat(2, 1), vectors.y)
        gain = gain.repeat(2, 1)
    y = matched[:, 0].copy()
    y[:, ::2] += matched[:, 1, 1::2].conj()
    y[:, 1::2] -= matched[:, 1, ::2].conj()
    return Vectors(y[..., None], gain[..., None, None], np.ones((len(y), 1, 1, 1)))
