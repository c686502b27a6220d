"""`mimodet detect`."""

from __future__ import annotations

import dataclasses
import math
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

from .._types import Array
from ..constellations import stream_points
from ..detectors import detector as make_detector
from ..detectors.base import Detector
from ..detectors.call import CAUSES, HARD, SOFT
from ..files import archives
from ..files.arrays.capture import NAME_THE_AXES, Capture, Request, read_capture
from ..files.arrays.pairing import Pairing
from ..sim.link import parse_detector
from . import options

_VECTORS_PER_CALL = 1 << 14
_VALUES_PER_CALL = 1 << 22  # of the matrices, or covariances, that are copied for one call
_TRIAL_VECTORS = 512
_CLEARLY_BETTER = 0.5  # one pairing's median misfit over another's
_SIGMAS = 4  # by which it must also win on more than half of the vectors


def _misfit(capture: Capture, pairing: Pairing, rows: Array, constellation: str) -> Array:
    """Return |y - Hx|^2 / |y|^2 for some rows, with x decided linearly."""
    y, H = capture.y[rows], capture.H.matrices[pairing.index[rows]]
    _, n_rx, n_tx = H.shape
    with np.errstate(all="ignore"):
        power = np.mean(np.abs(y) ** 2, axis=1)
        symbols = make_detector("mmse", n_tx, n_rx, constellation).symbols(y, H, 1e-3 * power)
        points = stream_points(constellation, n_tx)
        x = np.stack([each[symbols[:, stream]] for stream, each in enumerate(points)], axis=1)
        shares = np.mean(np.abs(y - np.einsum("brt,bt->br", H, x)) ** 2, axis=1) / power
    return np.where(np.isfinite(shares), shares, 1)


def _beats(misfit: Array, other: Array) -> bool:
    lead = np.sum(misfit < other) - len(misfit) / 2
    is_no_chance = lead > _SIGMAS * math.sqrt(len(misfit)) / 2
    return bool(is_no_chance and np.median(misfit) < _CLEARLY_BETTER * np.median(other))


def _check_pairing(capture: Capture, constellation: str) -> None:
    """Where the shapes allow other pairings, refuse one that the data contradict, or else warn."""
    taken, others = capture.pairings.taken, capture.pairings.others
    shapes = f"y of shape {capture.grid.array.shape} and H of shape {capture.H.stored}"
    mend = f"save y with an axis for each one of H, and {NAME_THE_AXES}"
    open_ways = []
    for other in others:
        rows = np.flatnonzero(other.index != taken.index)
        rows = rows[:: max(len(rows) // _TRIAL_VECTORS, 1)]
        ours, theirs = (_misfit(capture, each, rows, constellation) for each in (taken, other))
        if _beats(theirs, ours):
            raise ValueError(
                f"with {shapes}, the matrices would be used {taken.words}, but the vectors "
                f"fit far better if they are used {other.words}; {mend}"
            )
        if len(rows) and not _beats(ours, theirs):
            open_ways.append(other.words)
    if capture.pairings.in_doubt and open_ways:
        warnings.warn(
            f"with {shapes}, the matrices are used {taken.words}, and not "
            f"{' or '.join(open_ways[:3])}; to be sure, {mend}",
            stacklevel=2,
        )


def _detect_rows(det: Detector, output: str, capture: Capture, rows: slice) -> Array:
    y, H, noise = capture.y[rows], capture.H.matrices, capture.noise
    H = H[0] if len(H) == 1 else H[capture.pairings.taken.index[rows]]
    if noise is None:
        return det.detect(output, y, H, None)
    values = noise.values[0] if len(noise.values) == 1 else noise.values[noise.index[rows]]
    if noise.values.ndim == 1:
        return det.detect(output, y, H, values)
    if noise.values.ndim == 2 and len(noise.values) > 1:  # only a lone diagonal is taken as such
        values = np.where(np.eye(det.n_rx, dtype=bool), values[:, None], 0)
    return det.detect(output, y, H, noise_cov=values)


def _write(path: Path, result: Array) -> None:
    suffix = path.suffix.lower()
    with archives.replacing(path) as file:
        if suffix == ".npy":
            np.save(file, result)
        else:
            number = {"u": "%d", "f": "%.7g", "c": "%.7g%+.7gj"}[result.dtype.kind]
            table = result.reshape(len(result), math.prod(result.shape[1:]))
            np.savetxt(file, table, ",".join([number] * table.shape[1]))


@click.command()
@click.argument("file", type=options.FILE)
@click.option("--detector", default="auto", help="One detector, with options as in kbest:k=5.")
@options.constellation(required=True)
@click.option(
    "--output",
    type=click.Choice([*HARD, *SOFT, "estimates"]),
    default="symbols",
    help="What to write.",
)
@click.option(
    "--noise-var",
    type=float,
    help="E|w|^2 at one antenna.  [default: FILE's noise_cov or noise_var, if any]",
)
@click.option("--noise-variable", help="The array of FILE that holds the noise, by another name.")
@click.option(
    "--noise-axes",
    help="The noise's axis order, such as rx or carrier,rx. With rx twice, it holds covariances.",
)
@options.sizes
@options.channel_file
@click.option("--y-variable", help="The array of FILE that holds y, by another name.")
@click.option("--y-axes", help="The axis order of y, such as rx,carrier,symbol.")
@click.option(
    "--antenna-axis",
    type=click.Choice(["first", "last"]),
    help="The axis of y that has the antennas, where its shape leaves that open.",
)
@click.option(
    "--out",
    type=options.FILE,
    required=True,
    help="A .npy or .csv file, with a row for each vector.",
)
def detect(file: Path, detector: str, output: str, out: Path, **given: Any) -> None:
    """Detect the vectors `y` of FILE, with its `H` and its `noise_var` or `noise_cov`.

    H and the noise are paired with y by their axes: one for all, one for each carrier, one for
    each vector. Axes named batch, frame, symbol or carrier pair with those of the same name.
    With --channel-file, H comes from there, and FILE may hold y alone. For a constellation on
    each stream, write --constellation qpsk/16qam.
    """
    if out.suffix.lower() not in (".npy", ".csv"):
        raise ValueError(f"--out must end in .npy or .csv, got {out}")
    if out.resolve() in (p.expanduser().resolve() for p in (file, given["channel_file"] or file)):
        raise ValueError(f"--out would overwrite the input {out}; choose another name")
    name, settings = parse_detector(detector)
    request = Request(**{field.name: given[field.name] for field in dataclasses.fields(Request)})
    with options.plain_warnings():
        warnings.filterwarnings("ignore", r"\d+ vectors were erased")  # counted once, below
        capture = read_capture(file, request)
        click.echo("\n".join(capture.lines))
        _, n_rx, n_tx = capture.H.matrices.shape
        det = make_detector(name, n_tx, n_rx, given["constellation"], **settings)
        _check_pairing(capture, given["constellation"])
        step = min(_VECTORS_PER_CALL, max(_VALUES_PER_CALL // (n_rx * max(n_rx, n_tx)), 16))
        calls = [slice(first, first + step) for first in range(0, len(capture.y), step)]
        result = np.concatenate([_detect_rows(det, output, capture, rows) for rows in calls])
    result = result.reshape(len(result), n_tx, -1) if output == "posteriors" else result
    _write(out, result)
    click.echo(f"Wrote {output} of shape {result.shape} to {out}: {capture.row_order}")
    for status, cause in CAUSES.items():
        if erased := det.tally[status]:
            click.echo(f"{erased} vectors were erased: {cause}")
