"""Runs Sionna's LDPC decoder, alone or iterating with its MMSE-PIC. Runs in Sionna's own venv."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable

import numpy as np
import torch
from scipy import sparse
from sionna.phy import mimo
from sionna.phy.fec.ldpc import LDPCBPDecoder
from sionna.phy.mapping import Mapper

BATCHES = (16, 32, 64, 128)

torch.set_num_threads(1)
torch.set_grad_enabled(False)
torch.manual_seed(0)
job, source, target = sys.argv[1:]
given = np.load(source)
checks = sparse.csr_matrix(given["checks"].astype(np.float32))
iterations = int(given["iterations"])


def best_batch(work: Callable[[slice], object]) -> tuple[int, float]:
    """Return the fastest batch size, and its processor time for a word."""
    times = {}
    work(slice(4))
    for batch in BATCHES:
        runs = []
        for _ in range(2):
            began = time.process_time()
            work(slice(batch))
            runs.append(time.process_time() - began)
        times[batch] = min(runs) / batch
    return min(times.items(), key=lambda pair: pair[1])


def over_all(work: Callable[[slice], torch.Tensor], words: int, batch: int) -> np.ndarray:
    """Run every word."""
    return torch.cat([work(slice(i, i + batch)) for i in range(0, words, batch)]).numpy()


if job == "decode":
    decoder = LDPCBPDecoder(checks, num_iter=iterations)
    llrs = torch.from_numpy(given["llrs"])
    timed = len(llrs) <= max(BATCHES)  # a larger sample is for its errors
    batch, seconds = best_batch(lambda part: decoder(llrs[part])) if timed else (32, np.nan)
    np.savez(target, words=over_all(lambda p: decoder(llrs[p]), len(llrs), batch), seconds=seconds)
else:
    # 4x4 16-QAM with a new H for each vector. Drawing the channel is not timed.
    words, order = torch.from_numpy(given["words"]).float(), torch.randperm(checks.shape[1])
    back, noise_var = torch.argsort(order), float(given["noise_var"])
    x = Mapper("qam", 4)(words[:, order]).reshape(len(words), -1, 4, 1)
    H = torch.randn(*x.shape[:2], 4, 4, dtype=torch.complex64)
    y = (H @ x)[..., 0] + noise_var**0.5 * torch.randn(*x.shape[:3], dtype=torch.complex64)
    S = noise_var * torch.eye(4, dtype=torch.complex64)
    detector = mimo.MMSEPICDetector("bit", "app", constellation_type="qam", num_bits_per_symbol=4)
    decoder = LDPCBPDecoder(checks, num_iter=iterations, hard_out=False, llr_max=None)

    def receive(part: slice) -> torch.Tensor:
        """Detect and decode in turn."""
        prior = torch.zeros(*y[part].shape, 4)
        for _ in range(int(given["passes"])):
            found = detector(y[part], H[part], S.expand(*H[part].shape), prior)
            llrs = found.flatten(1)[:, back].clamp(-20, 20)
            posteriors = decoder(llrs)
            prior = (posteriors - llrs)[:, order].clamp(-20, 20).reshape(prior.shape)
        return posteriors > 0

    batch, seconds = best_batch(receive)
    np.savez(target, words=over_all(receive, len(words), batch), seconds=seconds)
