"""Options that several commands share, declared once."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from .. import limits
from ..channels.fading import KINDS, ChannelModel
from ..constellations import NAMES, canonical_text
from ..files.arrays.channels import open_channels
from ..sim.workers import DaskWorkers, LocalWorkers, Workers

Command = TypeVar("Command", bound=Callable[..., Any])
FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
_MOST_POINTS = 1000


def together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Make one decorator of several."""

    def apply(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def typed(name: str) -> bool:
    """Whether the user gave an option of the running command."""
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


def decibels(text: str) -> list[float]:
    """Read `-4,0,2.5` or `start:stop[:step]`, which includes both ends, or a mix of them."""
    values: list[float] = []
    for part in text.replace("\u2212", "-").split(","):
        try:
            numbers = [
                limits.real_number("dB", float(number), -150, 300) for number in part.split(":")
            ]
        except ValueError:
            numbers = []
        if not 1 <= len(numbers) <= 3:
            raise ValueError(
                f"expected dB from -150 to 300, as in -4,0,2.5 or start:stop:step, got {part!r}"
            )
        start, stop, step = (*numbers, 1.0)[:3] if numbers[1:] else (numbers[0], numbers[0], 1.0)
        if step == 0 or not 0 <= (stop - start) / step < _MOST_POINTS:
            raise ValueError(
                f"{part!r} is not start:stop:step with a step that reaches the stop in under "
                f"{_MOST_POINTS} points"
            )
        steps = math.ceil((stop - start) / step - 1e-9)
        if steps == 1 and abs(step) > abs(stop - start) + 1e-9:
            raise ValueError(
                f"{part!r} steps past its end; the order is start:stop:step, as in 0:20:2"
            )
        values += [round(start + k * step, 9) for k in range(steps)] + [stop]
    return values


def count(text: str) -> int:
    """Read a whole number, which may be written as 1e6."""
    return limits.whole_number("a count", float(text), 0, 2**53)


def constellation(required: bool) -> Callable[[Command], Command]:
    """The --constellation option."""
    return click.option(
        "--constellation",
        type=canonical_text,
        required=required,
        metavar="NAME",
        help=f"{', '.join(NAMES)}, or points such as 1,1j,-1,-1j.",
    )


sizes = together(
    click.option("--n-tx", type=int, help="Transmitted streams."),
    click.option("--n-rx", type=int, help="Receive antennas."),
)
channel_file = together(
    click.option(
        "--channel-file", type=FILE, help="Matrices from NumPy, MATLAB, Octave, HDF5, CSV or text."
    ),
    click.option(
        "--variable",
        help="The channel's name in a file with several arrays, such as H or link.H. Hr,Hi joins "
        "a real and an imaginary part.",
    ),
    click.option(
        "--axes",
        help="The channel's axis order, such as count,rx,tx or rx,tx,count. rx and tx may repeat, "
        "and part is an axis of real and imaginary parts.",
    ),
)
channel = together(
    sizes,
    click.option(
        "--channel",
        type=click.Choice(KINDS),
        help="Channel model.  [default: iid, or file with --channel-file]",
    ),
    click.option(
        "--correlation",
        type=float,
        help="Correlation of adjacent antennas, for kronecker (0.5) and toeplitz (0.55).",
    ),
    click.option("--k-factor", type=float, help="The Rician K factor, not in dB.  [default: 3]"),
    channel_file,
    click.option(
        "--matrix", type=click.IntRange(0), help="Use only this matrix of the file, counted from 0."
    ),
)
workers = together(
    click.option(
        "--workers",
        type=click.IntRange(1, 1024),
        help="Local processes.  [default: one for each core]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning as one message, without the line of source that gave it."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
        yield


def take_channel(options: dict[str, Any]) -> ChannelModel | None:
    """Remove the `channel` options and return their model, or None if they give no size."""
    names = (
        "n_tx",
        "n_rx",
        "channel",
        "correlation",
        "k_factor",
        "channel_file",
        "variable",
        "axes",
        "matrix",
    )
    n_tx, n_rx, kind, correlation, k_factor, path, variable, axes, matrix = map(options.pop, names)
    if path is None:
        if variable or axes or matrix is not None:
            raise ValueError("--variable, --axes and --matrix describe a --channel-file; give one")
        if (n_tx, n_rx, kind, correlation, k_factor) == (None,) * 5:
            return None
        if n_tx is None or n_rx is None:
            raise ValueError("give both --n-tx and --n-rx, or a --channel-file")
        return ChannelModel(kind or "iid", n_tx, n_rx, correlation, k_factor)
    with plain_warnings():
        channels = open_channels(path, n_tx, n_rx, variable, axes)
    click.echo(f"Read {channels}")
    H = channels.matrices
    if matrix is not None:
        H = H[limits.whole_number("--matrix", matrix, 0, len(H) - 1)][None]
    return ChannelModel(kind or "file", H.shape[2], H.shape[1], correlation, k_factor, H)


def take_workers(options: dict[str, Any]) -> Workers:
    """Remove the `workers` options and return those workers."""
    local, scheduler = options.pop("workers"), options.pop("scheduler")
    if local and scheduler:
        raise ValueError("give --workers for this machine or --scheduler for a cluster, not both")
    return DaskWorkers(scheduler) if scheduler else LocalWorkers(local)
