"""Detection and decoding in turn, for users who share resource elements."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..codes.modulation import OWN_SHARE
from .cfo import blind_cfo
from .detection import GroupDetector
from .estimation import GroupChannel, soft_symbols
from .harq import Process
from .ulsch import modulate

# The passes end when none of this many has added this much to a decoder's certainty of its bits.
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
        shifted = _find_cfos(channel, detector, processes) if number == 1 else []
        some_passed = len(waiting) < len(llrs)
        last_progress = number if some_passed or shifted else last_progress
        for user, own in llrs.items():
            payload, decoder = processes[user].payload, processes[user].decoder
            if payload is not None:
                channel.know(user, modulate(payload, decoder.grant))
                continue
            priors[user] = prior = np.zeros_like(own) if user in shifted else decoder.priors()
            certainty = float(np.square(np.tanh(prior.ravel()[::_STRIDE] / 2)).mean())
            if certainty > best[user] + _PROGRESS:
                best[user], last_progress = certainty, number
            if certainty < _PROGRESS and (some_passed or user in shifted):
                channel.forget(user)  # wrong decisions would hold on to the estimate that made them
                continue
            means, variances = soft_symbols(prior + own)
            # The means are shrunk toward 0, and would weigh too little as pilots.
            means *= 1 + variances / (abs(means) ** 2 + variances)
            channel.know(user, means, variances)
            if share := OWN_SHARE.get(detector.name):
                prior += share * own
        if number - last_progress >= _PATIENCE:
            break
        channel.update()
    return passes


def _find_cfos(
    channel: GroupChannel, detector: GroupDetector, processes: Sequence[Process]
) -> list[int]:
    """Seek the CFO of those who failed with a single DM-RS symbol, and return who has one."""
    failed = {user: p.decoder.grant for user, p in enumerate(processes) if p.payload is None}
    blind = {user: grant for user, grant in failed.items() if len(grant.dmrs_symbols) == 1}
    equalised, shifted = detector.equalised() if blind else [], []
    for user, grant in blind.items():
        if cfo := blind_cfo(grant, *equalised[user]):
            channel.assume_cfo(user, cfo)
            shifted.append(user)
    return shifted
