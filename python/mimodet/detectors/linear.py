"""Detectors that filter y, and then treat each stream by itself."""

from __future__ import annotations

from functools import cached_property

from .._kernels import options as kernels
from ..constellations import FOUR_DIGITS, Alphabet
from .base import Detector
from .call import HARD, SOFT, Backend, Call
from .option import THREADS, Option


class Linear(Detector):
    """Soft output takes an estimate's error as Gaussian, and sums over the constellation."""

    outputs = (*HARD, *SOFT, "estimates")


class MatchedFilter(Linear):
    """Each stream's own column, with the others left as noise.

    The estimate of stream t is h[t]^H y / |h[t]|^2.
    """

    name, title = "mf", "Matched Filter"
    needs_noise = "soft"

    def _build(self) -> None:
        self._backend = self._kernel(kernels.MatchedFilter())


class ZeroForcing(Linear):
    """The least-squares estimate, then the nearest point.

    The estimate is (H^H H)^-1 H^H y, with variances noise_var diag((H^H H)^-1).
    """

    name, title = "zf", "Zero Forcing"
    needs_noise = "soft"
    overloads = False

    def _build(self) -> None:
        self._backend = self._kernel(kernels.ZeroForcing())


class Mmse(Linear):
    """The unbiased linear MMSE estimate, then the nearest point. With priors, MMSE-PIC.

    Let m and v be the streams' prior means and variances, which without a prior are 0 and
    E|x|^2, and K = H diag(v) H^H + noise_var I. With mu = h[t]^H K^-1 h[t], the estimate of
    stream t is m[t] + h[t]^H K^-1 (y - H m) / mu, and its variance is 1 / mu - v[t].
    The widely linear filter is the same on [Re y; Im y], for a real x. Priors cost a
    factorisation for each vector. As in zf and mf, soft output takes the error as Gaussian.
    """

    name, title = "mmse", "MMSE"
    needs_noise = "always"
    takes_prior = True
    options = (
        Option(
            "widely_linear",
            "Widely Linear",
            False,
            "for BPSK or PAM: use that x has no second axis",
        ),
        THREADS,
    )

    def _build(self) -> None:
        real = self.settings["widely_linear"]
        if real and Alphabet.of(self.widest, FOUR_DIGITS).kind != "line":
            raise ValueError("widely_linear is for points on a line, such as BPSK; leave it out")
        self._backend = self._kernel(kernels.Mmse(widely_linear=real))

    @cached_property
    def _with_prior(self) -> Backend:
        return self._kernel(kernels.MmsePic(widely_linear=self.settings["widely_linear"]))

    def _backend_for(self, call: Call) -> Backend:
        return self._backend if call.problem.prior is None else self._with_prior
