from .._types import Array

RATIOS: int

def apply(symbols: Array, matrices: Array, vectors: Array, out: Array, /) -> None: ...
def correlate(symbols: Array, a: Array, b: Array, out: Array, /) -> None: ...
def track(
    symbols: Array,
    y: Array,
    expected: Array,
    whiteners: Array,
    slopes: Array,
    first: float,
    step: float,
    searched_sfo: float,
    sfo_deviation: float,
    by_symbol: Array,
    by_frame: Array,
    target: str,
    /,
) -> None: ...
def smooth_phases(sums: Array, strengths: Array, phases: Array, /) -> None: ...
def likelihoods(
    symbols: Array,
    residuals: Array,
    H: Array,
    whiteners: Array,
    ratios: Array,
    sums: Array,
    counts: Array,
    target: str,
    /,
) -> None: ...
