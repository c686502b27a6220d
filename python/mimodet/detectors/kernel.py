"""The C++ kernels as a backend."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._kernels import detectors as bound
from .._kernels.options import Network
from .._types import Array
from ..constellations import Alphabet
from ..models.file import Model
from ..simd import simd_target
from .call import Call

if TYPE_CHECKING:
    from .._kernels.options import Options

Alphabets = Sequence[bound.Alphabet]


def kernel_alphabet(alphabet: Alphabet, points: Array) -> bound.Alphabet:
    """Hand an alphabet to C++."""
    return bound.Alphabet(
        kind=alphabet.kind,
        values=alphabet.values.astype(np.complex64),
        gain=alphabet.gain,
        symbols=alphabet.symbols.astype(np.uint16),
        points=points.astype(np.complex64),
    )


def kernel_network(model: Model) -> Network:
    """Hand a model's sizes and weights to C++."""
    weights = {name: np.ascontiguousarray(w, np.float32) for name, w in model.weights.items()}
    return Network(layers=model.layers, hidden=model.hidden, state=model.state, weights=weights)


class Kernel:
    """One algorithm at one size. `clip` is its largest LLR, before any scale."""

    def __init__(
        self,
        n_rx: int,
        alphabets: Alphabets,
        options: Options,
        threads: int,
        clip: float = math.inf,
    ) -> None:
        self._kernel = bound.Kernel(n_rx, alphabets, options, simd_target())
        self._threads, self._clip = threads, clip

    def run(self, call: Call, layers: int) -> list[int]:
        """Run the kernel, without the GIL."""
        return self._kernel.run(call, layers, self._threads, self._clip)

    def soft(self, layers: int) -> bound.SoftDetector:
        """Return what other kernels need to get LLRs from this one."""
        return self._kernel.soft(layers, self._threads, self._clip)
