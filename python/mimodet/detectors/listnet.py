"""ListNet: a short list, whose LLRs a small network repairs."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._kernels import options as kernels
from .._types import Array
from ..constellations import FOUR_DIGITS, Alphabet, constellation_points, name_of
from ..models.listnet import SHIPPED_LISTNET, ListModel
from .base import Detector
from .option import THREADS, Option, clip


def list_length(streams: Sequence[Array]) -> int:
    """Return the number of paths that suits these streams."""
    bits = sum(len(points).bit_length() - 1 for points in streams)
    most_bits = {4: (16, 24), 8: (16, 48, 64)}  # for each doubling from 8, by the most streams
    steps = next((own for n, own in most_bits.items() if len(streams) <= n), (16, 32, 48))
    return 8 << sum(bits > step for step in steps)


def list_alphabet(points: Array) -> Alphabet:
    """Describe points so that neighbouring values have labels that differ in one bit, if known."""
    alphabet = Alphabet.of(points, FOUR_DIGITS)
    if alphabet.kind == "plane" and name_of(points) == "8psk":
        return Alphabet.plane(constellation_points("8psk")).serving(points) or alphabet
    return alphabet


def network_labels(alphabet: Alphabet) -> Array:
    """Return the label by which the network knows each of the user's symbols."""
    positions, L = np.argsort(alphabet.symbols), len(alphabet.values)
    if alphabet.kind == "plane":
        return positions
    in_phase, quadrature = np.divmod(positions, L)
    labels: Array = (in_phase ^ in_phase >> 1) * L + (quadrature ^ quadrature >> 1)
    return labels


def has_networks_bits(points: Array) -> bool:
    """Whether each of the user's bits is one of the network's, or its opposite."""
    labels = network_labels(list_alphabet(points))
    changes = (
        labels[:, None]
        ^ labels[np.arange(len(labels))[:, None] ^ 1 << np.arange(len(labels).bit_length() - 1)]
    )
    return bool((changes == changes[0]).all() and not (changes & (changes - 1)).any())


def is_power_of_two(points: Array) -> bool:
    """Whether the points have labels of whole bits."""
    return not len(points) & (len(points) - 1)


def list_options(model: ListModel, k: int, max_nodes: int = 0) -> kernels.ListNet:
    """Hand a model to C++. With `max_nodes`, lists that have probably failed are searched too."""
    weights = {name: np.ascontiguousarray(w, np.float32) for name, w in model.weights.items()}
    network = kernels.Network(layers=1, hidden=model.hidden, state=0, weights=weights)
    return kernels.ListNet(network=network, k=k, max_nodes=max_nodes)


class ListNet(Detector):
    """A learned soft detector with fixed work per vector: a short list, whose LLRs a small network
    repairs.

    A K-best search keeps k vectors. For each bit, one hidden layer weighs the list's LLR against
    MMSE's, and against how much likelihood the search has probably dropped. docs/listnet.md lists
    its inputs.
    """

    name, title = "listnet", "ListNet"
    needs_noise = "always"
    takes_prior = True
    options = (
        Option("model", "Model", "listnet", "the shipped model, or a file from `mimodet train`"),
        Option("k", "List Length", None, "paths kept; suits the size if unset", (4, 128)),
        clip(),
        THREADS,
    )

    def _build(self) -> None:
        source = self.settings["model"]
        if not isinstance(source, str | os.PathLike):
            raise ValueError(f"model must be a name or a path, got {type(source).__name__}")
        if not all(map(is_power_of_two, self.streams)):
            raise ValueError("listnet weighs bits, so it needs 2^n points; use kbest, ep or auto")
        self.model_paths = (SHIPPED_LISTNET if source == "listnet" else Path(source).expanduser(),)
        try:
            model = ListModel.load(self.model_paths[0])
        except (ValueError, OSError) as error:
            raise ValueError(
                f"{error}. To make a model: mimodet train --capture FILE "
                "--constellation NAME --out model.npz"
            ) from None
        k = self.settings["k"] or list_length(self.streams)
        self._backend = self._kernel(list_options(model, k), self._alphabets(list_alphabet))
        self._takes_prior = all(map(has_networks_bits, self._distinct_points()))

    def check_prior(self) -> None:
        """Refuse priors about other bits than the network's."""
        if not self._takes_prior:
            raise ValueError("listnet takes priors for Gray labels only; use auto, kbest or ep")
