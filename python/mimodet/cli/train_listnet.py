"""The part of `mimodet train` that makes a ListNet: from a capture, or anew."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from ..constellations import stream_points
from ..detectors import detector
from ..files.arrays.capture import Request, read_capture
from ..files.arrays.known_symbols import read_sent
from ..models.listnet import SHIPPED_LISTNET, ListModel
from . import display, options

if TYPE_CHECKING:
    from ..training.list_capture import Known

_OF_SCHEDULE = ("steps", "batch", "learning_rate", "seed")
_OF_CAPTURE = ("constellation", "n_tx", "n_rx", "channel_file", "variable", "axes", "noise_var")
_UNEXPLAINED = 0.9  # the share of y's power past which the known symbols cannot be the sent ones


def refuse_others(given: dict[str, Any], capture: Path | None) -> None:
    """Refuse the options that would have no effect."""
    usable = ("architecture", *_OF_SCHEDULE, *(_OF_CAPTURE if capture else ("hidden",)))
    if given["architecture"] not in (None, "listnet"):
        raise ValueError("--capture fits listnet; leave out --architecture")
    if others := [
        name for name, value in given.items() if value is not None and name not in usable
    ]:
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in others)
        why = "a fit to a capture" if capture else "listnet, which serves every size and channel"
        raise ValueError(f"{flags} would have no effect on {why}; leave that out")
    if capture and not given["constellation"]:
        raise ValueError("give the capture's --constellation")


def _known(path: Path, given: dict[str, Any]) -> Known:
    from ..training.list_capture import LEAST_VECTORS, Known

    request = Request(
        **{field.name: given.get(field.name) for field in dataclasses.fields(Request)}
    )
    with options.plain_warnings():
        capture = read_capture(path, request)
    click.echo("\n".join(capture.lines[: 3 if capture.noise else 2]))
    H, matrix = capture.H.matrices, capture.pairings.taken.index
    streams = detector("listnet", H.shape[2], H.shape[1], given["constellation"]).streams
    sent = read_sent(path, capture, stream_points(given["constellation"], H.shape[2]))

    x = np.stack([points[column] for points, column in zip(streams, sent.T, strict=True)], 1)
    with np.errstate(all="ignore"):
        noise = capture.y - sum(H[matrix, :, t] * x[:, t, None] for t in range(len(streams)))
        powers = np.mean(abs(noise) ** 2, axis=1)
        sound = np.flatnonzero(np.isfinite(powers) & H.any(axis=(1, 2))[matrix])
        shares = powers[sound] / np.mean(abs(capture.y[sound]) ** 2, axis=1)
    if len(sound) < LEAST_VECTORS:
        raise ValueError(
            f"{path} has {len(sound)} sound vectors; a fit needs "
            f"at least {LEAST_VECTORS}, and gains with 50,000"
        )
    if not np.median(shares) < _UNEXPLAINED:
        raise ValueError(
            f"H times the known symbols does not explain y in {path}; check the --constellation, "
            "its labels and scale, and the order of the vectors"
        )
    if capture.noise:
        values, entry = capture.noise.values, capture.noise.index
    else:
        values, entry = powers[sound].mean(keepdims=True), np.zeros(len(sent), np.intp)
        click.echo(f"Took noise_var = {values[0]:.4g} from y - Hx; give the detector the same mean")
    return Known(capture.y[sound], H, matrix[sound], values, entry[sound], sent[sound], streams)


def fit_capture(path: Path, base: ListModel | None, given: dict[str, Any], out: Path) -> None:
    """Fit a model to a capture, and say what that gains."""
    from ..training.list_capture import fit
    from ..training.list_trainer import FOR_CAPTURES

    known, start = _known(path, given), base or ListModel.load(SHIPPED_LISTNET)
    schedule = dataclasses.replace(
        FOR_CAPTURES, **{n: given[n] for n in _OF_SCHEDULE if given[n] is not None}
    )
    with display.progress("fitting") as update:
        model, verdict = fit(start, known, schedule, update)
    recipe = {
        "capture": path.name,
        "constellation": given["constellation"],
        **dataclasses.asdict(schedule),
    }
    ListModel(model.weights, recipe).save(out)
    click.echo(
        f"On {verdict.vectors} vectors that were held back, the LLRs carry "
        f"{verdict.before:.4f} bit per bit before the fit and {verdict.after:.4f} after it: "
        f"a gain of {verdict.after - verdict.before:.4f} ± {2 * verdict.deviation:.4f}."
    )
    if verdict.gains:
        click.echo(f"Wrote {out}. Use it as the model of listnet, as in listnet:model={out}")
    else:
        click.echo(f"Wrote {out}, but there is no gain; the shipped model serves as well.")


def train_anew(base: ListModel | None, given: dict[str, Any], out: Path) -> None:
    """Train on synthetic channels, as the shipped model was."""
    from ..training.list_trainer import HIDDEN, ON_SYNTHETIC, train_on_synthetic

    stored = (base.recipe if base else None) or {}
    if "capture" in stored:
        raise ValueError("this model was fitted to a capture; give one with --capture")
    chosen = stored | {name: value for name, value in given.items() if value is not None}
    schedule = dataclasses.replace(
        ON_SYNTHETIC, **{n: chosen[n] for n in _OF_SCHEDULE if n in chosen}
    )
    with display.progress("training") as update:
        train_on_synthetic(chosen.get("hidden", HIDDEN), schedule, update).save(out)
    click.echo(f"Wrote {out}")
