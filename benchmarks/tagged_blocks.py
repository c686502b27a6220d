"""Blocks with a csi tag on each OFDM symbol, in this build and in a release, in turns in one run.

The link is 4x4 16-QAM at 24 dB with 52 subcarriers. Each side is a process of this file.
"""

from __future__ import annotations

import functools
import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr, mimodet

SUBCARRIERS, SYMBOLS, NOISE_VAR = 52, 2025, 4 / 10**2.4
CODE = "ldpc-1296-1/2"  # a word has 81 vectors, so the source repeats after whole words
ROUNDS = 5


class Case(NamedTuple):
    """A block between a repeating source and a null sink."""

    detector: str = "mmse"
    output: str = "llrs"  # or "decoded", for the iterative decoder
    threads: int = 1
    behind_copy: bool = False  # a stock block with its default buffer
    noise_tags: bool = False
    input: str = "vector"
    vectors: int = 4_000_000


CASES = {
    "`mmse`, LLRs": Case(),
    "the same, with `threads=2`": Case(threads=2),
    "the same, behind a stock block": Case(behind_copy=True),
    "the same, with a `noise_var` tag too": Case(noise_tags=True),
    'the same, with `input="streams"`': Case(input="streams"),
    "`zf`, symbols": Case("zf", "symbols"),
    "`auto`, symbols": Case("auto", "symbols"),
    "`auto`, LLRs": Case("auto", vectors=2_000_000),
    "`iterative_decoder` with `mmse`": Case(output="decoded", vectors=1_000_000),
}


@functools.cache
def _signal() -> tuple[Any, list[Any]]:
    """Return coded vectors with a new channel for each, and the csi value of each OFDM symbol."""
    rng, modulation = np.random.default_rng(7), mimodet.coded_modulation(CODE, 4, "16qam")
    words = SYMBOLS * SUBCARRIERS // modulation.vectors
    x = modulation.encode(rng.integers(2, size=(words, modulation.code.k))).reshape(-1, 4, 1)
    draws = rng.standard_normal((len(x), 4, 5, 2)) @ [1, 1j] / 2**0.5
    H = draws[..., 1:]
    y = (H @ x)[..., 0] + NOISE_VAR**0.5 * draws[..., 0]
    return y, [pmt.init_c32vector(len(row), row.tolist()) for row in H.reshape(SYMBOLS, -1)]


@functools.cache
def _sources(noise_tags: bool, ports: int) -> list[Any]:
    y, channels = _signal()
    noise = [("noise_var", pmt.from_double(NOISE_VAR))] * noise_tags
    tags = [
        gr.tag_utils.python_to_tag((k * SUBCARRIERS, pmt.intern(key), value, pmt.PMT_F))
        for k, csi in enumerate(channels)
        for key, value in (("csi", csi), *noise)
    ]
    # A source with tags gets a buffer for twice its vectors.
    return [
        blocks.vector_source_c(part.ravel().tolist(), True, 4 // ports, [] if port else tags)
        for port, part in enumerate(np.hsplit(y, ports))
    ]


def _block(case: Case) -> Any:
    options = {"n_carriers": SUBCARRIERS, "noise_var": NOISE_VAR, "input": case.input}
    options["threads"] = case.threads
    if case.output == "decoded":
        return mimodet.iterative_decoder(CODE, 4, 4, "16qam", detector=case.detector, **options)
    return getattr(mimodet, f"{case.detector}_detector")(4, 4, "16qam", case.output, **options)


def measure(case: Case) -> tuple[float, float]:
    """Return million vectors a second, and the same for a second of processor time."""
    graph, block = gr.top_block(), _block(case)
    sources = _sources(case.noise_tags, 4 if case.input == "streams" else 1)
    for port, source in enumerate(sources):
        source.rewind()
        graph.connect(source, *[blocks.copy(32)] * case.behind_copy, (block, port))
    graph.connect(block, blocks.null_sink(block.output_signature().sizeof_stream_item(0)))

    def after(vectors: int) -> tuple[int, float, float]:
        while (read := block.nitems_read(0)) < vectors:
            time.sleep(0.01)
        return read, time.perf_counter(), time.process_time()

    graph.start()
    first = after(case.vectors // 10)
    vectors, elapsed, processor = np.subtract(after(first[0] + case.vectors), first)
    graph.stop()
    graph.wait()
    graph.disconnect_all()
    return vectors / elapsed / 1e6, vectors / processor / 1e6


def report(cases: dict[str, Case] = CASES) -> None:
    """Print each side's best round, and the median ratios of the rounds."""
    from common import table

    def ask(side: Any, case: Case) -> Any:
        print(json.dumps(case), file=side.stdin, flush=True)
        return json.loads(next(line for line in side.stdout if line[0] == "["))  # among warnings

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    rows = []
    with (
        subprocess.Popen([os.environ["MIMODET_RELEASE_PYTHON"], __file__], **pipes) as theirs,
        subprocess.Popen([sys.executable, __file__], **pipes) as ours,
    ):
        for name, case in cases.items():
            rounds = [(ask(theirs, case), ask(ours, case)) for _ in range(ROUNDS)]
            old, new = np.moveaxis(rounds, 1, 0)
            rows.append([name, old[:, 0].max(), new[:, 0].max(), *np.median(new / old, 0)])
    heads = ["block", "release", "now", "gain", "gain by processor time"]
    table("A csi tag on each OFDM symbol, million vectors/s", heads, rows)


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(measure(Case(*json.loads(line)))), flush=True)
