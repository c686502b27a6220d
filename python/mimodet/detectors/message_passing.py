"""Detectors that refine a Gaussian belief about each symbol."""

from __future__ import annotations

from .._kernels import options as kernels
from .base import Detector
from .option import THREADS, Option, iterations


class Amp(Detector):
    """Approximate message passing (Jeon, Ghods, Maleki and Studer), for large i.i.d. channels.

    Each iteration forms q = x + H^H (y - Hx) / diag(H^H H), with Onsager's correction, and sets x
    to each symbol's mean given q. On other channels it can diverge; its output stays finite.
    """

    name, title = "amp", "AMP"
    needs_noise = "always"
    takes_any_qam = False
    options = (iterations(20), THREADS)

    def _build(self) -> None:
        self._backend = self._kernel(kernels.Amp(iterations=self.settings["iterations"]))


class Ep(Detector):
    """Expectation propagation (Cespedes, Olmos, Sanchez-Fernandez and Perez-Cruz).

    Each iteration takes the MMSE estimate q, of variance tau, under beliefs of mean x and variance
    w. The constellation and the prior turn that into a mean m and a variance v, and the beliefs
    move toward 1/w = 1/v - 1/tau and x/w = m/v - q/tau. For QAM it works on I and Q apart.
    Its LLRs are overconfident on small arrays.
    """

    name, title = "ep", "EP"
    needs_noise = "always"
    takes_prior = True
    options = (
        iterations(16),
        Option(
            "damping",
            "Damping",
            0.94,
            "share of the old belief that an iteration keeps",
            (0.01, 0.99),
        ),
        THREADS,
    )

    def _build(self) -> None:
        rounds, damping = self.settings["iterations"], self.settings["damping"]
        self._backend = self._kernel(kernels.Ep(iterations=rounds, damping=damping))
