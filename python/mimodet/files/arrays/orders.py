"""The order of a channel array's axes where the user names none, and the others it could have."""

from __future__ import annotations

import math

from ..._types import Array

OPTION = "--axes (axes= in Python)"
Order = tuple[str, ...]

_MOST_ANTENNAS = 16  # above this, the first axis of a small real array more likely counts
# Other programs' orders, by the number of axes.
_KNOWN = {
    3: {"count,tx,rx": "MATLAB's path gains", "tx,rx,count": "tx before rx"},
    4: {
        "count,rx,tx,count": "DeepMIMO",
        "count,count,tx,rx": "MATLAB's path gains",
        "count,count,rx,tx": "MATLAB's resource grids, NumPy",
        "rx,tx,count,count": "matrices first",
    },
    5: {"count,count,rx,tx,count": "DeepMIMO", "count,rx,tx,count,count": "a batch of grids"},
    6: {"rx,rx,tx,tx,count,count": "Sionna RT"},
    7: {"count,rx,rx,tx,tx,count,count": "Sionna"},
}


def count_first(ndim: int) -> Order:
    """Return NumPy's convention."""
    return ("count",) * (ndim - 2) + ("rx", "tx")


def count_last(ndim: int) -> Order:
    """Return MATLAB's convention."""
    return ("rx", "tx") + ("count",) * (ndim - 2)


def fits(order: Order, shape: tuple[int, ...], n_tx: int | None, n_rx: int | None) -> bool:
    """Whether this order gives the sizes that are known."""
    return all(
        size in (None, math.prod(n for n, axis in zip(shape, order, strict=True) if axis == name))
        for name, size in (("rx", n_rx), ("tx", n_tx), ("part", 2 if "part" in order else None))
    )


def others(array: Array, n_tx: int | None, n_rx: int | None) -> dict[Order, str]:
    """Return the orders that the shape and sizes allow, each with who uses it."""
    ndim = array.ndim
    found = {count_first(ndim): "NumPy", count_last(ndim): "MATLAB"}
    found |= {tuple(order.split(",")): who for order, who in _KNOWN.get(ndim, {}).items()}
    if array.dtype.kind != "c":
        inner = [count_first(ndim - 1), count_last(ndim - 1)]
        inner += [tuple(order.split(",")) for order in _KNOWN.get(ndim - 1, ()) if ndim > 5]
        parted = [(*order, "part") for order in inner]
        parted += [("part", *inner[0]), (*inner[0][:-2], "part", "rx", "tx")]
        found = dict.fromkeys(parted, "real and imaginary parts") | found
    return {order: who for order, who in found.items() if fits(order, array.shape, n_tx, n_rx)}


def spell(orders: dict[Order, str]) -> str:
    """Return orders as a message offers them."""
    return " or ".join(f"{','.join(order)} ({who})" for order, who in orders.items())


def usual(array: Array, n_tx: int | None, n_rx: int | None, matlab: bool) -> Order:
    """Tell count-first, which is NumPy's convention, from count-last, which is MATLAB's."""
    conventions = count_first(array.ndim), count_last(array.ndim)
    first, last = array.shape[-2:], array.shape[:2]
    if n_tx is None and n_rx is None:
        sizes = last if matlab else first
        count_is_longest = array.size // math.prod(sizes) >= max(sizes)
        is_clear = count_is_longest or (not matlab and sizes[1] <= sizes[0])
        possible = [conventions[matlab]] if is_clear else list(conventions)
    else:
        possible = [order for order in conventions if fits(order, array.shape, n_tx, n_rx)]
        if len(possible) == 2 and not matlab and first == last:
            possible = [conventions[0]]
    if len(possible) == 2:
        raise ValueError(
            f"the axis order of shape {array.shape} is ambiguous; "
            f"give {OPTION}: {spell(others(array, n_tx, n_rx))}"
        )
    return possible[0] if possible else conventions[matlab]


def doubts(
    array: Array, taken: Order, n_tx: int | None, n_rx: int | None, matlab: bool
) -> dict[Order, str]:
    """Return the other orders that are plausible enough for a warning."""
    found, shape = others(array, n_tx, n_rx), array.shape
    found.pop(taken, None)
    swapped = tuple({"rx": "tx", "tx": "rx"}.get(name, name) for name in taken)
    if array.ndim > 3:
        if fits(swapped, shape, n_tx, n_rx):
            found.setdefault(swapped, "tx before rx")
        return found
    # Three axes in the format's own convention are the plain case, unless the result is odd.
    is_wide = shape[taken.index("tx")] > shape[taken.index("rx")]
    is_foreign = matlab != (taken == count_last(3))
    return {
        order: who
        for order, who in found.items()
        if (order == swapped and (is_wide or is_foreign))
        or ("part" in order and max(shape) <= _MOST_ANTENNAS)
    }
