"""`mimodet wifi`, from recordings to what tshark and `mimodet ber` make of its files."""

import json
import os
import signal
import struct
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from gnuradio import mimodet
from gnuradio.mimodet import wifi
from gnuradio.mimodet.cli import main
from gnuradio.mimodet.files.arrays import csi
from gnuradio.mimodet.files.recordings.sigmf_metadata import Capture
from gnuradio.mimodet.files.recordings.sigmf_writer import Writer
from gnuradio.mimodet.wifi import fields, receiver, simulation
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample

from support.graphs import cli
from support.problems import SAMPLES
from support.tshark import dissect

H = np.array([[1, 0.3j], [-0.4, 0.8 + 0.3j]])
MODES = [
    {"format": "legacy", "mcs": 5},
    {"format": "ht", "mcs": 3, "stbc": True},
    {"format": "ht", "mcs": 12, "short_gi": True},
    {"format": "vht", "mcs": 5, "streams": 2, "ldpc": True},
]
SENT = [[simulation.datagram(4 * k + n, bytes(99)) for n in range(1 + k // 3)] for k in range(4)]
MPDUS = [mpdu for frame in SENT for mpdu in frame]
PERIOD = 2500


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def on_the_air(snr_db=35):
    """Two antennas, at which frame k starts at sample 500 + k * PERIOD."""
    y = 10 ** (-snr_db / 20) * noise(2, 4 * PERIOD)
    for k, (mpdus, mode) in enumerate(zip(SENT, MODES, strict=True)):
        x = wifi.transmit(mpdus, **mode)
        y[:, 500 + k * PERIOD :][:, : x.shape[1]] += H[:, : len(x)] @ x
    return 0.15 * y


def at_rate(y, rate, offset=0):
    y = resample(y, round(y.shape[1] * rate / 20e6), axis=1)
    return y * np.exp(2j * np.pi * offset / rate * np.arange(y.shape[1]))


def raw(y, kind="cf32", ending=None):
    """Write a file for each antenna, and return their names."""
    names = [f"rx{k}.{ending or kind}" for k in range(len(y))]
    for name, samples in zip(names, y, strict=True):
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        if kind != "cf32":
            top = 2 ** (int(kind[2:]) - 1)
            parts = (top * parts).round().clip(-top, top - 1).astype(f"<i{int(kind[2:]) // 8}")
        parts.tofile(name)
    return names


def big_endian(names, kind):
    for name in names:
        np.fromfile(name, kind).byteswap().tofile(name)
    return names


def run(*arguments, status=0):
    result = CliRunner().invoke(main, ["wifi", *arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def packets(path):
    content, at, found = Path(path).read_bytes(), 24, []
    while at < len(content):
        size, radiotap = struct.unpack_from("<8xI6xH", content, at)
        found.append(content[at + 16 + radiotap : at + 16 + size])
        at += 16 + size
    return found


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
    assert packets("c.pcap") == MPDUS and ("by its look" in output) == bool(ending)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_floats_of_any_scale(scale):
    run("decode", *raw(scale * on_the_air()), "--out", "c.pcap")
    assert packets("c.pcap") == MPDUS


def test_the_simulated_room_is_valid_traffic_and_its_channels_serve_a_sweep():
    sent = int(run("simulate", "--out", "room", "--frames", "40").split("with ")[1].split()[0])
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
    Writer("take", 2, 20e6).write(on_the_air(), [])
    assert "counts its own channels" in run("decode", "take", "--interleaved", "2", status=1)
    assert "25e6 or 25M" in run("decode", *names, "--sample-rate", "fast", status=2)
    assert "from 1 to 8" in run("decode", *raw(noise(9, 99)), status=1)


def test_ctrl_c_keeps_what_was_decoded(monkeypatch):
    receive = receiver.Receiver.receive

    def interrupted(self, samples):
        signal.raise_signal(signal.SIGINT)
        return receive(self, samples)

    monkeypatch.setattr(receiver.Receiver, "receive", interrupted)
    names = raw(np.tile(on_the_air(), 40))
    assert "Interrupted after" in run("decode", *names, "--out", "c.pcap", status=130)
    assert 100 < len(found := packets("c.pcap")) < 200 and found == (40 * MPDUS)[: len(found)]


@pytest.mark.parametrize(
    ("files", "told"),
    [
        (lambda y: raw(at_rate(y, 25e6)), "--sample-rate 25e6"),
        (lambda y: raw(at_rate(y, 61.44e6, -15e6)), "--sample-rate 61.44e6 --offset -15e6"),
        (lambda y: raw(at_rate(y, 27.3e6)), "--sample-rate 27.3e6"),
        (lambda y: raw(y.imag + 1j * y.real), "--swap-iq"),
        (lambda y: raw(at_rate(y, 40e6, 7e6).conj()), "--sample-rate 40e6 --offset 7e6 --swap-iq"),
        (lambda y: raw(y, "sc16", "cf32"), "--sample-format sc16"),
        (lambda y: big_endian(raw(y, "sc16"), "i2"), "--sample-format sc16_be"),
        (lambda y: big_endian(raw(y, "cf32", "dat"), "u4"), "--sample-format cf32_be"),
        (lambda y: raw([y.T.ravel()], "sc16"), "--interleaved 2"),
        (lambda y: raw([np.vstack([y, 1j * y[::-1]]).T.ravel()]), "--interleaved 4"),
        (lambda y: raw(at_rate(y, 40e6)), "--sample-rate 40e6"),
        (lambda y: raw(y, "cf32", "sc16"), "--sample-format cf32"),
        (lambda y: raw(at_rate(y, 25e6), "sc8", "sc16"), "--sample-format sc8 --sample-rate 25e6"),
    ],
)
def test_the_advice_on_a_wrong_setting_decodes_the_recording(files, told):
    names = files(on_the_air())
    assert f"A trial found frames with {told}\n" in run(
        "decode", *names, "--out", "c.pcap", status=1
    )
    run("decode", *names, *told.split(), "--out", "c.pcap")
    assert packets("c.pcap") == MPDUS


def repeated(mcs, snr_db=40):
    x = np.tile(np.pad(wifi.transmit(MPDUS[0], "ht", mcs), ((0, 0), (400, 400))), 6)
    return 0.1 * (H[:, : len(x)] @ x + 10 ** (-snr_db / 20) * noise(2, x.shape[1]))


@pytest.mark.parametrize(
    ("files", "told"),
    [
        (lambda: raw(np.zeros((1, 9000)), "sc16"), "is silent"),
        (lambda: raw(noise(2, 9000)), "Nothing stands out"),
        (lambda: raw(noise(1, 9000) / 200, "sc8"), "Raise the radio's gain"),
        (lambda: raw(noise(1, 100)), "too few for a frame"),
        (lambda: raw(repeated(15).real), "I or Q alone"),
        (lambda: raw(20 * repeated(15), "sc16"), "is clipped"),
        (lambda: raw(repeated(15, 12)), "6 frames failed their FCS"),
        (lambda: raw(repeated(0)[:, ::2]), "at about 10.0 MS/s"),
        (lambda: raw(at_rate(at_rate(repeated(0), 40e6, 1e7), 10e6)), "off centre"),
        (lambda: raw(repeated(15)[:1]), "Record 2 antennas"),
        (lambda: raw(repeated(15) * [[1], [0]]), "Antenna 2 is silent"),
        (lambda: raw(at_rate(noise(1, 400), 400e6, 100e6) + noise(1, 8000) / 99), "from 4.4 to 5."),
    ],
)
def test_other_causes_are_told_apart(files, told):
    output = run("decode", *files(), "--out", "c.pcap", "--csi", "c.npz", status=1)
    causes = output.partition("nothing was decoded.\n")[2].splitlines()
    assert causes and all(told in cause for cause in causes), output
    assert not list(Path().glob("*c.*"))


def test_a_channel_of_40_mhz_is_named(monkeypatch):
    """Its preamble and signal fields are the same in both halves, and HT-SIG gives the width."""
    ht_sig = fields.ht_sig
    monkeypatch.setattr(fields, "ht_sig", lambda *given: fields._with_crc(ht_sig(*given) | 1 << 7))
    half = repeated(7)
    names = raw(at_rate(half, 50e6, -10e6) + 1j * at_rate(half, 50e6, 10e6))
    arguments = "decode", *names, "--sample-rate", "50M"
    assert "with --offset -10e6" in run(*arguments, status=1)
    assert "6 frames are wider than 20 MHz" in run(*arguments, "--offset", "-10M", status=1)
