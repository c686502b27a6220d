"""Fits ListNet to a receiver's own data, and judges that on data which took no part."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..detectors.call import Noise, Problem
from ..detectors.listnet import list_length
from ..models.listnet import ListModel
from .list_examples import Describer, Examples
from .list_trainer import Schedule, llrs_of, train

LEAST_VECTORS = 1000
MOST_BITS = 6_000_000  # more would take over a minute, and gain little
_TRIAL_BITS = 200_000
# Neighbouring vectors are alike, so the data are dealt in stretches: of every five, three to fit,
# one to choose and one to judge.
_STRETCHES, _DEAL = 100, np.array([0, 0, 1, 0, 2])
_SCALES = 2.0 ** np.arange(-4, 4.1, 0.5)
_ADAPTATIONS = (0, 0.03, 0.1, 0.3, 1)


@dataclass(frozen=True)
class Known:
    """Vectors whose symbols are known. Vector b has H[matrix[b]] and noise[entry[b]]."""

    y: Array
    H: Array
    matrix: Array
    noise: Array
    entry: Array
    sent: Array
    streams: Sequence[Array]

    def examples(self, model: ListModel, rows: Array) -> Examples:
        """Return the bits of some vectors, as `model`'s noise numbers make them."""
        describe = Describer(self.streams, self.y.shape[1], model, list_length(self.streams))
        kind = Noise(self.noise.ndim - 1)
        noise = self.noise.astype(np.complex64 if kind == Noise.covariance else np.float32)
        parts = []
        for own in np.array_split(rows, 1 + len(rows) * self.H[0].size // 100_000):
            y, H = (a.astype(np.complex64) for a in (self.y[own], self.H[self.matrix[own]]))
            parts.append(describe(Problem(y, H, noise[self.entry[own]], kind), self.sent[own]))
        return Examples.joined(parts)


@dataclass(frozen=True)
class Verdict:
    """The bits per bit that LLRs carry on the vectors that were held back."""

    vectors: int
    before: float
    after: float
    deviation: float  # of after - before

    @property
    def gains(self) -> bool:
        """Whether the gain is more than chance."""
        return self.after - self.before > 2 * self.deviation


def _losses(model: ListModel, examples: Examples) -> Array:
    """Return each bit's cross-entropy, in bits."""
    llrs = llrs_of(model, examples)
    losses: Array = np.logaddexp(0, -llrs * examples.right) / math.log(2)
    return losses


def fit(
    start: ListModel, known: Known, schedule: Schedule, on_progress: Callable[[float], None]
) -> tuple[ListModel, Verdict]:
    """Return the best of `start`, that with its noise numbers tuned, and that trained further."""
    count, bits = len(known.y), sum(len(points).bit_length() - 1 for points in known.streams)
    rng = np.random.default_rng(schedule.seed)
    used = np.sort(rng.permutation(count)[: max(MOST_BITS // bits, LEAST_VECTORS)])
    dealt = _DEAL[used * _STRETCHES // count % len(_DEAL)]
    to_fit, to_choose, to_judge = (used[dealt == part] for part in range(3))

    trial = to_fit[:: max(len(to_fit) * bits // _TRIAL_BITS, 1)]
    tunings = [start.with_noise(*pair) for pair in itertools.product(_SCALES, _ADAPTATIONS)]
    tuned = min(tunings, key=lambda model: _losses(model, known.examples(model, trial)).mean())
    trained = train(tuned, known.examples(tuned, to_fit).thinned(rng, 0.5), schedule, on_progress)
    best = min(
        (start, tuned, trained),
        key=lambda model: _losses(model, known.examples(model, to_choose)).mean(),
    )

    before, after = (_losses(model, known.examples(model, to_judge)) for model in (start, best))
    gains = [part.mean() for part in np.array_split(before - after, _STRETCHES // len(_DEAL))]
    deviation = float(np.std(gains, ddof=1)) / math.sqrt(len(gains))
    return best, Verdict(
        len(before) // bits, 1 - float(before.mean()), 1 - float(after.mean()), deviation
    )
