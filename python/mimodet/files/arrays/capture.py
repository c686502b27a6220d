"""Received vectors in a file, with the channel and the noise that belong to each."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._types import Array
from ..archives import explained
from . import choice, noise_values, pairing
from .axes import Named, parse
from .channels import Channels, arrange
from .contents import Contents, read_contents
from .noise_values import Noise, Target
from .pairing import Pairings
from .variables import Variable

NAME_THE_AXES = "name the axes with --axes and --y-axes, as in rx,tx,carrier and rx,carrier,symbol"
_NOISE_NAMES = ("noise_cov", "noise_var")


@dataclass(frozen=True)
class Request:
    """The options of `mimodet detect` that say what to read."""

    channel_file: Path | None
    variable: str | None
    axes: str | None
    n_tx: int | None
    n_rx: int | None
    y_variable: str | None
    y_axes: str | None
    antenna_axis: str | None
    noise_var: float | None
    noise_variable: str | None
    noise_axes: str | None


@dataclass(frozen=True)
class Capture:
    """(B, n_rx) vectors `y`, their channels and noise, and the reading in words."""

    y: Array
    grid: Named
    H: Channels
    pairings: Pairings
    noise: Noise | None
    lines: list[str]

    @property
    def row_order(self) -> str:
        """How the rows run through the grid of y."""
        if len(lengths := [n for n in self.grid.counts if n > 1]) < 2:
            return "a row for each vector, in the order of y"
        end, order = ("first", "F") if pairing.first_fastest(self.grid) else ("last", "C")
        grid = " by ".join(map(str, lengths))
        return f"a row for each vector of the {grid} grid, the {end} axis fastest (order {order})"


def _only(contents: Contents, names: list[str], option: str) -> str | None:
    if len(names) > 1:
        raise ValueError(f"{contents.path} has {' and '.join(names)}; choose one with {option}")
    return names[0] if names else None


def _on_axis(y: Array, axis: int) -> Named:
    names = ["count"] * y.ndim
    names[axis] = "rx"
    return Named(y, tuple(names))


def _with_axes_of(y: Array, H: Channels) -> list[Named]:
    """Return y with the axes of H but for the streams, if its shape allows."""
    names = [name for name in H.order if name != "tx"]
    if "part" in names and (y.ndim < len(names) or (y.dtype.kind == "c" and y.imag.any())):
        names.remove("part")
    if len(names) != y.ndim or ("part" in names and y.shape[names.index("part")] != 2):
        return []
    grid = Named.of("y", y, names)
    same = all(n in (1, m) for n, m in zip(H.grid.counts, grid.counts, strict=True))
    return [grid] if same and grid.size("rx") == H.grid.size("rx") else []


def _readings(y: Array, H: Channels, matlab: bool, request: Request) -> tuple[list[Named], bool]:
    """Return the ways to find the antennas in y, and whether the first is a convention to go by."""
    n_rx = H.grid.size("rx")
    if request.y_axes:
        names = parse("--y-axes", request.y_axes)
        dropped = (1,) * (len(names) - y.ndim) * matlab
        found = [Named.of("--y-axes", y.reshape(y.shape + dropped), names)]
        return [grid for grid in found if grid.size("rx") == n_rx], True
    y, side = np.atleast_1d(y), request.antenna_axis
    like_H = [] if side else _with_axes_of(y, H)
    if like_H and (request.axes or (len(H.matrices) > 1 and not matlab)):
        return like_H, True
    if not side and y.dtype.kind != "c" and y.ndim > 2 and 2 in y.shape and H.matrices.imag.any():
        raise ValueError("y is real and H is not, so an axis of y may hold its two parts")
    ends = [axis for axis, end in ((y.ndim - 1, "last"), (0, "first")) if side in (None, end)]
    if found := [_on_axis(y, axis) for axis in dict.fromkeys(ends) if y.shape[axis] == n_rx]:
        return found, not matlab or y.size == 1
    if n_rx == 1:
        return [_on_axis(y[..., None], -1)], True
    return [_on_axis(y, a) for a, n in enumerate(y.shape) if n == n_rx and not side], False


def _vectors(
    y: Array, H: Channels, matlab: bool, H_matlab: bool, request: Request
) -> tuple[Named, Pairings]:
    readings, has_convention = _readings(y, H, matlab, request)
    paired, error = [], ValueError(f"expected y with n_rx = {H.grid.size('rx')} antennas")
    for grid in readings:
        try:
            paired.append((grid, pairing.pair(H, grid, bool(request.axes), H_matlab)))
        except ValueError as unfit:
            error = unfit
    if not paired:
        raise error
    if len(paired) > 1 and not has_convention:
        raise ValueError("it is ambiguous which axis of y holds the antennas (see --antenna-axis)")
    if len(paired) > 1 and H.grid.size("rx") > 1:
        warnings.warn(
            f"y {y.shape} is read with the antennas on its last axis; "
            "if they are on the first, give --antenna-axis first",
            stacklevel=2,
        )
    return paired[0]


def _noise(contents: Contents, name: str, request: Request, to: Target) -> tuple[Noise, str]:
    array = choice.named(contents, name).array
    names = parse("--noise-axes", request.noise_axes, rx=False) if request.noise_axes else None
    is_covariance = name.endswith("noise_cov") or (names or ()).count("rx") == 2
    read = noise_values.covariances if is_covariance else noise_values.variances
    with explained(
        f"{name} of shape {array.shape} does not fit y of shape {to.y.array.shape}",
        "check it, or name its axes with --noise-axes, such as rx, count or count,rx,rx",
    ):
        noise = read(array, names, contents.matlab, to)
    kind = "covariance" if noise.values.ndim == 3 else "variance"
    return noise, f"Read the noise {kind} from {name}, shape {array.shape}: {noise.words}"


def _contents(path: Path, request: Request) -> Contents:
    if request.y_axes and request.antenna_axis:
        raise ValueError("give --y-axes or --antenna-axis, not both")
    if request.noise_var is not None and (request.noise_variable or request.noise_axes):
        raise ValueError("give --noise-var, or --noise-variable and --noise-axes, not both")
    needed = [request.y_variable or "y", request.noise_variable or "noise_var"]
    if request.noise_var is not None:
        needed.pop()
    needed += [] if request.channel_file else [request.variable or "H"]
    return read_contents(path, needed, _NOISE_NAMES)


def read_capture(path: Path, request: Request) -> Capture:
    """Read y, H and the noise, or refuse shapes that do not fit."""
    contents = _contents(path, request)
    found = choice.with_parts_joined(contents.variables)
    arrays = [n for n, v in found.items() if isinstance(v, Variable) or v.holds != "other"]
    y_name = request.y_variable or _only(contents, choice.called(found, "y", "Y"), "--y-variable")
    y_name = arrays[0] if y_name is None and len(arrays) == 1 else y_name
    noise_names = [choice.called(found, name) for name in _NOISE_NAMES]
    taken = {y_name or "", request.noise_variable or "", *noise_names[0], *noise_names[1]}
    if y_name is None or not (request.channel_file or set(found) - taken):
        raise ValueError(
            f"{path} must hold arrays named y and H, or y alone with a --channel-file; it has "
            f"{choice.listing(found)}; name others with --y-variable and --variable"
        )
    stored = choice.named(contents, y_name).array

    source = contents
    if request.channel_file:
        source, taken = read_contents(request.channel_file, [request.variable or "H"]), set()
    H_name = request.variable or choice.channel_name(source, taken)
    H = arrange(source, H_name, request.n_tx, request.n_rx, request.axes)
    unfit = f"y of shape {stored.shape} does not fit H of shape {H.stored}"
    with explained(f"{unfit}, read as {','.join(H.order)}", f"check them, or {NAME_THE_AXES}"):
        grid, pairings = _vectors(stored, H, contents.matlab, source.matlab, request)
    y = grid.rows("rx", first_fastest=pairing.first_fastest(grid))
    lines = [
        f"Read {len(y)} vectors of {y.shape[1]} rx from {y_name + ' of ' if y_name else ''}{path}, "
        f"shape {grid.array.shape}, as {','.join(grid.names)}",
        f"Read {H}: {pairings.taken.words}",
    ]

    noise, to = None, Target(grid, H, pairings.taken.index)
    if request.noise_var is not None:
        noise = noise_values.variances(np.array(request.noise_var), None, False, to)
    elif name := request.noise_variable or _only(
        contents, noise_names[0] or noise_names[1], "--noise-variable"
    ):
        noise, line = _noise(contents, name, request, to)
        lines.append(line)
    elif request.noise_axes:
        raise ValueError(f"--noise-axes describes noise_var or noise_cov, and {path} has neither")
    else:
        lines.append("Read no noise_var or noise_cov; --noise-variable names another array")
    return Capture(y, grid, H, pairings, noise, lines)
