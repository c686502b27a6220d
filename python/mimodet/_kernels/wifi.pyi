from collections.abc import Sequence
from typing import Any

from .._types import Array
from .codes import Convolutional, Ldpc
from .detectors import SoftDetector
from .runtime import Stop

RL_SIG: int
HT_SIG: int
VHT_SIG_A: int
GREENFIELD_HT_SIG: int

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

class Ppdu:
    def __init__(
        self, field: DataField, detector: SoftDetector | None, longest_mpdu: int, /
    ) -> None: ...

class Preamble:
    def __init__(self, **tables: Any) -> None: ...
    def read(self, stream: Any, out: Any, target: str, /) -> None: ...

class Ltf:
    def __init__(self, **tables: Any) -> None: ...
    def receive(
        self,
        stream: Any,
        end: int,
        windows: tuple[float, float],
        ppdus: tuple[Ppdu, ...],
        tracked: Any,
        roughest: Array,
        roughness: Array,
        csi: Array,
        stop: Stop | None,
        target: str,
        /,
    ) -> tuple[list[list[bytes]], dict[int, tuple[bytes, bytes]]]: ...

def split(
    psdu: bytes | Array, longest: int, check_fcs: bool, /
) -> tuple[dict[int, bytes], bool]: ...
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
