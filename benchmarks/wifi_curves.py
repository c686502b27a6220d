"""Packet error curves of the Wi-Fi receiver, for docs/wifi.md."""

from __future__ import annotations

import itertools
import math

import numpy as np
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.channels.fading import complex_normal
from gnuradio.mimodet.channels.transmitter import distorted
from gnuradio.mimodet.sim.counts import interval
from gnuradio.mimodet.sim.plots import Series, draw, new_figure, save_figure
from gnuradio.mimodet.wifi.receiver import Receiver

from common import IMAGES, table
from wifi_air import faded, random_ppdus

# Each curve's detector, and whether failed PPDUs get their second attempt.
RECEIVERS = {
    "zf": ("zf", True),
    "mmse": ("mmse", True),
    "detnet": ("detnet", True),
    "auto, first attempt": ("auto", False),
    "auto": ("auto", True),
}
# The title, the mode, the standard's EVM limit for it (Tables 19-22 and 21-24), and a first SNR.
CASES = (
    ("HT MCS 15, 2x2 64-QAM", {"format": "ht", "mcs": 15, "streams": 2}, -27, 23),
    ("HT MCS 31, 4x4 64-QAM", {"format": "ht", "mcs": 31, "streams": 4}, -27, 23),
    ("VHT MCS 8, 2x2 256-QAM", {"format": "vht", "mcs": 8, "streams": 2}, -30, 27),
)
PPDUS, STEP_DB = 1000, 2
TARGET, LOWEST = 0.1, 0.05  # a curve ends at its first error rate below the second
OCCUPIED_DB = 10 * math.log10(56 / 64)  # an EVM counts the error on the subcarriers in use


def curve(label: str, first_db: int, clean: Array, noise: Array, sent: set[bytes]) -> Series:
    """Return the share of the MPDUs that do not arrive, against SNR."""
    points, (detector, second_attempts) = [], RECEIVERS[label]
    for snr_db in range(first_db, first_db + 24, STEP_DB):
        receiver = Receiver(len(clean), detector)
        receiver.decoder.budget.seconds = math.inf if second_attempts else 0
        frames = receiver.receive(clean + np.float32(10 ** (-snr_db / 20)) * noise)
        lost = len(sent.difference(*(frame.mpdus for frame in frames + receiver.finish())))
        points.append((snr_db, lost / PPDUS, *interval(lost, lost, PPDUS, PPDUS)))
        if lost < LOWEST * PPDUS:
            break
    return Series(label, points)


def crossing(series: Series) -> str:
    """Return the SNR at which a curve, straight between its points, falls through the target."""
    for (x0, y0, *_), (x1, y1, *_) in itertools.pairwise(series.points):
        if y0 >= TARGET > y1 > 0:
            return f"{x0 + (x1 - x0) * math.log(y0 / TARGET) / math.log(y0 / y1):.1f}"
    return "-"


def main() -> None:
    """Draw the curves at the EVM limit, and print where nine PPDUs in ten arrive."""
    (figure, panels), rows = new_figure(len(CASES), width=4.4, height=3.8), []
    for axes, (title, mode, evm_db, first_db) in zip(panels, CASES, strict=True):
        rng = np.random.default_rng(mode["mcs"])
        sent, ppdus = random_ppdus(rng, PPDUS, **mode)
        real, perfect = (
            np.hstack(
                [faded(x, mode["streams"], np.random.default_rng(k)) for k, x in enumerate(some)]
            )
            for some in ((distorted(x, evm_db - OCCUPIED_DB, rng) for x in ppdus), ppdus)
        )
        noise = complex_normal(rng, *real.shape)
        curves = [curve(label, first_db, real, noise, sent) for label in RECEIVERS]
        y_label = "" if rows else "packet error rate, with 95% interval"
        draw(axes, curves, f"{title}, EVM {evm_db} dB", "SNR per receive antenna (dB)", y_label)
        axes.set_ylim(1e-2, 1)
        axes.locator_params("x", integer=True)
        lines = axes.get_legend().get_lines()
        axes.get_legend().remove()
        curves.append(curve("auto", first_db, perfect, noise, sent))
        rows.append([title, evm_db, *map(crossing, curves)])
    panels[-1].legend(lines, RECEIVERS, loc="upper left", bbox_to_anchor=(1, 1))
    save_figure(figure, IMAGES / "wifi.png")
    heads = ["PPDU", "EVM", *RECEIVERS, "auto, perfect transmitter"]
    table("SNR in dB at which nine PPDUs in ten arrive", heads, rows)


if __name__ == "__main__":
    main()
