from typing import Any

from .._types import Array

def apply(symbols: Array, matrices: Array, vectors: Array, out: Array, /) -> None: ...
def correlate(symbols: Array, a: Array, b: Array, out: Array, /) -> None: ...
def track(
    y: Array,
    expected: Array,
    whiteners: Array,
    slopes: Array,
    windows: tuple[float, float],
    searched_sfo: float,
    out: Any,
    target: str,
    /,
) -> None: ...
def smooth_phases(sums: Array, strengths: Array, phases: Array, /) -> None: ...
def fit_impairments(
    symbols: Array,
    residuals: Array,
    H: Array,
    indices: Array,
    estimate: Any,
    out: Any,
    target: str,
    /,
) -> None: ...
