"""The receive chain after the channel estimator: track, detect, decode, and try again."""

from __future__ import annotations

import numpy as np

from .._kernels import training as kernels
from .._types import Array
from .arrays import single
from .noise import by_chance
from .numerology import Numerology
from .payloads import Payloads, Tracked
from .ragged import frame_sums
from .second_attempt import second_attempt
from .time_budget import TimeBudget

_VALUES_AT_A_TIME = 1 << 17  # of y, so that their LLRs stay in the cache until they are decoded


def pilot_tracker(
    numerology: Numerology, n_rx: int, subcarriers: Array, values: Array, leading: int = 0
) -> kernels.Pilots:
    """Return the kernel that fills a `Tracked`, which lib/ofdm/tracking.h describes.

    The pilots' subcarriers need not be among the numerology's. Their `values` are (symbols,
    subcarriers, streams), from any `leading` training symbols on, and repeat in longer frames.
    """
    nearest = numerology.subcarriers.searchsorted(subcarriers)
    return kernels.Pilots(
        numerology, n_rx, subcarriers, nearest, leading, single(values), by_chance
    )


def first_attempt(payloads: Payloads, tracked: Tracked) -> Array:
    """Detect and decode each frame, and tell which are whole."""
    whole = np.empty(len(tracked), bool)
    for some in tracked.pieces(_symbols_at_a_time(payloads, tracked)):
        whole[some] = payloads.decode(tracked.rows[some], payloads.vectors(tracked[some]), False)
    return whole


def try_again(payloads: Payloads, failed: Tracked, budget: TimeBudget, evm_db: Array) -> None:
    """Make second attempts as far as the budget allows. `evm_db` gets better EVMs, by row."""
    complete = frame_sums(np.isinf(failed.levels), failed.symbols) == 0
    failed = failed[complete & payloads.hopeful(failed)]
    for some in failed.pieces(_symbols_at_a_time(payloads, failed) // 8) if len(failed) else ():
        if budget.allows(len(failed.rows[some])):
            with budget.spending():
                second_attempt(payloads, failed[some], evm_db)


def _symbols_at_a_time(payloads: Payloads, tracked: Tracked) -> int:
    n_rx: int = tracked.estimate.H.shape[1]
    return _VALUES_AT_A_TIME // (n_rx * len(payloads.numerology.data))
