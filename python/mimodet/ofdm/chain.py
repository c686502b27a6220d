"""The receive chain after the channel estimator: track, detect, decode, and try again."""

from __future__ import annotations

import numpy as np

from .._types import Array
from .demodulation import Timing, Windows, demodulate_ragged
from .estimation import Estimate
from .evm import fit_impairments
from .noise import by_chance, symbol_levels
from .payloads import Payloads, Pilots, Tracked
from .ragged import apply, frame_sums, symbol_numbers, symbol_rows
from .second_attempt import second_attempt
from .time_budget import TimeBudget
from .tracking import MAX_SFO, Track, track

_VALUES_AT_A_TIME = 1 << 17  # of y, so that their LLRs stay in the cache until they are decoded
_SLIP = 2  # samples, by which an FFT window may drift before the pilots suffer


def track_pilots(
    payloads: Payloads, timing: Timing, estimate: Estimate, pilots: Pilots, symbols: Array, end: int
) -> Tracked:
    """Follow frames of so many data symbols. The stream's samples from `end` on are not real."""
    numerology, leading, (first, step) = (
        payloads.numerology,
        len(payloads.leading),
        payloads.windows,
    )
    windows, counts = Windows(first - leading * step, step), symbols + leading
    numbers, indices = (
        symbol_numbers(counts),
        numerology.subcarriers.searchsorted(pilots.subcarriers),
    )
    starts, timing = windows.at(numbers), Timing.at(timing.start, timing.cfo)
    # A frame seems later than it is by the middle of its paths.
    room = end + numerology.cyclic_prefix // 2 - numerology.fft_size - timing.start
    missing = starts > room.repeat(counts)
    expected = apply(pilots.channel, pilots.values[numbers], counts)
    expected[missing] = 0
    whiteners = estimate.noise.whiteners(indices)

    def follow(frames: slice | Array) -> tuple[Array, Track]:
        rows, some, where = symbol_rows(counts, frames), counts[frames], pilots.subcarriers
        y = demodulate_ragged(
            payloads.stream, timing[frames], starts[rows], some, numerology, where
        )
        moved = track(
            y, expected[rows], some, whiteners[frames], where / numerology.fft_size, windows
        )
        timing.sfo[frames] = np.clip(timing.sfo[frames] + moved.sfo, -MAX_SFO, MAX_SFO)
        return y, moved

    if (long := windows.at(counts) * MAX_SFO > _SLIP).any():
        follow(long)
    residual, moved = follow(slice(None))
    if leading:
        data = numbers >= leading
        by_symbol = moved.phases[data], moved.gains[data], moved.errors[data]
        moved = Track(symbols, *by_symbol, moved.sfo, moved.cfo, moved.median_error)
        residual, missing = residual[data], missing[data]

    # Collisions and impulses show as symbols with more noise than the rest.
    values, usual = residual[0].size, moved.median_error / estimate.inflation
    usual = np.where(usual > by_chance(2 * values, 0.01), usual, 1) * estimate.inflation
    levels = symbol_levels(moved.errors / usual.astype(np.float32).repeat(symbols), values)
    residual[levels > 1] = 0
    impairments = fit_impairments(residual, pilots.H, symbols, estimate, indices)
    levels = np.where(missing, np.float32(np.inf), levels / np.square(moved.gains))
    return Tracked(symbols, np.arange(len(symbols)), timing, estimate, moved, levels, impairments)


def receive(payloads: Payloads, tracked: Tracked, budget: TimeBudget | None) -> Array:
    """Decode each frame, and return its transmitter's EVM in dB.

    A frame that fails gets a second attempt, if there is a budget and it allows one.
    """
    most = _VALUES_AT_A_TIME // (tracked.estimate.H.shape[1] * len(payloads.numerology.data))
    whole, evm_db = np.empty(len(tracked), bool), tracked.evm_db
    for some in tracked.pieces(most):
        whole[some] = payloads.decode(tracked.rows[some], payloads.vectors(tracked[some]), False)
    if budget is None or whole.all():
        return evm_db
    failed = tracked[~whole]
    complete = frame_sums(np.isinf(failed.levels), failed.symbols) == 0
    failed = failed[complete & payloads.hopeful(failed)]
    for some in failed.pieces(most // 8) if len(failed) else ():
        if budget.allows(len(failed.rows[some])):
            with budget.spending():
                second_attempt(payloads, failed[some], evm_db)
    return evm_db
