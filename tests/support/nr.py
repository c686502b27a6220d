"""Seeded NR grants that cover all that a grant can be, and the UL-SCH written bit by bit."""

import hashlib
import random

import numpy as np
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr.grant import CDM_GROUPS, cdm_group
from gnuradio.mimodet.nr.mcs import MCS_TABLES


def payload_of(grant, seed=0):
    """The same bytes with every version of Python and NumPy."""
    return hashlib.shake_128(f"{seed} {grant.rnti}".encode()).digest(grant.tb_size)


def random_grant(seed, most_prbs=273, **fixed):
    """Small and large allocations are equally likely."""
    draw = random.Random(seed).random

    def below(count):
        return int(draw() * count)

    table, dmrs_type, length = 1 + below(3), 1 + below(2), 1 + below(2)
    rb_size = int((most_prbs + 1) ** draw())
    n_symbols = 2 * length + 2 + below(13 - 2 * length)
    start = below(15 - n_symbols)
    places = sorted(range(start, start + n_symbols - length + 1, length), key=lambda _: draw())
    firsts = places[: min(1 + below(4 // length), len(places) - 1)]
    ports = sorted(range(2 * CDM_GROUPS[dmrs_type] * length), key=lambda _: draw())[: 1 + below(4)]
    groups = 1 + max(cdm_group(dmrs_type, port) for port in ports)
    fields = {
        "rnti": 1 + below(65535),
        "rb_start": below(most_prbs + 1 - rb_size),
        "rb_size": rb_size,
        "mcs_table": table,
        "mcs_index": below(sum(rate is not None for _, rate in MCS_TABLES[table])),
        "start_symbol": start,
        "n_symbols": n_symbols,
        "dmrs_symbols": [first + offset for first in firsts for offset in range(length)],
        "dmrs_type": dmrs_type,
        "dmrs_length": length,
        "dmrs_ports": ports,
        "cdm_groups_without_data": groups + below(CDM_GROUPS[dmrs_type] + 1 - groups),
        "dmrs_scrambling_id": below(65536),
        "n_scid": below(2),
        "data_scrambling_id": below(1024),
    }
    return nr.Grant(**fields | fixed)


def gold(c_init, length):
    """TS 38.211, 5.2.1."""
    x1, x2 = [1] + [0] * 30, [c_init >> i & 1 for i in range(31)]
    for n in range(1600 + length):
        x1.append(x1[n + 3] ^ x1[n])
        x2.append(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n])
    return (np.array(x1) ^ x2)[1600 : 1600 + length].astype(np.uint8)


def scrambling(grant):
    return gold(grant.rnti * 2**15 + grant.data_scrambling_id, grant.n_coded)


def bits_of(labels, grant):
    """Return (n_data, layers, bits_per_symbol) bits."""
    return np.unpackbits(labels[..., None], axis=-1)[..., 8 - grant.bits_per_symbol :]
