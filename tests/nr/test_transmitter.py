"""The NR transmitter without outside data.

The digests were taken from a transmitter that matched all of test_outside_vectors.py.
"""

import dataclasses
import hashlib

import numpy as np
import pytest
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr.mcs import MCS_TABLES

from support.nr import gold, payload_of, random_grant

BY_RV = "017311d7e69a5097", "d9cc0810ad229279", "6c1b22a1a848c462", "2c26a2c5f06bb669"


def digest(grids):
    total = hashlib.sha256()
    for grid in grids:
        total.update(np.rint(100 * grid.view(np.float32)).astype("<i2").tobytes())
    return total.hexdigest()[:16]


@pytest.mark.parametrize("rv", range(4))
def test_the_grids_of_every_kind_of_grant(target, rv):
    grants = [random_grant(1000 * rv + seed, rv=rv) for seed in range(40)]
    grids = (nr.transmit(payload_of(g), g, slot=k % 20) for k, g in enumerate(grants))
    assert digest(grids) == BY_RV[rv]


def test_the_grids_of_every_mcs(target):
    grants = [
        nr.Grant(rb_size=prbs, mcs_table=table, mcs_index=index)
        for table, rows in MCS_TABLES.items()
        for index, (_, rate) in enumerate(rows)
        for prbs in (3, 37)
        if rate
    ]
    assert digest(nr.transmit(payload_of(grant), grant) for grant in grants) == "7ad4a228399c682d"


def test_the_dmrs_counts_from_common_resource_block_0():
    fields = {"dmrs_ports": [3], "dmrs_scrambling_id": 700, "n_scid": 1}
    grant = nr.Grant(rb_start=5, rb_size=2, mcs_index=0, **fields)
    c = 1.0 - 2 * gold((2**17 * (14 * 19 + 11 + 1) * 1401 + 1401) % 2**31, 84)
    wanted = np.zeros(120, complex)
    wanted[61:84:2] = (c[60::2] + 1j * c[61::2]) * np.resize([1, -1], 12)
    sent = nr.transmit(payload_of(grant), grant, n_rb=10, slot=19)
    assert np.allclose(sent[0, 11], wanted, atol=1e-6)


def test_data_has_power_1_and_stays_within_the_allocation():
    grant = nr.Grant(rb_start=3, rb_size=90, mcs_index=20, start_symbol=1, n_symbols=12)
    grid = nr.transmit(payload_of(grant), grant, n_rb=100)
    assert grid.shape == (1, 14, 1200) and grid.dtype == np.complex64
    assert np.mean(np.abs(grid[:, 3:11, grant.subcarriers]) ** 2) == pytest.approx(1, abs=0.03)
    grid[:, grant.symbols, grant.subcarriers] = 0
    assert not grid.any()


def test_what_cannot_be_sent_is_refused():
    grant = nr.Grant(rb_size=4, mcs_index=5)
    payload = payload_of(grant)
    with pytest.raises(ValueError, match="packbits"):
        nr.transmit(np.unpackbits(np.frombuffer(payload, np.uint8)), grant)
    with pytest.raises(TypeError, match="payload"):
        nr.transmit(np.zeros(grant.tb_size), grant)
    with pytest.raises(ValueError, match="n_rb"):
        nr.transmit(payload, dataclasses.replace(grant, rb_start=1), n_rb=4)
    with pytest.raises(ValueError, match="slot"):
        nr.transmit(payload, grant, slot=20)
