"""Channels and sweeps with a transmitter's EVM, and with a wrong noise level."""

import math
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from gnuradio import mimodet
from gnuradio.mimodet.channels.fading import ChannelModel
from gnuradio.mimodet.cli.ber import ber
from gnuradio.mimodet.cli.plot import plot
from gnuradio.mimodet.sim.link import Contender, Link, Piece
from gnuradio.mimodet.sim.results import Results, read_csv
from scipy.stats import norm

from support.graphs import cli, source, tags_in, through
from support.problems import SAMPLES

LINK = ["--n-tx=2", "--n-rx=2", "--constellation=16qam", "--snr=20,30"]
SWEEP = ["ber", "--detector=zf,mmse:evm_db=-15", *LINK, "--errors=0", "--vectors=3000"]
MISMATCH = ["--evm-db=-15", "--noise-var-error-db=-5", "--csi-error=0.001"]


def counted(detector, link, snr_db, vectors):
    return link.run_piece(Contender.parse(detector, link), Piece(0, snr_db, vectors))


def test_distortion_passes_through_the_channel_and_changes_no_other_draw():
    def heard(cut, **more):
        block = mimodet.mimo_channel(2, 3, 10, coherence=10**6, constellation=[2, -2], **more)
        return through(block, source(np.full((8000, 2), 2 + 0j)), cut=cut)

    (clean, sink), (y, _) = heard(8000), heard(8000, evm_db=-20)
    H, error = tags_in(sink, "csi")[0][1].reshape(3, 2), y - clean
    expected = 0.04 * H @ H.conj().T
    assert error.T @ error.conj() / 8000 == pytest.approx(expected, abs=0.04 * abs(expected).max())
    assert np.array_equal(heard(333, evm_db=-20)[0], y)


@pytest.mark.parametrize(("interferers", "key"), [(0, "noise_var"), (1, "noise_cov")])
def test_only_the_reported_noise_is_wrong(interferers, key):
    def heard(error_db):
        block = mimodet.mimo_channel(2, 3, 10, coherence=50, interferers=interferers)
        block.set_noise_var_error_db(error_db)
        y, sink = through(block, source(np.ones((100, 2), complex)))
        return y, np.array([value for _, value in tags_in(sink, key)])

    (y, true), (same, told) = heard(0), heard(-10)
    assert np.array_equal(y, same) and told == pytest.approx(true / 10, rel=1e-5)


def test_the_multipath_channels_transmitter_is_silent_between_bursts():
    x = np.pad(np.full((8000, 1), 0.2 + 0j), ((0, 1000), (0, 0)))
    clean, y = (
        through(mimodet.multipath_channel(1, 1, 300, taps=1, evm_db=evm_db), source(x))[0]
        for evm_db in (None, -20)
    )
    assert np.mean(abs(y[:8000] / clean[:8000] - 1) ** 2) == pytest.approx(0.01, rel=0.05)
    assert len(y) == 9000 and abs(y[8000:]).max() < 1e-9


def test_without_noise_zero_forcing_has_the_error_rate_of_the_evm():
    counts = counted("zf", Link("qpsk", ChannelModel("iid", 2, 2), evm_db=-6), 150, 20_000)
    expected = 4 * 20_000 * norm.sf(10 ** (6 / 20))
    assert counts.bit_errors == pytest.approx(expected, abs=4 * math.sqrt(expected))


def test_a_detector_is_told_the_evm_only_by_its_option():
    code = mimodet.coded_modulation("conv-3/4", 2, "64qam")
    link = Link("64qam", ChannelModel("iid", 2, 2), modulation=code, evm_db=-19)
    untold, told = (counted(d, link, 35, 200 * code.vectors) for d in ("zf", "zf:evm_db=-19"))
    assert untold.block_errors > 2 * told.block_errors + 20


def test_the_frozen_results_open_and_resume_and_only_with_their_mismatch(tmp_path):
    folder = shutil.copytree(SAMPLES / "results-v4", tmp_path / "r")
    rows = read_csv(folder)
    assert rows == Results.load(folder).rows() and rows[-1]["stopped_by"] == "unfinished"
    recorded = [rows[0][key] for key in ("evm_db", "noise_var_error_db", "csi_error")]
    assert recorded == [-15, -5, 0.001] and rows[0]["format_version"] == 4
    refusal = CliRunner().invoke(ber, [*SWEEP[1:], *MISMATCH[1:], f"--out={folder}"]).exception
    assert "evm_db -15.0, not None" in str(refusal)
    cli(*SWEEP, *MISMATCH, "--workers=1", "--out", folder)
    # What the sweep that made the sample ended with. A SIMD target may round a few another way.
    assert read_csv(folder)[-1]["bit_errors"] == pytest.approx(448, abs=3)
    CliRunner().invoke(plot, [str(folder), f"--out={folder}/plot.svg"])
    assert "EVM -15 dB, noise_var off by -5 dB" in (folder / "plot.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--detector=zf --evm-db=3", "below 0 dB"),
        ("--detector=zf --evm-db=nan", "finite"),
        ("--detector=zf:evm_db=low", "evm_db must be"),
        ("--detector=zf --noise-var-error-db=400", "from -100 to 100"),
    ],
)
def test_refusals_leave_nothing_behind(tmp_path, arguments, message):
    done = CliRunner().invoke(ber, [*LINK, *arguments.split(), f"--out={tmp_path / 'r'}"])
    assert message in str(done.exception) and not (tmp_path / "r").exists()
