"""A resumable sweep over detectors and SNRs.

A point is cut into pieces of fixed sizes and seeds, and its result is the shortest run of pieces
from the first that reaches a limit. Pieces may run anywhere and in any order; they are only
*counted* in order. So the counts do not depend on the workers, or on interruptions.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from .counts import Counts
from .link import Contender, Piece
from .results import Point, Results, claimed, write_csv
from .resuming import resumed
from .workers import Workers

_MOST_RESTARTS = 3


@dataclass(frozen=True)
class Limits:
    """A point stops at the first of these that it reaches. None is no limit."""

    errors: int | None
    vectors: int | None
    seconds: float | None
    block_errors: int | None = None

    def _shares(self, counts: Counts) -> dict[str, float]:
        found = {
            "errors": (counts.bit_errors, self.errors),
            "block_errors": (counts.block_errors, self.block_errors),
            "vectors": (counts.vectors, self.vectors),
            "time": (counts.seconds, self.seconds),
        }
        return {name: value / limit for name, (value, limit) in found.items() if limit}

    def reached(self, counts: Counts) -> str:
        """Name the limit that has been reached, if any."""
        return next((name for name, share in self._shares(counts).items() if share >= 1), "")

    def share(self, counts: Counts) -> float:
        """Return how near a point is to its end, from 0 to 1."""
        return min(max(self._shares(counts).values()), 1.0)


class Simulated(Protocol):
    """A link that a sweep can run. It is sent to the workers."""

    @property
    def ebn0_to_snr_db(self) -> float:
        """SNR per receive antenna over Eb/N0."""

    def describe(self) -> dict[str, Any]:
        """Return the settings, as results store them."""

    def piece_sizes(self, number: int) -> tuple[int, int]:
        """Return the vectors before a piece and in it."""

    def run_piece(self, contender: Contender, piece: Piece) -> Counts:
        """Run one detector over one piece."""


def _run_piece(shared: tuple[Simulated, Contender], piece: Piece) -> Counts:
    link, contender = shared
    return link.run_piece(contender, piece)


class _Curve:
    """One detector's points, run from the lowest SNR up."""

    def __init__(
        self, link: Simulated, contender: Contender, points: list[Point], limits: Limits
    ) -> None:
        self.shared, self._points, self._limits = (link, contender), points, limits
        self.ahead: dict[int, Future[Counts]] = {}  # the current point's pieces, by number

    @property
    def point(self) -> Point | None:
        return next((point for point in self._points if not point.stopped_by), None)

    def next_piece(self) -> Piece | None:
        if (point := self.point) is None:
            return None
        number = point.pieces + len(self.ahead)
        before, size = self.shared[0].piece_sizes(number)
        vectors, seconds = self._limits.vectors, self._limits.seconds
        size = min(size, vectors - before) if vectors else size
        return (
            Piece(number, point.snr_db, size, seconds and seconds - point.counts.seconds)
            if size > 0
            else None
        )

    def collect(self) -> bool:
        """Count the finished pieces that are next in order. Return whether there were any."""
        counted = False
        while (
            (point := self.point) and point.pieces in self.ahead and self.ahead[point.pieces].done()
        ):
            point.counts += self.ahead.pop(point.pieces).result()
            point.pieces, point.stopped_by, counted = (
                point.pieces + 1,
                self._limits.reached(point.counts),
                True,
            )
            if point.stopped_by:
                for future in self.ahead.values():
                    future.cancel()
                self.ahead.clear()
                faultless = not (point.counts.bit_errors or point.counts.block_errors)
                for higher in self._points if faultless else ():
                    higher.stopped_by = higher.stopped_by or "skipped"
        return counted


@dataclass(frozen=True)
class Sweep:
    """Detectors on one link over a list of SNRs per receive antenna."""

    link: Simulated
    contenders: Sequence[Contender]
    snrs_db: Sequence[float]
    limits: Limits
    label: str = ""

    def run(
        self, folder: Path, workers: Workers, command: str, on_progress: Callable[[float], None]
    ) -> Results:
        """Run or resume the sweep in `folder`. Whatever stops it, finished pieces are kept."""
        with claimed(folder):
            results = resumed(folder, self._fresh(command))
            results.save(folder)
            try:
                self._work(results, folder, workers, on_progress)
            finally:
                if rows := Results.load(folder).rows():
                    write_csv(folder / "results.csv", rows)
        return results

    def _fresh(self, command: str) -> Results:
        snrs = sorted(set(self.snrs_db))
        settings = {
            **self.link.describe(),
            "detectors": {contender.label: contender.model_digest for contender in self.contenders},
            "snr_db": snrs,
            "ebn0_to_snr_db": round(self.link.ebn0_to_snr_db, 9),
            **{f"max_{name}": limit for name, limit in dataclasses.asdict(self.limits).items()},
            "label": self.label,
        }
        if "code" in settings:
            settings["passes"] = {each.label: each.passes for each in self.contenders}
        else:
            del settings["max_block_errors"]
        return Results(
            settings,
            command,
            [Point(label, snr) for label in settings["detectors"] for snr in snrs],
        )

    def _work(
        self, results: Results, folder: Path, workers: Workers, on_progress: Callable[[float], None]
    ) -> None:
        curves = [
            _Curve(
                self.link,
                contender,
                [p for p in results.points if p.detector == label],
                self.limits,
            )
            for label, contender in {
                contender.label: contender for contender in self.contenders
            }.items()
        ]
        running: set[Future[Counts]] = set()
        restarts = 0
        while True:
            shares = [1.0 if p.stopped_by else self.limits.share(p.counts) for p in results.points]
            on_progress(sum(shares) / len(shares))
            if not any(curve.point for curve in curves):
                return
            try:
                running = {future for future in running if not future.done()}
                self._fill(curves, workers, running)
                wait(running, timeout=5, return_when=FIRST_COMPLETED)
                if any([curve.collect() for curve in curves]):  # noqa: C419
                    results.save(folder)
                    restarts = 0
            except BrokenExecutor as error:
                if (restarts := restarts + 1) > _MOST_RESTARTS:
                    raise ValueError(
                        f"workers keep being lost ({workers.explain(error)}). "
                        "Run the same command again to resume"
                    ) from None
                workers.close()
                running.clear()
                for curve in curves:
                    curve.ahead.clear()

    @staticmethod
    def _fill(curves: list[_Curve], workers: Workers, running: set[Future[Counts]]) -> None:
        """Keep the workers busy. A piece that may prove needless runs only on an idle one."""
        for _ in range(workers.count - len(running)):
            ready = [(curve, piece) for curve in curves if (piece := curve.next_piece())]
            if not ready:
                return
            curve, piece = min(ready, key=lambda pair: len(pair[0].ahead))
            curve.ahead[piece.number] = future = workers.submit(_run_piece, curve.shared, piece)
            running.add(future)
