"""The array interface."""

from __future__ import annotations

from typing import Any

from .auto import Auto
from .base import Detector
from .classical import Classical, Exact, Sdr
from .learned import DetNet, FullyCon
from .table import TABLE

DETECTORS = tuple(TABLE)
_CLASSES: dict[str, type[Detector]] = {
    "exact": Exact,
    "sdr": Sdr,
    "detnet": DetNet,
    "fullycon": FullyCon,
    "auto": Auto,
}

__all__ = ["DETECTORS", "Detector", "detector"]


def detector(name: str, n_tx: int, n_rx: int, constellation: Any, **options: Any) -> Detector:
    """Make a detector for y = Hx + w, where H is (n_rx, n_tx).

    `name` is one of DETECTORS. `constellation` is a name, an array of points or a GNU Radio
    constellation object. docs/detectors.md lists each detector's options.
    """
    if not isinstance(name, str) or name not in TABLE:
        raise ValueError(f"unknown detector {name!r}; use one of {', '.join(TABLE)}")
    return _CLASSES.get(name, Classical)(TABLE[name], n_tx, n_rx, constellation, options)
