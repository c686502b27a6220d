"""A second try at a disturbed frame, with a channel and noise that are learnt from its data."""

from __future__ import annotations

import numpy as np

from .._types import Array
from ..ofdm.demodulation import demodulate
from ..ofdm.detection import Vectors
from ..ofdm.front_end import Samples
from ..ofdm.refitting import Fit, Refitter
from . import coding
from .demapping import Demap
from .modes import Layout
from .payloads import Contents, Tracked, contents, layout_of, ltf_estimator
from .signal_fields import Header

_REFITS = 4
_LEAST_SYMBOLS = 4  # fewer tell no more than the training did


def better(one: Contents, other: Contents) -> Contents:
    """Return the try that got more."""
    return max(one, other, key=lambda tried: (tried.whole, len(tried.mpdus)))


def may_succeed(layout: Layout, tracked: Tracked, row: int) -> bool:
    """Tell whether a second try may succeed, since it costs as much as dozens of first ones.

    It cannot where there is only white noise, where the channel's capacity is below the rate, or
    where the signal is gone before the end that its header gave.
    """
    mode, estimate = layout.mode, tracked.channel.estimate
    if not (tracked.disturbed[row] and _LEAST_SYMBOLS <= layout.n_sym == tracked.present[row]):
        return False
    snr = max(estimate.combined_snr[row], 0)
    if np.log2(1 + snr / mode.n_ss) < mode.n_bpscs * float(mode.rate):
        return False
    late = np.median(tracked.pilot_error[row, 2 * layout.n_sym // 3 : layout.n_sym])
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
    estimator, every = ltf_estimator(mode.format, mode.n_sts, mode.short_gi), slice(layout.n_sym)
    windows = tracked.windows[0, every]
    refitter = Refitter(estimator.estimators[smooth].delays, estimator.numerology, windows)
    Y = demodulate(stream, tracked.timing, windows, estimator.numerology)
    fit = refitter.begin(Y, tracked.channel.estimate, tracked.moved.phases[:, None, every])
    shifts = estimator.cyclic_shifts[:, 0, estimator.data].T[:, None]

    def detect(fit: Fit, symbols: slice) -> Array:
        vectors = refitter.vectors(fit, symbols, estimator.data)
        shifted = Vectors(vectors.y, vectors.H * shifts, vectors.covariance)
        return demap(mode, shifted, fit.levels[:, symbols])

    def sent(points: Array, first: int = 0) -> Array:
        X: Array = (
            coding.space_time_streams(mode, points, first)[..., estimator.known]
            * estimator.cyclic_shifts
        )
        return X

    def decide(fit: Fit, symbols: slice) -> Array:
        return sent(coding.points_of(mode, detect(fit, symbols) > 0), symbols.start or 0)

    def believed(tried: Contents) -> Array:
        """An LDPC word that fails has no parity worth having, nor has the padding of the other."""
        if mode.ldpc:
            return decide(fit, every)
        X, last = sent(coding.encode(layout, tried.bits)[None]), layout.n_sym - mode.m_stbc
        X[:, :, last:] = decide(fit, slice(last, layout.n_sym))
        return X

    X, third, tried = believed(best), layout.n_sym // 3, best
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
