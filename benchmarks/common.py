"""What the benchmarks share: problems, timing and tables."""

from __future__ import annotations

import contextlib
import csv
import os
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from gnuradio import mimodet
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.channels.fading import ChannelModel, Fading, complex_normal, noise_variance

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
FIGURES = IMAGES.with_name("figures")


class Problem(NamedTuple):
    """Vectors with a new H for each."""

    sent: Array
    y: Array
    H: Array
    noise_var: float

    def first(self, count: int) -> Problem:
        """Return the first vectors."""
        return Problem(self.sent[:count], self.y[:count], self.H[:count], self.noise_var)

    def error_rate(self, symbols: Array) -> float:
        """Return the symbol error rate of decisions on the first vectors."""
        return float(np.mean(symbols != self.sent[: len(symbols)]))


def draw(
    channel: ChannelModel,
    constellation: str,
    snr_db: float,
    count: int,
    normalise: bool = False,
    seed: int = 7,
) -> Problem:
    """Return seeded vectors. Only their noise level depends on the SNR."""
    rng, points = np.random.default_rng(seed), mimodet.constellation_points(constellation)
    H = np.ascontiguousarray(Fading(channel, [seed], normalise, 0).take(count)[0])
    sent, noise_var = (
        rng.integers(len(points), size=(count, channel.n_tx)),
        noise_variance(snr_db, channel.n_tx),
    )
    noise = np.float32(noise_var**0.5) * complex_normal(rng, count, channel.n_rx)
    return Problem(sent, np.einsum("brt,bt->br", H, points[sent]) + noise, H, noise_var)


def seconds(work: Callable[[], object], budget: float = 0.4) -> float:
    """Return the shortest time of at least three runs, or of as many as fit the budget."""
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def microseconds(method: Callable[..., object], p: Problem, budget: float = 0.4) -> float:
    """Return an array method's time per vector."""
    return seconds(lambda: method(p.y, p.H, p.noise_var), budget) / len(p.y) * 1e6


@contextlib.contextmanager
def cores(count: int) -> Iterator[None]:
    """Pin this thread, and the threads and processes that it starts, to that many cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def table(title: str, heads: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a Markdown table. Floats get three digits."""

    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:.1e}" if 0 < abs(value) < 0.01 else f"{float(f'{value:.3g}'):g}"

    lines = [heads, ["---"] * len(heads), *rows]
    print(
        f"### {title}\n",
        *(f"| {' | '.join(map(cell, line))} |" for line in lines),
        "",
        sep="\n",
        flush=True,
    )


def publish(name: str, heads: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print a table that is too long for the manual, and write it to a CSV file there."""
    table(name, heads, rows)
    with (FIGURES / f"{name}.csv").open("w", newline="") as file:
        rounded = [[f"{v:.4g}" if isinstance(v, float) else v for v in row] for row in rows]
        csv.writer(file, lineterminator="\n").writerows([heads, *rounded])
