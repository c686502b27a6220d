"""A second try at a disturbed frame, with a channel and noise that are learnt from its data."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator

import numpy as np

from .._types import Array
from ..ofdm.demodulation import demodulate
from ..ofdm.detection import Vectors
from ..ofdm.front_end import Samples
from ..ofdm.refitting import Fit, Refitter
from . import coding
from .coding import Layout
from .demapping import Demap
from .fields import Header
from .payloads import Contents, Tracked, contents, layout_of, trainer_for

_REFITS = 4
_LEAST_SYMBOLS = 4  # fewer tell no more than the training did


class Allowance:
    """The processor time that second tries may still take."""

    def __init__(self) -> None:
        self.seconds = math.inf

    @contextlib.contextmanager
    def spending(self) -> Iterator[None]:
        """Take off the time that this thread uses meanwhile."""
        began = time.thread_time()
        yield
        self.seconds -= time.thread_time() - began


def better(one: Contents, other: Contents) -> Contents:
    """Return the try that got more."""
    return max(one, other, key=lambda tried: (tried.whole, len(tried.mpdus)))


def worth_it(layout: Layout, tracked: Tracked, row: int) -> bool:
    """Tell whether a second try may succeed, since it costs as much as dozens of first ones.

    It cannot where there is only white noise, where the channel's capacity is below the rate, or
    where the signal is gone before the end that its header gave.
    """
    mode, estimate = layout.mode, tracked.channel.estimate
    if not (tracked.disturbed[row] and _LEAST_SYMBOLS <= layout.symbols == tracked.present[row]):
        return False
    snr = max(estimate.combined_snr[row], 0)
    if np.log2(1 + snr / mode.streams) < mode.bits * float(mode.rate):
        return False
    late = np.median(tracked.pilot_error[row, 2 * layout.symbols // 3 : layout.symbols])
    return bool(late < 2 + 0.5 * snr / (estimate.H.shape[1] * estimate.inflation[row]))


def refit(
    stream: Samples,
    demap: Demap,
    header: Header,
    tracked: Tracked,
    smooth: bool,
    best: Contents,
) -> Contents:
    """Return the best of these tries and the first, for the one frame that `tracked` holds."""
    layout, mode = layout_of(header), layout_of(header).mode
    trainer, every = trainer_for(mode.format, mode.chains, mode.short_gi), slice(layout.symbols)
    windows = tracked.windows[0, every]
    refitter = Refitter(trainer.estimators[smooth].delays, trainer.subcarriers, windows)
    Y = demodulate(stream, tracked.timing, windows, trainer.subcarriers)
    fit = refitter.begin(Y, tracked.channel.estimate, tracked.moved.phases[:, None, every])
    turns = trainer.turns[:, 0, trainer.data].T[:, None]

    def detect(fit: Fit, symbols: slice) -> Array:
        vectors = refitter.vectors(fit, symbols, trainer.data)
        shifted = Vectors(vectors.y, vectors.H * turns, vectors.covariance)
        return demap(mode, shifted, fit.levels[:, symbols])

    def sent(points: Array, first: int = 0) -> Array:
        X: Array = coding.on_chains(mode, points, first)[..., trainer.known] * trainer.turns
        return X

    def decide(fit: Fit, symbols: slice) -> Array:
        return sent(coding.points_of(mode, detect(fit, symbols) > 0), symbols.start or 0)

    def believed(tried: Contents) -> Array:
        """An LDPC word that fails has no parity worth having, nor has the padding of the other."""
        if mode.ldpc:
            return decide(fit, every)
        X, last = sent(coding.encode(layout, tried.bits[None])), layout.symbols - mode.group
        X[:, :, last:] = decide(fit, slice(last, layout.symbols))
        return X

    X, third, tried = believed(best), layout.symbols // 3, best
    pilot_error = tracked.pilot_error[0, every]
    if np.median(pilot_error[-third:]) > 1.5 * np.median(
        pilot_error[:third]
    ):  # the channel moves away
        refitter.follow(fit, X, 0, decide)
    for done in range(_REFITS):
        refitter.refit(fit, X)
        before, (tried,) = tried, contents([header], detect(fit, every))
        best = better(best, tried)
        if best.whole or (done and (tried.bits == before.bits).all()):
            break
        # The decoder's errors are few but come in bursts, so the detector gets every other turn.
        X = believed(tried) if done % 2 else decide(fit, every)
    return best
