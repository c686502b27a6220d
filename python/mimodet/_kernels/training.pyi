from collections.abc import Callable
from typing import Any

from .._types import Array

MAX_SFO: float
LEAST_NOISE: float

_ByChance = Callable[[float, float], float]

class Training:
    def __init__(
        self,
        X: Array,
        inverse: Array,
        basis: Array | None,
        left: Array,
        freedom: float,
        error: float,
        n_rx: int,
        idle: int,
        by_chance: _ByChance,
        /,
    ) -> None: ...
    def estimate(self, Y: Array, idle: Array, out: Any, target: str, /) -> None: ...
    def refilter(self, errors: Array, out: Any, target: str, /) -> None: ...

class Pilots:
    def __init__(
        self,
        numerology: Any,
        n_rx: int,
        subcarriers: Array,
        indices: Array,
        leading: int,
        values: Array,
        by_chance: _ByChance,
        /,
    ) -> None: ...
    def track(
        self,
        stream: Any,
        end: int,
        windows: tuple[float, float],
        channel: Array,
        H: Array,
        tracked: Any,
        target: str,
        /,
    ) -> None: ...

def whiteners(
    residual: Array, freedom: float, signal: Array, by_chance: _ByChance, out: Array, target: str, /
) -> None: ...
def timing_moves(
    H: Array, subcarriers: Array, fft_len: int, guard: int, out: Array, target: str, /
) -> None: ...
