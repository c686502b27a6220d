"""`mimodet wifi`, from recordings to what tshark and `mimodet ber` make of its files."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.files.arrays import csi
from gnuradio.mimodet.files.recordings.sigmf_metadata import Capture
from gnuradio.mimodet.files.recordings.sigmf_writer import Writer
from gnuradio.mimodet.wifi import receiver
from numpy.testing import assert_allclose, assert_array_equal

from support.graphs import cli
from support.problems import SAMPLES
from support.recordings import MPDUS, PERIOD, H, at_rate, noise, on_the_air, packets, raw, run
from support.tshark import dissect


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_tshark_reads_the_rates_times_and_fcs_of_a_resampled_recording():
    captures = [Capture(0, (1714564800, 0.25), 2.432e9)]
    Writer("take", 2, 40e6).write(at_rate(on_the_air(), 40e6, 5e6), captures)
    output = run("decode", "take", "--offset", "5M", "--out", "c.pcap")
    rows = [line.split() for line in output.splitlines()]
    assert ["ht", "12", "2", "1", "1", "1"] in [row[:6] for row in rows]
    assert ["vht", "5", "2", "1", "1", "2"] in [row[:6] for row in rows]
    assert "100%" in output and packets("c.pcap") == MPDUS

    ht = [f"radiotap.mcs.{name}" for name in ("index", "gi", "stbc")]
    vht = [f"radiotap.vht.{name}" for name in ("mcs.0", "nss.0", "coding.0")]
    common = "wlan.fcs.status", "wlan_radio.channel", "radiotap.db_antsignal", "frame.time_epoch"
    found = dissect("c.pcap", "wlan_radio.data_rate", *ht, *vht, *common)
    assert [row[:9] for row in found] == [
        ("36", "", "", "", "", "", "", "1", "6"),
        ("26", "3", "0", "1", "", "", "", "1", "6"),
        ("86.6667", "12", "1", "0", "", "", "", "1", "6"),
        *2 * [("104", "", "", "", "5", "2", "1", "1", "6")],
    ]
    assert all(abs(int(row[9]) - 32) <= 3 for row in found)  # H takes 3 dB
    starts = [20e6 * (float(row[10].removeprefix("1714564800")) - 0.25) for row in found]
    assert_allclose(starts, 500 + PERIOD * np.array([0, 1, 2, 3, 3]), atol=8)


@pytest.mark.parametrize(
    ("kind", "ending", "rate"),
    [("cf32", None, 30.72e6), ("sc16", None, 25e6), ("sc8", None, 20e6), ("sc16", "dat", 19.2e6)],
)
def test_raw_files(kind, ending, rate):
    names = raw(at_rate(on_the_air(), rate), kind, ending)
    output = run("decode", *names, "--sample-rate", str(rate), "--out", "c.pcap")
    assert packets("c.pcap") == MPDUS and ("guessed" in output) == bool(ending)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_floats_of_any_scale(scale):
    run("decode", *raw(scale * on_the_air()), "--out", "c.pcap")
    assert packets("c.pcap") == MPDUS


def test_the_simulated_room_is_valid_traffic_and_its_channels_serve_a_sweep():
    output = run("simulate", "--out", "room", "--frames", "40")
    assert "100%" in output and "Next: mimodet wifi decode room" in output
    sent = int(output.split("with ")[1].split()[0])
    run("decode", "room", "--out", "c.pcap", "--csi", "room.npz", "--detector", "kbest:k=8")
    found = dissect(
        "c.pcap", "wlan.fcs.status", "_ws.malformed", "_ws.col.Info", "ip.checksum.status"
    )
    assert 0.9 * sent <= len(found) <= sent and {row[:2] for row in found} == {("1", "")}
    assert {row[3] for row in found} == {"", "1"}
    for kind in ("Beacon", "Acknowledgement", "Block Ack", "Len=400"):
        assert any(kind in row[2] for row in found)
    arguments = "--detector zf --constellation qpsk --snr 5 --vectors 2000 --workers 1 --out r"
    output = cli("ber", "--channel-file", "room.npz", *arguments.split())
    assert "of 2 rx by 2 tx" in output and "Warning" not in output


def test_the_saved_channels_are_those_of_the_frames():
    run("decode", *raw(on_the_air(45)), "--csi", "c.npz")
    saved = np.load("c.npz")
    assert saved["streams"].tolist() == [1, 2, 2, 2] and saved["mpdus"].tolist() == [1, 1, 1, 2]
    assert saved["carriers"].tolist() == [48, 52, 52, 52]
    assert_allclose(saved["time"], 50 * (500 + PERIOD * np.arange(4)), atol=400)
    # Timing and cyclic shifts turn each column, which leaves H H^H as it is, up to its scale.
    for name, truth in (("H", H), ("H1", H[:, :1])):
        found = mimodet.read_channels("c.npz", variable=None if name == "H" else name)
        gram = found @ found.conj().transpose(0, 2, 1)
        expected = truth @ truth.conj().T
        assert found.shape == ({"H": 156, "H1": 48}[name], *truth.shape)
        assert np.abs(gram / gram[:, :1, :1] - expected / expected[0, 0]).max() < 0.1


def test_the_frozen_channel_file_is_read_and_is_what_is_written_today():
    frozen = np.load(SAMPLES / "csi-v1.npz")
    assert json.loads(str(frozen["header"])) == {"format": "mimodet-csi", "version": 1}
    assert_array_equal(mimodet.read_channels(SAMPLES / "csi-v1.npz"), frozen["H"])
    writer, left = csi.CsiWriter(Path("c.npz")), {2: frozen["H"], 1: frozen["H1"]}
    columns = (frozen[name] for name in ("streams", "carriers", "time", "snr_db", "mpdus"))
    for streams, carriers, *rest in zip(*columns, strict=True):
        matrices, left[streams] = np.split(left[streams], [carriers])
        writer.add(matrices, *rest)
    writer.save()
    again = np.load("c.npz")
    assert sorted(again) == sorted(frozen)
    for name in frozen:
        assert_array_equal(again[name], frozen[name])


def test_a_channel_file_stays_small_enough_to_read(monkeypatch):
    monkeypatch.setattr(csi, "_MOST_BYTES", 2000)
    assert "last 2 frames' channels" in run("decode", *raw(on_the_air()), "--csi", "c.npz")
    assert mimodet.read_channels("c.npz").shape == (52, 2, 2)


def test_nothing_is_overwritten_unasked_and_no_input_at_all():
    names = raw(on_the_air())
    for name in ("mine", "mine.sigmf-data"):
        Path(name).write_text("mine")
    os.mkfifo("fifo")
    for arguments, told in (
        (["decode", *names, "--out", "mine"], "give --overwrite"),
        (["decode", *names, "--out", "new", "--csi", "mine"], "give --overwrite"),
        (["decode", *names, "--out", "new", "--csi", "./new"], "two outputs"),
        (["decode", *names, "--out", names[1], "--overwrite"], "is an input"),
        (["decode", *names, "--out", "fifo", "--overwrite"], "no plain file"),
        (["decode", *names, "--out", "mine", "--overwrite", "--swap-iq"], "no --swap-iq"),
        (["simulate", "--out", "mine"], "give --overwrite"),
    ):
        assert told in run(*arguments, status=1)
    assert sorted(map(str, Path().iterdir())) == ["fifo", "mine", "mine.sigmf-data", *names]
    assert Path("mine").read_text() == Path("mine.sigmf-data").read_text() == "mine"
    run("decode", *names, "--out", "mine", "--overwrite")
    assert packets("mine") == MPDUS


def test_wrong_options_are_named():
    names = raw(on_the_air())
    for arguments, told in (
        (["--sample-rate", "20"], "give it in Hz"),
        (["--sample-rate", "2.4M"], "record at 20 MS/s"),
        (["--offset", "2412e6"], "counts from the centre"),
        (["--detector", "best"], "mmse"),
    ):
        assert told in run("decode", *names, *arguments, status=1)
    assert "25e6 or 25M" in run("decode", *names, "--sample-rate", "fast", status=2)
    assert "got 9; if an array's rows" in run("decode", *raw(noise(9, 99)), status=1)
    assert "from 1 to 8" in run("simulate", "--out", "room", "--n-rx", "9", status=1)
    assert "20e6, 10e6 or 5e6" in run("decode", *names, "--channel-width", "40M", status=1)


def test_outputs_go_to_the_home_folder(monkeypatch):
    monkeypatch.setenv("HOME", str(Path("home").absolute()))
    run("decode", *raw([on_the_air().T.ravel()]), "--interleaved", "2", "--out=~/c.pcap")
    assert packets("home/c.pcap") == MPDUS


def test_ctrl_c_keeps_what_was_decoded(monkeypatch):
    receive = receiver.Receiver.receive

    def interrupted(self, samples):
        if self.n_rx == 2:  # and not while the antennas are being aligned
            signal.raise_signal(signal.SIGINT)
        return receive(self, samples)

    monkeypatch.setattr(receiver.Receiver, "receive", interrupted)
    Writer("take", 2, 20e6).write(np.tile(on_the_air(), 40))
    assert "Interrupted after" in run("decode", "take", "--out", "c.pcap", status=130)
    assert 100 < len(found := packets("c.pcap")) < 200 and found == (40 * MPDUS)[: len(found)]
    Writer("quiet", 2, 20e6).write(noise(2, 300_000))
    assert "Aborted" in run("decode", "quiet", "--out", "c.pcap", "--overwrite", status=1)
    assert packets("c.pcap") == found
