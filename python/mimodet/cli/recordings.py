"""The options of the commands that read I/Q recordings."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from .. import limits
from ..files.recordings.stream import FORMATS, Layout

_PREFIXES = {"k": "e3", "M": "e6", "G": "e9"}
_LAYOUT_OPTIONS = (
    click.option(
        "--sample-format",
        type=click.Choice(list(FORMATS)),
        metavar="FORMAT",
        help="I and Q are each a float (cf16, cf32, cf64), a signed integer (sc8, sc16, sc32) "
        "or an unsigned one (cu8, cu16). Add _be for big-endian.  "
        "[default: by the header, the ending, or else the content]",
    ),
    click.option(
        "--interleaved",
        type=click.IntRange(1, limits.MAX_RX),
        default=1,
        metavar="N",
        help="Each file has N antennas, sample by sample.",
    ),
    click.option("--swap-iq", is_flag=True, help="For Q first, or a mirrored spectrum."),
    click.option(
        "--concatenated",
        type=click.IntRange(1, limits.MAX_RX),
        default=1,
        metavar="N",
        help="Each file has N antennas, one after another.",
    ),
    click.option("--planar", is_flag=True, help="Each file has all of I, and then all of Q."),
    click.option(
        "--skip-bytes",
        type=click.IntRange(0),
        default=0,
        metavar="N",
        help="Leave out an unknown header, or the rest of a sample whose first bytes were lost.",
    ),
    click.option(
        "--variable",
        "variables",
        multiple=True,
        metavar="NAME",
        help="The samples in a .mat, .npz or HDF5 file. Repeat it for further antennas.",
    ),
)


def hertz(text: str) -> float:
    """Read 25e6, or 25M as GNU Radio's programs do."""
    text = str(text).strip().replace("\u2212", "-")
    try:
        return limits.real_number("Hz", float(text[:-1] + _PREFIXES.get(text[-1:], text[-1:])))
    except ValueError:
        raise click.BadParameter(f"expected hertz, as in 25e6 or 25M, got {text!r}") from None


def layout_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say how the files hold their samples. They arrive as `layout`."""

    @functools.wraps(command)
    def with_layout(**given: Any) -> None:
        chosen = {field.name: given.pop(field.name) for field in fields(Layout)}
        if chosen["interleaved"] == 1:  # a header's own count then holds
            del chosen["interleaved"]
        command(layout=Layout(**chosen), **given)

    return functools.reduce(lambda inner, add: add(inner), _LAYOUT_OPTIONS[::-1], with_layout)


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse outputs that would take the place of something else."""
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ValueError(f"{outputs[0]} is named for two outputs; give each a name of its own")
    for path in filter(Path.exists, outputs):
        if any(other.exists() and path.samefile(other) for other in inputs):
            raise ValueError(f"{path} is an input; choose another name for the output")
        if not path.is_file():
            raise ValueError(f"{path} is there and is no plain file; choose another name")
        if not overwrite:
            raise ValueError(f"{path} is already there; choose another name, or give --overwrite")
