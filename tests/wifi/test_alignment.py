"""Antenna files that start at different times."""

from pathlib import Path

import numpy as np
import pytest
from gnuradio.mimodet.files.recordings.iq import IqRecording
from gnuradio.mimodet.wifi import Frame, alignment, tuning

from support.recordings import at_rate, noise, packets, raw, run, sigmf, traffic


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def decoded(rows, *options):
    output = run("decode", *raw(rows), "--out", "c.pcap", *options)
    return packets("c.pcap"), output


@pytest.mark.parametrize("late", [(0, 2000), (11, 0), (0, 300, 150)])
@pytest.mark.parametrize("mcs", [3, 10])
def test_each_mpdu_comes_once_and_two_streams_are_separated(late, mcs):
    sent, y = traffic(n_rx=len(late), mcs=mcs)
    y = np.pad(y, ((0, 0), (2000, 0)))
    found, output = decoded([row[at:] for row, at in zip(y, late, strict=True)])
    assert found == sent and "alone" not in output and "no clock" not in output
    assert f"Aligned the antennas: rx{np.flatnonzero(late)[0]}.cf32" in output


def test_what_only_one_file_holds_is_kept_and_the_lag_counts_the_recordings_samples(monkeypatch):
    monkeypatch.setattr(tuning, "_PIECE", 4000)
    sent, y = traffic(16, n_rx=2)
    y = at_rate(y, 40e6)
    found, output = decoded([y[0, :-9000], y[1, 20000:]], "--sample-rate", "40M")
    lag = int(output.partition(" us (")[2].split()[0])
    assert abs(lag - 20000) <= 4 and len(found) >= 15 and found == [m for m in sent if m in found]


@pytest.mark.parametrize("mcs", [3, 10])
def test_the_channels_of_one_file_are_aligned_too(mcs):
    sent, y = traffic(n_rx=2, mcs=mcs)
    y = np.array([np.pad(y[0], (2000, 0)), np.pad(y[1], (0, 2000))])
    output = run("decode", *sigmf(y, "cf32", "cf32_le"), "--out", "c.pcap")
    assert packets("c.pcap") == sent and "Antenna 2 starts 100" in output


def test_a_file_that_has_lost_a_byte_is_named_beside_a_sound_one():
    names = raw(traffic(n_rx=2)[1] / 5, "sc8")
    Path(names[1]).write_bytes(Path(names[1]).read_bytes()[1:])
    output = run("decode", *names)
    assert "rx1.sc8 is cut short, has lost bytes" in output and "found in rx1.sc8" in output


def test_a_single_ppdu_is_enough():
    sent, y = traffic(1, n_rx=2, format="legacy")
    assert decoded([y[0], np.pad(y[1], (3000, 0))])[0] == sent


def test_aligned_files_are_left_alone():
    sent, y = traffic(1, n_rx=2)
    for rows in (np.tile(y, 9)[:, 1000:], [np.tile(y[0], 9), noise(9 * y.shape[1]) / 999]):
        rows = np.array(rows)
        rows[0, : y.shape[1]] = 0  # so that a lag of one period has as many PPDUs in common
        found, output = decoded(rows, "--overwrite")
        assert found == 8 * sent and "align" not in output.lower()


def test_files_from_two_radios_or_of_two_recordings_are_named():
    y = traffic(10, n_rx=2)[1]
    other_radio = y[1] * np.exp(2j * np.pi * 40e3 / 20e6 * np.arange(y.shape[1]))
    assert "tuned 40 kHz away" in decoded([y[0], other_radio])[1]
    another = np.pad(traffic(10, seed=1)[1][0], (y.shape[1], 0))
    assert "could not be aligned" in decoded([y[0], another], "--overwrite")[1]


def ppdus(starts, mcs=0, cfos=(0,)):
    return [
        Frame([], "ht", mcs, 1, start, 20, cfos[k % len(cfos)]) for k, start in enumerate(starts)
    ]


def test_a_lag_or_a_cfo_that_may_be_chance_is_not_believed():
    starts = 1000 * 2 ** np.arange(12)
    reference = ppdus(starts)
    assert alignment._match(reference, ppdus(starts + 90)) == (90, 12, 0)
    assert alignment._match(reference, ppdus(starts + 90, mcs=1)) is None
    assert alignment._match(reference, ppdus(7 * starts**1.1)) is None
    assert alignment._match(reference, ppdus([1000, *7 * starts**1.1])) == (0, 1, 0)
    for count, cfos, believed in (
        (12, [5e3], 5e3),
        (3, [5e3], 0),
        (12, [1e3], 0),
        (12, [-9e3, 5e3, 19e3], 0),
    ):
        assert alignment._match(reference, ppdus(starts[:count], cfos=cfos)).cfo == believed


def notes(names):
    return alignment.align(IqRecording(list(map(Path, names))), tuning.Tuning())[1]


def test_too_few_ppdus_or_one_files_own_channels_give_no_note():
    y = traffic(10, n_rx=2)[1]
    silent = noise(y.shape[1]) / 99
    turned = y[1] * np.exp(2j * np.pi * 40e3 / 20e6 * np.arange(y.shape[1]))
    assert (
        notes(sigmf(np.array([y[0], silent, turned, np.roll(y[1], 12)]), "cf32", "cf32_le")) == []
    )
    one, another = (traffic(1, seed=seed)[1][0] for seed in (0, 1))
    assert notes(raw([np.pad(each, (0, 4000 - len(each))) for each in (one, another, [0])])) == []


def test_the_search_goes_on_until_enough_ppdus_are_in_common(monkeypatch):
    def counted(*arguments):
        for piece in tuning.baseband(*arguments):
            pieces.append(piece)
            yield piece

    monkeypatch.setattr(tuning, "_PIECE", 2000)
    monkeypatch.setattr(alignment, "baseband", counted)
    y, pieces = traffic(40, n_rx=2)[1], []  # a PPDU for about 1800 samples
    assert notes(raw(y[:1])) == pieces == []
    assert notes(raw(y)) == [] and len(pieces) in (8, 16)


def test_a_ppdu_at_the_very_end_is_enough():
    sent, y = traffic(1, n_rx=2)
    assert decoded([np.pad(y[0, :-100], (0, 3000)), np.pad(y[1, :-100], (3000, 0))])[0] == sent


def test_a_lag_with_which_less_decodes_is_not_applied(monkeypatch):
    lags = iter([0, 500] * 9)
    monkeypatch.setattr(alignment, "_match", lambda *_: alignment._Match(next(lags), 9, 0))
    (few, first), (more, second) = traffic(2, n_rx=2, seed=1), traffic(4, n_rx=2, mcs=15, snr_db=45)
    found, output = decoded(np.hstack([first, second]))
    assert found == few + more and "not aligned, since less would decode" in output
