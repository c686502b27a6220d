"""The NR receiver on grids from another implementation, and on slots from commercial devices."""

import itertools

import numpy as np
import pytest
from gnuradio.mimodet import nr

from support.nr_slots import HERTZ, MICROSECOND, moved, noisy, outside_slots
from support.outside import needs_outside

pytestmark = needs_outside


def test_every_reference_grid():
    cases = list(outside_slots("vectors"))
    assert len(cases) == 42
    for grid, grants, when, payloads in cases:
        assert [block.payload for block in nr.receive(grid, grants, *when)] == payloads, grants


def test_every_transport_block_from_commercial_devices():
    cases = list(outside_slots("air"))
    assert sum(len(payloads) for *_, payloads in cases) == 11
    for grid, grants, when, payloads in cases:
        assert [block.payload for block in nr.receive(grid, grants, *when)] == payloads


def devices():
    """The nine transmissions of 5 PRBs, which have 2.4 bits on each symbol. All are in slot 4."""
    return [
        (grid, grant, payload)
        for grid, grants, _, payloads in outside_slots("air")
        for grant, payload in zip(grants, payloads, strict=True)
        if grant.rb_size == 5
    ]


def at_level(rng, part, snr_db):
    """Scale a device's signal, and add up to 1.5 us of timing offset and 300 Hz of CFO."""
    delay, cfo = rng.uniform(-1.5, 1.5) * MICROSECOND, rng.uniform(-300, 300) * HERTZ
    turn = np.exp(2j * np.pi * (cfo * np.arange(14)[:, None] - delay * np.arange(60)))
    return part * turn * 10 ** (snr_db / 20) / np.sqrt(np.mean(abs(part[:, :13]) ** 2))


def test_devices_heard_weakly_on_two_antennas():
    """Two antennas at 7 dB are 3.7 dB above Shannon's limit for this rate."""
    rng, pairs = np.random.default_rng(0), itertools.combinations(range(4), 2)
    for (grid, grant, payload), pair in itertools.product(devices(), pairs):
        part, grant = moved(grid[list(pair)], grant, 4, 0)
        [block] = nr.receive(noisy(rng, at_level(rng, part, 7)), [grant], 4)
        assert block.payload == payload and block.snr_db == pytest.approx(7, abs=1.5)


@pytest.mark.parametrize(("users", "known"), [(2, 2), (3, 3), (4, 4), (3, 2)])
def test_devices_added_on_the_same_prbs(users, known):
    """Their powers differ by up to 15 dB. One whose grant is not known is another cell's."""
    rng, first_slot = np.random.default_rng(users), devices()[:5]
    for chosen in itertools.combinations(first_slot, users):
        total, grants = 0, []
        for (grid, grant, _), port in zip(chosen, rng.permutation(4), strict=False):
            if len(grants) < known:
                part, grant = moved(grid, grant, 4, int(port))
                grants.append(grant)
            else:
                part = grid[..., grant.subcarriers]
            total = total + at_level(rng, part, rng.uniform(15, 30))
        blocks = nr.receive(noisy(rng, total), grants, 4)
        assert [block.payload for block in blocks] == [sent for *_, sent in chosen[:known]]
