from collections.abc import Sequence

from .._types import Array

class Convolutional:
    def __init__(self, sent: Sequence[bool], tail_biting: bool, /) -> None: ...
    def make_extrinsic(self, k: int, llrs: Array, target: str, /) -> None: ...
    def coded_bits(self, k: int, /) -> int: ...
    def decode(self, k: int, llrs: Array, bits: Array, target: str, /) -> None: ...

class Ldpc:
    def __init__(self, n: int, k: int, z: int, edges: Array, /) -> None: ...
    def decode(
        self,
        llrs: Array,
        iterations: int,
        calibrated: bool,
        bits: Array,
        valid: Array,
        extrinsic: Array,
        target: str,
        /,
    ) -> None: ...

class Parity:
    def __init__(
        self, length: int, pivots: Array, ends: Array, places: Array, masks: Array, /
    ) -> None: ...
    def fill(self, words: Array, /) -> None: ...
