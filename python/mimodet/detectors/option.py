"""A detector's option, declared once for Python, the command line, Companion and the docs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .. import limits

_TRUTH = {True: True, False: False, "true": True, "false": False}


@dataclass(frozen=True)
class Option:
    """With `bounds` it is a number, whole if its bounds are."""

    name: str
    label: str
    default: Any
    help: str
    bounds: tuple[float, float] | None = None

    def checked(self, value: Any) -> Any:
        """Return `value`, or the default for None."""
        if value is None:
            return self.default
        if isinstance(self.default, bool):
            try:
                return _TRUTH[value.lower() if isinstance(value, str) else value]
            except (KeyError, TypeError):
                raise ValueError(f"{self.name} must be True or False, got {value!r}") from None
        if self.bounds is None:
            return value
        low, high = self.bounds
        if isinstance(low, int):
            return limits.whole_number(self.name, value, low, int(high))
        return limits.real_number(self.name, value, low, high)


THREADS = Option(
    "threads", "Threads", 1, "threads that share a batch, with identical output", (1, 256)
)


def iterations(default: int) -> Option:
    """The option `iterations`."""
    return Option("iterations", "Iterations", default, "number of iterations", (1, 1000))


def clip(default: float | None = None, remark: str = "; unset, it limits nothing") -> Option:
    """The option `clip`."""
    return Option("clip", "LLR Clip", default, f"largest LLR magnitude{remark}", (0.01, 1e4))


MAX_NODES = Option(
    "max_nodes", "Node Budget", 1_000_000, "most tree nodes for one vector", (1, 10**12)
)
