"""The HARQ buffers of a base station: one for each user and process, in bounded memory."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np

from .._types import Array
from .grant import Grant
from .ulsch import UlschDecoder, encode

_OVERHEAD = 2048  # bytes of Python objects in each process


@dataclass
class Process:
    """One transport block, from its first transmission on."""

    decoder: UlschDecoder
    transmissions: int = 1
    payload: bytes | None = None  # once it has passed in this transmission
    earlier_payload: bytes | None = None  # if it passed in an earlier one

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return _OVERHEAD + self.decoder.nbytes + len(self.payload or self.earlier_payload or b"")

    def decode(self, llrs: Array) -> None:
        """Take this transmission's LLRs, in place of any from an earlier pass."""
        if self.decoder.decode(llrs):
            self.payload = self.decoder.payload
        elif self.earlier_payload and _carries(llrs, self.earlier_payload, self.decoder.grant):
            self.payload = self.earlier_payload


def _carries(llrs: Array, payload: bytes, grant: Grant) -> bool:
    """Tell whether LLRs fit a payload. The grant of new data in between may have been missed."""
    bits = np.unpackbits(encode(payload, grant)[..., None], axis=-1)[..., -grant.bits_per_symbol :]
    # Each is the mean of +1 for a bit that agrees and -1 for one that does not.
    agreements = np.tanh(np.nan_to_num(llrs) / 2) * (2 * bits.astype(np.float32) - 1)
    parts = np.array_split(agreements, 1 + grant.tb_size // 500)  # one code block may differ
    # A part's sum is about its sum of squares if the payload is right, and else about 0.
    return bool(agreements.sum() > 5 * np.linalg.norm(agreements)) and all(
        part.sum() >= np.vdot(part, part) / 2 for part in parts
    )


class HarqBuffers:
    """Holds at most `limit` bytes. What has passed makes room first, and then the oldest."""

    def __init__(self, limit: int) -> None:
        self.limit, self.nbytes, self._lock = limit, 0, threading.Lock()
        self._waiting: dict[tuple[int, int], Process] = {}
        self._passed: dict[tuple[int, int], Process] = {}

    def begin(self, grant: Grant) -> Process:
        """Return a grant's process. A retransmission that fits no buffer stands alone."""
        with self._lock:
            held = self._take((grant.rnti, grant.harq_id))
        if grant.new_data or not held or not held.decoder.continues(grant):
            return Process(UlschDecoder(grant))
        held.decoder.retransmit(grant)
        passed = held.payload or held.earlier_payload
        return Process(held.decoder, held.transmissions + 1, earlier_payload=passed)

    def end(self, process: Process) -> None:
        """Keep what a retransmission would need."""
        grant = process.decoder.grant
        process.decoder.release()
        if process.payload is not None:
            process.decoder = UlschDecoder(grant)
        with self._lock:
            self._take(key := (grant.rnti, grant.harq_id))
            if (size := process.nbytes) > self.limit:
                return
            (self._waiting if process.payload is None else self._passed)[key] = process
            self.nbytes += size
            while self.nbytes > self.limit:
                self._take(next(iter(self._passed or self._waiting)))

    def _take(self, key: tuple[int, int]) -> Process | None:
        process = self._waiting.pop(key, None) or self._passed.pop(key, None)
        self.nbytes -= process.nbytes if process else 0
        return process
