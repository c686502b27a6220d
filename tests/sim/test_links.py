"""Sweeps with interferers, large QAM and a QAM for each stream, against closed forms."""

import math
import shutil

import numpy as np
import pytest
from gnuradio.mimodet.channels.fading import ChannelModel
from gnuradio.mimodet.channels.interference import Interferers
from gnuradio.mimodet.sim.link import Contender, Link, Piece
from gnuradio.mimodet.sim.results import Point, Results, read_csv
from scipy.stats import norm

from support.graphs import cli
from support.problems import SAMPLES


def counted(detector, link, snr_db, vectors):
    return link.run_piece(Contender.parse(detector, link), Piece(0, snr_db, vectors))


@pytest.mark.parametrize(
    ("constellation", "sizes", "snr_db"),
    [
        ("1024qam", (1024, 1024), 30),
        ("4096qam", (4096, 4096), 36),
        ("qpsk/16qam", (4, 16), 8),
        ("1024qam/64qam", (1024, 64), 22),
    ],
)
def test_orthogonal_streams_have_the_error_rates_of_qam(constellation, sizes, snr_db):
    link = Link(constellation, ChannelModel("toeplitz", 2, 2, correlation=0))
    counts = counted("zf", link, snr_db, 20_000)
    snr = 10 ** (snr_db / 10)  # of each stream too: it has half the power, at two antennas
    axis = np.array([2 * (1 - M**-0.5) * norm.sf(math.sqrt(3 * snr / (M - 1))) for M in sizes])
    results = Results(link.describe(), "", [])
    for unit, expected in (("axis", axis.mean()), ("symbol", np.mean(1 - (1 - axis) ** 2))):
        trials, errors, _, _ = results.rate(Point("zf", snr_db, 1, counts), unit)
        assert errors == pytest.approx(trials * expected, abs=4 * math.sqrt(trials * expected))
    bits, errors, _, _ = results.rate(Point("zf", snr_db, 1, counts), "bit")
    assert bits == 20_000 * math.log2(math.prod(sizes))
    assert counts.axis_errors <= errors < 1.2 * counts.axis_errors  # Gray labels


@pytest.mark.parametrize("detector", ["zf", "mmse", "auto", "detnet"])
def test_an_interferer_as_strong_as_the_signal_costs_about_one_antenna(detector):
    def errors(n_rx, snr_db, interferers=0):
        link = Link("16qam", ChannelModel("iid", 2, n_rx), interferers=Interferers(interferers))
        return counted(detector, link, snr_db, 40_000).bit_errors

    assert errors(3, 16.5) < errors(4, 16, interferers=1) < errors(3, 15.5)
    assert errors(4, 16) < errors(4, 16, interferers=1) / 2


@pytest.mark.parametrize("coherence", [1, 64], ids=["streams", "tags"])
def test_zero_forcing_against_strong_interferers_has_the_diversity_that_is_left(coherence):
    link = Link("qpsk", ChannelModel("iid", 1, 4), coherence, interferers=Interferers(2, 30))
    counts = counted("zf", link, 3, 200_000)
    mu = math.sqrt(1 / (1 + 2 / 10**0.3))
    expected = 2 * counts.vectors * ((1 - mu) / 2) ** 2 * (2 + mu)  # two branches
    deviation = math.sqrt(counts.bit_squares - counts.bit_errors**2 / counts.draws)
    assert counts.erasures == 0
    assert counts.bit_errors == pytest.approx(expected, abs=4 * deviation)


def test_a_fixed_channel_meets_new_interferers():
    link = Link("qpsk", ChannelModel("toeplitz", 2, 3), 10, interferers=Interferers(1))
    assert counted("mmse", link, 10, 1000).draws == 100


SWEEP = [
    "ber",
    "--detector=mmse",
    "--n-tx=2",
    "--n-rx=4",
    "--constellation=qpsk/1024qam",
    "--snr=10,30",
]
SWEEP += ["--errors=0", "--vectors=3000", "--workers=1"]


def test_the_frozen_results_with_interferers_resume_and_only_with_them(tmp_path):
    folder = shutil.copytree(SAMPLES / "results-v2", tmp_path / "r")
    assert read_csv(folder)[-1]["stopped_by"] == "unfinished"
    assert "interferers 2, not None" in cli(*SWEEP, "--out", folder, fails=True)
    for out in (folder, tmp_path / "fresh"):
        cli(*SWEEP, "--interferers=2", "--interference-db=-3", "--out", out)
    resumed, fresh = read_csv(folder), read_csv(tmp_path / "fresh")
    for row, twin in zip(resumed, fresh, strict=True):
        assert (row["interferers"], row["interference_db"], row["bits"]) == (2, -3, 36_000)
        # Another SIMD target may round a few decisions the other way.
        assert row["bit_errors"] == pytest.approx(twin["bit_errors"], abs=3)


def test_a_detector_that_cannot_take_a_covariance_is_refused_at_once():
    link = Link("bpsk", ChannelModel("toeplitz", 30, 60), interferers=Interferers(1))
    with pytest.raises(ValueError, match="use detnet or auto"):
        Contender.parse("fullycon", link)
