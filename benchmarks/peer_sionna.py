"""Times one of Sionna's detectors on a file of problems. Runs in Sionna's own venv."""

from __future__ import annotations

import sys
import time

import numpy as np
import torch
from sionna.phy import mimo
from sionna.phy.mapping import qam

torch.set_num_threads(1)
torch.set_grad_enabled(False)
name, source, target = sys.argv[1:]
problem = np.load(source)
y, H = torch.from_numpy(problem["y"]), torch.from_numpy(problem["H"])
_, n_rx, n_tx = H.shape
S = float(problem["noise_var"]) * torch.eye(n_rx, dtype=torch.complex64)

common = {"output": "symbol", "num_bits_per_symbol": 4, "hard_out": True}
if name == "mmse":
    detector = mimo.LinearDetector(
        "lmmse", demapping_method="maxlog", constellation_type="qam", **common
    )
elif name == "kbest":
    detector = mimo.KBestDetector(num_streams=n_tx, k=16, constellation_type="qam", **common)
else:
    detector = mimo.EPDetector(**common)


def run(first: int, batch: int) -> torch.Tensor:
    """Detect one batch."""
    part = slice(first, first + batch)
    symbols: torch.Tensor = detector(y[part], H[part], S.expand(len(y[part]), -1, -1))
    return symbols


times = {}
for batch in (64, 256, 1024, 4096, 16384):
    runs: list[float] = []
    while batch <= len(y) and (len(runs) < 3 or sum(runs) < 0.3):
        began = time.perf_counter()
        run(0, batch)
        runs.append(time.perf_counter() - began)
        times[batch] = min(runs) / batch
    if batch in times and times[batch] > 1.15 * min(times.values()):
        break
best = min(times, key=times.__getitem__)
decided = torch.cat([run(first, best) for first in range(0, len(y), best)])
np.savez(target, points=qam(4)[decided.numpy()], seconds=times[best], batch=best)
