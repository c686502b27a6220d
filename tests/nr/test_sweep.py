"""BLER sweeps of the NR uplink, and the conformance points of TS 38.104."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from gnuradio.mimodet import nr
from gnuradio.mimodet.cli import main
from gnuradio.mimodet.nr.simulation import shared_grants
from gnuradio.mimodet.sim import workers
from gnuradio.mimodet.sim.link import Piece
from gnuradio.mimodet.sim.results import read_csv
from gnuradio.mimodet.sim.uplink import Uplink

from support.nr_commands import run
from support.problems import ROOT, SAMPLES

SWEEP = "bler", "--prbs", 2, "--n-rx", 2, "--mcs", 5, "--slots", 20, "--transmissions", 2
SWEEP += "--detector", "mmse:passes=1,auto", "--snr", "0,5", "--out", "results"


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def counts(folder):
    return [(r["detector"], r["snr_db"], r["blocks"], r["block_errors"]) for r in read_csv(folder)]


def test_an_interrupted_sweep_resumes_to_the_same_counts_and_is_plotted(monkeypatch):
    submit, calls = workers.LocalWorkers.submit, []

    def interrupted(self, *arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return submit(self, *arguments)

    monkeypatch.setattr(workers.LocalWorkers, "submit", interrupted)
    assert "resume" in run(*SWEEP, "--workers", 1, fails=True)
    assert "results/bler.png" in run(*SWEEP, "--workers", 1)
    assert len(calls) == 13  # four points of three pieces, none of them twice

    link = calls[0][1][0]
    for label, snr_db, blocks, errors in counts(Path("results")):
        whole = link.run_piece(link.contender(label), Piece(0, snr_db, 20))
        assert (whole.blocks, whole.block_errors) == (blocks, errors) and errors
    assert {row["stopped_by"] for row in read_csv(Path("results"))} == {"slots"}
    assert "other settings" in run(*SWEEP, "--mcs", 6, fails=True)
    assert "other settings" in run(*SWEEP, "--cfo", 100, fails=True)


def test_the_frozen_results_are_plotted_and_resumed():
    shutil.copytree(SAMPLES / "nr-v1" / "results", "results")
    frozen = counts(Path("results"))
    assert CliRunner().invoke(main, ["plot", "results", "--out", "plot.png"]).exit_code == 0
    run(*SWEEP)
    assert counts(Path("results")) == frozen and len(frozen) == 4


def test_the_bler_in_flat_fading_is_near_the_outage_probability():
    grant = nr.Grant(rb_size=4, mcs_index=9)
    link = Uplink((grant,), 4, 15, 1, ("TDLA30",))
    found = link.run_piece(link.contender("mmse:passes=1"), Piece(0, 5, 200))
    needed = 2 ** (8 * grant.tb_size / grant.n_data) - 1
    # A short code with an estimated channel is 1 to 3 dB from capacity. One deviation is 0.035.
    best, worst = (1 - np.exp(-needed / 10 ** ((5 - gap) / 10)) for gap in (1, 3))
    assert best - 0.07 < found.block_errors / found.blocks < worst + 0.07


def test_every_transmission_counts_until_a_block_passes():
    needed, seen = {1: 2, 2: 9}, []

    class Slow(nr.Receiver):
        """Withholds each user's payload until it has had so many transmissions."""

        def receive(self, grid, grants, slot):
            seen.append([(grant.rv, grant.new_data) for grant in grants])
            return [
                dataclasses.replace(b, payload=None) if len(seen) < needed[b.grant.rnti] else b
                for b in super().receive(grid, grants, slot)
            ]

    link = Uplink(tuple(shared_grants(2, 1, 2, 5)), 2, 30, 4, ("TDLB100-400",), transmissions=4)
    found = link.run_draw(Slow(), 25, 0)
    assert (found.blocks, found.block_errors) == (2 + 4, 1 + 4)
    first, second = zip(*seen, strict=True)
    assert first == ((0, True), (2, False), (0, True), (0, True))
    assert second == ((0, True), (2, False), (3, False), (1, False))


def test_eb_n0_counts_the_energy_of_the_dmrs():
    link = Uplink(tuple(shared_grants(2, 1, 10, 9)), 51, 30, 4, ("TDLA30",))
    assert 10 ** (link.ebn0_to_snr_db / 10) == pytest.approx(2 * 1928 / (120 * 14))


def test_a_detectors_model_travels_with_the_sweep():
    shutil.copy(ROOT / "python/mimodet/models/weights/robust-qpsk.npz", "mine.npz")
    link = Uplink(tuple(shared_grants(2, 1, 2, 5)), 2, 30, 4, ("TDLA30",))
    contender = link.contender("detnet:passes=2:model=mine.npz")
    Path("mine.npz").unlink()
    assert contender.model_digest and contender.passes == 2
    assert link.run_piece(contender, Piece(0, 30, 2)).block_errors == 0


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ((), "one of --snr and --ebn0"),
        (("--snr", 0, "--slots", 0), "never end"),
        (("--snr", 0, "--detector", "fullycon"), "detector must be one of"),
        (("--snr", 0, "--detector", "mmse:passes=0"), "passes"),
        (("--snr", 0, "--grants", "log.json"), "repeats one slot"),
    ],
)
def test_an_impossible_sweep_is_refused(arguments, told):
    Path("log.json").write_text(json.dumps({"slot": 3, "rb_size": 1, "mcs_index": 0}))
    assert told in run("bler", "--out", "results", *arguments, fails=True)
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("mcs_index", "model", "required"),
    [
        (2, "TDLB100-400", {2: 1.4, 4: -2.2, 8: -5.2}),
        (16, "TDLC300-100", {2: 19.2, 4: 11.6, 8: 7.1}),
    ],
)
def test_the_throughput_at_the_conformance_points(mcs_index, model, required):
    """A few blocks of each. benchmarks/nr_conformance.py measures the margins."""
    grant = nr.Grant(rb_size=273, mcs_index=mcs_index, dmrs_ports=[0, 1])
    for n_rx, snr_db in required.items():
        link = Uplink((grant,), 273, 30, n_rx, (model,), cfo_hz=200, transmissions=4)
        found = link.run_piece(link.contender("auto"), Piece(0, snr_db, 8))
        assert 1 - found.block_errors / found.blocks >= 0.7, n_rx
