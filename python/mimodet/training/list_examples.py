"""What ListNet learns from: each bit's inputs, and whether the best path had it right."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..detectors.call import Call, Form, Problem, Status
from ..detectors.kernel import Kernel, kernel_alphabet
from ..detectors.listnet import list_alphabet, list_options, network_labels
from ..models.listnet import INPUTS, LLR_UNIT, ListModel


@dataclass(frozen=True)
class Examples:
    """One row for each bit."""

    inputs: Array
    beyond: Array  # what the kernel adds to the network's output
    # 1 where the best path had the bit that was sent, else -1; times stated over true noise
    right: Array
    weight: Array  # how many bits the row stands for

    def __len__(self) -> int:
        return len(self.right)

    def __getitem__(self, rows: Array) -> Examples:
        return Examples(*(getattr(self, f.name)[rows] for f in dataclasses.fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Examples]) -> Examples:
        """Return the rows of all parts."""
        names = [f.name for f in dataclasses.fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def thinned(self, rng: np.random.Generator, share: float) -> Examples:
        """Keep `share` of the doubtful bits, fewer of the sure ones, and more of the surprises."""
        listed, linear = (self.inputs[:, INPUTS.index(name)] for name in ("list", "linear"))
        linear = np.maximum(linear, 0) + 0.25 * listed
        sureness = LLR_UNIT * np.maximum(np.minimum(listed, linear), 0)
        chance = np.clip(share * np.exp(np.float32(-0.3) * self.right * sureness), share / 30, 1)
        rows = np.flatnonzero(rng.random(len(self), np.float32) < chance)
        kept = self[rows]
        return dataclasses.replace(kept, weight=kept.weight / chance[rows])


class Describer:
    """Runs the kernel as far as the network's inputs."""

    def __init__(
        self, streams: Sequence[Array], n_rx: int, model: ListModel, k: int, max_nodes: int = 0
    ) -> None:
        described = {
            points.tobytes(): (list_alphabet(points), points)
            for points in {p.tobytes(): p for p in streams}.values()
        }
        bound = {key: kernel_alphabet(*pair) for key, pair in described.items()}
        options = list_options(model, k, max_nodes)
        self._kernel = Kernel(
            n_rx, [bound[points.tobytes()] for points in streams], options, threads=1
        )
        alphabets = [described[points.tobytes()][0] for points in streams]
        self._labels = [network_labels(alphabet) for alphabet in alphabets]

        # The kernel has a row for each bit of the widest stream: axis by axis, the last bit first.
        axes = alphabets[0].units(1)
        per_axis = np.array([len(alphabet.values).bit_length() - 1 for alphabet in alphabets])
        stream, axis, bit = np.indices((len(streams), axes, per_axis.max())).reshape(3, -1)
        self._rows, self._real = len(stream), np.flatnonzero(bit < per_axis[stream])
        self._stream = stream[self._real]
        self._shift = (bit + (axes - 1 - axis) * per_axis[stream])[self._real]
        # For Gray labels, the number in an LLR vector of each of those bits.
        self.places = np.cumsum(axes * per_axis)[self._stream] - 1 - self._shift

    def __call__(self, problem: Problem, sent: Array) -> Examples:
        """Return the bits of all vectors that are no erasures, vector by vector."""
        rows = np.empty((len(sent), self._rows, len(INPUTS) + 2), np.float32)
        status = np.empty(len(sent), np.uint8)
        self._kernel.run(Call(problem, Form.list_inputs, rows, status), 0)
        if not (sound := status >= Status.detected).all():
            rows, sent = rows[sound], sent[sound]
        rows = (rows[:, self._real] if len(self._real) < self._rows else rows).reshape(
            -1, rows.shape[2]
        )
        labels = np.stack(
            [own[column] for own, column in zip(self._labels, sent.T, strict=True)], 1
        )
        signs = 2 * (labels[:, self._stream] >> self._shift & 1).astype(np.float32).ravel() - 1
        return Examples(
            rows[:, :-2], rows[:, -2], rows[:, -1] * signs, np.ones(len(rows), np.float32)
        )
