"""Detects all the vectors of many frames in one call, in which each channel is prepared once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector
from ..detectors.call import LLR_LIMIT, Call, Form, Noise, Problem, make_segments
from .arrays import Batch, single


@dataclass
class Vectors(Batch):
    """The data subcarriers of frames, laid out for a detector."""

    y: Array  # (frames, symbols, subcarriers, n_rx)
    H: Array  # (frames, 1 or symbols, subcarriers, n_rx, n_tx)
    covariance: Array  # (frames, 1 or subcarriers, n_rx, n_rx)

    def during(self, symbols: slice) -> Vectors:
        """Return some of the symbols."""
        H = self.H if self.H.shape[1] == 1 else self.H[:, symbols]
        return Vectors(self.y[:, symbols], H, self.covariance)


def matrices(H: Array, subcarriers: Array) -> Array:
    """Return (..., n_rx, n_tx, K) as (..., K, n_rx, n_tx), on the subcarriers at these indices."""
    *outer, n_rx, n_tx, count = H.shape
    order = (subcarriers[:, None] + count * np.arange(n_rx * n_tx)).ravel()
    picked: Array = H.reshape(*outer, n_rx * n_tx * count).take(order, axis=-1, mode="wrap")
    return picked.reshape(*outer, len(subcarriers), n_rx, n_tx)


def detect(
    detector: Detector,
    output: str,
    vectors: Vectors,
    llr_scale: float = 1.0,
    llr_limit: float = LLR_LIMIT,
    stop: Stop | None = None,
) -> Array:
    """Return the detector's output, as (frames, symbols, subcarriers, values for one vector).

    Once `stop` is due, this raises `Stopped`.
    """
    frames, symbols, subcarriers, n_rx = vectors.y.shape
    dtype, length = detector.item(output)
    out = np.empty((frames, symbols, subcarriers, length), dtype)
    if count := frames * symbols * subcarriers:
        runs, noises = vectors.H.shape[1], vectors.covariance.shape[1]
        run = np.arange(frames * runs)
        problem = Problem(
            single(vectors.y).reshape(count, n_rx),
            single(vectors.H).reshape(-1, n_rx, detector.n_tx),
            single(vectors.covariance).reshape(-1, n_rx, n_rx),
            Noise.covariance,
            segments=make_segments(
                run * (symbols // runs * subcarriers),
                period=subcarriers,
                matrix=run * subcarriers,
                noise=run // runs * noises,
                noise_step=noises > 1,
            ),
        )
        form, status = Form.__members__[output], np.empty(count, np.uint8)
        rows = out.reshape(count, length)
        detector.run(
            Call(problem, form, rows, status, llr_scale=llr_scale, llr_limit=llr_limit, stop=stop)
        )
    return out
