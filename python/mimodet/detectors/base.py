"""What every detector offers: the array methods, and the interface that blocks use."""

from __future__ import annotations

import inspect
import math
import operator
import threading
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import limits
from .._types import Array
from ..constellations import (
    FOUR_DIGITS,
    Alphabet,
    bits_per_symbol,
    for_each_stream,
    stream_points,
    symbol_type,
)
from . import inputs
from .call import CAUSES, HARD, SOFT, Backend, Call, Form, Problem, Status
from .kernel import Alphabets, Kernel, kernel_alphabet
from .option import THREADS, Option

if TYPE_CHECKING:
    from .._kernels.detectors import SoftDetector
    from .._kernels.options import Options

_FORMS = dict(Form.__members__)
_WEIGHED = (*SOFT, "estimates_and_variances")  # the outputs that depend on the noise level


class Detector:
    """A detector for y = Hx + w. Make one with `mimodet.detector`.

    Each method takes
        y: (B, n_rx) received vectors.
        H: (n_rx, n_tx), or (B, n_rx, n_tx).
        noise_var: E|w|^2 at one antenna, as a scalar or (B,).
        noise_cov: in its place, E[w w^H] as (n_rx, n_rx) or (B, n_rx, n_rx), or its diagonal
            as (n_rx,).
        evm_db: the transmitter's EVM in dB, as a scalar or (B,). Its distortion passes through
            the channel, and adds EVM^2 E|x|^2 H H^H to the noise covariance.
        prior: (B, bits in a vector) LLRs of what is known beforehand, as from a decoder.

    A vector with an unusable input is an erasure: symbol 0, a uniform posterior and LLRs of 0.
    """

    # A subclass describes itself with these and its docstring. The blocks, their Companion
    # definitions and the manual's tables are made from them.
    name: ClassVar[str]
    title: ClassVar[str]
    needs_noise: ClassVar[Literal["always", "soft", "never"]]
    options: ClassVar[tuple[Option, ...]] = (THREADS,)
    outputs: ClassVar[tuple[str, ...]] = HARD + SOFT
    overloads: ClassVar[bool] = True  # whether it is defined for n_tx > n_rx
    takes_prior: ClassVar[bool] = False
    takes_any_qam: ClassVar[bool] = True  # one for each stream, and up to 4096 points

    model_paths: tuple[Path, ...] = ()
    _backend: Backend

    def __init__(
        self, n_tx: int, n_rx: int, constellation: Any, options: Mapping[str, Any]
    ) -> None:
        self.settings = self.checked_options(options)
        self.n_tx, self.n_rx = limits.antennas(n_tx, n_rx)
        if self.n_tx > self.n_rx and not self.overloads:
            raise ValueError(
                f"{self.name} needs n_tx <= n_rx, got {self.n_tx} tx and {self.n_rx} rx; "
                "for more streams than antennas use mmse, kbest or auto"
            )
        self.streams = stream_points(constellation, self.n_tx)
        for points in self.streams:
            points.flags.writeable = False
        self.points: Any = self.streams if for_each_stream(constellation) else self.streams[0]
        self.widest = max(self.streams, key=len)
        self.mixed = any(points is not self.widest for points in self.streams)
        if not self.takes_any_qam and (self.mixed or len(self.widest) > limits.MAX_POINTS):
            raise ValueError(
                f"{self.name} takes one constellation of up to {limits.MAX_POINTS} points for all "
                "streams; use auto, kbest, ep or mmse"
            )
        self._items: dict[str, tuple[DTypeLike, int]] = {}
        self._exit_layer = 0
        self.tally, self._tally_lock = [0] * len(Status), threading.Lock()
        self._build()

    def __repr__(self) -> str:
        sizes = "/".join(str(len(p)) for p in (self.streams if self.mixed else [self.widest]))
        return f"<{self.name} detector, {self.n_tx} tx, {self.n_rx} rx, {sizes} points>"

    @classmethod
    def checked_options(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the value of every option, or refuse one by name."""
        names = [option.name for option in cls.options]
        if unknown := sorted(set(options) - set(names)):
            raise ValueError(
                f"{cls.name} has no option {', '.join(unknown)}; it has {', '.join(names)}"
            )
        return {o.name: o.checked(options.get(o.name)) for o in cls.options}

    @classmethod
    def summary(cls) -> str:
        """Return the first paragraph of the docstring, on one line."""
        return " ".join(inspect.cleandoc(cls.__doc__ or "").partition("\n\n")[0].split())

    @property
    def erasures(self) -> int:
        """How many vectors so far were erased."""
        return sum(self.tally[: Status.detected])

    @property
    def budget_hits(self) -> int:
        """How many vectors so far ran out of `max_nodes`."""
        return self.tally[Status.budget_hit]

    def symbols(
        self,
        y: ArrayLike,
        H: ArrayLike,
        noise_var: ArrayLike | None = None,
        *,
        noise_cov: ArrayLike | None = None,
        evm_db: ArrayLike | None = None,
        prior: ArrayLike | None = None,
    ) -> Array:
        """Return (B, n_tx) indices into `points`: uint8, or uint16 above 256 points."""
        return self.detect("symbols", y, H, noise_var, noise_cov, prior, evm_db=evm_db)

    def posteriors(
        self,
        y: ArrayLike,
        H: ArrayLike,
        noise_var: ArrayLike | None = None,
        *,
        noise_cov: ArrayLike | None = None,
        evm_db: ArrayLike | None = None,
        prior: ArrayLike | None = None,
    ) -> Array:
        """Return (B, n_tx, M) float32 probabilities of each point, and 0 past a stream's last."""
        found = self.detect("posteriors", y, H, noise_var, noise_cov, prior, evm_db=evm_db)
        return found.reshape(-1, self.n_tx, len(self.widest))

    def llrs(
        self,
        y: ArrayLike,
        H: ArrayLike,
        noise_var: ArrayLike | None = None,
        *,
        noise_cov: ArrayLike | None = None,
        evm_db: ArrayLike | None = None,
        prior: ArrayLike | None = None,
        extrinsic: bool = False,
    ) -> Array:
        """Return (B, bits in a vector) float32 values of log P(1)/P(0), each symbol's MSB first.

        With `extrinsic` the prior is taken off, before any clipping.
        """
        return self.detect("llrs", y, H, noise_var, noise_cov, prior, extrinsic, evm_db)

    def estimates(
        self,
        y: ArrayLike,
        H: ArrayLike,
        noise_var: ArrayLike | None = None,
        *,
        noise_cov: ArrayLike | None = None,
        evm_db: ArrayLike | None = None,
        prior: ArrayLike | None = None,
        with_variance: bool = False,
    ) -> Any:
        """Return a linear detector's unbiased (B, n_tx) complex64 estimates of x.

        `with_variance` returns them and the (B, n_tx) float32 values of E|estimate - x|^2.
        """
        if not with_variance:
            return self.detect("estimates", y, H, noise_var, noise_cov, prior, evm_db=evm_db)
        both = self.detect(
            "estimates_and_variances", y, H, noise_var, noise_cov, prior, evm_db=evm_db
        )
        estimates, variances = np.hsplit(both, [2 * self.n_tx])
        return estimates.copy().view(np.complex64), variances.copy()

    # The members below serve the blocks and commands. They are not part of the public surface.

    @property
    def bits(self) -> int:
        """The number of bits in a vector."""
        return sum(map(bits_per_symbol, self.streams))

    def item(self, output: str) -> tuple[DTypeLike, int]:
        """Return the type and length of one vector's output, or refuse that output."""
        if output == "estimates_and_variances":
            return np.float32, 3 * self.item("estimates")[1]
        if output in SOFT and output not in self.outputs:
            raise ValueError(
                f"{self.name} has no sound soft output; ask for symbols, bits or points, "
                "or use a detector such as kbest, mmse or auto"
            )
        if output == "estimates" and output not in self.outputs:
            raise ValueError(f"{self.name} has no linear estimates; use mmse, zf or mf")
        limits.one_of(f"the output of {self.name}", output, self.outputs)
        if output in ("bits", "llrs"):
            return np.uint8 if output == "bits" else np.float32, self.bits
        if output == "posteriors":
            return np.float32, self.n_tx * len(self.widest)
        return symbol_type(self.widest) if output == "symbols" else np.complex64, self.n_tx

    def needs_noise_for(self, output: str, with_prior: bool = False) -> bool:
        """Whether an output can be had only if the noise is known."""
        weighed = with_prior or output in _WEIGHED
        return self.needs_noise == "always" or (self.needs_noise == "soft" and weighed)

    def check_prior(self) -> None:
        """Refuse priors, if this detector cannot take them."""
        if not self.takes_prior:
            raise ValueError(f"{self.name} takes no prior; use auto, kbest, ep or mmse")
        bits_per_symbol(self.widest)

    def check_covariance(self, name: str = "noise_cov") -> None:
        """Refuse the argument `name`, which colours the noise, if this detector cannot take it."""

    def run(self, call: Call) -> list[int]:
        """Run a checked call, and return how many of its vectors got each Status."""
        tally = self._backend_for(call).run(call, self._exit_layer)
        with self._tally_lock:
            self.tally = list(map(operator.add, self.tally, tally))
        return tally

    def soft_kernel(self) -> SoftDetector | None:
        """Return the kernel for LLRs with known noise and no prior, unless Python must run them.

        What other kernels detect with it is not in the tally.
        """
        none = np.empty(0)
        backend = self._backend_for(Call(Problem(none, none, none), Form.llrs, none, none))
        return backend.soft(self._exit_layer) if isinstance(backend, Kernel) else None

    def detect(
        self,
        output: str,
        y: ArrayLike,
        H: ArrayLike,
        noise_var: ArrayLike | None = None,
        noise_cov: ArrayLike | None = None,
        prior: ArrayLike | None = None,
        extrinsic: bool = False,
        evm_db: ArrayLike | None = None,
    ) -> Array:
        """Return a row of `output` for each vector."""
        dtype, length = self._items.get(output) or self._items.setdefault(output, self.item(output))
        problem = self.problem(output, y, H, noise_var, noise_cov, prior, evm_db)
        count = len(problem.y)
        out = np.empty((count, length), dtype)
        call = Call(problem, _FORMS[output], out, np.empty(count, np.uint8), bool(extrinsic))
        tally = self.run(call)
        if noise_cov is not None and (erased := tally[Status.bad_covariance]):
            warn(f"{erased} vectors were erased: {CAUSES[Status.bad_covariance]}")
        self._report(tally)
        return out

    def problem(
        self,
        output: str,
        y: ArrayLike,
        H: ArrayLike,
        noise_var: ArrayLike | None,
        noise_cov: ArrayLike | None,
        prior: ArrayLike | None,
        evm_db: ArrayLike | None,
    ) -> Problem:
        """Check the arguments of an array method."""
        problem = Problem(*inputs.signal_and_channel(y, H, self.n_tx, self.n_rx))
        count = len(problem.y)
        if prior is not None:
            self.check_prior()
            problem.prior = inputs.prior_llrs(prior, count, self.bits)
        if noise_cov is not None:
            if noise_var is not None:
                raise ValueError("noise_cov takes the place of noise_var; give one of them")
            self.check_covariance()
            problem.noise, problem.noise_kind = inputs.covariances(noise_cov, count, self.n_rx)
        elif noise_var is not None:
            problem.noise = inputs.variances(noise_var, count)
        elif evm_db is not None:
            raise ValueError("evm_db adds to the receiver's noise; give noise_var or noise_cov too")
        elif self.needs_noise_for(output, prior is not None):
            raise ValueError(
                f"{self.name} needs noise_var for {output}: expected E|w|^2 at one antenna, "
                f"as a scalar or of shape ({count},), or else a noise_cov, got None"
            )
        if evm_db is not None:
            self.check_covariance("evm_db")
            problem.evm_db = inputs.evms_db(evm_db, count)
        return problem

    def _build(self) -> None:
        raise NotImplementedError

    def _backend_for(self, call: Call) -> Backend:
        return self._backend

    def _report(self, tally: list[int]) -> None:
        """Tell the caller of an array method what the results alone do not."""

    def _distinct_points(self) -> list[Array]:
        return list({id(points): points for points in self.streams}.values())

    def _alphabets(
        self,
        describe: Callable[[Array], Alphabet] = lambda points: Alphabet.of(points, FOUR_DIGITS),
    ) -> Alphabets:
        """Describe each stream, by default as simply as its points allow."""
        described = {id(p): kernel_alphabet(describe(p), p) for p in self._distinct_points()}
        return [described[id(points)] for points in self.streams]

    def _alphabets_by_bit(self) -> Alphabets:
        """Describe each stream so that every bit depends on one unit, as a search's priors must."""
        alphabets = self._alphabets()
        if all(alphabet.separable for alphabet in alphabets):
            return alphabets
        if self.mixed or len(self.widest) > limits.MAX_POINTS:
            raise ValueError(
                f"{self.name} takes priors for mixed or large QAM only if each bit belongs to I or "
                "to Q; use the named constellations, or ep or mmse"
            )
        return [kernel_alphabet(Alphabet.plane(self.widest), self.widest)] * self.n_tx

    def _kernel(self, options: Options, alphabets: Alphabets | None = None) -> Kernel:
        threads, clip = self.settings["threads"], self.settings.get("clip") or math.inf
        return Kernel(self.n_rx, alphabets or self._alphabets(), options, threads, clip)


def warn(message: str) -> None:
    """Warn at the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, RuntimeWarning, stacklevel=level)
