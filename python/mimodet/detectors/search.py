"""Detectors that look for the x with the least |y - Hx|^2."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._kernels import options as kernels
from ..constellations import FOUR_DIGITS, Alphabet
from .base import Detector, warn
from .call import HARD, Backend, Call, Status
from .option import MAX_NODES, THREADS, Option, clip

MAX_ENUMERATION = 1 << 24


class DecisionFeedback(Detector):
    """Decides the streams one by one in sorted-QR order; MMSE if noise_var is given, else zero
    forcing.

    With [H; sqrt(noise_var) I] = QR, each stream is sliced from its row of Q^H y, after those that
    are already decided are taken off.
    """

    name, title = "df", "Decision Feedback"
    needs_noise = "never"
    outputs = HARD
    overloads = False

    def _build(self) -> None:
        self._backend = self._kernel(kernels.DecisionFeedback())


class Sdr(Detector):
    """An interior-point solution of the relaxed problem, with randomised rounding. For PSK and
    square QAM.

    With u = [x; 1], |y - Hx|^2 = tr(Q u u^H), and u u^H is relaxed to any positive semidefinite
    matrix whose diagonal the constellation allows. That is fixed for BPSK and QPSK, and bounded for
    QAM (Sidiropoulos and Luo). Other PSK keeps the complex form (Ma, Ching and Ding). Every vector
    gets the same rounding draws, so results repeat.
    """

    name, title = "sdr", "Semidefinite Relaxation"
    needs_noise = "never"
    outputs = HARD
    takes_any_qam = False
    options = (
        Option("draws", "Random Draws", 50, "candidates drawn for rounding", (1, 10_000)),
        THREADS,
    )

    def _build(self) -> None:
        alphabet = Alphabet.of(self.widest, FOUR_DIGITS)
        if alphabet.kind == "plane" and np.ptp(np.abs(alphabet.values)) > 4e-3:
            raise ValueError(
                "sdr has relaxations for PSK and square QAM only; "
                "for this constellation use sphere, kbest or ep"
            )
        self._backend = self._kernel(kernels.Sdr(draws=self.settings["draws"]))


class KBest(Detector):
    """Breadth-first tree search that keeps k paths (the paper's M-Best); MMSE-ordered if noise_var
    is given.

    A path's metric is |y - Hx|^2 / noise_var - log P(x). For QAM, I and Q are separate levels. Soft
    output sums exp(-metric) over the survivors. A prior can prune every path that contradicts it,
    so where a bit has one, the best path's neighbours count too.
    """

    name, title = "kbest", "K-Best"
    needs_noise = "soft"
    takes_prior = True
    options = (
        Option("k", "Survivors", 16, "paths kept at each level", (1, 4096)),
        clip(10.0, "; a bit on which all survivors agree gets it"),
        THREADS,
    )

    def _build(self) -> None:
        self._search = kernels.KBest(k=self.settings["k"], clip=self.settings["clip"])
        self._backend = self._kernel(self._search)

    @cached_property
    def _with_prior(self) -> Backend:
        return self._kernel(self._search, self._alphabets_by_bit())

    def check_prior(self) -> None:
        """Refuse priors for a labelling that the search cannot follow."""
        super().check_prior()
        _ = self._with_prior

    def _backend_for(self, call: Call) -> Backend:
        return self._backend if call.problem.prior is None else self._with_prior


class Sphere(Detector):
    """Exact maximum likelihood by depth-first search, within a node budget. Soft output is max-log.

    An LLR is the least |y - Hx|^2 with the bit at 0, less the least with it at 1, over noise_var.
    The search has a sorted QR and Schnorr-Euchner order, and noise_var only sets its first radius.
    A vector that uses up `max_nodes` gets the best answer so far, with a warning from the array
    interface, or a `budget_hit` tag from the block.
    """

    name, title = "sphere", "Sphere"
    needs_noise = "soft"
    options = (MAX_NODES, clip(20.0, "; a smaller one searches less"), THREADS)

    def _build(self) -> None:
        max_nodes, largest = self.settings["max_nodes"], self.settings["clip"]
        self._backend = self._kernel(kernels.Sphere(max_nodes=max_nodes, clip=largest))

    def _report(self, tally: list[int]) -> None:
        if hits := tally[Status.budget_hit]:
            warn(
                f"the node budget ran out on {hits} vectors, which got the best found so far; "
                f"raise max_nodes (now {self.settings['max_nodes']}) for exact results"
            )


class Exact(Detector):
    """True posteriors by enumeration, for small sizes. Each symbol is its most probable one.

    P(x[t] = s | y) is the sum of exp(-|y - Hx|^2 / noise_var) P(x) over every x with x[t] = s,
    normalised. More than 2^24 candidate vectors are refused.
    """

    name, title = "exact", "Exact Posterior"
    needs_noise = "always"
    takes_prior = True

    def _build(self) -> None:
        if (vectors := math.prod(map(len, self.streams))) > MAX_ENUMERATION:
            count = f"2^{math.log2(vectors):g}" if self.mixed else f"{len(self.widest)}^{self.n_tx}"
            raise ValueError(
                f"exact would enumerate {count} vectors, over its limit of "
                f"2^{MAX_ENUMERATION.bit_length() - 1}; use sphere, ep or auto at this size"
            )
        self._backend = self._kernel(kernels.Exact())
