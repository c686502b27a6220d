from .._types import Array

LENGTH_MULTIPLE: int

def resample(
    samples: Array, taps: Array, length: int, first: int, up: int, down: int, out: Array, /
) -> None: ...
