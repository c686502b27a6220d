"""ListNet's model file. One serves every size and constellation; docs/formats.md describes it."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from .._types import Array, PathLike
from ..files import archives
from .file import SHIPPED

FORMAT = "mimodet-listnet"
VERSION = 2
SHIPPED_LISTNET = SHIPPED / "listnet.npz"

# The network's inputs, in the order of lib/detectors/list_evidence-inl.h.
INPUTS = (
    *("metric", "residual", "crowd", "lost", "volume", "streams"),
    *("bits_per_unit", "on_plane", "length", "priors", "searched"),
    *("lost_below", "tree_snr", "linear_snr", "linear_doubt"),
    *("list", "linear", "alone", "own_prior"),
)
LLR_UNIT = 8  # an input that is an LLR is divided by this
MOST_HIDDEN = 1024
# What version 2 added, with the values that version 1 implies.
_ADDED = {"children": [2, 1.5, 1.5, 1], "plain_alone": [1.0], "distortion_odds": [1e8]}


@dataclass(frozen=True, eq=False)
class ListModel:
    """The weights of W2 relu(W1 u + b1) + b2, and the numbers that shape their inputs.

    `noise_scale` multiplies the noise level that the detector is given. `noise_adaptation` says how
    far each vector's own residual then moves it. Path number p of a list of k is extended by about
    children * k / (p + 1) points, with a value for the first three streams and one for the rest.
    Unless `plain_alone` is 1, the input `alone` fades out with the priors. `distortion_odds` are
    the log-odds, before a vector is seen, against a transmitter's distortion that was not stated.
    """

    weights: dict[str, Array] = field(repr=False)
    recipe: dict[str, Any] | None = None

    @property
    def hidden(self) -> int:
        """The number of hidden neurons."""
        return int(self.weights["b1"].size)

    @staticmethod
    def shapes(hidden: int) -> dict[str, tuple[int, ...]]:
        """Return the shape that each array must have."""
        scalars = dict.fromkeys(("noise_scale", "noise_adaptation"), (1,))
        return {
            "W1": (hidden, len(INPUTS)),
            "b1": (hidden,),
            "W2": (2, hidden),
            "b2": (2,),
            **scalars,
            **{name: (len(values),) for name, values in _ADDED.items()},
        }

    def with_noise(self, scale: float, adaptation: float) -> ListModel:
        """Return the same network with other numbers about the noise."""
        noise = {"noise_scale": scale, "noise_adaptation": adaptation}
        arrays = {name: np.full(1, value, np.float32) for name, value in noise.items()}
        return ListModel(self.weights | arrays, self.recipe)

    def save(self, path: PathLike) -> None:
        """Write the model, replacing `path` only when the new file is whole."""
        header = {"format": FORMAT, "version": VERSION, "hidden": self.hidden}
        archives.write_headed(path, header | {"recipe": self.recipe}, self.weights)

    @classmethod
    def load(cls, path: PathLike) -> ListModel:
        """Read and check a model file."""
        header, weights = archives.read_headed(path, FORMAT, VERSION, limits.MAX_MODEL_BYTES)
        if header["version"] == 1:
            weights |= {name: np.array(values, np.float32) for name, values in _ADDED.items()}
        try:
            hidden = limits.whole_number("hidden", header.get("hidden"), 1, MOST_HIDDEN)
            for name, shape in cls.shapes(hidden).items():
                array = weights.get(name)
                if array is None or array.shape != shape or array.dtype.kind != "f":
                    raise ValueError(f"it must have {name} as floats of shape {shape}")
                if not (np.abs(array) < np.float32(1e9)).all():
                    raise ValueError(f"{name} must be finite")
            limits.real_number("noise_scale", weights["noise_scale"][0], 1e-9)
            limits.real_number("noise_adaptation", weights["noise_adaptation"][0], 0)
            for each in weights["children"]:
                limits.real_number("children", each, 0.1, 2)
        except ValueError as error:
            raise ValueError(f"{path} is damaged: {error}") from None
        recipe = header.get("recipe")
        return cls(weights, recipe if isinstance(recipe, dict) else None)


def find_listnet(source: str) -> ListModel | None:
    """Return the shipped ListNet or that of a file, or None for another model's name or file."""
    path = SHIPPED_LISTNET if source == "listnet" else Path(source).expanduser()
    if not path.is_file() or path.suffix.lower() == ".onnx":
        return None
    is_listnet = "noise_adaptation" in archives.read_arrays(path, limits.MAX_MODEL_BYTES)
    return ListModel.load(path) if is_listnet else None
