"""Sweeps with a code."""

import math
import shutil

import numpy as np
import pytest
from click.testing import CliRunner
from gnuradio import mimodet
from gnuradio.mimodet.channels.fading import ChannelModel
from gnuradio.mimodet.channels.interference import Interferers
from gnuradio.mimodet.cli.ber import ber
from gnuradio.mimodet.cli.plot import plot
from gnuradio.mimodet.sim.link import Contender, Link, Piece
from gnuradio.mimodet.sim.results import Point, Results, read_csv

from support import reference_codes as reference
from support.coded import CODED_SWEEP, write_sample_code
from support.graphs import cli
from support.problems import SAMPLES


def coded_link(code, constellation, channel, **more):
    modulation = mimodet.coded_modulation(code, channel.n_tx, constellation)
    return Link(constellation, channel, modulation=modulation, **more)


def counted(detector, link, snr_db, words, seconds=None):
    piece = Piece(0, snr_db, words * link.modulation.vectors, seconds)
    return link.run_piece(Contender.parse(detector, link), piece)


def test_without_fading_the_rates_are_those_of_the_code_at_that_eb_n0():
    code, rng = mimodet.code("conv-3/4", k=50), np.random.default_rng(0)
    link = coded_link(code, "qpsk", ChannelModel("toeplitz", 1, 1, correlation=0))
    assert link.ebn0_to_snr_db == pytest.approx(10 * math.log10(50 / 38))  # 75 bits, and one more
    counts = counted("zf", link, 2.5 + link.ebn0_to_snr_db, 4000)
    bits = rng.integers(0, 2, (4000, 50))
    llrs = reference.awgn_llrs(code.encode(bits), 2.5, 50 / 76, rng)
    wrong = (reference.viterbi(llrs, 50, "3/4", False) != bits).sum(axis=1)
    assert (counts.blocks, counts.draws, counts.passes) == (4000, 4000, 4000)
    failed = np.count_nonzero(wrong)
    assert failed > 300
    assert counts.block_errors == pytest.approx(failed, abs=4 * math.sqrt(2 * failed))
    assert counts.bit_errors == pytest.approx(wrong.sum(), abs=4 * math.sqrt(2 * wrong @ wrong))


def test_words_that_share_a_channel_widen_the_interval():
    def width(coherence):
        link = coded_link("ldpc-648-1/2", "16qam", ChannelModel("iid", 2, 2), coherence=coherence)
        counts = counted("mmse", link, 12, 800)
        _, errors, low, high = Results(link.describe(), "", []).rate(
            Point("", 0, 1, counts), "block"
        )
        assert errors > 100
        return high - low, counts.draws

    (narrow, words), (wide, draws) = width(81), width(81 * 16)
    assert (words, draws) == (800, 50)
    assert 3 < wide / narrow < 5


@pytest.mark.parametrize("coherence", [1, 27, 64, 100, 162, 10_007])
def test_pieces_hold_whole_words(coherence):
    link = coded_link("ldpc-648-1/2", "16qam", ChannelModel("iid", 2, 2), coherence=coherence)
    assert coherence <= link.cluster < 8 * coherence + 81
    assert all(size % 81 == 0 for number in range(30) for size in link.piece_sizes(number))


@pytest.mark.parametrize("coherence", [1, 100])
def test_passes_help_against_an_interferer(coherence):
    more = {"coherence": coherence, "interferers": Interferers(1)}
    link = coded_link("ldpc-1944-1/2", "qpsk/16qam/16qam", ChannelModel("iid", 3, 4), **more)
    one, three = (counted(f"mmse:passes={passes}", link, 8, 128) for passes in (1, 3))
    assert one.block_errors > 30
    assert three.block_errors < 0.8 * one.block_errors
    assert one.passes == 128 < three.passes < 3 * 128


def test_a_piece_ends_at_its_deadline():
    link = coded_link("ldpc-648-1/2", "qpsk", ChannelModel("iid", 2, 2))
    counts = counted("mmse", link, 5, 10**8, seconds=0.05)
    assert 0 < counts.blocks < 10**6
    assert counts.vectors == 162 * counts.blocks


def test_the_stored_sample_opens_plots_and_resumes(tmp_path):
    shutil.copytree(SAMPLES / "results-v3", out := tmp_path / "out")
    rows, stored = read_csv(out), Results.load(out)
    assert [row["passes"] for row in rows] == [1, 1, 2, 2]
    for row, fresh in zip(rows, stored.rows(), strict=True):
        assert row == fresh
        assert row["bits"] == 324 * row["blocks"]
        assert (
            row["bler_low"] < row["block_errors"] / row["blocks"] == row["bler"] < row["bler_high"]
        )
        assert row["snr_db"] - row["ebn0_db"] == pytest.approx(10 * math.log10(4))

    # As if the last point had been interrupted before its first piece.
    expected, stored.points[-1] = (
        stored.points[-1],
        Point("mmse:passes=2", stored.points[-1].snr_db),
    )
    stored.save(out)
    write_sample_code(tmp_path / "mine.alist")
    assert "BLER" in cli(*CODED_SWEEP, "--workers=1", "--out=out", cwd=tmp_path)
    *kept, again = Results.load(out).points
    assert kept == stored.points[:-1]
    assert (again.counts.blocks, again.stopped_by) == (expected.counts.blocks, expected.stopped_by)
    assert again.counts.block_errors == pytest.approx(expected.counts.block_errors, abs=3)
    assert (out / "bler.png").stat().st_size and (out / "ber.png").stat().st_size


def refusal(command, *arguments):
    return str(CliRunner().invoke(command, list(map(str, arguments))).exception)


def test_another_matrix_in_the_same_file_is_not_resumed(tmp_path, monkeypatch):
    shutil.copytree(SAMPLES / "results-v3", tmp_path / "out")
    monkeypatch.chdir(tmp_path)
    H = mimodet.code("ldpc-648-1/2").parity_checks().toarray()
    (tmp_path / "mine.alist").write_text("\n".join(reference.alist_lines(H[:, ::-1])))
    assert "other settings (code_digest" in refusal(ber, *CODED_SWEEP[1:], "--out=out")


def test_coded_and_uncoded_results_are_plotted_together_by_their_ber(tmp_path):
    both = SAMPLES / "results-v3", SAMPLES / "results-v1", "--out", tmp_path / "both.svg"
    assert refusal(plot, *both) == "None"
    assert "bit error rate" in both[-1].read_text()
    assert "uncoded link, which has no bler" in refusal(plot, *both, "--metric=bler")
    assert refusal(plot, both[0], *both[2:], "--metric=bler") == "None"
    assert "block error rate" in both[-1].read_text()


def test_uncoded_results_are_stored_as_the_first_release_reads_them(tmp_path):
    Results.load(SAMPLES / "results-v1").save(tmp_path)
    stored = (tmp_path / "sweep.json").read_text()
    assert stored == (SAMPLES / "results-v1" / "sweep.json").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--passes 3", "--passes is for a coded link"),
        ("--blocks 3", "--blocks is for a coded link"),
        ("--code turbo", "a code is an .alist or .qc file, or one of"),
        ("--code conv-1/2 --passes 2", "use one pass, or LDPC"),
        ("--code ldpc-648-1/2 --passes 2 --detector zf", "zf takes no prior"),
        ("--code ldpc-648-1/2 --detector df", "no sound soft output"),
        ("--code ldpc-648-1/2 --message-bits 100", "has k = 324"),
        ("--code ldpc-648-1/2 --blocks 5 --vectors 5", "give one of them"),
        ("--code ldpc-648-1/2 --blocks 0", "would never end"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(tmp_path, arguments, message):
    link = "--detector mmse --n-tx 2 --n-rx 2 --constellation qpsk --snr 5"
    assert message in refusal(ber, *f"{link} {arguments}".split(), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()
