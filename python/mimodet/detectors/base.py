"""What every detector offers: argument checks and the array methods."""

from __future__ import annotations

import operator
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import limits
from .._types import Array
from ..constellations import Alphabet, bits_per_symbol, constellation_points
from .call import UNKNOWN_NOISE, Backend, Call, Status
from .kernel import Kernel, kernel_alphabet
from .table import SOFT, Row


def _numeric(name: str, value: ArrayLike, dtype: type, kinds: str = "biufc") -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(
            f"expected {name} as a regular array, got rows of unequal length"
        ) from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(f"expected {name} to hold {wanted}, got dtype {array.dtype}")
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows becomes an erasure
        return array.astype(dtype, order="C")


class Detector:
    """A detector for y = Hx + w. Make one with `mimodet.detector`.

    Each method takes `y` as (B, n_rx), `H` as (n_rx, n_tx) or (B, n_rx, n_tx), and `noise_var`,
    which is E|w|^2 at one antenna, as a scalar or (B,). A vector with a non-finite input is an
    erasure: symbol 0, a uniform posterior and LLRs of 0.
    """

    _backend: Backend

    def __init__(
        self, row: Row, n_tx: int, n_rx: int, constellation: Any, options: Mapping[str, Any]
    ) -> None:
        self._row, self._options = row, row.settle(options)
        self.name = row.name
        self.n_tx, self.n_rx = limits.antennas(n_tx, n_rx)
        self.points = constellation_points(constellation)
        self.points.flags.writeable = False
        if self.n_tx > self.n_rx and not row.overloads:
            raise ValueError(
                f"{row.name} needs n_tx <= n_rx, got {self.n_tx} tx and {self.n_rx} rx; "
                "for more streams than antennas use mmse, kbest or auto"
            )
        self._exit_layer = 0
        self._tally, self._tally_lock = [0] * len(Status), threading.Lock()
        self._build()

    def __repr__(self) -> str:
        return f"<{self.name} detector, {self.n_tx} tx, {self.n_rx} rx, {len(self.points)} points>"

    @property
    def outputs(self) -> tuple[str, ...]:
        """The outputs that this detector gives."""
        return self._row.outputs

    @property
    def erasures(self) -> int:
        """How many vectors so far were erased."""
        return sum(self._tally[: Status.DETECTED])

    @property
    def budget_hits(self) -> int:
        """How many vectors so far ran out of `max_nodes`."""
        return self._tally[Status.BUDGET_HIT]

    def symbols(self, y: ArrayLike, H: ArrayLike, noise_var: ArrayLike | None = None) -> Array:
        """Return (B, n_tx) uint8 indices into `points`."""
        return self._detect("symbols", y, H, noise_var)

    def posteriors(self, y: ArrayLike, H: ArrayLike, noise_var: ArrayLike | None = None) -> Array:
        """Return (B, n_tx, M) float32 probabilities of each point."""
        return self._detect("posteriors", y, H, noise_var).reshape(-1, self.n_tx, len(self.points))

    def llrs(self, y: ArrayLike, H: ArrayLike, noise_var: ArrayLike | None = None) -> Array:
        """Return (B, n_tx * bits) float32 values of log P(1)/P(0), each symbol's MSB first."""
        return self._detect("llrs", y, H, noise_var)

    def estimates(self, y: ArrayLike, H: ArrayLike, noise_var: ArrayLike | None = None) -> Array:
        """Return a linear detector's (B, n_tx) complex64 estimates of x, before any decision."""
        return self._detect("estimates", y, H, noise_var)

    def _build(self) -> None:
        raise NotImplementedError

    def _kernel(
        self,
        name: str,
        alphabet: Alphabet,
        weights: Mapping[str, Array] | None = None,
        **options: float,
    ) -> Kernel:
        sizes, units = (self.n_tx, self.n_rx), kernel_alphabet(alphabet, self.points)
        return Kernel(name, sizes, units, {**self._options, **options}, weights)

    def _item(self, output: str) -> tuple[DTypeLike, int]:
        """Return the type and length of one vector's output, or refuse that output."""
        if output in SOFT and output not in self.outputs:
            raise ValueError(
                f"{self.name} has no sound soft output; ask for symbols, bits or points, "
                "or use a detector such as kbest, mmse or auto"
            )
        limits.one_of(f"the output of {self.name}", output, self.outputs)
        if output in ("bits", "llrs"):
            length = self.n_tx * bits_per_symbol(self.points)
            return np.uint8 if output == "bits" else np.float32, length
        if output == "posteriors":
            return np.float32, self.n_tx * len(self.points)
        return np.uint8 if output == "symbols" else np.complex64, self.n_tx

    def _needs_noise(self, output: str) -> bool:
        needs = self._row.needs_noise
        return needs == "always" or (needs == "soft" and output in SOFT)

    def _backend_for(self, output: str) -> Backend:
        return self._backend

    def _run(self, call: Call) -> list[int]:
        """Run a checked call. This is the entry that blocks use."""
        tally = self._backend_for(call.output).run(call, self._exit_layer)
        with self._tally_lock:
            self._tally = list(map(operator.add, self._tally, tally))
        return tally

    def _report(self, tally: list[int]) -> None:
        """Tell the caller of an array method what the results alone do not."""
        if hits := tally[Status.BUDGET_HIT]:
            warnings.warn(
                f"the node budget ran out on {hits} vectors, which got the best found so far; "
                f"raise max_nodes (now {self._options['max_nodes']}) for exact results",
                RuntimeWarning,
                stacklevel=4,
            )

    def _noise(self, output: str, noise_var: ArrayLike | None, count: int) -> Array:
        if noise_var is None:
            if self._needs_noise(output):
                raise ValueError(
                    f"{self.name} needs noise_var for {output}: expected E|w|^2 at one antenna, "
                    f"as a scalar or of shape ({count},), got None"
                )
            return np.array(UNKNOWN_NOISE, np.float32)
        if isinstance(noise_var, float) and 0 <= noise_var < 1e38:  # the usual case, and quick
            return np.array(noise_var, np.float32)
        noise = _numeric("noise_var", noise_var, np.float32, "biuf")
        if noise.shape not in ((), (count,)):
            raise ValueError(
                f"expected noise_var as a scalar or of shape ({count},), got {noise.shape}"
            )
        if (noise < 0).any() and (wrong := noise[(noise < 0) & np.isfinite(noise)]).size:
            raise ValueError(f"expected noise_var >= 0 (a variance, not dB), got {wrong[0]:g}")
        return noise

    def _detect(
        self, output: str, y: ArrayLike, H: ArrayLike, noise_var: ArrayLike | None
    ) -> Array:
        dtype, length = self._item(output)
        y, H = _numeric("y", y, np.complex64), _numeric("H", H, np.complex64)
        n_tx, n_rx = self.n_tx, self.n_rx
        if y.ndim != 2 or y.shape[1] != n_rx:
            raise ValueError(f"expected y of shape (B, n_rx) = (B, {n_rx}), got {y.shape}")
        count = len(y)
        if H.shape not in ((n_rx, n_tx), (count, n_rx, n_tx)):
            raise ValueError(
                f"expected H of shape (n_rx, n_tx) = ({n_rx}, {n_tx}) or "
                f"(B, n_rx, n_tx) = ({count}, {n_rx}, {n_tx}), got {H.shape}"
            )
        noise = self._noise(output, noise_var, count)
        out = np.empty((count, length), dtype)
        if count:
            period = count if H.ndim == 3 or noise.ndim else 1
            segments = np.array([[0, period, 0, 0, H.ndim - 2, 0, noise.ndim]], np.int64)
            call = Call(y, H, noise, segments, output, out, np.empty(count, np.uint8))
            self._report(self._run(call))
        return out
