"""Whether LLRs mean what they say, over all the magnitudes that a detector puts out."""

from __future__ import annotations

import numpy as np
from gnuradio import mimodet
from gnuradio.mimodet.channels.fading import ChannelModel
from gnuradio.mimodet.constellations import labels

from common import draw, publish

SYMBOLS = 2_000_000
EDGES = (0, 2, 4, 7, 9, 12, 16, np.inf)
CASES = (
    ("auto", "2x2 64-QAM", ChannelModel("iid", 2, 2), "64qam", 22),
    ("auto", "4x4 16-QAM", ChannelModel("iid", 4, 4), "16qam", 17),
    ("auto", "4x4 256-QAM, correlation 0.5", ChannelModel("kronecker", 4, 4, 0.5), "256qam", 33),
    ("auto", "8x8 64-QAM", ChannelModel("iid", 8, 8), "64qam", 24),
    ("auto", "16x16 16-QAM", ChannelModel("iid", 16, 16), "16qam", 17),
    ("auto", "16x16 64-QAM", ChannelModel("iid", 16, 16), "64qam", 24),
    ("detnet", "2x2 64-QAM", ChannelModel("iid", 2, 2), "64qam", 22),
    ("detnet", "4x4 16-QAM", ChannelModel("iid", 4, 4), "16qam", 17),
    ("detnet", "8x16 16-QAM, correlation 0.7", ChannelModel("kronecker", 8, 16, 0.7), "16qam", 17),
    ("ep", "4x4 16-QAM", ChannelModel("iid", 4, 4), "16qam", 17),
    ("mmse", "4x4 16-QAM", ChannelModel("iid", 4, 4), "16qam", 17),
)


def report() -> None:
    """Write the errors seen and the errors claimed, in each band of |LLR|."""
    rows = []
    for name, title, channel, constellation, snr_db in CASES:
        p = draw(channel, constellation, snr_db, SYMBOLS // channel.n_tx)
        det = mimodet.detector(name, channel.n_tx, channel.n_rx, constellation)
        llrs = det.llrs(p.y, p.H, p.noise_var).ravel().astype(float)
        wrong = (llrs > 0) != labels(det.points)[p.sent].ravel()
        claimed = np.exp(-np.logaddexp(0, np.abs(llrs)))
        band = np.digitize(np.abs(llrs), EDGES[1:-1])
        bits, seen, due = (np.bincount(band, w, len(EDGES) - 1) for w in (None, wrong, claimed))
        rows += [
            [name, f"{title}, {snr_db} dB", *EDGES[b : b + 2], bits[b], int(seen[b]), float(due[b])]
            for b in np.flatnonzero(bits)
        ]
    heads = ["detector", "case", "llr_from", "llr_to", "bits", "errors", "errors_claimed"]
    publish("reliability", heads, rows)
