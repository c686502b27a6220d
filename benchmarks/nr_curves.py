"""The NR receiver's BLER on Sionna's slots: docs/images/nr-curves.csv, and its plot.

With `plot`, it only draws the stored figures again.
"""

from __future__ import annotations

import csv
import itertools
import sys
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr.receiver import DEFAULT_PASSES

from common import IMAGES, table
from nr_scenarios import Scenario

DETECTORS, TARGET = ("auto", "detnet", "mmse"), 0.1
COLUMNS = ["scenario", "detector", "passes", "ebn0_db", "blocks", "block_errors"]
# The Eb/N0 in dB at which the default starts, and the steps from there.
SWEEPS = {"tdl_2x4": (-0.6, 0.6), "umi_8x16": (-5.4, 0.7), "umi_8x8": (0.0, 0.85)}
# At a BLER of 0.1. Those of tdl_2x4 are quoted from the results in github.com/NVlabs/neural_rx. The
# others were measured on 80 to 400 slots, and are good to 0.4 dB.
PEERS = {
    "neural_rx, large": ("*", {"tdl_2x4": 2.27}),
    "neural_rx, real-time": ("P", {"tdl_2x4": 2.95}),
    "Sionna, LMMSE and K-best": ("s", {"tdl_2x4": 2.43, "umi_8x16": -1.1, "umi_8x8": 6.3}),
    "Sionna, LS and LMMSE": ("D", {"tdl_2x4": 4.19, "umi_8x16": 0.8, "umi_8x8": 13.8}),
}


def curve(name: str, slots: Scenario, detector: str, passes: int) -> Iterator[list[object]]:
    """Yield the points down to a BLER of 0.03. Each ends after 100 slots with errors."""
    ebn0_db, step = SWEEPS[name]
    for _ in range(14):
        errors = blocks = bad_slots = 0
        for slot, grid in enumerate(slots.grids(ebn0_db)):
            wrong = slots.errors(slot, nr.receive(grid, slots.grants, 0, 30, detector, passes))
            errors, blocks = errors + wrong, blocks + len(slots.grants)
            if (bad_slots := bad_slots + bool(wrong)) == 100:
                break
        yield [name, detector, passes, round(ebn0_db, 2), blocks, errors]
        if errors < 0.03 * blocks:
            return
        ebn0_db += step * (2 if name == "umi_8x8" and passes == 1 else 1)


def measure() -> None:
    """Write every curve."""
    with (IMAGES / "nr-curves.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for name in SWEEPS:
            slots = Scenario(name)
            for passes, detector in itertools.product((DEFAULT_PASSES, 1), DETECTORS):
                writer.writerows(curve(name, slots, detector, passes))
                file.flush()


def plot() -> None:
    """Draw the curves, and print where each crosses the target."""
    stored = np.genfromtxt(
        IMAGES / "nr-curves.csv", None, delimiter=",", names=True, encoding="ascii"
    )
    figure, panels = plt.subplots(1, 3, figsize=(11, 4.3), sharey=True, layout="constrained")
    rows = []
    for passes, detector in itertools.product((DEFAULT_PASSES, 1), DETECTORS):
        row: list[object] = [label := f"{detector}, {'1 pass' if passes == 1 else 'default'}"]
        own = stored[(stored["detector"] == detector) & (stored["passes"] == passes)]
        for panel, name in zip(panels, SWEEPS, strict=True):
            points = own[(own["scenario"] == name) & (own["block_errors"] > 0)]
            x, bler = points["ebn0_db"], points["block_errors"] / points["blocks"]
            style = f"C{DETECTORS.index(detector)}.{'--' if passes == 1 else '-'}"
            panel.semilogy(x, bler, style, label=label)
            row.append(f"{np.interp(-np.log(TARGET), -np.log(bler), x, np.nan, np.nan):.2f}")
        rows.append(row)
    for panel, name in zip(panels, SWEEPS, strict=True):
        for label, (marker, crossings) in PEERS.items():
            panel.plot(
                crossings.get(name, np.nan), TARGET, f"k{marker}", fillstyle="none", label=label
            )
        panel.set(title=name, xlabel="Eb/N0, dB", ylim=(0.01, 1.05))
        panel.grid(which="both", alpha=0.3)
    panels[0].set_ylabel("BLER")
    legend = figure.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=5)
    legend.set_frame_on(False)
    figure.set_layout_engine("constrained", rect=(0, 0.12, 1, 0.88))
    figure.savefig(IMAGES / "nr-curves.png", dpi=90)
    table(f"Eb/N0 in dB at a BLER of {TARGET}", ["receiver", *SWEEPS], rows)


if __name__ == "__main__":
    if sys.argv[1:] != ["plot"]:
        measure()
    plot()
