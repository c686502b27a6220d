"""What `mimodet ber` costs beside its detector."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable

import numpy as np
from gnuradio import blocks, mimodet
from gnuradio.mimodet.channels.fading import ChannelModel
from gnuradio.mimodet.sim.flowgraph import Bench, Recorder
from gnuradio.mimodet.sim.link import Link, Piece

from common import draw, microseconds, table


def processor_time(work: Callable[[], object]) -> float:
    """Return the least processor time, over all threads, of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def sweep_overhead() -> None:
    """Print what the flowgraph of `mimodet ber` costs without its detector."""

    def run_bare(link: Link, count: int) -> None:
        bench = Bench(link, Piece(0, 20, count))
        recorder = Recorder(link, np.inf)
        for port, item in enumerate(bench.channel.out_sig()):
            bench.connect((bench.channel, port), blocks.null_sink(item.itemsize))
            bench.connect(bench.source, (recorder, port))
        mimodet.run(bench)

    rows = []
    for n_tx, n_rx, count in ((4, 4, 400_000), (4, 8, 400_000), (8, 8, 150_000), (15, 25, 50_000)):
        link = Link("16qam", ChannelModel("iid", n_tx, n_rx))
        detnet = microseconds(
            mimodet.detector("detnet", n_tx, n_rx, "16qam").symbols,
            draw(link.channel, "16qam", 20, 4096),
        )
        piece = functools.partial(run_bare, link, count)
        rows.append([f"{n_tx}x{n_rx}", detnet, processor_time(piece) / count * 1e6])
    table(
        "Processor time in mimodet ber, µs per vector",
        ["case", "DetNet", "source, channel and counter"],
        rows,
    )
