"""Follows the common phase and the sample clock through a frame, from values that are known."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct, idct

from .._types import Array
from .arrays import Batch, energy, on_subcarriers, phasors, power
from .numerology import Numerology

MAX_SFO = 120e-6
_SFO_DEVIATION = 50e-6  # of a pair of crystals, before anything is measured
# The variances of a phase's step from symbol to symbol that are tried, over a measurement's.
_WANDERING = np.array([0, 1e-4, 1e-3, 0.01, 0.05, 0.2, 1, 4, 20, 300], np.float32)


@dataclass
class Track(Batch):
    """How frames have moved since H was measured."""

    phases: Array  # (frames, symbols), in radians, for `demodulate`
    sfo: Array  # (frames,), to add to the timing's
    cfo: Array  # (frames,): the mean slope of the phases, which they already hold
    pilot_error: Array  # (frames, symbols): the mean power that is left of each value
    steady: Array  # (frames,): the phases lie on a line


def track(Y: Array, expected: Array, numerology: Numerology, windows: Array) -> Track:
    """Compare Y with H X, on the pilots. Both have white noise of power 1.

    `windows` are as for `demodulate`, and count from the time at which H was measured. Where frames
    differ in length, `expected` is 0 for the symbols that a frame lacks.
    """
    frames, n_rx, symbols, count = Y.shape
    # From here on symbols are the last axis, since pilots are few.
    products = np.ascontiguousarray((Y * expected.conj()).sum(1).transpose(0, 2, 1))
    weights = np.ascontiguousarray(energy(expected, 2).transpose(0, 2, 1))
    strength = weights.sum(1)
    times = np.broadcast_to(windows, (frames, symbols)).astype(np.float32)
    slopes = (2 * np.pi / numerology.fft_size * numerology.pilots).astype(np.float32)[:, None]

    sfo = _coarse_sfo(products, slopes, times)
    ramps = slopes * times[:, None]
    turned = products * phasors(sfo[:, None, None] * ramps) if sfo.any() else products
    common = turned.sum(1, keepdims=True)
    levers = ramps - ((weights * ramps).sum(1) / (strength + 1e-20))[:, None]
    errors = (turned * (common.conj() / (abs(common) + 1e-20))).imag
    information = (weights * np.square(levers)).sum((1, 2)) + 0.5 / _SFO_DEVIATION**2
    sfo -= (errors * levers).sum((1, 2)) / information
    sfo = np.clip(sfo, -MAX_SFO, MAX_SFO)

    common = (products * phasors(sfo[:, None, None] * ramps)).sum(1)
    phases, slope, steady = smooth_phases(common, strength, times)
    pilot_error = energy(Y, 2).sum(2) + strength - 2 * (common * phasors(-phases)).real
    return Track(
        phases, sfo.astype(float), slope / (2 * np.pi), pilot_error / (n_rx * count), steady
    )


def _coarse_sfo(products: Array, slopes: Array, times: Array) -> Array:
    """Try clocks so close together that the outer subcarriers end less than a radian apart."""
    steps = int(MAX_SFO * abs(times).max(initial=0) * abs(slopes).max() + 0.5)
    if not steps:
        return np.zeros(len(products), np.float32)
    trials = np.linspace(-MAX_SFO, MAX_SFO, 2 * steps + 1, dtype=np.float32)
    some = slice(None, None, 1 + times.shape[1] // 128)
    times = times[:1] if (times == times[0]).all() else times
    turns = phasors((slopes * trials)[:, :, None] * times[:, None, None, some])
    scores = abs(on_subcarriers(products[:, None, :, some], turns)[:, 0]).sum(2)
    best: Array = trials[(2 * scores - 0.5 * (trials / _SFO_DEVIATION) ** 2).argmax(1)]
    return best


@functools.lru_cache(maxsize=64)
def _random_walks(symbols: int) -> tuple[Array, Array]:
    """Return the share of each cosine that is noise, for each wandering, and each one's cost."""
    spectrum = np.r_[0, (2 * np.sin(np.pi / 2 * np.arange(1, symbols) / symbols)) ** -2]
    variance = (1 + _WANDERING[:, None] * spectrum).astype(np.float32)
    return 1 / variance, np.log(variance).sum(1) + 2 * (_WANDERING > 0)


def smooth_phases(sums: Array, strength: Array, times: Array) -> tuple[Array, Array, Array]:
    """Return the phases of (frames, symbols) sums, their slopes, and which are plain lines.

    A sum is `strength` times a phasor, plus noise of variance `strength`. The phases are a line
    plus a random walk, whose pace is the likeliest. So good oscillators are averaged over the
    whole frame, and poor ones are followed from symbol to symbol.
    """
    present = strength > 0
    count = np.maximum(present.sum(1, keepdims=True), 1).astype(np.float32)
    mean_strength = strength.sum(1, keepdims=True) / count
    guide = sums
    if (weak := mean_strength < 15).any():  # one symbol alone might slip by a whole turn
        guide = sums.copy()
        for step in (1, 2):
            guide[:, step:] += weak * sums[:, :-step]
            guide[:, :-step] += weak * sums[:, step:]
    steps = np.angle(guide)
    steps[:, 1:] = np.angle(guide[:, 1:] * guide[:, :-1].conj())
    phases = steps.cumsum(1)
    if guide is not sums or not present.all():
        phases += np.angle(sums * phasors(-phases))

    weights = strength / (count * mean_strength + 1e-20)
    times = times - (weights * times).sum(1, keepdims=True)
    slope = (weights * times * phases).sum(1) / ((weights * np.square(times)).sum(1) + 1e-20)
    line = (weights * phases).sum(1, keepdims=True) + slope[:, None] * times
    # A symbol on which the transmitters cancel tells little, and is drawn to the line.
    trust = np.sqrt(np.minimum(weights * count, 1))
    cosines = dct(trust * (phases - line), norm="ortho")
    noise, costs = _random_walks(sums.shape[1])
    surprise = np.einsum("fs,ws->fw", 2 * mean_strength * np.square(cosines), noise)
    best = (surprise + costs).argmin(1)
    if best.any():
        line += idct(cosines * (1 - noise[best]), norm="ortho")
    return line, slope, best == 0


def transmitter_gains(Y: Array, H: Array, pilots: Array) -> tuple[Array, Array]:
    """Fit a gain to each transmitter on each symbol, for those that have their own oscillators.

    Y and H are on the pilot subcarriers, and `pilots` is (n_tx, subcarriers). It is a least-squares
    fit, so transmitters that send the same pilots are told apart by their H. Returns the gains,
    as (frames, n_tx, symbols), and the mean power that they leave, as (frames,).
    """
    frames, _, symbols, _ = Y.shape
    model = (H * pilots).transpose(0, 1, 3, 2).reshape(frames, -1, H.shape[2]).astype(complex)
    seen = np.nan_to_num(Y.transpose(0, 1, 3, 2).reshape(frames, -1, symbols), posinf=0, neginf=0)
    gains = np.einsum("ftv,fvs->fts", np.linalg.pinv(model, 1e-6), seen)
    left = power(seen - np.einsum("fvt,fts->fvs", model, gains)).mean((1, 2))
    return gains, left
