"""The Wi-Fi receiver block against real time at 20 MS/s, and against the last release.

    benchmarks/run wifi [speed] [gil] [delay] [memory]

PPDUs come a SIFS apart at 35 dB, each through new Rayleigh taps and with a new CFO. They go from
files through the block, with its defaults, on two cores. Each run is a process of its own.
"""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.blocks.runtime.messages import MessageBlock
from gnuradio.mimodet.channels.fading import complex_normal

from common import cores, table
from wifi_air import RATE, SIFS, faded, mixed_traffic, random_ppdus

ROUNDS, SECONDS, SNR_DB = 5, 2, 35


@contextmanager
def recorded(traffic: str | int, n_rx: int) -> Iterator[tuple[str, Array]]:
    """Yield a folder with a file for each antenna, and where each PPDU ends in those.

    The traffic is "mixed", "none", or the HT MCS of PPDUs of 1000 bytes.
    """
    rng = np.random.default_rng(0)
    if traffic == "mixed":
        ppdus = mixed_traffic(rng, 600)
    elif traffic == "none":
        ppdus = [np.zeros((1, 1 << 21))]
    else:
        ppdus = random_ppdus(rng, 500, format="ht", mcs=traffic)[1]
    heard = [faded(x, n_rx, rng) for x in ppdus]
    y = np.hstack(heard)
    y += np.float32(10 ** (-SNR_DB / 20)) * complex_normal(rng, *y.shape)
    with tempfile.TemporaryDirectory() as folder:
        for antenna, samples in enumerate(y):
            samples.tofile(Path(folder, f"{antenna}.cf32"))
        yield folder, np.cumsum([part.shape[1] for part in heard]) - SIFS // 2


def flowgraph(folder: str, seconds: float, pcap: bool, pace: float = 0) -> tuple[Any, Any]:
    """Return a graph that repeats the files for so long, and its receiver."""
    files = sorted(Path(folder).glob("*.cf32"))
    graph, receiver = gr.top_block(), mimodet.wifi_receiver(len(files))
    for antenna, path in enumerate(files):
        chain = [blocks.file_source(8, str(path), True), blocks.head(8, int(seconds * RATE))]
        for block in (chain := chain + [blocks.throttle(8, pace or RATE)] * bool(pace))[:-1]:
            block.set_min_output_buffer(0, 65536)
        if pace:
            chain[-1].set_max_noutput_items(8192)
        graph.connect(*chain, (receiver, antenna))
    if pcap:
        sink = mimodet.wifi_pcap_sink(f"{folder}/capture.pcap", overwrite=True)
        graph.msg_connect(receiver, "frames", sink, "frames")
    return graph, receiver


def _run(folder: str, pcap: str, length: str) -> None:
    """Print the times real time, the cores for real time, the MPDUs, and the workers' cores."""
    graph, receiver = flowgraph(folder, seconds := float(length), pcap == "True")
    began, used = time.perf_counter(), time.process_time()
    mimodet.run(graph)
    took, used = time.perf_counter() - began, time.process_time() - used
    decoding = getattr(getattr(receiver, "_workers", None), "seconds", 0)  # the release has none
    mpdus = receiver.counts()["mpdus"]
    print(json.dumps([seconds / took, used / seconds, mpdus, decoding / seconds]))


def measured(
    python: Sequence[str], folder: str, pcap: bool = False, seconds: float = SECONDS
) -> list[float]:
    """Return what `_run` prints under this Python."""
    command = [*python, __file__, "_run", folder, str(pcap), str(seconds)]
    lines = subprocess.check_output(command, text=True)
    return json.loads(next(line for line in lines.splitlines() if line.startswith("[")))


def speed() -> None:
    """Print medians of runs in turns with the release."""
    rows, pythons = [], ([sys.executable], [os.environ["MIMODET_RELEASE_PYTHON"]])
    cases = [("mixed", 2, False), ("mixed", 2, True), (15, 2, False), (31, 4, False)]
    for traffic, n_rx, pcap in [*cases, ("none", 2, False)]:
        with recorded(traffic, n_rx) as (folder, _):
            runs = [[measured(python, folder, pcap) for python in pythons] for _ in range(ROUNDS)]
        (pace, used, mpdus, _), (_, before, mpdus_before, _) = np.median(runs, 0).tolist()
        name = f"{traffic}, to a PCAP file" if pcap else traffic
        rows.append([name, n_rx, pace, used, before / used, f"{mpdus:.0f} ({mpdus_before:.0f})"])
    heads = ["times real time", "cores at 20 MS/s", "release's time over ours", "MPDUs (its)"]
    table("The Wi-Fi receiver, sources included", ["traffic", "antennas", *heads], rows)


def gil() -> None:
    """Print the share of the processor time in which py-spy finds the GIL held.

    More cores help until the GIL is always held, or the block's own thread is always busy.
    """
    rows, rate, seconds, spy = [], 200, 10, Path(sys.executable).with_name("py-spy")
    for traffic, n_rx in ("mixed", 2), (31, 4):
        with recorded(traffic, n_rx) as (folder, _):
            out = Path(folder, "stacks")
            options = f"record --gil --nonblocking --rate {rate} --format raw --output".split()
            python = [str(spy), *options, str(out), "--", sys.executable]
            _, used, _, decoding = measured(python, folder, seconds=seconds)
            lines = [line.rsplit(" ", 1) for line in out.read_text().splitlines()]
        stacks = {s: int(n) / rate / seconds for s, n in lines if not s.startswith("<module>")}
        held, pdus = sum(stacks.values()), sum(n for s, n in stacks.items() if "deliver " in s)
        paces = [min(cores / used, 1 / held, 1 / (used - decoding)) for cores in (4, 8)]
        shares = (f"{part / used:.0%}" for part in (held, pdus, used - decoding))
        rows.append([traffic, n_rx, used, *shares, *paces])
    heads = ["cores at 20 MS/s", "with the GIL", "of which PDUs", "search and sources"]
    table("The GIL", ["traffic", "antennas", *heads, "estimate on 4 cores", "on 8"], rows)


class Stopwatch(MessageBlock):
    """Notes when each PDU came. A plain message handler would cost a third of a core."""

    def __init__(self) -> None:
        super().__init__("stopwatch", "frames")
        self.times: list[tuple[Any, float]] = []

    def handle(self, message: Any, stop: Any) -> None:
        """Take a PDU."""
        self.times.append((pmt.car(message), time.perf_counter()))


def delay() -> None:
    """Print the time from a PPDU's last sample to its PDU, with samples that come at a pace."""
    rows, key = [], pmt.intern("start")
    with recorded("mixed", 2) as (folder, ends):
        for pace in (RATE, 0.75 * RATE, 0.5 * RATE):
            (graph, receiver), stopwatch = flowgraph(folder, 4, False, pace), Stopwatch()
            graph.msg_connect(receiver, "frames", stopwatch, "frames")
            graph.start()
            began = time.perf_counter()
            graph.wait()
            starts, came = np.transpose(
                [(pmt.to_long(pmt.dict_ref(d, key, pmt.PMT_NIL)), t) for d, t in stopwatch.times]
            )
            rounds, within = np.divmod(starts, period := ends[-1] + SIFS // 2)
            last = rounds * period + ends[ends.searchsorted(within)]
            delays = 1e3 * (came - began - last / pace)[starts > RATE]  # after warming up
            rows.append([pace / 1e6, *np.percentile(delays, [50, 99]).tolist()])
    table("Delay in ms on mixed traffic", ["MS/s", "median", "99th percentile"], rows)


def memory() -> None:
    """Print the resident memory at four times in ten seconds of mixed traffic."""
    with recorded("mixed", 2) as (folder, _):
        (graph, receiver), sizes = flowgraph(folder, 11, False), []
        graph.start()
        for seconds in (1, 2, 5, 10):
            while receiver.nitems_read(0) < seconds * RATE:
                time.sleep(0.02)
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            sizes.append(round(pages * resource.getpagesize() / 2**20))
        graph.stop()
        graph.wait()
    table("The process's memory in MB", ["after 1 s", "2 s", "5 s", "10 s"], [sizes])


if __name__ == "__main__":
    sections = {"speed": speed, "gil": gil, "delay": delay, "memory": memory}
    if sys.argv[1:2] == ["_run"]:
        _run(*sys.argv[2:])
    elif unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"no section {', '.join(unknown)}; there are {', '.join(sections)}")
    else:
        with cores(2):
            for section in sys.argv[1:] or sections:
                sections[section]()
