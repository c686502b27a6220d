"""Trains ListNet's network. lib/detectors/listnet.cc runs the same equations."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import limits
from .._types import Array
from ..models.listnet import INPUTS, LLR_UNIT, MOST_HIDDEN, ListModel
from .list_examples import Examples
from .list_synthetic import draw_examples

HIDDEN = 8
_UNTRAINED = {
    "children": [1.2, 1, 0.7, 0.7],  # the first streams need the most; more gain under 0.03 dB
    "plain_alone": [0],
    "distortion_odds": [8],  # less gains little, and starts to cost clean links
    "b2": [0, 8],
}
_LIST = INPUTS.index("list")
_BLEND = 3  # the distance within which the lesser of two LLRs is rounded off, as in the kernel
_OUTPUT_RATES = (1.0, 4.0)  # the second output spans a wider range, so it learns faster


@dataclass(frozen=True)
class Schedule:
    """Adam's steps. The rate rises quickly to its peak, and falls to zero."""

    steps: int
    batch: int
    learning_rate: float
    seed: int = 1

    def __post_init__(self) -> None:
        limits.whole_number("steps", self.steps, 1, 10**6)
        limits.whole_number("batch", self.batch, 1, 1 << 16)
        limits.whole_number("seed", self.seed, 0, 2**63)
        limits.real_number("learning_rate", self.learning_rate, 1e-9, 1)


class Emphasis(NamedTuple):
    """A bit's loss counts 1 + factor exp(growth min(|LLR|, highest)) times.

    Errors at large LLRs are rare, and those LLRs must be right too. An emphasis that does not
    depend on the bit that was sent leaves the true LLR the best.
    """

    factor: float
    growth: float
    highest: float


_MILD = Emphasis(0.1, 0.7, 11)  # a capture has too few such errors for more
_STRONG = Emphasis(0.05, 0.85, 13)

ON_SYNTHETIC = Schedule(steps=24_000, batch=16_384, learning_rate=0.02)
FOR_CAPTURES = Schedule(steps=6000, batch=4096, learning_rate=0.01)


def _forward(w: Mapping[str, Tensor], inputs: Tensor, beyond: Tensor) -> Tensor:
    hidden = torch.addmm(w["b1"], inputs, w["W1"].T).relu()
    repair, unlisted = torch.addmm(w["b2"], hidden, w["W2"].T).unbind(1)
    listed = LLR_UNIT * inputs[:, _LIST] + repair
    near = (_BLEND - (listed - unlisted).abs()).relu()
    return torch.minimum(listed, unlisted) - near * near / (4 * _BLEND) + beyond


def _tensor(array: Array) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(array, np.float32))


def llrs_of(model: ListModel, examples: Examples) -> Array:
    """Return each bit's LLR for the side that the best path took."""
    weights = {name: _tensor(array) for name, array in model.weights.items()}
    return _forward(weights, _tensor(examples.inputs), _tensor(examples.beyond)).numpy()


def train(
    start: ListModel,
    examples: Examples,
    schedule: Schedule,
    on_progress: Callable[[float], None],
    emphasis: Emphasis = _MILD,
) -> ListModel:
    """Return the weights that cross-entropy on the examples leads to from `start`."""
    inputs, beyond, right, weight = (
        _tensor(getattr(examples, field.name)) for field in dataclasses.fields(examples)
    )
    mean, rates, weight = inputs.mean(0), torch.tensor(_OUTPUT_RATES), weight / weight.mean()
    # The steps are taken as if the inputs were centred.
    w = {name: _tensor(start.weights[name]).clone() for name in ("W1", "b1", "W2", "b2")}
    free = w | {
        "b1": w["b1"] + w["W1"] @ mean,
        "W2": w["W2"] / rates[:, None],
        "b2": w["b2"] / rates,
    }

    def weights() -> dict[str, Tensor]:
        first = {"W1": free["W1"], "b1": free["b1"] - free["W1"] @ mean}
        return first | {"W2": free["W2"] * rates[:, None], "b2": free["b2"] * rates}

    adam = torch.optim.Adam(
        [p.requires_grad_() for p in free.values()], betas=(0.9, 0.995), fused=True
    )
    rng = np.random.default_rng(schedule.seed)
    for step in range(schedule.steps):
        share = step / schedule.steps
        adam.param_groups[0]["lr"] = schedule.learning_rate * min((step + 1) / 50, 1) * (1 - share)
        rows = torch.from_numpy(rng.integers(len(examples), size=schedule.batch))
        llrs = _forward(weights(), inputs.index_select(0, rows), beyond[rows]) * right[rows]
        sizes = llrs.detach().abs().clamp(max=emphasis.highest)
        counts = weight[rows] * (1 + emphasis.factor * torch.exp(emphasis.growth * sizes))
        losses = torch.nn.functional.softplus(-llrs)
        adam.zero_grad()
        torch.autograd.backward((counts * losses).mean())
        adam.step()
        on_progress(share)
    return ListModel(start.weights | {name: p.detach().numpy() for name, p in weights().items()})


def train_on_synthetic(
    hidden: int, schedule: Schedule, on_progress: Callable[[float], None]
) -> ListModel:
    """Return a new model. Half of the time goes into drawing its examples."""
    shapes = ListModel.shapes(limits.whole_number("hidden", hidden, 1, MOST_HIDDEN))
    rng = np.random.default_rng([schedule.seed, 1])
    weights = {
        name: rng.uniform(-0.23, 0.23, shape).astype(np.float32) for name, shape in shapes.items()
    }
    weights |= {name: np.array(values, np.float32) for name, values in _UNTRAINED.items()}
    start = ListModel(weights).with_noise(1, 0)
    draws, parts = schedule.steps, []  # a draw for each step
    for number in range(draws):
        parts.append(draw_examples(start, schedule.seed, number))
        on_progress(0.5 * number / draws)
    examples = Examples.joined(parts)
    centred = weights["b1"] - weights["W1"] @ examples.inputs.mean(0)
    start = ListModel(start.weights | {"b1": centred})
    model = train(start, examples, schedule, lambda share: on_progress(0.5 + 0.5 * share), _STRONG)
    return ListModel(model.weights, {"hidden": hidden, **dataclasses.asdict(schedule)})
