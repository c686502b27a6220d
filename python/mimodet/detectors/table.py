"""The table of detectors. The blocks, their Companion definitions and the docs come from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from .. import limits

HARD = ("symbols", "bits", "points")
SOFT = ("llrs", "posteriors")


@dataclass(frozen=True)
class Option:
    """A detector's own option. With `bounds` it is a number, whole if its bounds are."""

    name: str
    label: str
    default: Any
    help: str
    bounds: tuple[float, float] | None = None

    def checked(self, value: Any) -> Any:
        """Return `value`, or the default for None."""
        if value is None or self.bounds is None:
            return self.default if value is None else value
        low, high = self.bounds
        if isinstance(low, int):
            return limits.whole_number(self.name, value, low, int(high))
        return limits.real_number(self.name, value, low, high)


THREADS = Option(
    "threads", "Threads", 1, "threads that share a batch, with identical output", (1, 256)
)


@dataclass(frozen=True)
class Row:
    """One detector."""

    name: str
    title: str
    summary: str
    needs_noise: Literal["always", "soft", "never"]
    own_options: tuple[Option, ...] = ()
    outputs: tuple[str, ...] = HARD + SOFT
    overloads: bool = True  # whether it is defined for n_tx > n_rx

    @property
    def options(self) -> tuple[Option, ...]:
        """The detector's own options and those that all have."""
        return (*self.own_options, THREADS)

    def settle(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return every option's checked value."""
        names = [option.name for option in self.options]
        if unknown := sorted(set(given) - set(names)):
            raise ValueError(
                f"{self.name} has no option {', '.join(unknown)}; it has {', '.join(names)}"
            )
        return {option.name: option.checked(given.get(option.name)) for option in self.options}


def _iterations(default: int) -> Option:
    return Option("iterations", "Iterations", default, "number of iterations", (1, 1000))


def _clip(default: float, meaning: str) -> Option:
    return Option("clip", "LLR Clip", default, f"largest LLR magnitude; {meaning}", (0.01, 1e4))


def _max_nodes(default: int) -> Option:
    return Option(
        "max_nodes", "Node Budget", default, "most tree nodes for one vector", (1, 10**12)
    )


_PROVIDERS = Option(
    "providers", "ONNX Providers", None, "onnxruntime providers, for an .onnx model"
)
_LINEAR = (*HARD, *SOFT, "estimates")
_ROWS = (
    Row(
        "auto",
        "Auto",
        "Near-ML with bounded work: a budgeted tree search backed by DetNet, in the order that "
        "suits the size.",
        "never",
        (_max_nodes(1_000_000), _clip(12.0, "a smaller one searches less")),
    ),
    Row(
        "detnet",
        "DetNet",
        "A learned detector with fixed work per vector, after Samuel, Diskin and Wiesel.",
        "never",
        (
            Option(
                "model", "Model", "robust", "a name from `mimodet models`, or an .npz or .onnx file"
            ),
            Option(
                "layers",
                "Exit Layer",
                None,
                "the layer whose estimate is put out; the last if unset",
                (1, 1000),
            ),
            _PROVIDERS,
        ),
    ),
    Row(
        "fullycon",
        "FullyCon",
        "A fully connected network trained for one fixed channel. It needs no CSI.",
        "never",
        (
            Option("model", "Model", "fullycon", "the shipped model, or an .npz or .onnx file"),
            Option(
                "tolerance",
                "CSI Tolerance",
                0.1,
                "relative distance past which given CSI is another channel",
                (0.0, 1.0),
            ),
            _PROVIDERS,
        ),
    ),
    Row(
        "mf",
        "Matched Filter",
        "Each stream's own column, with the others left as noise.",
        "soft",
        outputs=_LINEAR,
    ),
    Row(
        "zf",
        "Zero Forcing",
        "The least-squares estimate, then the nearest point.",
        "soft",
        outputs=_LINEAR,
        overloads=False,
    ),
    Row(
        "mmse",
        "MMSE",
        "The unbiased linear MMSE estimate, then the nearest point.",
        "always",
        outputs=_LINEAR,
    ),
    Row(
        "df",
        "Decision Feedback",
        "Decides the streams one by one in sorted-QR order; MMSE if noise_var is given, "
        "else zero forcing.",
        "never",
        outputs=HARD,
        overloads=False,
    ),
    Row(
        "amp",
        "AMP",
        "Approximate message passing (Jeon, Ghods, Maleki and Studer), for large i.i.d. channels.",
        "always",
        (_iterations(20),),
    ),
    Row(
        "ep",
        "EP",
        "Expectation propagation (Cespedes, Olmos, Sanchez-Fernandez and Perez-Cruz).",
        "always",
        (
            _iterations(16),
            Option(
                "damping",
                "Damping",
                0.94,
                "share of the old belief that an iteration keeps",
                (0.01, 0.99),
            ),
        ),
    ),
    Row(
        "sdr",
        "Semidefinite Relaxation",
        "An interior-point solution of the relaxed problem, "
        "with randomised rounding. For PSK and square QAM.",
        "never",
        (Option("draws", "Random Draws", 50, "candidates drawn for rounding", (1, 10_000)),),
        outputs=HARD,
    ),
    Row(
        "kbest",
        "K-Best",
        "Breadth-first tree search that keeps k paths (the paper's M-Best); "
        "MMSE-ordered if noise_var is given.",
        "soft",
        (
            Option("k", "Survivors", 16, "paths kept at each level", (1, 4096)),
            _clip(10.0, "a bit on which all survivors agree gets it"),
        ),
    ),
    Row(
        "sphere",
        "Sphere",
        "Exact maximum likelihood by depth-first search, "
        "within a node budget. Soft output is max-log.",
        "soft",
        (_max_nodes(1_000_000), _clip(20.0, "a smaller one searches less")),
    ),
    Row(
        "exact",
        "Exact Posterior",
        "True posteriors by enumeration, for small sizes. Each symbol is its most probable one.",
        "always",
    ),
)
TABLE = {row.name: row for row in _ROWS}
