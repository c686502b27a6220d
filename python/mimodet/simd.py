"""The SIMD target that new kernels are made for."""

from __future__ import annotations

import functools
import os

from ._kernels import simd


def simd_target() -> str:
    """Return the target that new kernels use: the best, unless MIMODET_SIMD names another."""
    return _named(os.environ.get("MIMODET_SIMD"))


@functools.cache
def _named(wanted: str | None) -> str:
    targets = simd.targets()
    wanted = wanted or targets[0]
    for target in targets:
        if target.lower() == wanted.lower().replace("avx512", "avx3"):
            return target
    raise ValueError(f"MIMODET_SIMD is {wanted!r}; unset it, or choose from {', '.join(targets)}")
