"""Runs the paper's experiments, and writes a figure and a table for each."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..link import Contender, Piece
from ..plots import Series
from ..results import Point, Results
from ..sweep import Limits, Sweep
from ..workers import Workers
from .document import Document
from .measure import ML_DECISION, distances, seconds_per_vector
from .scenarios import HARD, PARTS, SOFT, Scenario
from .stored import drop_other_weights

_X_LABEL = "SNR on the authors' axis (dB)"
_CLASSICAL = ("mf", "zf", "df", "amp", "sdr", "sphere")
_DETNETS = ("detnet", "detnet:model=shared", "detnet:model=dense")
_FIXED = ("detnet", "detnet:model=dense-toeplitz", "fullycon")
_KBEST = ("kbest:k=5", "kbest:k=7")
_DEEP = ("detnet:model=shared-50:layers=30", "detnet:model=shared-50")
_LAYERS = {
    "robust": range(1, 11),
    "shared": (*range(1, 11), 12, 14, 17, 20),
    "dense": (*range(1, 11), 12, 14, 17, 20, 24, 29),
}
_BATCHES = (1, 10, 100, 1000)

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Effort:
    """How long the experiments run."""

    limits: Limits
    soft_vectors: int
    timing_seconds: float


FULL = Effort(Limits(1000, 4_000_000, 10.0), 60_000, 0.4)
QUICK = Effort(Limits(200, 40_000, 0.4), 3000, 0.1)


class Report:
    """The whole reproduction, in one folder. Its error-rate sweeps resume if interrupted."""

    def __init__(self, folder: Path, effort: Effort, workers: Workers, command: str) -> None:
        self._folder, self._effort, self._workers, self._command = folder, effort, workers, command

    def run(self, step: Callable[[str], Progress], only: Collection[str] = ()) -> None:
        """Run everything, or `only` some of PARTS. `step` announces a part."""
        self._document = Document(self._folder, self._command, keep=bool(only))
        for name in (name for name in PARTS if name in (only or PARTS)):
            if name in HARD:
                self._error_rates(HARD[name], step(name))
            elif name in SOFT:
                self._soft(SOFT[name], step(name))
            elif name == "layers":
                self._layers(step(name))
            else:
                self._workers.close()
                self._run_times(step(name))
        self._document.save()

    def _sweep(
        self,
        name: str,
        scenario: Scenario,
        labels: Sequence[str],
        at: Sequence[int],
        progress: Progress,
    ) -> Results:
        link = scenario.link()
        contenders = [Contender.parse(label, link) for label in labels]
        sweep = Sweep(link, contenders, [scenario.snr_db(db) for db in at], self._effort.limits)
        folder = self._folder / "sweeps" / name
        drop_other_weights(folder, sweep)
        return sweep.run(folder, self._workers, self._command, progress)

    @staticmethod
    def _published(scenario: Scenario) -> list[Series]:
        return [
            Series(
                f"authors' {name}",
                [(x, v, v, v) for x, v in zip(scenario.authors_db, values, strict=True)],
                True,
            )
            for name, values in (("DetNet", scenario.detnet), ("FullyCon", scenario.fullycon))
            if values
        ]

    @staticmethod
    def _point(results: Results, point: Point, x: float) -> tuple[float, float, float, float]:
        trials, errors, low, high = results.rate(point, "symbol")
        return x, errors / trials, low, high

    def _error_rates(self, scenario: Scenario, progress: Progress) -> None:
        labels = (*(_FIXED if scenario.fullycon else _DETNETS), *_CLASSICAL)
        results, series = (
            self._sweep(scenario.name, scenario, labels, scenario.authors_db, progress),
            [],
        )
        for label in labels:
            mine = zip(
                scenario.authors_db, (p for p in results.points if p.detector == label), strict=True
            )
            series.append(
                Series(
                    label,
                    [self._point(results, p, x) for x, p in mine if p.counts.vectors],
                )
            )
        self._document.figure(
            scenario.name,
            scenario.title,
            [*series, *self._published(scenario)],
            _X_LABEL,
            "errors per symbol",
        )

    def _soft(self, scenario: Scenario, progress: Progress) -> None:
        link = scenario.link()
        labels = (
            "detnet",
            "detnet:model=shared",
            *(_DEEP if scenario.constellation == "bpsk" else ()),
            *_KBEST,
            "auto",
            ML_DECISION,
        )
        shared = link, [Contender.parse(label, link) for label in labels]
        pieces = [
            Piece(0, scenario.snr_db(db), self._effort.soft_vectors) for db in scenario.authors_db
        ]
        found = []
        for future in [self._workers.submit(distances, shared, piece) for piece in pieces]:
            found.append(future.result())
            progress(len(found) / len(pieces))
        series = [
            Series(
                "ML decision" if label == ML_DECISION else label,
                [
                    (x, m, max(m - 1.96 * e, 0), m + 1.96 * e)
                    for x, (m, e) in zip(scenario.authors_db, column, strict=True)
                ],
            )
            for label, column in zip(labels, zip(*found, strict=True), strict=True)
        ]
        title = f"Soft output: {scenario.title}"
        self._document.figure(
            scenario.name,
            title,
            [*series, *self._published(scenario)],
            _X_LABEL,
            "distance to the exact posterior",
            scenario.note,
        )

    def _layers(self, progress: Progress) -> None:
        scenario, at = HARD["bpsk"], 11
        exits = [(model, layer) for model, layers in _LAYERS.items() for layer in layers]
        labels = [f"detnet:model={model}:layers={layer}" for model, layer in exits]
        results = self._sweep("layers", scenario, labels, [at], progress)
        pairs = list(zip(exits, results.points, strict=True))
        series = [
            Series(
                name,
                [self._point(results, p, layer) for (model, layer), p in pairs if model == name],
            )
            for name in _LAYERS
        ]
        theirs = scenario.detnet[scenario.authors_db.index(at)]
        series.append(Series("authors' DetNet", [(29, theirs, theirs, theirs)], True))
        self._document.figure(
            "layers",
            f"Error against layer: {scenario.title}, {at} dB",
            series,
            "exit layer",
            "errors per symbol",
        )

    def _run_times(self, progress: Progress) -> None:
        rivals = ("sdr", "amp", "sphere")
        tables = (
            ("fixed channel", [HARD["fixed-bpsk"]], (*_FIXED, *rivals), "symbols"),
            (
                "varying channel",
                [HARD[name] for name in ("bpsk", "16qam", "8psk")],
                (*_DETNETS, *rivals),
                "symbols",
            ),
            ("soft output", list(SOFT.values()), (*_DETNETS[:2], *_KBEST), "posteriors"),
        )
        done, total = 0, sum(len(table[1]) for table in tables) * len(_BATCHES)
        for title, scenarios, labels, output in tables:
            rows: list[list[object]] = [["scenario", "batch", *labels]]
            for scenario in scenarios:
                link, snr_db = scenario.link(), scenario.snr_db(scenario.authors_db[3])
                contenders = [Contender.parse(label, link) for label in labels]
                for batch in _BATCHES:
                    times = [
                        seconds_per_vector(
                            link, c, snr_db, output, batch, self._effort.timing_seconds
                        )
                        for c in contenders
                    ]
                    rows.append(
                        [scenario.name, batch, *(f"{float(f'{t * 1e6:.3g}'):g}" for t in times)]
                    )
                    progress((done := done + 1) / total)
            self._document.table(
                f"Run time, {title}",
                "Microseconds per vector in a flowgraph, at each scenario's fourth SNR.",
                rows,
            )
