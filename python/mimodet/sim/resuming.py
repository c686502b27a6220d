"""Whether a folder's counts can be added to: only with the settings and weights that made them."""

from __future__ import annotations

import json
import logging
from pathlib import Path

from ..constellations import for_each_stream, name_of, stream_points
from .link import parse_detector
from .results import Point, Results, write_csv

_log = logging.getLogger(__name__)

# The digests of the first release's robust weights. Its `auto` used them, and did not record it.
_FIRST_WEIGHTS = {
    "bpsk": "9d0399eb75212a5d",
    "qpsk": "4207e2713c5ec75e",
    "8psk": "78a5ac92117e6f3d",
    "16qam": "73645de72cc7363d",
    "64qam": "b963b57721036edb",
}
# What the second release recorded for its ListNet: alone, and in `auto` beside each robust model.
_SECOND_LISTNET = (
    *("04c717cf1c1c9de0", "105fd985ba828726", "51d1118342ad09dc", "69fc1f60dd5cfa04"),
    *("f5af8d3d66c75ac3", "285f4a4b1b928cb2", "fbe9681d04b4d482"),
)
_SET_ASIDE = "earlier-weights"


def resumed(folder: Path, fresh: Results) -> Results:
    """Return the folder's results if they can be carried on, or `fresh` if it has none."""
    if not (folder / "sweep.json").exists():
        if (folder / "results.csv").exists():
            raise ValueError(
                f"{folder} holds a results.csv but no sweep.json to resume; choose another --out"
            )
        return fresh
    stored = Results.load(folder)
    had, wanted = dict(stored.settings), json.loads(json.dumps(fresh.settings))
    digests = wanted["detectors"]
    for settings in (had, wanted):
        settings["detectors"] = ", ".join(sorted(settings.get("detectors") or ()))
    if changed := [key for key in wanted | had if had.get(key) != wanted.get(key)]:
        listed = "; ".join(f"{key} {had.get(key)}, not {wanted.get(key)}" for key in changed)
        raise ValueError(
            f"{folder} holds results with other settings ({listed}); "
            f"choose another --out, or resume them with: {stored.command}"
        )
    _settle_weights(folder, stored, digests)
    return stored


def _first_weights(stored: Results) -> str | None:
    constellation = stored.settings["constellation"]
    if for_each_stream(constellation):
        return None
    return _FIRST_WEIGHTS.get(name_of(stream_points(constellation, 1)[0]) or "")


def _settle_weights(folder: Path, stored: Results, digests: dict[str, str | None]) -> None:
    """Refuse other weights, unless an upgrade is what changed them."""
    recorded, first = stored.settings["detectors"], _first_weights(stored)
    points = {label: [p for p in stored.points if p.detector == label] for label in digests}
    outdated = []
    for label, digest in digests.items():
        name, options = parse_detector(label)
        if name == "auto":
            from_first = recorded[label] is None and stored.version == 1
        else:
            from_first = options.get("model", "robust") == "robust" and recorded[label] == first
        shipped = options.get("model", "listnet") == "listnet"
        from_second = shipped and recorded[label] in _SECOND_LISTNET
        same = digest == (first if from_first else recorded[label])
        if same or not any(point.counts.vectors for point in points[label]):
            recorded[label] = digest
        elif from_first or from_second:
            outdated.append(label)
        else:
            raise ValueError(
                f"{folder} holds counts of {label} with other weights (model digest "
                f"{recorded[label]}, not {digest}); choose another --out, or put those back"
            )

    unfinished = [label for label in outdated if not all(p.stopped_by for p in points[label])]
    if unfinished:
        earlier = Results.load(folder)
        write_csv(folder / _SET_ASIDE / "results.csv", earlier.rows())
        earlier.save(folder / _SET_ASIDE)
        stored.points = [
            Point(p.detector, p.snr_db) if p.detector in unfinished else p for p in stored.points
        ]
        recorded.update({label: digests[label] for label in unfinished})
    for label in outdated:
        outcome = (
            f"It is counted anew, and its counts so far are kept in {folder / _SET_ASIDE}."
            if label in unfinished
            else "Its finished counts stay; for today's weights, choose another --out."
        )
        _log.warning(f"{label} was counted with an earlier release's weights. {outcome}")
