"""The one reader of users' channel files: which variable, and which axis is which."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from ... import limits
from ..._types import Array, PathLike
from ..archives import explained
from . import choice, orders
from .axes import COUNTING, Named, parse
from .contents import Contents, read_contents
from .orders import Order
from .variables import Variable

_SIZE_OPTIONS = "--n-tx and --n-rx"


@dataclass(frozen=True)
class Channels:
    """(count, n_rx, n_tx) `matrices`, and how they were read from an array of shape `stored`."""

    matrices: Array
    grid: Named
    order: Order
    first_fastest: bool
    stored: tuple[int, ...]
    source: str

    def __str__(self) -> str:
        count, n_rx, n_tx = self.matrices.shape
        return (
            f"{count} {'matrix' if count == 1 else 'matrices'} of {n_rx} rx by {n_tx} tx "
            f"from {self.source}, shape {self.stored}, as {','.join(self.order)}"
        )


def _as_named(
    array: Array, names: Order, n_tx: int | None, n_rx: int | None, matlab: bool
) -> Array:
    """Return the array with an axis for each name, where a table or MATLAB has left some out."""
    if array.ndim >= len(names):
        return array
    lengths = {"rx": n_rx, "tx": n_tx, "part": 2}
    shape = [lengths.get(name, -1) for name in names]
    is_table = array.ndim == 2 and len(set(names)) == len(names) and shape.count(-1) == 1
    if is_table and n_tx and n_rx and array.size % (n_tx * n_rx * (1 + ("part" in names))) == 0:
        return array.reshape([length or 0 for length in shape])
    # MATLAB drops last axes of length 1.
    dropped = names[array.ndim :]
    if matlab and all(name in COUNTING or lengths[name] == 1 or array.ndim > 2 for name in dropped):
        return array.reshape(array.shape + (1,) * len(dropped))
    raise ValueError(
        f"axes {','.join(names)!r} has {len(names)} names for an array of shape {array.shape}; "
        f"name each axis or, for a table of several matrices, give {_SIZE_OPTIONS}"
    )


def _from_table(table: Array, n_tx: int | None, n_rx: int | None) -> Array:
    rows, columns = table.shape
    if n_rx is None or n_tx is None:
        if rows > max(16, 8 * columns):
            raise ValueError(
                f"it is ambiguous whether {rows} rows are one matrix or several; "
                f"give {_SIZE_OPTIONS}"
            )
        return table
    if columns == n_tx and rows % n_rx == 0:
        return table if rows == n_rx else table.reshape(-1, n_rx, n_tx)
    if columns == n_tx * n_rx:
        if min(n_tx, n_rx) > 1:
            raise ValueError(
                f"each row holds a matrix, in an order that is ambiguous; give {orders.OPTION}: "
                "count,rx,tx if row by row, or count,tx,rx if column by column, as MATLAB's H(:)"
            )
        return table.reshape(-1, n_rx, n_tx)
    return table


def _guess(
    entry: Variable, contents: Contents, n_tx: int | None, n_rx: int | None
) -> tuple[Array, Order, dict[Order, str]]:
    """Return the array, its usual order, and the other orders that are plausible."""
    array = entry.array
    if array.ndim <= 2:
        array = _from_table(array.reshape(-1, 1) if array.ndim < 2 else array, n_tx, n_rx)
        return array, orders.count_first(array.ndim), {}
    if entry.cell_axes and array.ndim - entry.cell_axes == 2:
        return array, orders.count_last(array.ndim), {}
    order = orders.usual(array, n_tx, n_rx, contents.matlab)
    if contents.hdf5 and not contents.matlab and not orders.fits(order, array.shape, n_tx, n_rx):
        # MATLAB's h5write stores its axes in reverse, and leaves no mark of that.
        order = orders.count_last(array.ndim)[::-1]
    return array, order, orders.doubts(array, order, n_tx, n_rx, contents.matlab)


def arrange(
    contents: Contents, name: str, n_tx: int | None, n_rx: int | None, axes: str | None
) -> Channels:
    """Return a variable's matrices, or say what is unclear about it."""
    entry = choice.named(contents, name)
    stored, source = entry.array.shape, f"{name} of {contents.path}" if name else f"{contents.path}"
    with explained(source):
        doubts: dict[Order, str] = {}
        if axes:
            order = parse("axes", axes, tx=True)
            array = _as_named(entry.array, order, n_tx, n_rx, contents.matlab)
        else:
            array, order, doubts = _guess(entry, contents, n_tx, n_rx)
        grid = Named.of("axes", array, order)
        if not orders.fits(order, array.shape, n_tx, n_rx):
            offers = orders.spell(orders.others(array, n_tx, n_rx)) if array.ndim > 2 else ""
            raise ValueError(
                f"expected matrices of (n_rx, n_tx) = ({n_rx or 'any'}, {n_tx or 'any'}), got "
                f"shape {stored}; check the sizes, or give the order with {orders.OPTION}, "
                f"such as {offers or 'count,tx,rx'}"
            )
        limits.antennas(grid.size("tx"), grid.size("rx"))
    first_fastest = not axes and order[0] == "rx"
    with np.errstate(over="ignore", invalid="ignore"):
        H = np.ascontiguousarray(grid.rows("rx", "tx", first_fastest=first_fastest), np.complex64)
    channels = Channels(H, grid, order, first_fastest, stored, source)
    if doubts or (not axes and array.ndim - entry.cell_axes > 3 and None in (n_tx, n_rx)):
        warnings.warn(
            f"read {channels}. If that is not its order, give {orders.OPTION}"
            + (f": {orders.spell(doubts)}" if doubts else ""),
            stacklevel=4,
        )
    return channels


def open_channels(
    path: PathLike, n_tx: int | None, n_rx: int | None, variable: str | None, axes: str | None
) -> Channels:
    """Do as `read_channels`, and also tell how the file was read."""
    contents = read_contents(path, [variable or "H"])
    channels = arrange(contents, variable or choice.channel_name(contents), n_tx, n_rx, axes)
    if not (finite := np.isfinite(channels.matrices).all(axis=(1, 2))).all():
        raise ValueError(
            f"{path}: matrix {np.argmin(finite)} (from 0) is not finite; mend or remove it"
        )
    return channels


def read_channels(
    path: PathLike,
    n_tx: int | None = None,
    n_rx: int | None = None,
    variable: str | None = None,
    axes: str | None = None,
) -> Array:
    """Read (count, n_rx, n_tx) complex64 matrices from NumPy, MATLAB, Octave, HDF5 or text files.

    `variable` names the array in a file that has several: "H", a field such as "link.H", or real
    and imaginary parts as "Hr,Hi". `axes` names each axis, as in "rx,tx,count", where the sizes
    and the format's convention do not settle it. `rx` and `tx` may each span several axes, and
    `part` is an axis of real and imaginary parts. A warning names any other plausible order.
    """
    return open_channels(path, n_tx, n_rx, variable, axes).matrices
