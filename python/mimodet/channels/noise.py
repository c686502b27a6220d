"""The noise of simulations."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import limits
from .._kernels.channels import make_gaussian


def checked_error_db(noise_var_error_db: float) -> float:
    """Return by how many dB a detector is told more noise than there is, or refuse it."""
    return limits.real_number("noise_var_error_db", noise_var_error_db, -100, 100)


class NoiseGenerator(np.random.Generator):
    """NumPy's generator, with float32 normals that come several times as fast.

    They reach 6.6 deviations, which one pair in 4e9 would pass. As long as each call asks for an
    even number, the sequence does not depend on how it is cut into calls.
    """

    def __init__(self, seed: list[int]) -> None:
        super().__init__(np.random.PCG64(seed))

    def standard_normal(self, size: Any, dtype: Any) -> Any:  # type: ignore[override]
        """Return standard normal values of shape `size`."""
        count = math.prod(size)
        words = np.asarray(self.bit_generator.random_raw((count + 1) // 2))
        make_gaussian(words)
        return words.view(np.float32)[:count].reshape(size).astype(dtype, copy=False)
