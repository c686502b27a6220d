"""`mimodet ber`: its numbers, its files and its refusals."""

import csv
import math
import shutil

import numpy as np
import pytest
from gnuradio.mimodet.cli.options import decibels
from gnuradio.mimodet.sim.counts import interval
from gnuradio.mimodet.sim.results import read_csv

from support.graphs import cli
from support.problems import SAMPLES

LINK = ["--n-tx=2", "--n-rx=3", "--constellation=qpsk"]


def test_zero_forcing_on_rayleigh_fading_agrees_with_the_closed_form(tmp_path):
    output = cli(
        "ber",
        "--detector=zf,zf:threads=2",
        *LINK,
        "--ebn0",
        "-4:8:6",
        "--errors=20000",
        "--out",
        tmp_path,
    )
    rows = list(csv.DictReader((tmp_path / "results.csv").open()))
    assert [float(row["ebn0_db"]) for row in rows] == [-4, 2, 8] * 2 and "Eb/N0" in output
    for row, twin in zip(rows[:3], rows[3:], strict=True):
        gamma = 10 ** (float(row["ebn0_db"]) / 10)
        mu = math.sqrt(gamma / (1 + gamma))
        expected = ((1 - mu) / 2) ** 2 * (2 + mu)  # two branches of diversity
        assert float(row["ber"]) == pytest.approx(
            expected, rel=4 * math.sqrt(2 / int(row["bit_errors"]))
        )
        assert (row["bits"], row["bit_errors"]) == (twin["bits"], twin["bit_errors"])
        assert float(row["snr_db"]) == pytest.approx(float(row["ebn0_db"]) + 10 * math.log10(4))
    assert (tmp_path / "ber.png").read_bytes().startswith(b"\x89PNG")
    assert rows[0]["format_version"] == "1" and rows[0]["command"].startswith(
        "mimodet ber --detector=zf"
    )


def test_points_stop_at_each_limit_and_higher_snrs_are_skipped(tmp_path):
    output = cli(
        "ber",
        "--detector=mmse",
        *LINK,
        "--snr=0,20,60,70",
        "--errors=300",
        "--vectors=5001",
        "--out",
        tmp_path / "a",
    )
    rows = read_csv(tmp_path / "a")
    assert [(row["snr_db"], row["stopped_by"]) for row in rows] == [
        (0, "errors"),
        (20, "vectors"),
        (60, "vectors"),
    ]
    assert (
        rows[1]["vectors"] == 5001
        and rows[2]["ber"] == 0 < rows[2]["ber_high"]
        and "skipped" in output
    )
    cli(
        "ber",
        "--detector=mmse",
        *LINK,
        "--snr=0",
        "--errors=0",
        "--vectors=0",
        "--seconds=0.3",
        "--out",
        tmp_path / "b",
    )
    assert read_csv(tmp_path / "b")[0]["stopped_by"] == "time"


def test_long_fades_widen_the_interval(tmp_path):
    widths = []
    for coherence in (1, 500):
        cli(
            "ber",
            "--detector=zf",
            *LINK,
            "--snr=8",
            f"--coherence={coherence}",
            "--errors=0",
            "--vectors=50000",
            "--out",
            tmp_path / str(coherence),
        )
        (row,) = read_csv(tmp_path / str(coherence))
        assert row["draws"] == 50000 / coherence
        widths.append(row["ber_high"] - row["ber_low"])
    assert widths[1] > 4 * widths[0]


@pytest.mark.parametrize(
    ("draws", "size", "shape"), [(2000, 1, 1.0), (300, 400, 0.05), (60, 1000, 0.2)]
)
def test_intervals_cover_the_true_rate(draws, size, shape):
    rng, rate, covered = np.random.default_rng(0), 0.01, 0
    for _ in range(400):
        errors = rng.binomial(size, rng.beta(shape, shape * (1 - rate) / rate, draws))
        low, high = interval(errors.sum(), errors @ errors, draws * size, draws)
        covered += low <= rate <= high
    assert covered >= 400 * 0.95 - 3 * math.sqrt(400 * 0.05)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("10:14:2", [10, 12, 14]),
        ("-4,\u22121.5,0", [-4, -1.5, 0]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("1:3", [1, 2, 3]),
        ("0:5:2", [0, 2, 4, 5]),
        ("4:0:-4", [4, 0]),
    ],
)
def test_snr_lists(text, values):
    assert decibels(text) == values


@pytest.mark.parametrize("text", ["", "a", "0:10:0", "0:2:20", "nan", "0:100:1e-6", "1:2:3:4"])
def test_bad_snr_lists(text):
    with pytest.raises(ValueError, match="start:stop:step"):
        decibels(text)


def test_the_frozen_results_resume_and_other_settings_leave_them_alone(tmp_path):
    folder = shutil.copytree(SAMPLES / "results-v1", tmp_path / "r")
    arguments = ["ber", "--detector=zf", *LINK, "--snr=0,10", "--errors=0", "--vectors=3000"]
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert "seed 0, not 1" in cli(*arguments, "--seed=1", "--out", folder, fails=True)
    assert before == {path.name: path.read_bytes() for path in folder.iterdir()}
    assert read_csv(folder)[-1]["stopped_by"] == "unfinished"
    cli(*arguments, "--out", folder)
    cli(*arguments, "--out", tmp_path / "fresh")
    assert [row["bit_errors"] for row in read_csv(folder)] == [
        row["bit_errors"] for row in read_csv(tmp_path / "fresh")
    ]


def test_labels_stay_text_and_plot_overlays(tmp_path):
    label = r"=1+$\bad{$ [red]"
    cli("ber", "--detector=zf", *LINK, "--snr=-3", "--label", label, "--out", tmp_path / "a")
    assert next(csv.DictReader((tmp_path / "a" / "results.csv").open()))["label"] == f"'{label}"
    other = shutil.copytree(SAMPLES / "results-v1", tmp_path / "_old")
    cli(
        "plot",
        tmp_path / "a",
        other / "results.csv",
        "--metric=ser",
        "--out",
        tmp_path / "both.svg",
    )
    picture = (tmp_path / "both.svg").read_text()
    assert f"{label}: zf" in picture and "_old: zf" in picture
    assert "not a results.csv" in cli(
        "plot", other / "sweep.json", "--out", tmp_path / "x.png", fails=True
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--detector=zf,mle"], "unknown detector"),
        (["--detector=kbest:k=x"], "k must be"),
        (["--detector=zf", "--vectors=0"], "would never end"),
        (["--detector=zf", "--ebn0=1"], "one of --snr and --ebn0"),
        (["--detector=zf", "--channel-file=absent.npy"], "no file absent.npy"),
    ],
)
def test_refusals_leave_nothing_behind(tmp_path, arguments, message):
    assert message in cli("ber", *LINK, "--snr=1", *arguments, "--out", tmp_path / "r", fails=True)
    assert not (tmp_path / "r").exists()
