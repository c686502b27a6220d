"""Finding the model that a detector was asked for, and checking that it fits."""

from __future__ import annotations

import functools
import re
from pathlib import Path

from .._types import Array
from ..constellations import Alphabet, name_of
from .file import SHIPPED, Model


@functools.cache
def shipped_models() -> dict[str, list[str]]:
    """Return the constellations that each shipped name has weights for."""
    models: dict[str, list[str]] = {}
    for path in sorted(SHIPPED.glob("*-*.npz")):
        name, _, constellation = path.stem.rpartition("-")
        models.setdefault(name, []).append(constellation)
    return models


def shipped_path(name: str, points: Array) -> Path:
    """Return the file that ships under `name` for a constellation of this shape."""
    models = shipped_models()
    if name not in models:
        raise ValueError(
            f"there is no model file {name!r}, and the shipped ones are {', '.join(models)}"
        )
    constellation = name_of(points)
    if constellation not in models[name]:
        raise ValueError(
            f"the {name} model ships for {', '.join(models[name])}, "
            f"not for {constellation or 'this constellation'}"
        )
    return SHIPPED / f"{name}-{constellation}.npz"


def fitted_alphabet(model: Model, n_tx: int, n_rx: int, points: Array) -> Alphabet:
    """Return the model's units in the user's labelling, or refuse a model that does not fit."""
    alphabet = model.alphabet.serving(points)
    if alphabet is None:
        raise ValueError(
            f"the model is for {model.constellation}, "
            f"not for {name_of(points) or 'this constellation'}"
        )
    if model.n_tx is not None and (model.n_tx, model.n_rx) != (n_tx, n_rx):
        raise ValueError(
            f"the model is for {model.n_tx} tx, {model.n_rx} rx, not {n_tx} tx, {n_rx} rx"
        )
    return alphabet


def training_command(architecture: str, n_tx: int, n_rx: int, points: Array) -> str:
    """Return the command that makes a model for this size and constellation."""
    listed = re.sub(r"[() ]", "", ",".join(f"{complex(point):.6g}" for point in points))
    channel = " --channel-file H.npy" if architecture == "fullycon" else ""
    return (
        f"mimodet train --architecture {architecture} --constellation={name_of(points) or listed} "
        f"--n-tx {n_tx} --n-rx {n_rx}{channel} --out model.npz"
    )
