"""PUSCH slots that Sionna makes, kept in build/nr between runs."""

from __future__ import annotations

import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from gnuradio.mimodet import nr
from gnuradio.mimodet._types import Array
from gnuradio.mimodet.channels.fading import complex_normal

HERE = Path(__file__).resolve().parent
KEPT = HERE.parent / "build" / "nr"
SLOTS, SEED = {"tdl_2x4": 300, "umi_8x16": 300, "umi_8x8": 400}, 7


def sionna(*arguments: object) -> None:
    """Run the peer's script."""
    python = os.environ.get("MIMODET_SIONNA_PYTHON", HERE.parent / "build/sionna/bin/python")
    command = [python, HERE / "peer_sionna_pusch.py", *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


class Scenario:
    """Slots without noise, and what was sent in them."""

    def __init__(self, name: str) -> None:
        if not (path := KEPT / f"{name}.npz").exists():
            KEPT.mkdir(parents=True, exist_ok=True)
            sionna("slots", name, SLOTS[name], SEED, path)
        with np.load(path) as stored:
            self._clean, self.payloads = stored["clean"], stored["payloads"]
            self.grants = [nr.Grant(**fields) for fields in json.loads(str(stored["grants"]))]
            self._noise_var = float(stored["noise_var_at_0_db"])

    def noise_var(self, ebn0_db: float) -> float:
        """Return the noise variance, by Sionna's definition of Eb/N0."""
        return float(self._noise_var * 10 ** (-ebn0_db / 10))

    def grids(self, ebn0_db: float) -> Iterator[Array]:
        """Yield each slot, with the same noise at every level."""
        rng, level = np.random.default_rng(SEED), np.float32(self.noise_var(ebn0_db) ** 0.5)
        for clean in self._clean:
            yield clean + level * complex_normal(rng, *clean.shape)

    def errors(self, slot: int, blocks: list[nr.TransportBlock]) -> int:
        """Count the transport blocks that are not what was sent."""
        pairs = zip(blocks, self.payloads[slot], strict=True)
        return sum(block.payload != sent.tobytes() for block, sent in pairs)
