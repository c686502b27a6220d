"""What `auto`'s LLRs lose, and what a fit to a capture gains."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio.mimodet.channels.fading import ChannelModel

from common import publish, table
from information import RATES, Link

CONSTELLATIONS = ("qpsk", "16qam", "64qam", "256qam")
REFERENCE = "kbest:k=256"


def losses(files: dict[str, ChannelModel]) -> None:
    """Print the dB that `auto` needs over a list of 256, at both rates."""
    cases = {
        f"{n}x{n}" + (f", correlation {c}" if c else ""): ChannelModel("kronecker", n, n, c)
        for n in (2, 4, 8, 16)
        for c in (0, 0.5)
    }
    rows = []
    for label, channel in (cases | files).items():
        for constellation in CONSTELLATIONS:
            link = Link(channel, constellation, 32_000)
            ours, reference, lost = link.detector("auto"), link.detector(REFERENCE), []
            for rate in RATES:
                snr = link.snr_for(ours, rate)
                lost.append(round(snr - link.snr_for(reference, rate, snr), 2) + 0)
            rows.append([label, constellation, *lost])
    publish("auto-loss", ["channel", "constellation", *(f"db_lost_at_{r}" for r in RATES)], rows)


def signs() -> None:
    """Print the wrong signs of LLRs beside the wrong bits of `auto.symbols`, at high SNR."""
    rows = []
    for n, constellation, correlation, snr_db in (
        (4, "16qam", 0, 27),
        (4, "64qam", 0.5, 35),
        (4, "256qam", 0.5, 42),
        (8, "16qam", 0, 22),
        (8, "64qam", 0.5, 30),
        (16, "16qam", 0.5, 22),
        (16, "64qam", 0.5, 28),
        (16, "64qam", 0.5, 29),
        (16, "256qam", 0, 32),
        (16, "256qam", 0, 33),
    ):
        link = Link(ChannelModel("kronecker", n, n, correlation), constellation, 1_000_000)
        inputs, auto = link.at(snr_db)[1:], link.detector("auto")
        soft = [
            int((det.llrs(*inputs) * link.signs < 0).sum())
            for det in (auto, link.detector("listnet"))
        ]
        hard = int((auto.detect("bits", *inputs) != (link.signs > 0)).sum())
        rows.append(
            [f"{n}x{n} {constellation}, correlation {correlation}, {snr_db} dB", hard, *soft]
        )
    publish("wrong-bits", ["case", "auto.symbols", "auto.llrs", "listnet.llrs"], rows)


class Impulsive(Link):
    """One vector in twenty has 36 times the noise power. `noise_var` is that of the others."""

    def __init__(self, symbols: int, seed: int) -> None:
        super().__init__(ChannelModel("iid", 4, 6), "64qam", symbols, seed)
        self._noise[np.random.default_rng(seed).random(len(self._noise)) < 0.05] *= 6


def capture() -> None:
    """Fit to impulsive noise, and print the SNR for 0.88 bit per bit on other data."""
    with tempfile.TemporaryDirectory() as folder:
        p, model = Impulsive(400_000, seed=8).at(20), Path(folder, "model.npz")
        np.savez(Path(folder, "capture.npz"), y=p.y, H=p.H, noise_var=p.noise_var, x=p.sent)
        command = ["train", "--capture", "capture.npz", "--constellation", "64qam", "--out", model]
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "gnuradio.mimodet.cli", *command], cwd=folder, check=True
        )
        print(f"The fit took {time.perf_counter() - began:.0f} s.\n")
        link = Impulsive(200_000, seed=9)
        labels = {
            "kbest:k=64": "kbest:k=64",
            "auto": "auto",
            "fitted listnet": f"listnet:model={model}",
        }
        rows = [[name, link.snr_for(link.detector(label), 0.88)] for name, label in labels.items()]
    table("Impulsive noise, 4x6 64-QAM", ["detector", "SNR for 0.88 bit per bit"], rows)
