from collections.abc import Sequence

from .._types import Array

STEP: int
BLOCK: int
SEARCHED: int
OPENING: int
REACH: int

class Cleaner:
    def __init__(self, antennas: int, /) -> None: ...
    def run(self, samples: Array, first: int, blocks: int, target: str, /) -> None: ...
    @property
    def blanked(self) -> int: ...
    def frequencies(self) -> list[float]: ...

class PeakPicker:
    def __init__(self, least: float, usual: float, highest: float, shadow: int, /) -> None: ...
    def pick(self, evidence: Array, /) -> bytes: ...

def find(
    samples: Array,
    repeats: Sequence[Sequence[int]],
    first: int,
    head_start: float,
    evidence: Array,
    turns: Array,
    target: str,
    /,
) -> None: ...
def demodulate(
    samples: Array,
    starts: Array,
    phases: Array,
    frequency: Array,
    fft_len: int,
    subcarriers: Array,
    vectors: bool,
    out: Array,
    target: str,
    /,
) -> None: ...
def multiply(a: Array, b: Array, out: Array, target: str, /) -> None: ...
def multiply_on_subcarriers(a: Array, b: Array, out: Array, target: str, /) -> None: ...
def invert(matrices: Array, /) -> None: ...
def gram(a: Array, out: Array, target: str, /) -> None: ...
def column_energy(a: Array, out: Array, target: str, /) -> None: ...
def gather(values: Array, places: Array, factors: Array, period: int, out: Array, /) -> None: ...
