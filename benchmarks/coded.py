"""What soft output buys in the OFDM link."""

from __future__ import annotations

import numpy as np
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet.sim.counts import interval
from gnuradio.mimodet.sim.plots import Series, new_figure, save_figure
from gnuradio.mimodet.sim.plots import draw as draw_curves

from common import IMAGES, table

PACKET_BYTES, PACKETS, TARGET = 200, 1000, 0.1


def lost_packets(n: int, snr_db: float, detector: str, soft: bool) -> int:
    """Run the whole link, with a new channel for each frame, and count the packets lost."""
    graph, tx = gr.top_block(), mimodet.ofdm_transmitter(n, "16qam", PACKET_BYTES)
    channel = mimodet.multipath_channel(
        n, n, snr_db, taps=6, frequency_offset=0.002, coherence=tx.frame_samples()
    )
    rx = mimodet.ofdm_receiver(n, n, "16qam", PACKET_BYTES, detector=detector, soft=soft)
    payload = np.random.default_rng(0).integers(256, size=PACKETS * PACKET_BYTES)
    graph.connect(blocks.vector_source_b(payload.tolist()), tx)
    graph.connect(rx, blocks.null_sink(1))
    for antenna in range(n):
        graph.connect((tx, antenna), (channel, antenna), (rx, antenna))
    mimodet.run(graph)
    return int(PACKETS - rx.packets())


def packet_errors() -> None:
    """Draw the packet error rates, and print the SNR at which each reaches the target."""
    figure, panels = new_figure(2, 1, 6.0, 4.0)
    rows = []
    for axes, n in zip(panels, (2, 4), strict=True):
        curves = []
        for detector in ("mmse", "detnet", "auto"):
            needed = []
            for soft in (False, True):
                points: list[tuple[float, float, float, float]] = []
                while not points or points[-1][1] > 0.01:
                    snr_db = (8 if soft else 12) + 2 * len(points)
                    lost = lost_packets(n, snr_db, detector, soft)
                    points.append((snr_db, lost / PACKETS, *interval(lost, lost, PACKETS, PACKETS)))
                curves.append(Series(f"{detector}, {'soft' if soft else 'hard'}", points))
                snrs, rates = np.array(points).T[:2]
                needed.append(float(np.interp(-np.log(TARGET), -np.log(rates + 1e-4), snrs)))
            rows.append(
                [f"{n}x{n}", detector, *(f"{db:.1f}" for db in (*needed, needed[0] - needed[1]))]
            )
        draw_curves(
            axes,
            curves,
            f"{n} tx, {n} rx, 16-QAM, rate 1/2",
            "SNR per receive antenna (dB)",
            "packet error rate",
        )
    save_figure(figure, IMAGES / "coded.png")
    table(
        f"SNR in dB for a packet error rate of {TARGET}",
        ["link", "detector", "hard", "soft", "gain"],
        rows,
    )
