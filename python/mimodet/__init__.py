"""MIMO detection for GNU Radio: learned and classical detectors on SIMD kernels.

`detector` is the array interface. Blocks are imported on first use, so that the rest works
where GNU Radio is absent.
"""

from __future__ import annotations

import importlib
from typing import Any

from .channel_file import read_channels
from .constellations import constellation_points
from .dense_import import save_dense_model
from .detectors import DETECTORS, Detector, detector
from .ofdm import orthogonal_training

__version__ = "0.1.0"

_BLOCK_MODULES = {
    **{f"{name}_detector": "detector" for name in DETECTORS},
    "mimo_channel": "channel",
    "symbol_source": "symbols",
    "symbol_mapper": "symbols",
    "error_counter": "counter",
    "multipath_channel": "multipath",
    "ofdm_transmitter": "ofdm_link",
    "ofdm_receiver": "ofdm_link",
    "ofdm_estimator": "estimator",
    "phase_tracker": "phase_tracker",
    "sigmf_sink": "recording",
    "sigmf_source": "recording",
    "run": "base",
}

__all__ = [
    "DETECTORS",
    "Detector",
    "constellation_points",
    "detector",
    "orthogonal_training",
    "read_channels",
    "save_dense_model",
]


def __getattr__(name: str) -> Any:
    if name not in _BLOCK_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".blocks.{_BLOCK_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, *_BLOCK_MODULES]
