"""`mimodet paper` makes every figure and table."""

import csv

import pytest
from gnuradio.mimodet.sim.paper import report
from gnuradio.mimodet.sim.paper.scenarios import HARD, SOFT
from gnuradio.mimodet.sim.sweep import Limits
from gnuradio.mimodet.sim.workers import LocalWorkers

# Zero forcing at each scenario's first SNR, from an independent double-precision simulation.
ZERO_FORCING = {
    "fixed-bpsk": 0.0324,
    "bpsk": 0.0407,
    "qpsk": 0.137,
    "16qam": 0.0835,
    "8psk": 0.0327,
}


@pytest.mark.timeout(400)
def test_the_whole_report(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_BATCHES", (10,))
    monkeypatch.setattr(report, "_CLASSICAL", ("zf",))
    workers = LocalWorkers(1)
    report.Report(
        tmp_path, report.Effort(Limits(10**6, 256, None), 64, 0.01), workers, "mimodet paper"
    ).run(lambda _: lambda _: None)
    assert {path.stem for path in tmp_path.glob("*.png")} == {*HARD, *SOFT, "layers"}
    assert (tmp_path / "README.md").read_text().count("## Run time") == 3
    rows = list(csv.DictReader((tmp_path / "figures.csv").open()))
    for name, rate in ZERO_FORCING.items():
        first = next(row for row in rows if (row["figure"], row["series"]) == (name, "zf"))
        assert abs(float(first["value"]) - rate) < float(first["high"]) - float(first["low"])
    soft = {
        row["series"]: float(row["value"])
        for row in rows
        if row["figure"] == "soft-16qam" and row["x"] == "8.0"
    }
    assert soft["detnet"] < soft["ML decision"] and soft["authors' DetNet"] == 0.0636
