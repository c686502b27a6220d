from collections.abc import Sequence

from .._types import Array

CERTAIN: float

def dmrs_sequences(c_inits: Sequence[int], first: int, out: Array, /) -> None: ...

class Ulsch:
    def __init__(
        self,
        graph: Array,
        z: int,
        systematic_columns: int,
        tb_size: int,
        code_blocks: int,
        n_cb: int,
        k0: int,
        n_data: int,
        layers: int,
        bits_per_symbol: int,
        /,
    ) -> None: ...
    def length_in_use(self) -> int: ...
    def encode(self, payload: bytes, c_init: int, labels: Array, target: str, /) -> None: ...
    def decode(
        self, arrays: tuple[Array, ...], c_init: int, iterations: int, target: str, /
    ) -> bool: ...
    def priors(
        self, arrays: tuple[Array, ...], c_init: int, priors: Array, target: str, /
    ) -> None: ...
