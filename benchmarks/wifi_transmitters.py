"""The Wi-Fi receiver's default detector against the linear ones, on real transmitters.

Each cell has one fault, as large as the standard's EVM limit for its MCS allows, and an SNR at
which some PPDUs fail. The receiver is told nothing, so every cell has channel estimation error too.
"""

from __future__ import annotations

import itertools
import math
import sys
from collections.abc import Callable

import numpy as np
from gnuradio.mimodet import wifi
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.channels import transmitter
from gnuradio.mimodet.channels.fading import complex_normal
from scipy.optimize import brentq

from common import table
from wifi_air import faded, random_ppdus

# Each VHT MCS, its constellation, its EVM limit (Table 21-24), and an SNR in dB.
MCS = ((4, "16-QAM", -19, 19), (7, "64-QAM", -27, 27), (8, "256-QAM", -30, 31))
DETECTORS = ("auto", "mmse", "zf")
Fault = Callable[[Array, float, np.random.Generator], Array]
# A larger size is a larger fault.
FAULTS: dict[str, Fault] = {
    "white error": lambda x, size, rng: transmitter.distorted(x, 20 * math.log10(size), rng),
    "compression": lambda x, size, _: transmitter.compressed(x, -20 * math.log10(size)),
    "clipping": lambda x, size, _: transmitter.compressed(x, -20 * math.log10(size), math.inf),
    "IQ imbalance": lambda x, size, _: transmitter.iq_imbalanced(x, 10 * size, 60 * size),
    "phase noise": lambda x, size, rng: transmitter.with_phase_noise(x, 57 * size, 0.005, rng),
}


def size_for(fault: Fault, x: Array, evm_db: float) -> float:
    """Return the size at which a fault leaves this error, apart from a common gain."""

    def excess(size: float) -> float:
        y = fault(x, size, np.random.default_rng(0))
        wanted = np.vdot(x, y) / np.vdot(x, x) * x
        return float(np.linalg.norm(y - wanted) / np.linalg.norm(wanted)) - 10 ** (evm_db / 20)

    return float(brentq(excess, 1e-3, 0.9, rtol=1e-2))


def main(count: int) -> None:
    """Print the PPDUs lost, and the cells that the default loses by more than chance."""
    rows, losing, rng = [], [], np.random.default_rng(0)
    for streams, (mcs, name, evm_db, snr_db), ldpc in itertools.product((2, 3, 4), MCS, (0, 1)):
        mode = {"format": "vht", "mcs": mcs, "streams": streams, "ldpc": bool(ldpc)}
        sent, ppdus = random_ppdus(rng, count, **mode)
        rows.append([f"{streams}x{streams} {name}, {('BCC', 'LDPC')[ldpc]}"])
        for label, fault in FAULTS.items():
            size = size_for(fault, np.hstack(ppdus[:8]), evm_db)
            y = np.hstack([faded(fault(x, size, rng), streams, rng) for x in ppdus])
            y += np.float32(10 ** (-snr_db / 20)) * complex_normal(rng, *y.shape)
            lost = [sent.difference(*(f.mpdus for f in wifi.receive(y, d))) for d in DETECTORS]
            rows[-1].append(" / ".join(str(len(mpdus)) for mpdus in lost))
            for other in lost[1:]:  # McNemar's test, at two deviations
                if len(lost[0]) - len(other) > 2 * len(lost[0] ^ other) ** 0.5:
                    losing.append(f"{rows[-1][0]}, {label}")
    table(f"PPDUs lost of {count}, by {' / '.join(DETECTORS)}", ["PPDU", *FAULTS], rows)
    print("Cells that the default loses:", "; ".join(losing) or "none")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
