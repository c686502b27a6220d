"""The NR receiver on grids from another implementation, and on slots from commercial devices."""

import json

import numpy as np
from gnuradio.mimodet import nr

from support.outside import OUTSIDE, needs_outside

pytestmark = needs_outside


def slots(name):
    """Yield each grid with its grants, its slot's number and spacing, and its payloads."""
    arrays = np.load(OUTSIDE / "nr" / f"{name}.npz")
    for key, case in json.loads((OUTSIDE / "nr" / f"{name}.json").read_text()).items():
        grants = [nr.Grant(**fields) for fields in case["grants"]]
        payloads = [arrays[f"{key}.payload{user}"].tobytes() for user in range(len(grants))]
        yield arrays[key], grants, (case["slot"], case["spacing_khz"]), payloads


def test_every_reference_grid():
    cases = list(slots("vectors"))
    assert len(cases) == 42
    for grid, grants, when, payloads in cases:
        assert [block.payload for block in nr.receive(grid, grants, *when)] == payloads, grants


def test_every_transport_block_from_commercial_devices():
    cases = list(slots("air"))
    assert sum(len(payloads) for *_, payloads in cases) == 11
    for grid, grants, when, payloads in cases:
        assert [block.payload for block in nr.receive(grid, grants, *when)] == payloads
