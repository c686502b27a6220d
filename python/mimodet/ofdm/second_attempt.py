"""The second attempt at frames that failed their CRC, with the decoder's output as training.

Even a wrong codeword has most of its symbols right, and there are many more of them than there are
training symbols. Each pass fits a channel that stays still, and detects with the decoder's soft
output as priors. The slow fit of `refitting` follows where the channel moves or is disturbed.
"""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from .._types import Array
from .arrays import energy, multiply, phasors
from .demodulation import demodulate
from .detection import matrices
from .evm import fit_impairments
from .noise import symbol_levels
from .payloads import Payloads, Tracked
from .ragged import apply, correlate, frame_sums, symbol_rows
from .refitting import Fit, Refitter
from .tracking import track

_PASSES, _REFITS = 4, 4
_OUTLIER = 7  # times a residual's expected power, above which its x is taken to be wrong
_LEAST_SYMBOLS = 4  # fewer show no movement
_REFIT_VALUES = 1 << 20  # channel entries at a time, which bounds the memory


def second_attempt(payloads: Payloads, failed: Tracked, evm_db: Array) -> None:
    """Decode again until each frame is whole or stops changing. `evm_db` gets the better EVMs."""
    tracked, x = failed, payloads.reencode(failed.rows)
    wanted = np.ones(len(evm_db), bool)
    for _ in range(_PASSES):
        tracked = reestimate(payloads, tracked, x)
        evm_db[tracked.rows] = tracked.evm_db
        wanted[tracked.rows] = left = ~payloads.decode(
            tracked.rows, payloads.vectors(tracked), True
        )
        if not left.any():
            break
        before, tracked = x[symbol_rows(tracked.symbols, left)], tracked[left]
        x = payloads.reencode(tracked.rows)
        changed = frame_sums((x != before).any((1, 2)), tracked.symbols) > 0
        if not changed.any():
            break
        x, tracked = x[symbol_rows(tracked.symbols, changed)], tracked[changed]

    if not len(failed := failed[wanted[failed.rows]]):
        return
    moving = _moving(failed)
    chosen = (moving | _disturbed(failed)) & (
        failed.symbols + len(payloads.leading) >= _LEAST_SYMBOLS
    )
    for symbols in np.unique(failed.symbols[chosen]):
        alike = np.flatnonzero(chosen & (failed.symbols == symbols))
        count = max(_REFIT_VALUES // (failed.estimate.H[0].size * symbols), 1)
        for some in np.split(alike, range(count, len(alike), count)):
            _refit(payloads, failed[some], moving[some])


def reestimate(payloads: Payloads, tracked: Tracked, x: Array) -> Tracked:
    """Fit the phases, the gains, the channel, the noise and the EVM to all symbols."""
    numerology, symbols, estimate = payloads.numerology, tracked.symbols, tracked.estimate
    subcarriers, noise = numerology.subcarriers, tracked.impairments.noise
    every = np.arange(len(subcarriers))
    y, H = payloads.demodulate(tracked, subcarriers), matrices(estimate.H, every)
    expected, W = apply(H, x, symbols), noise.whiteners(every)

    left = apply(W, y - expected, symbols).view(np.float32)
    gain = energy(multiply(noise.whitener, estimate.H)) / noise.levels
    usual = (y.shape[2] + tracked.impairments.evm[:, None] * gain).repeat(symbols, 0)
    errors = np.einsum("skr,skr->sk", left, left) / usual
    # A few wrong vectors must not count as a noisy symbol.
    capped = np.minimum(errors, 2 * _OUTLIER * np.maximum(tracked.levels[:, None], 1))
    levels = symbol_levels(capped.mean(1), len(subcarriers))
    wrong = ~(errors < _OUTLIER * levels[:, None])
    expected[wrong] = 0

    more = track(y, expected, symbols, W, subcarriers / numerology.fft_size, payloads.windows, 0)
    so_far, timing = tracked.track, replace(tracked.timing, sfo=tracked.timing.sfo + more.sfo)
    moved = replace(so_far, phases=so_far.phases + more.phases, gains=so_far.gains * more.gains)
    tracked = replace(tracked, timing=timing, track=moved, levels=levels)

    y, x = payloads.demodulate(tracked, subcarriers), x.copy()
    y[wrong] = x[wrong] = 0
    sums = correlate(y, x, symbols), correlate(x, x, symbols)
    estimate = payloads.estimator.reestimate(estimate, *sums)
    H = matrices(estimate.H, every)
    y -= apply(H, x, symbols)
    impairments = fit_impairments(y, H, symbols, estimate, every)
    return replace(tracked, estimate=estimate, impairments=impairments)


def _moving(tracked: Tracked) -> Array:
    """Tell where the pilots show that the channel moves away from the training's."""
    frames = np.split(tracked.track.errors, tracked.symbols.cumsum()[:-1])
    thirds = [np.array_split(errors, min(len(errors), 3)) for errors in frames]
    return np.array([np.median(parts[-1]) > 1.5 * np.median(parts[0]) for parts in thirds])


def _disturbed(tracked: Tracked) -> Array:
    """Tell where the pilots show more than white noise and the transmitter's distortion."""
    impairments, uneven = tracked.impairments, frame_sums(tracked.levels != 1, tracked.symbols) > 0
    disturbed: Array = ~impairments.noise.white | (impairments.excess > 1.2) | uneven
    return disturbed


def _refit(payloads: Payloads, tracked: Tracked, moving: Array) -> None:
    """Decode frames of one length again, with a channel that moves, and with interference."""
    numerology, leading, rows = payloads.numerology, len(payloads.leading), tracked.rows
    windows, data = (
        payloads.windows.at(np.arange(-leading, tracked.symbols[0])),
        slice(leading, None),
    )
    refitter = Refitter(payloads.estimator.delays, numerology)

    def grid(x: Array, frames: int) -> Array:
        return x.reshape(frames, -1, *x.shape[1:]).transpose(0, 3, 1, 2)

    def decide(rows: Array, fit: Fit, symbols: slice) -> Array:
        x = payloads.decide(rows, refitter.vectors(fit, symbols), symbols.start - leading)
        return grid(x, len(rows))

    phases, gains = (
        np.pad(values.reshape(len(rows), -1), ((0, 0), (leading, 0)), constant_values=start)
        for values, start in ((tracked.track.phases, 0), (tracked.track.gains, 1))
    )
    Y = demodulate(payloads.stream, tracked.timing, windows, numerology)
    rotations = gains[:, None] * phasors(payloads.transmitter_phases(tracked, phases))
    fit = refitter.begin(Y, tracked.estimate, rotations)
    X = grid(payloads.reencode(rows), len(rows))
    X = np.concatenate([grid(payloads.leading, 1).repeat(len(rows), 0), X], 2) if leading else X
    if moving.any():  # the decoder's output is then no guide
        part, decided = fit[moving], X[moving]
        refitter.follow(part, decided, leading, functools.partial(decide, rows[moving]))
        fit[moving], X[moving] = part, decided

    for done in range(_REFITS):
        refitter.refit(fit, X)
        left = ~payloads.decode(rows, refitter.vectors(fit, data), True)
        if not left.any() or done == _REFITS - 1:
            break
        fit, rows, X = fit[left], rows[left], X[left]
        # The decoder's errors are few but come in bursts, so the detector gets every other turn.
        X[:, :, data] = (
            grid(payloads.reencode(rows), len(rows)) if done % 2 else decide(rows, fit, data)
        )
