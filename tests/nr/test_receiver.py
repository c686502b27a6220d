"""The NR receiver on simulated slots: one impairment at a time, and then all of them."""

import dataclasses

import numpy as np
import pytest
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr import detection
from gnuradio.mimodet.nr.cfo import blind_cfo
from gnuradio.mimodet.nr.receiver import SOFT_DETECTORS
from gnuradio.mimodet.nr.simulation import shared_grants

from support.fading_grid import Law, gaussian
from support.nr import payload_of, random_grant
from support.nr_slots import HERTZ, MICROSECOND, failed, heard, mixed_slot, noisy

URBAN = Law(0.2 * MICROSECOND, 100 * HERTZ)


def slot_of(seed, grants, n_rx, snrs_db, law=URBAN):
    rng, n_rb = np.random.default_rng(seed), max(g.rb_start + g.rb_size for g in grants)
    users = zip(grants, np.broadcast_to(snrs_db, len(grants)), strict=True)
    return noisy(rng, sum(heard(rng, grant, n_rx, n_rb, law, snr) for grant, snr in users))


def test_any_grant_arrives_over_a_clean_channel():
    for seed in range(60):
        grant = random_grant(seed, 40)
        if 8 * grant.tb_size < 0.93 * grant.n_coded:  # TS 38.214 lets a receiver skip 0.95
            assert not failed(nr.transmit(payload_of(grant), grant, slot=7), [grant], 7), grant


def test_users_who_differ_in_everything_under_another_cell():
    """In one slot of a hundred, the other cell leaves some user too little SINR for its MCS."""
    slots = [mixed_slot(seed, 12) for seed in range(48)]
    assert sum(len(failed(*slot)) for slot in slots) <= 2


@pytest.mark.parametrize("dmrs_type", [1, 2])
def test_a_weak_user_shares_its_cdm_group_with_one_30_db_stronger(dmrs_type):
    grants = [
        nr.Grant(rnti=1 + port, rb_size=6, mcs_index=9, dmrs_ports=[port], dmrs_type=dmrs_type)
        for port in range(4)
    ]
    for seed in range(10):
        assert not failed(slot_of(seed, grants, 4, [8, 38, 25, 12]), grants), seed


@pytest.mark.parametrize(("offset_us", "cfo_hz"), [(0, 0), (-1.1, 900), (1.1, -400), (0.4, 60)])
def test_timing_offset_and_cfo_are_measured_on_samples(offset_us, cfo_hz):
    rng, carrier, grants = np.random.default_rng(0), nr.Carrier(24), shared_grants(2, 1, 24, 16)
    shift, samples = round(offset_us * 1e-6 * carrier.sample_rate), 0
    for grant, sign in zip(grants, (1, -1), strict=True):
        own = np.roll(carrier.modulate(nr.transmit(payload_of(grant), grant), 0), sign * shift, 1)
        cycles = sign * cfo_hz / carrier.sample_rate * np.arange(own.shape[1])
        samples = samples + 10 * np.exp(2j * np.pi * (cycles + rng.random((4, 1)))) * own
    blocks = nr.receive(carrier.demodulate(noisy(rng, samples), 0), grants)
    for block, sign in zip(blocks, (1, -1), strict=True):
        assert block.payload == payload_of(block.grant)
        late_us = sign * shift / carrier.sample_rate * 1e6
        assert block.timing_offset_us == pytest.approx(late_us, abs=0.03)
        assert block.cfo_hz == pytest.approx(sign * cfo_hz, abs=15)


@pytest.mark.parametrize(("mcs", "snr_db"), [(4, 3), (14, 12), (26, 22)])
def test_a_single_dmrs_symbol_leaves_the_cfo_to_the_data(mcs, snr_db):
    grants = [
        dataclasses.replace(g, dmrs_symbols=[2], tb_size=0) for g in shared_grants(2, 1, 8, mcs)
    ]
    for seed, cfo_hz in enumerate([-1200, 800, 900]):
        law = Law(0.2 * MICROSECOND, 20 * HERTZ, cfo=cfo_hz * HERTZ)
        for block in nr.receive(slot_of(seed, grants, 4, snr_db, law), grants):
            assert block.payload == payload_of(block.grant)
            assert block.cfo_hz == pytest.approx(cfo_hz, abs=50)


def test_no_cfo_is_found_in_noise():
    rng, grant = np.random.default_rng(0), nr.Grant(rb_size=4, mcs_index=14, dmrs_symbols=[2])
    shape = grant.n_data, 1
    assert not any(blind_cfo(grant, gaussian(rng, *shape), np.ones(shape)) for _ in range(50))


def test_a_weak_users_dmrs_lies_under_data_that_is_25_db_stronger():
    weak, strong = shared_grants(2, 1, 8, 14)
    grants = [weak, dataclasses.replace(strong, dmrs_symbols=[3, 9])]
    assert sum(len(failed(slot_of(seed, grants, 4, [10, 35]), grants)) for seed in range(20)) <= 7


def test_snr_and_sinr_agree_with_their_closed_forms():
    rng, grants = np.random.default_rng(0), shared_grants(2, 1, 100, 5)
    H = gaussian(rng, 3, 2) * [2, 6]
    x = np.concatenate([nr.transmit(payload_of(grant), grant) for grant in grants])
    blocks = nr.receive(noisy(rng, np.tensordot(H, x, 1)), grants)
    sinrs = 1 / np.linalg.inv(np.eye(2) + H.conj().T @ H).diagonal().real - 1
    for block, sinr, snr, sent in zip(blocks, sinrs, np.mean(abs(H) ** 2, 0), x, strict=True):
        assert block.sinr_db == pytest.approx(10 * np.log10(sinr), abs=0.3)
        assert block.snr_db == pytest.approx(10 * np.log10(snr), abs=0.3)
        errors = block.symbols()[:, 0] - np.delete(sent, [2, 11], 0).ravel()
        assert np.mean(abs(errors) ** 2) == pytest.approx(1 / sinr, rel=0.1)


@pytest.mark.parametrize("prbs", [range(24), range(9, 12)])
def test_another_cell_20_db_above_the_users_is_rejected(prbs):
    grants = shared_grants(2, 1, 24, 14)
    other = nr.Grant(rb_start=prbs[0], rb_size=len(prbs), mcs_index=20, dmrs_scrambling_id=9)
    for seed in range(5):
        loud = heard(np.random.default_rng(100 + seed), other, 4, 24, Law(0.001, 0.001), 35)
        assert not failed(slot_of(seed, grants, 4, 15) + loud, grants), seed


def test_further_passes_decode_what_one_cannot_and_end_when_they_gain_nothing():
    grants = shared_grants(4, 1, 4, 14)
    grids = [slot_of(seed, grants, 4, 7) for seed in range(20)]
    once, default = (sum(len(failed(y, grants, passes=n)) for y in grids) for n in (1, 8))
    assert once > 20 and default < once / 2
    assert {block.passes for block in nr.receive(slot_of(0, grants, 4, 25), grants)} == {1}
    assert max(block.passes for block in nr.receive(slot_of(0, grants, 4, -15), grants)) == 2


@pytest.mark.parametrize("detector", SOFT_DETECTORS)
def test_every_soft_detector_with_mixed_constellations(detector):
    first, second = shared_grants(2, 1, 2, 4)
    grants = [first, dataclasses.replace(second, mcs_index=12)]
    assert not failed(slot_of(0, grants, 8, [10, 15]), grants, detector=detector)


@pytest.mark.parametrize("scale", [1e-30, 1e30, 1e200])
def test_any_scale(scale):
    grants = shared_grants(2, 1, 4, 14)
    assert not failed(scale * slot_of(0, grants, 4, 15), grants)


def test_lost_elements_are_erasures_and_an_empty_slot_fails():
    grants = shared_grants(2, 1, 8, 9)
    grid = slot_of(0, grants, 4, 15)
    grid[1, 5], grid[:, 2, 30:36] = np.nan, np.inf
    assert not failed(grid, grants)
    for empty in (
        np.zeros_like(grid),
        grid * np.nan,
        noisy(np.random.default_rng(0), 0 * grid[:, :1].repeat(14, 1)),
    ):
        for block in nr.receive(empty, grants):
            assert block.payload is None and -50 <= block.sinr_db < 0
            assert np.isfinite([block.snr_db, block.timing_offset_us, block.cfo_hz]).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": np.ones((14, 48))}, r"give grid\[None\]"),
        ({"grid": np.ones((48, 14, 4))}, r"shape \(n_rx, 14, 12 \* PRBs\)"),
        ({"grid": np.ones((65, 14, 48))}, "up to 64 antennas"),
        ({"grid": np.ones((2, 14, 36))}, "rb_size"),
        ({"detector": "fullycon"}, "detector must be one of"),
        ({"passes": 0}, "passes"),
        ({"slot": 20}, "slot"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        nr.receive(**{"grid": np.ones((2, 14, 48)), "grants": shared_grants(1, 1, 4, 9)} | changes)


def test_auto_leaves_to_mmse_only_what_has_sinr_to_spare(monkeypatch):
    used, make = [], detection._detector
    monkeypatch.setattr(detection, "_detector", lambda *key: used.append(key[0].name) or make(*key))
    grants = shared_grants(4, 1, 4, 14)
    for snr_db, passes, expected in (25, 8, False), (25, 1, True), (8, 8, True):
        used.clear()
        failed(slot_of(0, grants, 4, snr_db), grants, passes=passes)
        assert ("auto" in used) == expected
