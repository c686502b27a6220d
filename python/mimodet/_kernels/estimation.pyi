from collections.abc import Sequence

from .._types import Array

class Estimator:
    def __init__(
        self,
        grid: Array,
        n_rx: int,
        symbols: int,
        first: int,
        subcarriers: int,
        layers: int,
        delays: tuple[float, float],
        target: str,
        /,
    ) -> None: ...
    def estimate(self, means: Array, variances: Array, /) -> None: ...
    def assume_shift(self, layer: int, shift: float, /) -> None: ...
    def summaries(self) -> list[list[float]]: ...
    def write_vectors(
        self,
        first: int,
        rows: Array,
        layers: Sequence[int],
        y: Array,
        H: Array,
        noise_var: Array,
        /,
    ) -> None: ...
    def write_arrays(
        self, H: Array, error_var: Array, error_cov: Array, noise_cov: Array, /
    ) -> None: ...
