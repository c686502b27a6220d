"""What each detector's LLRs lose, against its time per vector."""

from __future__ import annotations

import time

import numpy as np
from gnuradio import mimodet
from gnuradio.mimodet.channels.fading import ChannelModel
from gnuradio.mimodet.sim.plots import new_figure, save_figure

from common import IMAGES, Problem, publish
from information import Link
from soft import REFERENCE

RATE = 0.9
CASES = {
    "2x2 64-QAM": (ChannelModel("iid", 2, 2), "64qam"),
    "4x4 16-QAM": (ChannelModel("iid", 4, 4), "16qam"),
    "4x4 256-QAM, correlation 0.5": (ChannelModel("kronecker", 4, 4, 0.5), "256qam"),
    "8x8 64-QAM": (ChannelModel("iid", 8, 8), "64qam"),
    "16x16 16-QAM": (ChannelModel("iid", 16, 16), "16qam"),
    "32x64 16-QAM": (ChannelModel("iid", 32, 64), "16qam"),
}
DETECTORS = ("auto", "listnet", "detnet", "mmse", "ep", "amp", "kbest:k=8", "kbest:k=16", REFERENCE)
_MOST_DB = 10  # on the figure; a detector that needs more is drawn at the edge


def _microseconds(detectors: list[mimodet.Detector], p: Problem) -> list[float]:
    """Return each one's least processor time per vector. They take turns, to meet the same load."""
    times = np.empty((9, len(detectors)))
    for turn, number in np.ndindex(times.shape):
        began = time.thread_time()
        detectors[number].llrs(p.y, p.H, p.noise_var)
        times[turn, number] = time.thread_time() - began
    return (1e6 * times.min(0) / len(p.y)).tolist()


def report() -> None:
    """Write the table and draw the figure."""
    figure, panels = new_figure(3, 2, 3.8, 3.2)
    rows = []
    for axes, (title, (channel, constellation)) in zip(panels, CASES.items(), strict=True):
        link = Link(channel, constellation, 32_000)
        detectors = [link.detector(label) for label in DETECTORS]
        best = link.snr_for(detectors[-1], RATE)
        times = _microseconds(detectors, link.at(best).first(16_384 // channel.n_tx))
        for number, (label, det, each) in enumerate(zip(DETECTORS, detectors, times, strict=True)):
            lost = link.snr_for(det, RATE, best) - best
            rows.append([title, label, round(lost, 2) + 0, float(f"{each:.3g}")])
            style = {"color": f"C{number}", "markersize": 14 if label == "auto" else 7}
            axes.plot(each, min(lost, _MOST_DB), "*oDsv^<PX"[number], label=label, **style)
        axes.set(title=title, xscale="log", xlabel="µs per vector", ylabel="dB lost")
        axes.set_xlim(0.02, 300)
        axes.set_yscale("symlog", linthresh=1)
        axes.set_yticks([0, 0.5, 1, 2, 5, _MOST_DB], ["0", "0.5", "1", "2", "5", f"≥ {_MOST_DB}"])
        axes.set_ylim(-0.5, 1.4 * _MOST_DB)
        axes.grid(which="major", alpha=0.25)
    panels[2].legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    save_figure(figure, IMAGES / "choosing.png")
    publish("choosing", ["case", "detector", "db_lost", "us_per_vector"], rows)
