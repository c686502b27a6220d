"""MIMO detection for GNU Radio: learned and classical detectors on SIMD kernels.

`detector` is the array interface. Blocks are imported on first use, so that the rest works
where GNU Radio is absent.
"""

from __future__ import annotations

import importlib
from typing import Any

from .codes import code
from .codes.modulation import coded_modulation
from .constellations import constellation_points
from .detectors import DETECTORS, Detector, detector
from .files.arrays.channels import read_channels
from .link.frame import orthogonal_training
from .models.dense_import import save_dense_model
from .ofdm.pilots import estimate_channel

__version__ = "0.3.0"

_BLOCK_MODULES = {
    **{f"{name}_detector": "detectors.stream" for name in DETECTORS},
    "frame_detector": "detectors.frame",
    "mimo_channel": "simulation.channel",
    "symbol_source": "simulation.symbols",
    "symbol_mapper": "simulation.symbols",
    "error_counter": "simulation.counter",
    "encoder": "codes.coders",
    "decoder": "codes.coders",
    "coded_mapper": "codes.coders",
    "iterative_decoder": "codes.iterative",
    "block_error_counter": "codes.counter",
    "multipath_channel": "ofdm.multipath",
    "ofdm_transmitter": "link.transmitter",
    "ofdm_receiver": "link.receiver",
    "ofdm_estimator": "ofdm.estimator",
    "pilot_estimator": "ofdm.pilots",
    "phase_tracker": "ofdm.phase_tracker",
    "wifi_receiver": "wifi.receiver",
    "wifi_transmitter": "wifi.transmitter",
    "wifi_pcap_sink": "wifi.pcap",
    "nr_receiver": "nr.receiver",
    "nr_transmitter": "nr.transmitter",
    "tdl_channel": "nr.channel",
    "sigmf_sink": "recordings.sigmf",
    "sigmf_source": "recordings.sigmf",
    "run": "runtime.base",
}

__all__ = [
    "DETECTORS",
    "Detector",
    "code",
    "coded_modulation",
    "constellation_points",
    "detector",
    "estimate_channel",
    "nr",
    "orthogonal_training",
    "read_channels",
    "save_dense_model",
    "wifi",
]


def __getattr__(name: str) -> Any:
    if name in ("nr", "wifi"):  # they bring in SciPy, which takes a while
        return importlib.import_module(f".{name}", __name__)
    if name not in _BLOCK_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".blocks.{_BLOCK_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, *_BLOCK_MODULES]
