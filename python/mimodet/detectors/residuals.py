"""Finds from a word's residuals that a detector was told the wrong noise, and the right one.

Let r = y - Hx and G = H^H H, both over the noise that was stated. If the true noise is s times
that, and the transmitter has the squared EVM e, then
    E|r|^2 = s n_rx + e tr G,    E|H^H r|^2 = s tr G + e tr G^2.
One vector says little about s and e, but the sums over a word give both.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._kernels import options as kernels
from .._kernels.runtime import Stop
from .._types import Array
from .call import Call, Form, Problem
from .kernel import Alphabets, Kernel

_DEVIATIONS = 3  # of chance, from which on a finding counts
_HARMLESS_LEVELS = 0.4, 2.5  # a noise level that is off by no more costs next to nothing
_MOST_DISTORTION = 0.97  # as a share of the residual, since what is left is known only roughly


class NoiseFit(NamedTuple):
    """What was found, for each word."""

    differs: Array  # whether it is not what was stated, beyond chance
    scale: Array  # s
    evm_db: Array


class Residuals:
    """Weighs the residuals of one array and its constellations."""

    def __init__(self, alphabets: Alphabets, gains: Sequence[complex], n_rx: int) -> None:
        self._gains = np.array(gains, np.complex64)
        self._kernel = Kernel(n_rx, alphabets, kernels.Residuals(), threads=1)
        self._whitener = Kernel(n_rx, alphabets, kernels.External(), threads=1)
        self._n_rx = n_rx

    def moments(self, problems: Sequence[Problem], llrs: Array, stop: Stop | None) -> Array:
        """Return |r|^2, |H^H r|^2, tr G and tr G^2 as (words, vectors, 4).

        `problems` hold the words in turn, and x has the signs of a row of `llrs` for each. All four
        are 0 for an erasure, and where the noise is unknown.
        """
        rows = np.empty((sum(len(problem.y) for problem in problems), 4), np.float32)
        _run(self._kernel, Form.residual_moments, problems, llrs.reshape(len(rows), -1), rows, stop)
        return rows.reshape(len(llrs), -1, 4)

    def fit(self, moments: Array) -> NoiseFit:
        """Solve each word's two equations."""
        sums = np.ones(moments.shape[1], np.float32) @ moments
        energy, matched, trace, of_square = sums.T.astype(float)
        dimensions = self._n_rx * np.count_nonzero(moments[..., 2], axis=1)
        with np.errstate(all="ignore"):
            level, gain = energy / dimensions, trace / dimensions
            # Where all of G's eigenvalues are alike, distortion is white noise too.
            spread = np.maximum(of_square - trace * gain, 1e-4 * of_square)
            e = (matched - level * trace) / spread
            distorted = e * np.sqrt(spread) > _DEVIATIONS * level
            misjudged = (level < _HARMLESS_LEVELS[0]) | (level > _HARMLESS_LEVELS[1])
            misjudged &= abs(np.log(level)) * np.sqrt(dimensions) > _DEVIATIONS
            e = e.clip(0, _MOST_DISTORTION * level / gain)
            differs = (distorted | misjudged) & (energy > 0)
            return NoiseFit(differs, level - e * gain, 10 * np.log10(e))

    def corrected(self, problems: Sequence[Problem], fit: NoiseFit, stop: Stop | None) -> Problem:
        """Return the words of `problems` as one problem, with the noise that fits each."""
        n_rx, n_tx, count = self._n_rx, len(self._gains), sum(len(p.y) for p in problems)
        rows = np.empty((count, 2 * n_rx * (1 + n_tx) + 1), np.float32)
        _run(self._whitener, Form.scaled_problem, problems, None, rows, stop)
        y, H = (part.copy().view(np.complex64) for part in np.hsplit(rows[:, :-1], [2 * n_rx]))
        H *= np.tile(1 / self._gains, n_rx)
        scale, evm_db = np.array(fit[1:], np.float32).repeat(count // len(fit.scale), axis=1)
        noise = np.where(rows[:, -1] > 0, rows[:, -1] * scale, np.float32("nan"))  # if unknown
        return Problem(y, H.reshape(-1, n_rx, n_tx), noise, evm_db=evm_db)


def _run(
    kernel: Kernel,
    form: Form,
    problems: Sequence[Problem],
    prior: Array | None,
    out: Array,
    stop: Stop | None,
) -> None:
    first = 0
    for problem in problems:
        part = slice(first, first := first + len(problem.y))
        given = dataclasses.replace(problem, prior=None if prior is None else prior[part])
        kernel.run(Call(given, form, out[part], np.empty(len(given.y), np.uint8), stop=stop), 0)
