"""The NR transmitter against grids and coded bits from other implementations."""

import itertools
import json
import re

import numpy as np
import pytest
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr import ulsch

from support.nr import bits_of, scrambling
from support.outside import OUTSIDE, needs_outside

pytestmark = needs_outside


def cases(name):
    described = json.loads((OUTSIDE / "nr" / f"{name}.json").read_text())
    return described, np.load(OUTSIDE / "nr" / f"{name}.npz")


def test_every_grid_of_layers():
    described, arrays = cases("vectors")
    names = [name for name in described if name.startswith("layers_")]
    assert len(names) == 26
    for name in names:
        grant, wanted = nr.Grant(**described[name]["grants"][0]), arrays[name]
        n_rb, slot = wanted.shape[-1] // 12, described[name]["slot"]
        sent = nr.transmit(arrays[f"{name}.payload0"], grant, n_rb, slot)
        assert np.abs(sent - wanted).max() < 1e-5, name


def grant_with(table, mcs, layers, prbs, coded_bits, **fields):
    """The rows do not say which symbols they fill, and any with as many coded bits will do."""
    for n_symbols, dmrs_symbols, groups in itertools.product(range(5, 15), ([0], [0, 3]), (1, 2)):
        grant = nr.Grant(
            mcs_table=table,
            mcs_index=mcs,
            rb_size=prbs,
            n_symbols=n_symbols,
            dmrs_symbols=dmrs_symbols,
            dmrs_ports=range(layers),
            cdm_groups_without_data=2 if layers > 2 else groups,
            **fields,
        )
        if grant.n_coded == coded_bits:
            return grant
    raise AssertionError(f"no grant has {coded_bits} coded bits")


def test_every_row_of_coded_bits():
    described, arrays = cases("ulsch")
    assert len(described) == 88
    for name, case in described.items():
        sizes = *map(int, re.findall(r"\d+", name)), case["coded_bits"]
        payload, sequence = arrays[f"{name}.payload"].tobytes(), scrambling(grant_with(*sizes))
        for rv, row in zip(case["rv"], arrays[name], strict=True):
            grant = grant_with(*sizes, rv=rv)
            assert grant.tb_size == len(payload), name
            assert grant.bits_per_symbol == case["bits_per_symbol"], name
            assert grant.code_rate * 1024 == pytest.approx(case["rate_x1024"]), name
            coded = bits_of(ulsch.encode(payload, grant), grant).ravel() ^ sequence
            assert np.array_equal(np.packbits(coded), row), (name, rv)


def test_the_sizes_of_transport_blocks_from_commercial_devices():
    described, arrays = cases("air")
    for name, slot in described.items():
        for index, fields in enumerate(slot["grants"]):
            assert nr.Grant(**fields).tb_size == len(arrays[f"{name}.payload{index}"])
