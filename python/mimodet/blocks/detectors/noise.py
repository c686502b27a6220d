"""What a block knows of the noise, from its parameters, a tag or a PDU's metadata."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ... import limits
from ..._kernels.runtime import Stop
from ..._types import Array
from ...detectors import Detector, inputs
from ...detectors.call import UNKNOWN_NOISE, Noise
from ..tag_values import BadValue, read_covariance, read_noise, wrong_type


@dataclass(slots=True)
class NoiseValue:
    """One entry of a Problem's noise, or one for each carrier. Unknown noise has no kind."""

    kind: Noise | None
    entries: int
    data: bytes


UNKNOWN = NoiseValue(None, 1, b"")
_VARIANCE, _float_bytes = Noise.variance, struct.Struct("f").pack


def as_problem_noise(kind: Noise | None, data: bytes) -> tuple[Array, Noise]:
    """Return a Problem's `noise` and `noise_kind`."""
    if kind is None:
        return UNKNOWN_NOISE, Noise.variance
    return np.frombuffer(data, np.complex64 if kind is Noise.covariance else np.float32), kind


def fixed_variance(noise_var: float) -> NoiseValue:
    """Check the parameter `noise_var`."""
    checked = limits.real_number("noise_var", noise_var, 0, 3e38)
    return NoiseValue(_VARIANCE, 1, _float_bytes(checked))


def fixed_covariance(noise_cov: ArrayLike, n_carriers: int, n_rx: int) -> NoiseValue:
    """Check the shape of a covariance. The kernel finds whether it is positive definite."""
    values, kind = inputs.covariances(noise_cov, n_carriers, n_rx)
    return NoiseValue(kind, len(values) if values.ndim == 3 else 1, values.tobytes())


def fixed_evm(evm_db: float | None, detector: Detector | None = None) -> Array | None:
    """Check the parameter `evm_db`, and that the detector can take it."""
    if evm_db is None:
        return None
    if np.ndim(evm_db):
        raise ValueError(f"expected evm_db as one number of {inputs.EVM_RANGE}, got {evm_db!r}")
    if detector:
        detector.check_covariance("evm_db")
    return inputs.evms_db(evm_db, 1)


def evm_of(value: Any) -> Array:
    """Read a PMT `evm_db`, or raise BadValue."""
    expected = f"a real number of {inputs.EVM_RANGE}"
    if not (pmt.is_real(value) or pmt.is_integer(value)):
        raise wrong_type(value, expected)
    if not (level := pmt.to_double(value)) < 0:
        raise BadValue("is out of range", expected, level)
    return np.array(max(level, -1e3), np.float32)


def plain_variance(value: Any) -> NoiseValue | None:
    """Read the usual `noise_var`, one good real number, quickly. Return None for any other."""
    if pmt.is_real(value) and 0 <= (variance := pmt.to_double(value)) < 3e38:
        return NoiseValue(_VARIANCE, 1, _float_bytes(variance))
    return None


def variance_of(value: Any, n_carriers: int) -> NoiseValue:
    """Read a PMT `noise_var`, or raise BadValue."""
    variances = read_noise(value, n_carriers)
    return NoiseValue(_VARIANCE, len(variances), variances.tobytes())


def covariance_of(value: Any, n_carriers: int, detector: Detector, stop: Stop) -> NoiseValue:
    """Read a PMT `noise_cov`, or raise BadValue."""
    try:
        detector.check_covariance()
    except ValueError as error:
        raise BadValue(f"cannot be used ({error})", "noise_var") from None
    values = read_covariance(value, n_carriers, detector.n_rx, stop)
    return fixed_covariance(values, len(values), detector.n_rx)
