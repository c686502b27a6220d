"""Our margins on six PUSCH requirements of TS 38.104, for docs/nr.md."""

from __future__ import annotations

import functools

from gnuradio.mimodet import nr
from gnuradio.mimodet.sim.counts import interval
from gnuradio.mimodet.sim.link import Piece
from gnuradio.mimodet.sim.uplink import Uplink

from common import table

# Each reference channel's MCS and fading, and its required SNR in dB by the number of antennas.
REQUIREMENTS = {
    "G-FR1-A3-28": (2, "TDLB100-400", {2: 1.4, 4: -2.2, 8: -5.2}),
    "G-FR1-A4-28": (16, "TDLC300-100", {2: 19.2, 4: 11.6, 8: 7.1}),
}
TARGET, TRANSMISSIONS, CFO_HZ = 0.7, 4, 200
SEARCH_BLOCKS, BLOCKS, STEP_DB = 8, 200, 0.5


@functools.cache
def throughput(link: Uplink, snr_db: float, blocks: int) -> tuple[float, float]:
    """Return the share of the highest throughput, and half the width of its 95% interval."""
    counts = link.run_piece(link.contender("auto"), Piece(0, snr_db, blocks))
    low, high = interval(counts.block_errors, counts.block_squares, counts.blocks, counts.draws)
    return 1 - counts.block_errors / counts.blocks, (high - low) / 2


def crossing(link: Uplink, snr_db: float) -> tuple[float, float]:
    """Return the SNR at which the throughput reaches the target, and its uncertainty."""
    for blocks in (SEARCH_BLOCKS, BLOCKS):
        while throughput(link, snr_db, blocks)[0] < TARGET:
            snr_db += STEP_DB
        while throughput(link, snr_db - STEP_DB, blocks)[0] >= TARGET:
            snr_db -= STEP_DB
    (above, error), (below, _) = (throughput(link, snr_db - d, BLOCKS) for d in (0, STEP_DB))
    slope = (above - below) / STEP_DB
    return snr_db - (above - TARGET) / slope, error / slope


def main() -> None:
    """Print a row for each requirement."""
    rows = []
    for name, (mcs, model, required) in REQUIREMENTS.items():
        grant = nr.Grant(rb_size=273, mcs_index=mcs, dmrs_ports=[0, 1])
        for n_rx, snr_db in required.items():
            link = Uplink((grant,), 273, 30, n_rx, (model,), CFO_HZ, TRANSMISSIONS)
            there, (ours, error) = throughput(link, snr_db, BLOCKS)[0], crossing(link, snr_db)
            figures = f"{there:.0%}", f"{ours:.1f} ± {error:.1f}", f"{snr_db - ours:.1f}"
            rows.append([name, model, n_rx, snr_db, *figures])
    heads = ["reference channel", "fading", "antennas", "required SNR", "our throughput there"]
    table("SNRs in dB", [*heads, "our SNR for 70%", "margin"], rows)


if __name__ == "__main__":
    main()
