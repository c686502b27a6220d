"""One call to a detector, in the form that the kernels take.

include/mimodet/kernel.h defines the enums, and says what their members mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._kernels.detectors import SEGMENT_OFFSETS, ChannelCache, Form, Noise, Scattered, Status
from .._kernels.runtime import Stop
from .._types import Array

__all__ = ["Backend", "Call", "ChannelCache", "Form", "Noise", "Problem", "Scattered", "Status"]

LLR_LIMIT = 1e4
HARD = ("symbols", "bits", "points")
SOFT = ("llrs", "posteriors")

# The noise of a problem whose noise is not known. It is recognised by its identity.
UNKNOWN_NOISE = np.full(1, -1, np.float32)
UNKNOWN_NOISE.flags.writeable = False

SEGMENT = np.dtype(
    [(name, np.int64) for name in sorted(SEGMENT_OFFSETS, key=SEGMENT_OFFSETS.__getitem__)]
)

CAUSES = {
    Status.no_signal: "y or the prior is not a number, or y is infinite; expected finite values",
    Status.bad_channel: "the channel matrix holds NaN or infinity, or noise_var does; "
    "expected finite values",
    Status.zero_channel: "the channel matrix is all zeros; check the channel estimate",
    Status.bad_covariance: "noise_cov is not Hermitian and positive definite; estimate it from "
    "more samples than there are antennas, or add a little to its diagonal",
    Status.foreign_channel: "the CSI is not the channel that this network was trained for; "
    "train one for it with `mimodet train --architecture fullycon`, or use detnet",
}


def make_segments(
    start: ArrayLike,
    *,
    period: ArrayLike = 1,
    phase: ArrayLike = 0,
    matrix: ArrayLike = 0,
    matrix_step: ArrayLike = 1,
    noise: ArrayLike = 0,
    noise_step: ArrayLike = 0,
) -> Array:
    """Return a SEGMENT for each `start`. The other fields are one value, or one for each.

    From vector `start` on, `period` channels are used in turn, beginning with number `phase`.
    Channel c is H[matrix + c * matrix_step], or none if `matrix` is negative, and its noise is
    entry noise + c * noise_step. A step is 0 or 1.
    """
    fields = locals()
    segments = np.empty(np.size(start), SEGMENT)
    for name in SEGMENT_OFFSETS:
        segments[name] = fields[name]
    return segments


@dataclass(slots=True)
class Problem:
    """Received vectors and what is known about them, as contiguous arrays.

    Without `segments`, H and the noise each have one entry for all vectors, or one for each. So
    has `evm_db`; with segments it has one value for all of them, or one for each.
    """

    y: Array  # (count, n_rx) complex64
    H: Any  # (matrices, n_rx, n_tx) complex64: an array, or Scattered with no segment across parts
    # Entries of float32 variances, float32 (n_rx,) diagonals or complex64 (n_rx, n_rx) covariances.
    noise: Array = field(default_factory=lambda: UNKNOWN_NOISE)
    noise_kind: Noise = Noise.variance
    prior: Array | None = None  # (count, bits) float32 LLRs
    segments: Array | None = None
    scores: Array | None = None  # (count, n_tx, M) float32, from a network that runs elsewhere
    # The transmitter's EVM as float32, with -inf for none. It counts only where the noise is known.
    evm_db: Array | None = None

    def evm_db_at(self, entries: Array) -> Array | None:
        """Return the EVMs of these segments, or without segments of these vectors."""
        return self.evm_db if self.evm_db is None or self.evm_db.size == 1 else self.evm_db[entries]


@dataclass(slots=True)
class Call:
    """A problem, and where its results go.

    The caches keep the first and last segments' channel work for a later call with the same
    channels and noise. Once `stop` is due, the call raises `Stopped`. A kernel runs `meanwhile`
    on the calling thread while another begins to detect; other backends leave it out.
    """

    problem: Problem
    form: Form
    out: Array  # (count, length), as Detector.item gives them
    status: Array  # (count,) uint8
    extrinsic: bool = False
    llr_scale: float = 1.0
    llr_limit: float = LLR_LIMIT
    first_cache: ChannelCache | None = None
    last_cache: ChannelCache | None = None
    stop: Stop | None = None
    meanwhile: Callable[[], None] | None = None
    unchecked: Scattered | None = None  # a kernel raises NotFinite if this holds NaN or infinity


class Backend(Protocol):
    """Something that runs calls: a kernel, or onnxruntime."""

    def run(self, call: Call, layers: int) -> list[int]:
        """Fill `call.out` and `call.status`, and return the count of each Status."""
