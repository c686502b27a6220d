"""Detection and decoding in turn, for users who share resource elements."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..codes.modulation import OWN_SHARE
from .detection import GroupDetector
from .estimation import GroupChannel, soft_symbols
from .harq import Process
from .ulsch import modulate

# The passes end when none of this many has added this much to what a decoder knows of its bits.
_PATIENCE, _PROGRESS = 2, 0.01
_STRIDE = 5  # of the bits on which that is measured; it divides no modulation order


def decode_group(
    channel: GroupChannel, detector: GroupDetector, processes: Sequence[Process], most: int
) -> list[int]:
    """Decode into each user's process, and return the passes that each took.

    After a pass, what the decoders have found serves as pilots for the channel estimate. Users
    whose CRC has passed are cancelled, and the others' bits go to the detector as priors.
    """
    passes, waiting = [0] * len(processes), list(range(len(processes)))
    priors: dict[int, Array] = {}
    best, last_progress = [0.0] * len(processes), 0
    for number in range(1, most + 1):
        llrs = detector.llrs(waiting, priors)
        for user in waiting:
            processes[user].decode(llrs[user])
            passes[user] = number
        waiting = [user for user in waiting if processes[user].payload is None]
        if not waiting or number == most:
            break
        for user, own in llrs.items():
            payload, decoder = processes[user].payload, processes[user].decoder
            if payload is not None:
                channel.know(user, modulate(payload, decoder.grant))
                last_progress = number
                continue
            priors[user] = decoder.priors()
            certainty = float(np.square(np.tanh(priors[user].ravel()[::_STRIDE] / 2)).mean())
            if certainty > best[user] + _PROGRESS:
                best[user], last_progress = certainty, number
            means, variances = soft_symbols(priors[user] + own)
            # The means are shrunk toward 0, and would weigh too little as pilots.
            means *= 1 + variances / (abs(means) ** 2 + variances)
            channel.know(user, means, variances)
            if share := OWN_SHARE.get(detector.name):
                priors[user] += share * own
        if number - last_progress >= _PATIENCE:
            break
        channel.update()
    return passes
