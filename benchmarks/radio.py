"""The OFDM receiver against the faults of radios, and its speed from files.

    python benchmarks/radio.py [faults] [doppler] [clean] [speed] [memory] [--against PYTHON]

`--against` names the Python of another build, such as the last release's, to time in the same run.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet._kernels import ofdm as kernels
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.ofdm import estimation
from gnuradio.mimodet.ofdm.arrays import power

from common import cores, table

REAL_TIME = 20e6
FAULTS: dict[str, tuple[int, dict[str, Any]]] = {
    "none": (2, {}),
    "DC, 10 dB above the signal": (2, {"dc_db": 10}),
    "the carrier leaks, as strong as the signal": (2, {"leak_db": 0}),
    "a tone, 10 dB below the signal": (2, {"tone_db": -10}),
    "a tone, 20 dB above": (2, {"tone_db": 20}),
    "impulses 25 dB above, on 1 sample in 500": (2, {"impulse_rate": 0.002}),
    "a CFO of five subcarriers": (2, {"frequency_offset": 5 / 64}),
    "an SFO of 80 ppm": (2, {"clock_ppm": 80}),
    "phase noise, 0.01 rad a sample": (2, {"phase_noise": 0.01}),
    "gains 40 dB apart": (2, {"signal_db": [0, 40], "noise_db": [0, 40]}),
    "an extra antenna": (3, {}),
    "an extra antenna that is dead": (3, {"signal_db": [-100, 0, 0]}),
    "an extra antenna with 30 dB more noise": (3, {"noise_db": [30, 0, 0]}),
    "an extra antenna, and an interferer 20 dB above": (3, {"interferer_db": 20}),
}

# It runs in a process of its own, and uses only what every release has.
TIMING = r"""
import json, re, sys, time
from gnuradio import blocks, gr, mimodet
def peak():  # getrusage would count the parent's too
    return int(re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1])
folder, size, count, rate = json.loads(sys.argv[1])
graph, rx = gr.top_block(), mimodet.ofdm_receiver(2, 2, "16qam", size)
for antenna in range(2):
    path = f"{folder}/{antenna}"
    chain = [blocks.file_source(8, path, False, 0, count)]
    if count > 20_000_000:
        chain = [blocks.file_source(8, path, True), blocks.head(8, count)]
    if rate and antenna == 0:
        chain.append(blocks.throttle(8, rate))
    for block in chain[:-1]:
        block.set_min_output_buffer(0, 65536)
    graph.connect(*chain, (rx, antenna))
graph.connect(rx, blocks.null_sink(1))
began, used = time.perf_counter(), time.process_time()
graph.start()
while count > 20_000_000 and rx.nitems_read(0) < count // 10:
    time.sleep(0.05)
early = peak()
graph.wait()
print(json.dumps({
    "seconds": time.perf_counter() - began, "cpu": time.process_time() - used,
    "packets": rx.packets(), "early": early,
    "late": peak(),
}))
"""


def link(
    sizes: tuple[int, int],
    snr_db: float,
    packets: int,
    size: int,
    gap: int = 4,
    qam: int = 16,
    **faults: Any,
) -> tuple[Any, Any]:
    """Return a graph that sends through a new channel for each frame, and that channel."""
    graph, tx = gr.top_block(), mimodet.ofdm_transmitter(sizes[0], f"{qam}qam", size, gap=gap)
    faults = {"frequency_offset": 0.002, "coherence": tx.frame_samples(), **faults}
    channel = mimodet.multipath_channel(*sizes, snr_db, taps=6, **faults)
    payload = np.random.default_rng(0).integers(256, size=packets * size)
    graph.connect(blocks.vector_source_b(payload.tolist()), tx)
    for antenna in range(sizes[0]):
        graph.connect((tx, antenna), (channel, antenna))
    return graph, channel


def lost(
    sizes: tuple[int, int], snr_db: float, packets: int, size: int, qam: int = 16, **faults: Any
) -> float:
    """Return the share of the packets that is lost."""
    graph, channel = link(sizes, snr_db, packets, size, qam=qam, **faults)
    rx = mimodet.ofdm_receiver(*sizes, f"{qam}qam", size)
    for antenna in range(sizes[1]):
        graph.connect((channel, antenna), (rx, antenna))
    graph.connect(rx, blocks.null_sink(1))
    mimodet.run(graph)
    return float(1 - rx.packets() / packets)


def needed(sizes: tuple[int, int], packets: int, start: int, **faults: Any) -> float:
    """Return the SNR at which a tenth of the packets is lost, between two whole decibels."""
    rates = {start: lost(sizes, start, packets, 200, **faults)}
    step, snr_db = 1 if rates[start] > 0.1 else -1, start
    while (rates[snr_db] > 0.1) == (step > 0) and snr_db < 40:
        snr_db += step
        rates[snr_db] = lost(sizes, snr_db, packets, 200, **faults)
    last = sorted((snr_db, snr_db - step))
    return float(np.interp(-np.log(0.1), [-np.log(rates[db] + 1e-4) for db in last], last))


def faults() -> None:
    """Print the SNR that each fault needs."""
    rows, starts = [], {16: 11, 64: 16, 256: 21}
    for name, (n_rx, more) in FAULTS.items():
        spare = 3 * (n_rx == 3 and not more)
        levels = (needed((2, n_rx), 800, db - spare, qam=qam, **more) for qam, db in starts.items())
        rows.append([name, *(f"{level:.1f}" for level in levels)])
    heads = ["fault", *(f"{qam}-QAM" for qam in starts)]
    table("SNR in dB at which a tenth of the packets is lost", heads, rows)


def doppler() -> None:
    """Print how many long packets survive a moving channel."""
    hertz = (0, 25, 50, 75, 100)
    shares = [f"{1 - lost((2, 2), 28, 100, 1500, doppler=hz / 1e6):.0%}" for hz in hertz]
    table("1500 bytes at 28 dB", ["Doppler at 1 MS/s, Hz", *map(str, hertz)], [["arrive", *shares]])


@contextlib.contextmanager
def told_that_all_is_clean() -> Iterator[None]:
    """Leave the samples as they are, and take the noise for equal and white."""
    estimate = estimation.ChannelEstimator.estimate

    def pooled(estimator: estimation.ChannelEstimator, Y: Array) -> estimation.Estimate:
        found = estimate(estimator, Y)
        root, eye = (
            np.sqrt(power(found.noise.root).sum(2).mean(1))[:, None, None],
            np.eye(len(Y[0])),
        )
        found.noise.root[:], found.noise.whitener[:] = eye * root, eye / root
        found.whitened[:] = found.H / root[..., None]
        return found

    def never(values: float, chance: float) -> float:
        return np.inf if chance < 0.5 else 0

    with (
        mock.patch.object(kernels, "Cleaner"),
        mock.patch.object(estimation, "by_chance", never),
        mock.patch.object(estimation.ChannelEstimator, "estimate", pooled),
    ):
        yield


def clean() -> None:
    """Print what being ready for faults costs where there are none."""
    rows = []
    for sizes, start in (((1, 1), 14), ((2, 2), 11), ((2, 4), 6), ((4, 4), 11)):
        usual = needed(sizes, 2000, start)
        with told_that_all_is_clean():
            told = needed(sizes, 2000, start)
        rows.append(
            [f"{sizes[0]} tx, {sizes[1]} rx", *(f"{x:.2f}" for x in (usual, told, usual - told))]
        )
    table("SNR in dB on a clean channel", ["link", "as it is", "told so", "cost"], rows)


def record(folder: str, size: int, **faults: Any) -> None:
    """Write 20 million samples for each antenna, of frames back to back."""
    graph, channel = link((2, 2), 25, 200_000 // size, size, gap=0, **faults)
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for antenna, sink in enumerate(sinks):
        graph.connect((channel, antenna), sink)
    mimodet.run(graph)
    for antenna, sink in enumerate(sinks):
        np.resize(np.array(sink.data(), np.complex64), 20_000_000).tofile(
            Path(folder, str(antenna))
        )


def timed(python: str, *arguments: object) -> dict[str, float]:
    """Run TIMING on two cores."""
    with cores(2):
        printed = subprocess.check_output([python, "-c", TIMING, json.dumps(arguments)], text=True)
    return dict(json.loads(printed.splitlines()[-1]))


def speed(against: str | None) -> None:
    """Print the best of three runs."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (200, 1500):
            record(folder, size)
            rates = [
                20 / min(timed(python, folder, size, 20_000_000, 0)["seconds"] for _ in range(3))
                for python in (sys.executable, against)
                if python
            ]
            rows.append([size, *rates, *([rates[0] / rates[1]] if against else [])])
        heads = ["bytes", "MS/s", *(["the other build", "ratio"] if against else [])]
        table("2x2 16-QAM from files, with the default detector", heads, rows)

        record(folder, 1500, signal_db=[-200, -200], dc_db=-15)
        shares = [
            min(timed(sys.executable, folder, 1500, 20_000_000, rate)["cpu"] for _ in range(3))
            for rate in (0, REAL_TIME)
        ]
        heads = ["as fast as it goes", "behind a throttle"]
        table("Cores for an idle channel with DC at 20 MS/s, sources included", heads, [shares])


def memory() -> None:
    """Print the peak memory early and late in 10^9 samples."""
    with tempfile.TemporaryDirectory() as folder:
        record(folder, 200, dc_db=0, tone_db=0)
        run = timed(sys.executable, folder, 200, 10**9, 0)
    row = [run["early"] / 1024, run["late"] / 1024, run["packets"]]
    table("Peak memory in MB", ["after 10^8 samples", "after 10^9", "packets"], [row])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*")
    parser.add_argument("--against")
    given = parser.parse_args()
    sections = {"faults": faults, "doppler": doppler, "clean": clean, "memory": memory}
    sections["speed"] = lambda: speed(given.against)
    if unknown := set(given.sections) - set(sections):
        parser.error(f"no section {', '.join(unknown)}; there are {', '.join(sections)}")
    for name in given.sections or sections:
        sections[name]()
