from collections.abc import Sequence

from .._types import Array
from .codes import Convolutional, Ldpc
from .runtime import Stop

class Coding:
    def __init__(self, places: Array, code: Convolutional | Ldpc, /) -> None: ...

class DataField:
    def __init__(
        self,
        coding: Coding,
        n_sym: int,
        n_pld: int,
        k: int,
        n_cw: int,
        n_shrt: int,
        n_punc: int,
        n_rep: int,
        /,
    ) -> None: ...

def decode(
    fields: Sequence[DataField],
    llrs: Array,
    octets: Array,
    known: Array,
    feedback: Array,
    stop: Stop | None,
    target: str,
    /,
) -> None: ...
