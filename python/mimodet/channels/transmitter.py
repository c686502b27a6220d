"""What a real transmitter does to its signal. Time is the last axis, as in (antennas, samples)."""

from __future__ import annotations

import math

import numpy as np

from .. import limits
from .._types import Array
from .fading import complex_normal

_OVERSAMPLING = 4  # an amplifier sees the peaks between the samples too
_GUARD = 32  # zeros that keep a burst's end from wrapping round into its start


def checked_evm_db(evm_db: float | None) -> float | None:
    """Return the EVM that a simulated transmitter is given, or refuse it. None is no error."""
    if evm_db is not None and not -200 <= limits.real_number("evm_db", evm_db) < 0:
        raise ValueError(f"evm_db must be from -200 to below 0 dB (3% is -30), got {evm_db!r}")
    return None if evm_db is None else float(evm_db)


def distorted(
    x: Array, evm_db: float, rng: np.random.Generator, power: float | None = None
) -> Array:
    """Add white Gaussian error of `evm_db` over `power`, which is x's own mean unless given."""
    deviation = math.sqrt(_power(x) if power is None else power) * 10 ** (evm_db / 20)
    sent: Array = x + np.float32(deviation) * complex_normal(rng, *x.shape)
    return sent


def compressed(x: Array, backoff_db: float, smoothness: float = 3) -> Array:
    """Pass x through Rapp's amplifier, which saturates `backoff_db` above the mean power.

    An infinite `smoothness` clips. What the amplifier spreads out of the band is filtered off.
    """
    from scipy import fft, signal

    count = x.shape[-1]
    length = fft.next_fast_len(count + _GUARD)
    padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, length - count)])
    fine = signal.resample(padded, _OVERSAMPLING * length, axis=-1)
    drive = abs(fine) / max(math.sqrt(_power(x)) * 10 ** (backoff_db / 20), 1e-30)
    peak = np.maximum(drive, 1)  # taken out first, so that no power overflows
    if math.isfinite(smoothness):
        peak *= (1 + (np.minimum(drive, 1) / peak) ** (2 * smoothness)) ** (0.5 / smoothness)
    amplified: Array = signal.resample(fine / peak, length, axis=-1)
    return amplified[..., :count]


def iq_imbalanced(x: Array, gain_db: float, phase_deg: float) -> Array:
    """Make I `gain_db` stronger than Q, and the angle between them `phase_deg` less than 90."""
    half = 10 ** (gain_db / 40) * np.exp(0.5j * math.radians(phase_deg))
    skewed: Array = complex(half) * x.real + complex(1j / half) * x.imag
    return skewed.astype(np.result_type(x, np.complex64))


def with_phase_noise(x: Array, rms_deg: float, bandwidth: float, rng: np.random.Generator) -> Array:
    """Rotate all antennas by the phase of one oscillator in a first-order PLL.

    The phase's spectrum is flat up to `bandwidth`, in cycles per sample, and falls by 20 dB a
    decade beyond it.
    """
    from scipy import signal

    pole = math.exp(-2 * math.pi * bandwidth)
    steps = math.radians(rms_deg) * rng.standard_normal(x.shape[-1])
    steps[1:] *= math.sqrt(1 - pole**2)
    rotation: Array = np.exp(1j * signal.lfilter([1], [1, -pole], steps)).astype(np.complex64)
    return x * rotation


def _power(x: Array) -> float:
    return float(np.vdot(x, x).real) / max(x.size, 1)
