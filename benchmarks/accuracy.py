"""Error rates that the docs quote.

    .venv/bin/python benchmarks/accuracy.py [SECTION ...] [CHANNEL_FILE ...]

The sections are choosing, soft, mismatch, grid, signs, capture, reliability, robust, auto, coded
and authors. It prints Markdown tables, and writes to docs/images and docs/figures. Channel files,
such as measured ones, join the synthetic channels of `soft`, `robust` and `auto`.
"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import numpy as np
from gnuradio import mimodet
from gnuradio.mimodet.channels.fading import ChannelModel

import authors
import choosing
import coded
import mismatch
import reliability
import soft
from common import draw, publish, table
from information import Link

CONSTELLATIONS = ("bpsk", "qpsk", "8psk", "16qam", "64qam")
SHIPPED = (*CONSTELLATIONS, "256qam")
Named = dict[str, ChannelModel]


def synthetic(*cases: tuple[int, int, float]) -> Named:
    """Name channels of (n_tx, n_rx, correlation)."""
    return {
        f"{n_tx}x{n_rx}" + (f", correlation {c}" if c else ""): ChannelModel(
            "kronecker", n_tx, n_rx, c
        )
        for n_tx, n_rx, c in cases
    }


class Draws(Link):
    """Error rates on one set of draws."""

    def rate(self, name: str, snr_db: float, told: bool = True) -> float:
        """Return a detector's symbol error rate. For BPSK, MMSE is widely linear."""
        wide = {"widely_linear": True} if (name, self.sizes[2]) == ("mmse", "bpsk") else {}
        p, det = self.at(snr_db), mimodet.detector(name, *self.sizes, **wide)
        return p.error_rate(det.symbols(p.y, p.H, p.noise_var if told else None))

    def ml_bound(self, snr_db: float) -> float:
        """Return auto's error rate without the errors that ML might not make.

        Those are the vectors where what was sent fits y better than auto's answer. An exact
        search would not finish on the hardest channels.
        """
        p, det = self.at(snr_db), mimodet.detector("auto", *self.sizes)
        found = det.symbols(p.y, p.H, p.noise_var)
        ours, truth = (
            np.linalg.norm(p.y - np.einsum("brt,bt->br", p.H, det.points[x]), axis=1)
            for x in (found, p.sent)
        )
        return p.error_rate(np.where((truth < ours)[:, None], p.sent, found))

    def snr_for_rate(
        self, name: str, rate: float, low: float = -15, high: float = 85, steps: int = 9
    ) -> float:
        """Bisect for the SNR at which a detector has this error rate."""
        for _ in range(steps):
            middle = (low + high) / 2
            low, high = (middle, high) if self.rate(name, middle) > rate else (low, middle)
        return high


def robust(files: Named) -> None:
    """Print DetNet's errors over MMSE's, at their worst over MMSE's working range."""
    cases = synthetic(
        (2, 2, 0),
        (2, 8, 0),
        (4, 4, 0),
        (16, 16, 0),
        (32, 64, 0),
        (2, 2, 0.9),
        (4, 4, 0.9),
        (16, 32, 0.9),
        (32, 64, 0.9),
    )
    rows = []
    for label, channel in (cases | files).items():
        for constellation in SHIPPED:
            draws = Draws(channel, constellation, 200_000 if channel.n_tx < 16 else 32_000)
            snrs = [draws.snr_for_rate("mmse", rate) for rate in (1e-1, 1e-2, 1e-3)]
            worst = [
                max(draws.rate("detnet", snr, told) / draws.rate("mmse", snr) for snr in snrs)
                for told in (True, False)
            ]
            rows.append([label, constellation, *(round(each, 2) for each in worst)])
    publish("detnet-over-mmse", ["channel", "constellation", "with_noise_var", "without"], rows)

    names, rows = ("mmse", "ep", "detnet", "auto", "sphere"), []
    hard = [
        *zip(synthetic((4, 4, 0), (8, 8, 0), (8, 16, 0.7)).items(), (24, 23, 20), strict=True),
        *((item, 24.2) for item in files.items()),
    ]
    for (label, channel), snr_db in hard:
        p = draw(channel, "16qam", snr_db, 100_000, normalise=True)
        detectors = [mimodet.detector(name, channel.n_tx, channel.n_rx, "16qam") for name in names]
        rows.append(
            [
                f"{label}, {snr_db} dB",
                *(f"{p.error_rate(det.symbols(p.y, p.H, p.noise_var)):.1e}" for det in detectors),
            ]
        )
    publish("hard-decisions", ["channel", *names], rows)


def auto(files: Named) -> None:
    """Print how much more SNR auto needs than ML for a rate of 1e-3."""
    cases = synthetic(
        (2, 2, 0),
        (4, 4, 0),
        (8, 8, 0),
        (16, 16, 0),
        (4, 4, 0.9),
        (8, 16, 0.7),
        (8, 8, 0.9),
        (16, 32, 0.9),
        (16, 16, 0.9),
    )
    rows = []
    for label, channel in (cases | files).items():
        cells = []
        for constellation in CONSTELLATIONS:
            # Coming down from above avoids the low SNRs at which a search takes long.
            few, snr_db = Draws(channel, constellation, 16_000), 62.0
            while few.rate("auto", snr_db - 1) < 2e-3:
                snr_db -= 1
            draws = Draws(channel, constellation, 160_000)
            ours = draws.snr_for_rate("auto", 1e-3, snr_db - 1, snr_db + 7, 7)
            # The same draws serve both, so a gap far below either's own uncertainty shows.
            steps = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0)
            gap = next((step for step in steps if draws.ml_bound(ours - step) > 1e-3), np.inf)
            cells.append(f"< {gap}")
        rows.append([label, *cells])
    table("auto's loss to ML, in dB", ["channel", *CONSTELLATIONS], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the node budget")
    paths = [Path(word) for word in sys.argv[1:] if Path(word).is_file()]
    given = {path.stem: ChannelModel.of_matrices(mimodet.read_channels(path)) for path in paths}
    sections = {
        "robust": lambda: robust(given),
        "auto": lambda: auto(given),
        "choosing": choosing.report,
        "soft": lambda: soft.losses(given),
        "mismatch": mismatch.losses,
        "grid": mismatch.grid,
        "signs": soft.signs,
        "capture": soft.capture,
        "coded": coded.packet_errors,
        "reliability": reliability.report,
        "authors": authors.report,
    }
    wanted = [word for word in sys.argv[1:] if Path(word) not in paths]
    if unknown := set(wanted) - set(sections):
        sys.exit(f"no section or file {', '.join(unknown)}; the sections are {', '.join(sections)}")
    for section in wanted or sections:
        sections[section]()
