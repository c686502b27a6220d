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
    link = Uplink(tuple(shared_grants(2, 1, 2, 5)), 2, 30, 4, ("TDLB100-400",), transmissions=4)
    receiver = nr.Receiver(passes=1)
    lost, late, clear = (
        np.array([dataclasses.astuple(link.run_draw(receiver, snr_db, k))[-4:-2] for k in range(8)])
        for snr_db in (-25, -2, 25)
    )
    assert (lost == [8, 8]).all() and (clear == [2, 0]).all()
    assert late[:, 1].sum() >= 12 and (late[:, 0] - late[:, 1]).sum() >= 12  # of 16 blocks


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
