"""Resource grids in files of arrays, as NumPy and MATLAB keep them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from .._types import Array
from ..files.arrays import choice
from ..files.arrays.axes import Named
from ..files.arrays.contents import read_contents
from ..files.arrays.variables import Variable
from .grant import MAX_PRBS, SYMBOLS_PER_SLOT
from .receiver import MAX_ANTENNAS

_AXES = ("slot", "rx", "symbol", "subcarrier")
_USUAL = (
    "symbol,subcarrier",
    "subcarrier,symbol",
    "rx,symbol,subcarrier",
    "subcarrier,symbol,rx",
    "rx,subcarrier,symbol",
    "symbol,subcarrier,rx",
    "slot,rx,symbol,subcarrier",
    "subcarrier,symbol,rx,slot",
)
_SHAPE = (
    f"a grid has 12 subcarriers for each PRB, 14 symbols for each slot, and up to {MAX_ANTENNAS} "
    "antennas"
)


@dataclass(frozen=True)
class GridFile:
    """The (slots, n_rx, 14, subcarriers) grids of one variable, and how its axes were read."""

    grids: Array
    variable: str
    axes: str


def _fits(named: Named) -> bool:
    subcarriers = named.size("subcarrier")
    whole = subcarriers % 12 == named.size("symbol") % SYMBOLS_PER_SLOT == 0
    return whole and subcarriers <= 12 * MAX_PRBS and named.size("rx") <= MAX_ANTENNAS


def _readings(array: Array, axes: str | None) -> list[Named]:
    usual = [tuple(order.split(",")) for order in _USUAL if order.count(",") + 1 == array.ndim]
    if axes is None:
        return [named for names in usual if _fits(named := Named(array, names))]
    names = re.split(r"[\s,]+", axes.strip().lower())
    if not {"symbol", "subcarrier"} <= set(names) <= {*_AXES, "part"}:
        raise ValueError(
            f"--grid-axes must name each axis, got {axes!r}; use symbol and subcarrier, and where "
            "there are such, slot, rx, and part for real and imaginary parts"
        )
    if not _fits(named := Named.of("--grid-axes", array, names)):
        raise ValueError(f"--grid-axes {axes!r} does not fit the shape {array.shape}: {_SHAPE}")
    return [named]


def read_grids(path: Path, variable: str | None, axes: str | None, prbs: int) -> GridFile | None:
    """Read the grids in a file, for grants that need `prbs`. Return None if it has samples."""
    contents = read_contents(path, [variable] if variable else ())
    if variable:
        arrays = {variable: choice.named(contents, variable).array}
    else:
        found = choice.with_parts_joined(contents.variables)
        arrays = {name: v.array for name, v in found.items() if isinstance(v, Variable)}
    if axes and len(arrays) > 1:
        arrays = {name: a for name, a in arrays.items() if a.ndim == axes.count(",") + 1}
    readings = {name: each for name, array in arrays.items() if (each := _readings(array, axes))}
    if len(readings) > 1:
        raise ValueError(f"{path} has the grids {', '.join(readings)}; choose one with --variable")
    if not readings:
        if axes or any(array.squeeze().ndim > 2 for array in arrays.values()):
            raise ValueError(
                f"{path} has no resource grid: it has {choice.listing(contents.variables)}, and "
                f"{_SHAPE}. If its axes are in an unusual order, name them with --grid-axes"
            )
        return None
    ((name, orders),) = readings.items()
    orders = [each for each in orders if each.size("subcarrier") >= 12 * prbs] or orders[:1]
    if len(orders) > 1:
        either = " or ".join(",".join(each.names) for each in orders)
        raise ValueError(
            f"the axes of {name or path} could be {either}; name them with --grid-axes"
        )
    (named,) = orders
    if named.array.dtype.kind != "c":
        raise ValueError(f"{name or path} has real numbers, and a resource grid is complex")
    slots, n_rx, _, subcarriers = map(named.size, _AXES)
    grids = named.array.transpose([axis for each in _AXES for axis in named.where(each)])
    grids = grids.reshape(slots, n_rx, -1, SYMBOLS_PER_SLOT, subcarriers).swapaxes(1, 2)
    grids = grids.reshape(-1, n_rx, SYMBOLS_PER_SLOT, subcarriers)
    return GridFile(grids, name, ",".join(named.names))
