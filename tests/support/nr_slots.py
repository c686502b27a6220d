"""Multi-user NR slots on the resource grid: simulated ones, and sums of real devices' signals."""

import dataclasses
import json

import numpy as np
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr.grant import CDM_GROUPS
from gnuradio.mimodet.nr.resources import dmrs

from .fading_grid import Law, gaussian
from .nr import payload_of
from .outside import OUTSIDE

MICROSECOND, HERTZ = 0.03, 1 / 28000  # at 30 kHz, in the units of a Law


def heard(rng, grant, n_rx, n_rb, law, snr_db, slot=0):
    """Return one user's grid after fading, for noise of variance 1."""
    H = law.draw(rng, 14, 12 * n_rb, n_rx, grant.n_layers)
    x = nr.transmit(payload_of(grant), grant, n_rb, slot)
    return 10 ** (snr_db / 20) * np.einsum("skrt,tsk->rsk", H, x)


def noisy(rng, grid):
    return grid + gaussian(rng, *grid.shape)


def failed(grid, grants, slot=0, **options):
    """Return the RNTIs whose payload does not arrive."""
    blocks = nr.receive(grid, grants, slot, **options)
    assert all(block.payload in (None, payload_of(block.grant)) for block in blocks)
    return [block.grant.rnti for block in blocks if block.payload is None]


def mixed_slot(seed, snr_db):
    """Return a grid and grants of users who differ in all that they may, under another cell.

    There are two antennas more than layers, and the weakest layer has `snr_db`.
    """
    rng = np.random.default_rng(seed)
    kind, length = 1 + seed % 2, 1 + seed // 2 % 2
    groups, n_rb = CDM_GROUPS[kind], int(rng.choice([3, 8, 24]))
    ports = rng.permutation(2 * groups * length)[: rng.integers(2, 2 * groups * length + 1)]
    firsts = ((2, 11), (2, 7, 11))[rng.integers(2)] if length == 1 else (2, 10)
    grants, n_rx = [], len(ports) + 2
    while len(ports):
        own, ports = np.split(ports, [rng.choice([1, 1, 2, 3, 4])])
        size, start = rng.integers(n_rb // 3, n_rb) + 1, rng.integers(3)
        grant = nr.Grant(
            rnti=1 + len(grants),
            rb_start=rng.integers(n_rb - size + 1),
            rb_size=size,
            start_symbol=start,
            n_symbols=rng.integers(12, 15) - start,
            mcs_index=rng.integers(2, 20),
            dmrs_symbols=[first + k for first in firsts for k in range(length)],
            dmrs_type=kind,
            dmrs_length=length,
            dmrs_ports=sorted(own),
            cdm_groups_without_data=groups,
        )
        grants.append(grant)
    size = rng.integers(n_rb) + 1
    neighbour = nr.Grant(
        rnti=99,
        rb_start=rng.integers(n_rb - size + 1),
        rb_size=size,
        mcs_index=9,
        dmrs_scrambling_id=7,
    )
    grid = 0
    for grant in [*grants, neighbour]:
        spread, delay = rng.choice([0.03, 0.1, 0.3]), rng.uniform(-0.5, 1.2)
        doppler, cfo = rng.choice([5, 70, 200]), rng.uniform(-300, 300)
        law = Law(spread * MICROSECOND, doppler * HERTZ, delay * MICROSECOND, cfo * HERTZ)
        level = rng.uniform(-10, 10) if grant is neighbour else rng.choice([0, 0, 6, 15])
        grid = grid + heard(rng, grant, n_rx, n_rb, law, snr_db + level)
    return noisy(rng, grid), grants


def outside_slots(name):
    """Yield each grid with its grants, its slot's number and spacing, and its payloads."""
    arrays = np.load(OUTSIDE / "nr" / f"{name}.npz")
    for key, case in json.loads((OUTSIDE / "nr" / f"{name}.json").read_text()).items():
        grants = [nr.Grant(**fields) for fields in case["grants"]]
        payloads = [arrays[f"{key}.payload{user}"].tobytes() for user in range(len(grants))]
        yield arrays[key], grants, (case["slot"], case["spacing_khz"]), payloads


def moved(grid, grant, slot, port):
    """Return a device's part of a grid, and its grant, as if it had sent from PRB 0 on `port`."""
    new = dataclasses.replace(grant, rb_start=0, dmrs_ports=[port])
    part = grid[..., grant.subcarriers].copy()
    (symbols, was, old_values), (_, now, values) = dmrs(grant, slot), dmrs(new, slot)
    rows = symbols[:, None]
    if port >= 2:  # the other comb; the channel's turn from one subcarrier to the next goes along
        channel = grid[:, rows, was[0]] / old_values[0]
        turn = np.exp(0.5j * np.angle(np.vdot(channel[..., :-1], channel[..., 1:])))
        part[:, rows, now[0] - 1] = part[:, rows, now[0]]
        values = values * turn
    part[:, rows, now[0]] = grid[:, rows, was[0]] * values[0] / old_values[0]
    return part, new
