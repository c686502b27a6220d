"""Times of this build over those of a release, taken in turns in one run.

benchmarks/run builds the release. Each side is a process of this file, run by its own Python.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from gnuradio import mimodet

ROUNDS = 15
SECONDS_PER_ROUND = 0.004


class Case(NamedTuple):
    """One array call. It has a new H for each vector, unless `one_channel`."""

    detector: str
    output: str
    n_tx: int
    n_rx: int
    constellation: str
    snr_db: float
    vectors: int = 2048
    one_channel: bool = False
    model: str | None = None
    information: bool = (
        False  # whether to ask for the bits per bit that its LLRs carry, not the time
    )


def _serve() -> None:
    """Answer each case on standard input with its processor seconds per vector."""
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    last = None
    for line in sys.stdin:
        if (case := Case(*json.loads(line))) != last:
            rng, options = np.random.default_rng(7), {"model": case.model} if case.model else {}
            det = mimodet.detector(
                case.detector, case.n_tx, case.n_rx, case.constellation, **options
            )
            draws = (
                rng.standard_normal((case.vectors, case.n_rx, case.n_tx + 1, 2)) @ [1, 1j] / 2**0.5
            )
            H, noise_var = (
                draws[0 if case.one_channel else ..., :, 1:],
                case.n_tx / 10 ** (case.snr_db / 10),
            )
            H = det.channel if case.detector == "fullycon" else H
            sent = rng.integers(len(det.points), size=(case.vectors, case.n_tx, 1))
            x = det.points[sent]
            y = ((H @ x)[..., 0] + noise_var**0.5 * draws[..., 0]).astype(np.complex64)
            H, work, last = np.ascontiguousarray(H, np.complex64), getattr(det, case.output), case
        found = work(y, H, noise_var)
        if case.information:
            bits = sent >> np.arange(found.shape[1] // case.n_tx)[::-1] & 1
            signed = found * (1 - 2 * bits.reshape(found.shape))
            print(1 - np.logaddexp(0, signed).mean() / np.log(2), flush=True)
            continue
        began, calls = time.thread_time(), 0
        while (spent := time.thread_time() - began) < SECONDS_PER_ROUND:
            work(y, H, noise_var)
            calls += 1
        print(spent / calls / case.vectors, flush=True)


@contextmanager
def _server(python: str) -> Iterator[Any]:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([python, __file__], text=True, **pipes) as process:

        def ask(case: Case) -> float:
            print(json.dumps(case), file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield ask


def compare(pairs: Sequence[tuple[Case, Case]]) -> list[tuple[float, float]]:
    """Return microseconds per vector of the release's case and of ours, for each pair.

    The first is the best round, and their ratio is the median of the rounds' ratios.
    """
    with _server(os.environ["MIMODET_RELEASE_PYTHON"]) as theirs, _server(sys.executable) as ours:
        rounds = [[(theirs(old), ours(new)) for _ in range(ROUNDS)] for old, new in pairs]
    old, new = 1e6 * np.moveaxis(rounds, 2, 0)
    return list(zip(old.min(1), old.min(1) * np.median(new / old, 1), strict=True))


def losses(cases: Sequence[Case]) -> list[float]:
    """Return how many dB more our LLRs need to carry what the release's do, on the same draws."""
    step, lost = 0.3, []
    with _server(os.environ["MIMODET_RELEASE_PYTHON"]) as theirs, _server(sys.executable) as ours:
        for case in (c._replace(vectors=200_000 // c.n_tx, information=True) for c in cases):
            old, below = theirs(case), theirs(case._replace(snr_db=case.snr_db - step))
            lost.append(step * (old - ours(case)) / (old - below))
    return lost


def soft_output() -> None:
    """Print the speed of `auto`'s LLRs over the release's, and what they lose."""
    from common import table

    # The LLRs carry about 0.9 bit per bit at each SNR, and about 0.75 at the lower one.
    sizes = [
        (2, "64qam", 23.5, 19.5),
        (3, "256qam", 29.5, 26),
        (4, "16qam", 17, 14),
        (4, "64qam", 23.5, 20.5),
        (8, "64qam", 23, 21),
        (16, "16qam", 16, 14.5),
    ]
    cases = [Case("auto", "llrs", n, n, name, snr_db) for n, name, snr_db, _ in sizes]
    lower = [case._replace(snr_db=size[3]) for case, size in zip(cases, sizes, strict=True)]
    times = compare([(case, case) for case in cases])
    rows = [
        (f"{c.n_tx}x{c.n_rx} {c.constellation}", old, new, old / new, *(f"{db:.3f}" for db in lost))
        for c, (old, new), *lost in zip(cases, times, losses(cases), losses(lower), strict=True)
    ]
    heads = ("case", "its µs", "our µs", "speed-up", "dB lost at 0.9", "at 0.75")
    table("auto's LLRs against the release's", heads, rows)


def released_cases() -> list[Case]:
    """Every detector and output, on small and large arrays, in batches and on single vectors."""
    sizes = [
        (2, 2, "64qam", 28),
        (4, 4, "16qam", 24),
        (4, 8, "8psk", 14),
        (8, 8, "qpsk", 12),
        (15, 25, "16qam", 16, 256),
        (30, 60, "bpsk", 4, 64),
    ]
    cases = []
    for name in (
        "mf",
        "zf",
        "mmse",
        "df",
        "amp",
        "ep",
        "kbest",
        "sphere",
        "auto",
        "listnet",
        "sdr",
        "exact",
    ):
        outputs = [
            o
            for o in ("symbols", "llrs", "posteriors", "estimates")
            if o in mimodet.detector(name, 1, 1, "qpsk").outputs
        ]
        for output in outputs:
            for size in sizes[
                : {"exact": 1, "sdr": 4, "sphere": 4 if output != "symbols" else 6}.get(name, 6)
            ]:
                case = Case(name, output, *size)
                cases.append(case._replace(vectors=64) if name in ("sdr", "exact") else case)
        cases.append(Case(name, outputs[0], 2, 4, "16qam", 20, 1))
        cases.append(
            Case(name, outputs[0], 2, 4, "16qam", 20, 256 if name == "sdr" else 4096, True)
        )
    cases += [Case("detnet", "llrs", *size) for size in sizes]
    for model in ("shared", "dense"):
        cases.append(Case("detnet", "symbols", 15, 25, "16qam", 16, 256, model=model))
    return [*cases, Case("fullycon", "symbols", 30, 60, "bpsk", 4, 256)]


def report() -> None:
    """Print, for each detector, the range of our time over the release's, and the worst case."""
    from common import table

    cases = released_cases()
    ratios = [new / old for old, new in compare([(case, case) for case in cases])]
    rows = []
    for name in dict.fromkeys(case.detector for case in cases):
        own = sorted(
            (ratio, case)
            for ratio, case in zip(ratios, cases, strict=True)
            if case.detector == name
        )
        c = own[-1][1]
        where = f"{c.output}, {c.n_tx}x{c.n_rx} {c.constellation}, {c.vectors} vectors"
        rows.append((name, len(own), own[0][0], own[len(own) // 2][0], own[-1][0], where))
    table(
        "Time over the release's",
        ("detector", "cases", "least", "median", "most", "the most is for"),
        rows,
    )


if __name__ == "__main__":
    _serve()
