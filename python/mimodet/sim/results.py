"""A results folder: sweep.json, which a sweep resumes from, and results.csv."""

from __future__ import annotations

import contextlib
import csv
import dataclasses
import fcntl
import io
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..constellations import Alphabet, bits_per_symbol, stream_points
from ..files import archives
from .counts import CODED_FIELDS, Counts, interval

FORMAT = "mimodet-results"
VERSION = 4
_INTERFERENCE = ("interferers", "interference_db")  # the settings that version 2 added
_CODING = ("code", "k", "n")  # of those that version 3 added, the ones with a column
_MISMATCH = ("evm_db", "noise_var_error_db")  # version 4 added these, and "uplink"
RATES = {"bler": "block", "ber": "bit", "ser": "symbol"}
_MOST_BYTES = 1 << 26
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_TEXT_COLUMNS = ("detector", "stopped_by", "label", "constellation", "channel", "code", "command")


@dataclass
class Point:
    """One detector at one SNR: the counts of its first `pieces` pieces, and why it stopped."""

    detector: str
    snr_db: float
    pieces: int = 0
    counts: Counts = field(default_factory=Counts)
    stopped_by: str = ""  # errors, block_errors, vectors, time or skipped; or empty


@dataclass
class Results:
    """A sweep's settings, the command that began it, and its points."""

    settings: dict[str, Any]
    command: str
    points: list[Point]

    @property
    def coded(self) -> bool:
        """Whether the link has a code."""
        return "code" in self.settings

    @property
    def version(self) -> int:
        """The oldest format that holds these results, and whose readers cannot mistake them."""
        if self.settings.keys() & {*_MISMATCH, "uplink"}:
            return 4
        return 3 if self.coded else 2 if "interferers" in self.settings else 1

    def rate(self, point: Point, unit: str) -> tuple[int, int, float, float]:
        """Return the trials, the errors and the 95% interval for bits, blocks, symbols or axes."""
        n_tx, counts = self.settings["n_tx"], point.counts
        if self.coded:
            trials = counts.blocks * {"block": 1, "bit": self.settings["k"]}[unit]
        else:
            streams = stream_points(self.settings["constellation"], n_tx)
            each = {
                "bit": sum(map(bits_per_symbol, streams)),
                "symbol": n_tx,
                "axis": Alphabet.of(streams[0]).units(n_tx),  # streams that differ are all grids
            }
            trials = counts.vectors * each[unit]
        errors = getattr(counts, f"{unit}_errors")
        return (
            trials,
            errors,
            *interval(errors, getattr(counts, f"{unit}_squares"), trials, counts.draws),
        )

    def rows(self) -> list[dict[str, Any]]:
        """Return the rows of results.csv: one for each point that has run."""
        rows, settings = [], self.settings
        rates = ["ber"] * ("uplink" not in settings) + ["bler" if self.coded else "ser"]
        columns = ["label", "n_tx", "n_rx", "constellation", "channel", *_INTERFERENCE, *_CODING]
        columns += ["csi_error", *_MISMATCH] * (self.version > 3)
        run = {key: settings[key] for key in columns if key in settings}
        run |= settings.get("uplink", {})
        for point in (point for point in self.points if point.counts.vectors):
            row: dict[str, Any] = {"detector": point.detector, "snr_db": point.snr_db}
            row["ebn0_db"] = round(point.snr_db - self.settings["ebn0_to_snr_db"], 6)
            for name in rates:
                unit = RATES[name]
                trials, errors, low, high = self.rate(point, unit)
                row |= {f"{unit}s": trials, f"{unit}_errors": errors, name: errors / trials}
                row |= {f"{name}_low": float(f"{low:.4g}"), f"{name}_high": float(f"{high:.4g}")}
            for name in ("vectors", "vector_errors", "draws", "erasures", "budget_hits"):
                row[name] = getattr(point.counts, name)
            if self.coded:
                del row["vector_errors"]
                row["passes"] = self.settings["passes"][point.detector]
                row["mean_passes"] = round(point.counts.passes / point.counts.blocks, 4)
            row["stopped_by"] = point.stopped_by or "unfinished"
            rows.append(row | run | {"format_version": self.version, "command": self.command})
        return rows

    def save(self, folder: Path) -> None:
        """Store the state that a sweep resumes from."""
        content: dict[str, Any] = {
            "format": FORMAT,
            "version": self.version,
            **dataclasses.asdict(self),
        }
        for point in () if self.coded else content["points"]:
            for name in CODED_FIELDS:
                del point["counts"][name]
        with archives.replacing(folder / "sweep.json") as file:
            file.write(json.dumps(content, indent=1).encode())

    @classmethod
    def load(cls, folder: Path) -> Results:
        """Read what `save` stored."""
        path = folder / "sweep.json"
        content = archives.check_format(archives.parse_header(_read(path)), FORMAT, VERSION, path)
        try:
            points = [
                Point(**{**point, "counts": Counts(**point["counts"])})
                for point in content["points"]
            ]
            return cls(dict(content["settings"]), content["command"], points)
        except (KeyError, TypeError, ValueError):
            raise ValueError(
                f"{path} is damaged; choose another --out, or delete the folder"
            ) from None


def _read(path: Path) -> bytes:
    if (size := path.stat().st_size) > _MOST_BYTES:
        raise archives.too_large(path, size, _MOST_BYTES)
    return path.read_bytes()


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Hold a results folder against a second sweep. The hold ends with the process."""
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise ValueError(
                    f"another sweep is writing to {folder}; wait, or choose another --out"
                ) from None
        yield
    finally:
        os.close(handle)


def write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    """Write rows. Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        return (
            f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
        )

    text = io.StringIO()
    csv.writer(text).writerows(
        [list(rows[0]), *([cell(value) for value in row.values()] for row in rows)]
    )
    with archives.replacing(path) as file:
        file.write(text.getvalue().encode(errors="replace"))


def read_csv(path: Path) -> list[dict[str, Any]]:
    """Read a results.csv, or the one in a folder, also after a spreadsheet has saved it."""
    from ..files.text import decode

    path = path / "results.csv" if path.is_dir() else path
    mend = f"{path} is not a results.csv of `mimodet ber`"
    try:
        lines = io.StringIO(decode(_read(path)), newline="").readlines()
        while "snr_db" not in lines[0]:
            del lines[0]
        records = csv.reader(
            lines, delimiter=max(",;\t", key=lines[0].count), skipinitialspace=True
        )
        names = [name.strip() for name in next(records)]
        rows = [
            dict(zip(names, cells, strict=False)) for cells in records if "".join(cells).strip()
        ]
        parsed: list[dict[str, Any]] = [
            {
                key: text.strip().removeprefix("'")
                if key in _TEXT_COLUMNS
                else float(text.replace(",", "."))
                for key, text in row.items()
                if key
            }
            for row in rows
        ]
        versions = {row["format_version"] for row in parsed}
    except (ValueError, LookupError, csv.Error) as error:
        raise ValueError(f"{mend}, or is damaged ({error})") from None
    for version in versions or {VERSION}:
        archives.check_format({"format": FORMAT, "version": version}, FORMAT, VERSION, path)
    rates = ["ber"] * ("users" not in names) + ["bler" if "code" in names else "ser"]
    needed = {
        "detector",
        "ebn0_db",
        "label",
        *(f"{r}{end}" for r in rates for end in ("", "_low", "_high")),
    }
    if not parsed or needed - set(names):
        raise ValueError(f"{mend}: it lacks {', '.join(sorted(needed - set(names))) or 'rows'}")
    return parsed
