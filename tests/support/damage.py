"""Seeded damage to a file's bytes."""

import numpy as np


def damaged(content, seed):
    rng, data = np.random.default_rng(seed), bytearray(content)
    for _ in range(rng.integers(1, 4)):
        # Half of the damage goes near the ends, where the headers are.
        at = int(
            rng.integers(len(data)) if rng.random() < 0.5 else rng.integers(-200, 200) % len(data)
        )
        kind = rng.integers(5)
        if kind == 0:
            del data[max(at, 1) :]
        elif kind == 1:
            data[at:at] = rng.bytes(int(rng.integers(1, 5)))
        else:
            data[at] = rng.choice([0, 255, ord("9"), data[at] ^ 1 << rng.integers(8)])
    return bytes(data)
