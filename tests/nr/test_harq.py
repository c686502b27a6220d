"""Soft combining in `nr.Receiver`, over a channel of white noise."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.mimodet import nr

from support.nr import payload_of
from support.nr_slots import noisy

# 2.2 bits on each symbol, for which Shannon's limit is 5.4 dB. It has two code blocks.
GRANT = nr.Grant(rb_size=30, mcs_index=14)
PAYLOAD = payload_of(GRANT)


@pytest.fixture
def send():
    rng = np.random.default_rng(0)

    def transmission(receiver, snr_db, payload=PAYLOAD, **changes):
        grant = dataclasses.replace(GRANT, **changes)
        grid = noisy(rng, 10 ** (snr_db / 20) * nr.transmit(payload, grant))
        return receiver.receive(grid, [grant])[0]

    return transmission


@pytest.mark.parametrize("versions", [(0, 2, 3, 1), (0, 0, 0, 0)])
def test_transmissions_add_up(send, versions):
    """At 2 dB, neither two copies nor one transmission can reach Shannon's limit."""
    receiver = nr.Receiver()
    blocks = [send(receiver, 2, rv=rv, new_data=not k) for k, rv in enumerate(versions)]
    assert [block.transmissions for block in blocks] == [1, 2, 3, 4]
    assert blocks[0].payload is None and blocks[3].payload == PAYLOAD
    assert versions[1] or blocks[1].payload is None


def test_buffers_are_kept_apart_by_rnti_and_harq_id(send):
    receiver, keys = nr.Receiver(), [{"rnti": r, "harq_id": h} for r in (1, 2) for h in (0, 5)]
    for seed, key in enumerate(keys):
        assert send(receiver, 4, payload_of(GRANT, seed), **key).payload is None
    receiver.set_detector("mmse")
    for seed, key in enumerate(keys):
        sent = payload_of(GRANT, seed)
        assert send(receiver, 4, sent, rv=2, new_data=False, **key).payload == sent


def test_new_data_and_reset_forget_the_buffer(send):
    receiver = nr.Receiver()
    for _ in range(4):
        block = send(receiver, 4)
        assert block.payload is None and block.transmissions == 1
    receiver.reset()
    assert receiver.harq_bytes == 0 and send(receiver, 4, new_data=False).transmissions == 1


def test_a_retransmission_may_have_another_allocation(send):
    receiver, sizes = nr.Receiver(), {"tb_size": GRANT.tb_size, "base_graph": GRANT.base_graph}
    send(receiver, 4)
    again = send(receiver, 4, rb_start=3, rb_size=40, mcs_index=29, rv=2, new_data=False, **sizes)
    assert again.payload == PAYLOAD


def test_a_missed_grant_of_new_data_never_brings_the_old_payload(send):
    receiver, other = nr.Receiver(), payload_of(GRANT, 1)
    assert send(receiver, 15).payload == PAYLOAD
    assert send(receiver, 0, rv=2, new_data=False).payload == PAYLOAD
    assert send(receiver, 0, other, rv=2, new_data=False).payload is None
    smaller = dataclasses.replace(GRANT, rb_size=5, tb_size=0, base_graph=0, new_data=False)
    [block] = receiver.receive(nr.transmit(payload_of(smaller), smaller), [smaller])
    assert (block.payload, block.transmissions) == (payload_of(smaller), 1)


def test_a_lost_slot_does_not_spoil_the_buffer(send):
    receiver = nr.Receiver()
    send(receiver, 4)
    receiver.receive(np.full((1, 14, 360), np.nan), [dataclasses.replace(GRANT, new_data=False)])
    assert send(receiver, 4, rv=2, new_data=False).payload == PAYLOAD


def test_memory_is_bounded_and_the_oldest_make_room(send):
    receiver = nr.Receiver(passes=1, harq_memory=300_000)
    for rnti in range(1, 21):
        send(receiver, 4, rnti=rnti)
        assert 0 < receiver.harq_bytes <= 300_000
    assert send(receiver, 4, rnti=20, rv=2, new_data=False).payload == PAYLOAD
    assert send(receiver, 4, rnti=1, rv=2, new_data=False).transmissions == 1


def test_threads_share_a_receiver():
    receiver, rng = nr.Receiver(harq_memory=1 << 20), np.random.default_rng(0)
    first = [nr.Grant(rnti=rnti, rb_size=6, mcs_index=14) for rnti in range(1, 25)]
    again = [dataclasses.replace(grant, rv=2, new_data=False) for grant in first]
    with ThreadPoolExecutor(4) as pool:
        for grants in first, again:
            grids = [noisy(rng, 1.7 * nr.transmit(payload_of(g), g)) for g in grants]
            blocks = [b for [b] in pool.map(receiver.receive, grids, ([g] for g in grants))]
    assert [(b.payload, b.transmissions) for b in blocks] == [(payload_of(g), 2) for g in first]
