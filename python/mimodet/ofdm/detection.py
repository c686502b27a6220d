"""Detects all the vectors of many frames in one call, in which each channel is prepared once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector
from ..detectors.call import LLR_LIMIT, Call, Form, Noise, Problem, make_segments
from .arrays import single
from .ragged import Ragged

_CERTAIN = 30  # a prior's largest size


@dataclass
class Vectors(Ragged):
    """The data subcarriers of frames, laid out for a detector."""

    y: Array  # (symbols, subcarriers, n_rx)
    H: Array  # (frames or symbols, subcarriers, n_rx, n_tx)
    covariance: Array  # (frames, 1 or subcarriers, n_rx, n_rx)
    evm_db: Array  # (frames,): the transmitter's, or -inf
    levels: Array  # (symbols,): the noise on each, over that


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
    stop: Stop | None = None,
    prior: Array | None = None,
    llr_scale: float = 1.0,
    llr_limit: float = LLR_LIMIT,
) -> Array:
    """Return the detector's output, as (symbols, subcarriers, values for one vector).

    A `prior` is used if the detector takes one, and LLRs are extrinsic.
    Once `stop` is due, this raises `Stopped`.
    """
    symbols, subcarriers, n_rx = vectors.y.shape
    count, noises, frames = (
        symbols * subcarriers,
        vectors.covariance.shape[1],
        np.arange(len(vectors)),
    )
    prior = prior if detector.takes_prior else None
    # A run of symbols shares its H.
    if len(vectors.H) == len(vectors):
        firsts = vectors.symbols.cumsum() - vectors.symbols
    else:
        firsts, frames = np.arange(symbols), frames.repeat(vectors.symbols)
    problem = Problem(
        single(vectors.y).reshape(count, n_rx),
        single(vectors.H).reshape(-1, n_rx, detector.n_tx),
        single(vectors.covariance).reshape(-1, n_rx, n_rx),
        Noise.covariance,
        None if prior is None else prior.reshape(count, -1).clip(-_CERTAIN, _CERTAIN),
        make_segments(
            firsts * subcarriers,
            period=subcarriers,
            matrix=np.arange(len(firsts)) * subcarriers,
            noise=frames * noises,
            noise_step=noises > 1,
        ),
        evm_db=vectors.evm_db[frames] if vectors.evm_db.max() > -np.inf else None,
    )
    dtype, length = detector.item(output)
    out, status = np.empty((count, length), dtype), np.empty(count, np.uint8)
    call = Call(problem, Form.__members__[output], out, status, prior is not None, stop=stop)
    call.llr_scale, call.llr_limit = llr_scale, llr_limit
    detector.run(call)
    out = out.reshape(symbols, subcarriers, length)
    if output == "llrs" and len(hit := np.flatnonzero(vectors.levels != 1)):
        out[hit] /= vectors.levels[hit, None, None]
    return out
