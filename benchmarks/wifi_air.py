"""PPDUs, and the room that the Wi-Fi benchmarks send them through."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio.mimodet import wifi
from gnuradio.mimodet._types import Array

RATE, SIFS = 20_000_000, 320
PROFILE = np.exp(-np.arange(6))  # the taps' powers, 50 ns apart


def random_mpdu(rng: np.random.Generator, size: int) -> bytes:
    """Return so many bytes, with the FCS."""
    return wifi.with_fcs(rng.bytes(size - 4))


def random_ppdus(
    rng: np.random.Generator, count: int, **mode: Any
) -> tuple[set[bytes], list[Array]]:
    """Return MPDUs of 1000 bytes, and a PPDU for each."""
    mpdus, seeds = [random_mpdu(rng, 1000) for _ in range(count)], rng.integers(1, 128, count)
    ppdus = [wifi.transmit(m, scrambler_seed=s, **mode) for m, s in zip(mpdus, seeds, strict=True)]
    return set(mpdus), ppdus


def faded(ppdu: Array, n_rx: int, rng: np.random.Generator) -> Array:
    """Return a PPDU and a SIFS, through new Rayleigh taps and with a CFO within 100 kHz."""
    sent = np.pad(ppdu, ((0, 0), (SIFS // 2, SIFS // 2)))
    taps = rng.standard_normal((len(PROFILE), n_rx, len(sent), 2)) @ [1, 1j]
    taps *= np.sqrt(PROFILE / PROFILE.sum() / 2)[:, None, None]
    y = sum(np.einsum("rt,ts->rs", H, np.roll(sent, delay, axis=1)) for delay, H in enumerate(taps))
    cycles = rng.uniform(-100e3, 100e3) / RATE * np.arange(sent.shape[1])
    return (y * np.exp(2j * np.pi * cycles)).astype(np.complex64)


def mixed_traffic(rng: np.random.Generator, exchanges: int) -> list[Array]:
    """Return two-stream PPDUs, each followed by its acknowledgement.

    A third each are HT with BCC, HT with LDPC, and VHT A-MPDUs with LDPC and the short GI.
    """
    ppdus = []
    for kind in rng.choice(["bcc", "ldpc", "vht"], exchanges):
        if kind == "vht":
            mpdus = [random_mpdu(rng, 1500) for _ in range(rng.integers(1, 9))]
            mode = {"mcs": rng.integers(5, 8), "streams": 2, "short_gi": True}
        else:
            mpdus, mode = [random_mpdu(rng, rng.integers(60, 1500))], {"mcs": rng.integers(11, 16)}
        ppdus.append(
            wifi.transmit(mpdus, "vht" if kind == "vht" else "ht", ldpc=kind != "bcc", **mode)
        )
        ppdus.append(wifi.transmit(random_mpdu(rng, 32 if kind == "vht" else 14), "legacy", 4))
    return ppdus
