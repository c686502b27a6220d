"""Channels on a resource grid, made of rays, and NR slots that have passed through them.

Delays are in useful symbol lengths and frequencies in cycles per symbol. At 30 kHz, 1 µs is 0.03
and 280 Hz is 0.01.
"""

import numpy as np
from gnuradio.mimodet import nr

from support.nr import payload_of

MICROSECOND, HERTZ = 0.03, 1 / 28000


def normal(rng, *shape):
    return (rng.standard_normal((*shape, 2), np.float32) / np.float32(2**0.5)).view("c8")[..., 0]


def rays(rng, n_rx, shape, spread=0.003, doppler=0.002, delay=0.0, cfo=0.0, count=12):
    """Return (n_rx, symbols, subcarriers) of mean power 1, with an exponential delay profile."""
    delays = delay + np.minimum(rng.exponential(spread, count), 0.07)
    shifts = cfo + doppler * np.cos(rng.uniform(0, np.pi, count))
    in_time = np.exp(2j * np.pi * np.outer(np.arange(shape[0]), shifts))
    across = np.exp(-2j * np.pi * np.outer(delays, np.arange(shape[1])))
    h = (normal(rng, n_rx, 1, count) * in_time) @ across
    return (h / np.sqrt(np.mean(np.abs(h) ** 2))).astype(np.complex64)


def heard(rng, grant, n_rx, n_rb, snr_db, slot=0, payload=None, **channel):
    """Return what the antennas get of one user. Each layer has `snr_db` over noise of power 1."""
    layers = nr.transmit(payload or payload_of(grant), grant, n_rb, slot)
    grid = sum(rays(rng, n_rx, x.shape, **channel) * x for x in layers)
    return np.float32(10 ** (snr_db / 20)) * grid


def slot_of(rng, grants, n_rx, snr_db, **channel):
    """Return a grid with noise. `snr_db` is one value, or one for each user."""
    n_rb = max(grant.rb_start + grant.rb_size for grant in grants)
    grid = normal(rng, n_rx, 14, 12 * n_rb)
    for grant, own in zip(grants, np.broadcast_to(snr_db, len(grants)), strict=True):
        grid += heard(rng, grant, n_rx, n_rb, own, **channel)
    return grid


def users(count, **fields):
    """Users of one layer each, on the same PRBs and on DM-RS ports 0, 1 and so on."""
    if count > 4:
        fields = {"dmrs_length": 2, "dmrs_symbols": [2, 3, 10, 11], **fields}
    if count > 8:
        fields = {"dmrs_type": 2, "cdm_groups_without_data": 3, **fields}
    return [nr.Grant(rnti=1 + port, dmrs_ports=[port], **fields) for port in range(count)]


def passed(blocks):
    """Return for each block whether it has the payload that `heard` sends."""
    assert all(block.payload in (None, payload_of(block.grant)) for block in blocks)
    return [block.payload is not None for block in blocks]
