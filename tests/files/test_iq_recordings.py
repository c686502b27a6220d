"""I/Q recordings of each kind, written here as their recorders write them."""

import gzip
import json
import struct
import sys
import wave
import zlib
from pathlib import Path

import numpy as np
import pmt
import pytest
import soundfile
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet.files.recordings.iq import IqRecording
from gnuradio.mimodet.files.recordings.sigmf_metadata import Capture
from gnuradio.mimodet.files.recordings.sigmf_writer import Writer
from gnuradio.mimodet.files.recordings.stream import FORMATS, Layout
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat, wavfile

from support.recordings import noise, sigmf, stored

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y = np.round(20 * noise(2, 300)) / 128  # every format holds these exactly
TYPESET = "\n".join(";".join(map(str, row)) for row in stored(Y.T)).replace("-", "\u2212")
MAY_DAY = 1714564800  # 2024-05-01, at noon


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def opened(*names, **layout):
    return IqRecording([Path(name) for name in names], Layout(**layout))


def written(name, content, **layout):
    Path(name).write_bytes(content)
    return opened(name, **layout)


def whole(recording):
    return recording.read(0, recording.length)


def facts(recording):
    return recording.sample_rate, recording.frequency(0), recording.nanoseconds(0, 1) / 10**9


@pytest.mark.parametrize(
    ("ending", "content"),
    [
        ("sc8", "40e0807f"),
        ("cu8", "c06000ff"),
        ("CS16", "004000e00080007f"),
        ("cfile", "0000003f000080be000080bf00007e3f"),
        ("fc64", "000000000000e03f000000000000d0bf000000000000f0bf0000000000c0ef3f"),
    ],
)
def test_known_bytes(ending, content):
    file = written(f"~x.{ending}", bytes.fromhex(2 * content))
    assert file.length == 4 and "look" not in file.description
    assert_array_equal(file.read(1, 2), [[-1 + 127j / 128, 0.5 - 0.25j]])


@pytest.mark.parametrize("name", FORMATS)
def test_the_content_tells_the_format(name):
    levels = (1e-9, 0.1, 3e4) if "cf" in name else (0.05, 0.4) if "8" in name else (1e-3, 0.02, 0.3)
    levels = (1e-2, 0.1, 3e3) if "cf16" in name else levels
    for level, dc, busy in [(v, dc, b) for v in levels for dc, b in ((0, 0.05), (0.2, 1))]:
        y = level * noise(3000)
        y[int(busy * len(y)) :] /= 10
        file = written("x.dat", stored(y + dc * level, name).tobytes())
        assert file.description == f"{name} (guessed)", (level, dc)


@pytest.mark.parametrize(
    ("y", "name"),
    [
        (Y, "cf64"),  # an ADC's integers leave the low bytes zero
        (Y, "cf32"),
        (Y, "sc16"),
        (np.round(300 * noise(600)) / 2048, "sc16"),  # twelve bits, at the top
        (noise(600).real, "cf32"),
        (3 * noise(600), "sc16"),  # clipped
        (noise(3000) / 100, "sc8"),
        (noise(3000) / 40 + (0.4 + 0.4j), "sc8"),  # all its bytes are printable
    ],
)
def test_the_content_tells_the_format_of_unusual_samples(y, name):
    assert written("x.dat", stored(y, name).tobytes()).description == f"{name} (guessed)"


@pytest.mark.parametrize(
    ("parts", "layout"),
    [
        (stored(Y.T), {"interleaved": 2}),
        (stored(Y), {"concatenated": 2}),
        (np.array([Y.real, Y.imag]), {"concatenated": 2, "planar": True}),
        (np.array([Y.T.imag, Y.T.real]), {"interleaved": 2, "planar": True, "swap_iq": True}),
        (np.append([7, 7, 7], stored(Y.T)), {"interleaved": 2, "skip_bytes": 12}),
    ],
)
def test_layouts(parts, layout):
    file = written("x.cf32", parts.astype("<f4").tobytes(), **layout)
    assert_array_equal(whole(file), Y)
    assert_array_equal(file.read(17, 5), Y[:, 17:22])


def chunk(name, body, length=None):
    return name + struct.pack("<I", len(body) if length is None else length) + body


def wav(samples, before=b"", after=b"", length=None, channels=2, code=1):
    frame = channels * samples.itemsize
    fields = code, channels, 20_000_000, 20_000_000 * frame, frame, 8 * samples.itemsize
    body = b"WAVE" + chunk(b"fmt ", struct.pack("<HHIIHH", *fields)) + before
    return chunk(b"RIFF", body + chunk(b"data", samples.tobytes(), length) + after, length)


def auxi(frequency, year=2024):
    start = struct.pack("<8H", year, 5, 3, 1, 12, 0, 0, 250)
    return chunk(b"auxi", 2 * start + struct.pack("<I", frequency % 2**32) + bytes(128))


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64", "W64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_wav_of_each_type_with_two_antennas(container, subtype):
    soundfile.write("x.dat", stored(Y.T, "cf64"), 25_000_000, subtype, format=container)
    assert_allclose(whole(file := opened("x.dat")), Y, atol=2**-14)
    assert (file.sample_rate, file.description) == (25e6, "WAV")


def test_wav_from_other_writers():
    with wave.open("python.wav", "wb") as file:
        file.setparams((2, 2, 20_000_000, 0, "NONE", ""))
        file.writeframes(stored(Y[0], "sc16").tobytes())
    wavfile.write("scipy.wav", 20_000_000, stored(Y[1]).reshape(-1, 2))
    soundfile.write("big.wav", stored(Y.T), 20_000_000, "FLOAT", "BIG")
    assert_array_equal(whole(opened("python.wav", "scipy.wav", "big.wav")), [*Y, *Y])


def test_the_time_and_frequency_in_a_wav_file():
    samples = stored(Y[0], "sc16")
    xml = f'<?xml version="1.0"?><Definition RadioCenterFreq="5180000000" UTCSeconds="{MAY_DAY}"/>'
    for content, told in (
        (wav(samples, auxi(2412_000_000)), (2412e6, MAY_DAY + 0.25)),
        (wav(samples, auxi(5180_000_000, year=0)), (5180e6, 0)),
        (wav(samples, after=auxi(2412_000_000)), (2412e6, MAY_DAY + 0.25)),
        (wav(samples, chunk(b"auxi", xml.encode("utf-16-le"))), (5180e6, MAY_DAY)),
        (wav(samples, after=chunk(b"LIST", b"INFO" + chunk(b"INAM", b"take"))), (None, 0)),
    ):
        file = written("x.wav", content)
        assert facts(file) == (20e6, *told)
        assert_array_equal(whole(file), Y[:1])


@pytest.mark.parametrize("length", [0, 400, 99_999, 2**32 - 1])
def test_a_wav_file_whose_recorder_was_killed_is_read_whole(length):
    with pytest.warns(match="wrong length"):
        file = written("x.wav", wav(stored(Y[0], "sc16"), length=length))
    assert_array_equal(whole(file), Y[:1])


@pytest.mark.parametrize("start", [b"loud\0\0\0\x7f", bytes(8)])
def test_samples_are_not_taken_for_a_chunk(start):
    with pytest.warns(match="wrong length"):
        assert written("x.wav", wav(np.frombuffer(9 * start, "<i2"), length=0)).length == 18


def test_wav_without_its_header_or_its_library(monkeypatch):
    with pytest.warns(match="no valid header"):
        assert_array_equal(whole(written("x.wav", stored(Y[0]).tobytes())), Y[:1])
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(ValueError, match="need soundfile"):
        written("x.wav", wav(stored(Y[0], "sc16")))


@pytest.mark.parametrize(("bits", "time"), [(16, MAY_DAY), (24, 1000 * MAY_DAY)])
def test_sdrangel(bits, time):
    header = struct.pack("<IQQII", 30_720_000, 5180_000_000, time, bits, 0)
    parts = (stored(Y[0]) * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    file = written("x.sdriq", header + struct.pack("<I", zlib.crc32(header)) + parts.tobytes())
    assert facts(file) == (30.72e6, 5180e6, MAY_DAY)
    assert_array_equal(whole(file) * (1 if bits == 16 else 256), Y[:1])


@pytest.mark.timeout(30)
def test_gnu_radios_file_meta_sink():
    time = pmt.make_tuple(pmt.from_uint64(MAY_DAY), pmt.from_double(0.5))
    values = {"rx_time": time, "rx_freq": pmt.from_double(2412e6)}
    tags = [gr.tag_utils.python_to_tag((0, pmt.intern(k), v, pmt.PMT_F)) for k, v in values.items()]
    graph, sink = gr.top_block(), blocks.file_meta_sink(8, "x.dat", 25e6, max_segment_size=70)
    graph.connect(blocks.vector_source_c(Y[0], tags=tags), sink)
    mimodet.run(graph)
    sink.close()
    file = opened("x.dat")
    assert facts(file) == (25e6, 2412e6, MAY_DAY + 0.5)
    assert_array_equal(whole(file), Y[:1])
    content = Path("x.dat").read_bytes()
    size, kind = b"size\3\0\0\0", b"type\3\0\0\0"
    for change in (
        (b"bytes", b"bites"),
        (b"rx_rate", b"tx_rate"),
        (size + b"\x08", size + b"\0"),
        (kind + b"\5", kind + b"\4"),
    ):
        with pytest.raises(ValueError, match=r"y\.dat: its GNU Radio header is damaged"):
            written("y.dat", content.replace(*change))
    for other in (content[:4] + bytes(796), bytes(4) + content[:796]):
        assert written("y.sc8", other).length == 400
    with pytest.warns(match="cut short"):
        assert_array_equal(whole(written("y.dat", content[:-79])), Y[:1, :290])
    floats = content.replace(size + b"\x08", size + b"\4").replace(b"rx_time", b"tx_time")
    assert_array_equal(whole(written("y.dat", floats)), Y[:1])


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("SDRSharp_20240501_120000Z_2412000000Hz_IQ.raw", (None, 2412e6, MAY_DAY)),
        ("HackRF_20240501_120000Z_5180000kHz_IQ.raw", (None, 5180e6, MAY_DAY)),
        ("gqrx_20240501_120000_2437000000_25000000_fc.raw", (25e6, 2437e6, MAY_DAY)),
        ("g001_2412M_20000k.cf32", (20e6, 2412e6, 0)),
        ("wifi-20MHz-2.462GHz-30.72MSps.cf32", (30.72e6, 2462e6, 0)),
        ("HackRF-2_412GHz-30_72MSps-20MHz.complex", (30.72e6, 2412e6, 0)),
        ("take-2_20MSps_ch6_2437MHz.cf32", (20e6, 2437e6, 0)),
        ("4sps_20241399_120000Z.cf32", (None, None, 0)),
    ],
)
def test_what_a_name_tells(name, told):
    assert facts(written(name, stored(Y[0]).tobytes())) == told


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("x.npy", lambda name: np.save(name, Y)),
        ("x.npy", lambda name: np.save(name, stored(Y.T, "sc16"))),
        ("x.npy", lambda name: np.save(name, np.stack([Y.real, Y.imag], axis=-1))),
        ("x.npz", lambda name: np.savez(name, i=Y.real, q=Y.imag)),
        ("x.npz", lambda name: np.savez(name, y=Y.T, time=np.arange(600.0), H=1j * np.eye(2))),
        ("x.mat", lambda name: savemat(name, {"capture": {"waveform": Y.T}})),
        ("x.txt", lambda name: np.savetxt(name, Y.T)),
        ("x.csv", lambda name: Path(name).write_text(TYPESET, "utf-8")),
        ("x.dat", lambda name: np.savetxt(name, stored(Y.T), delimiter=",", header="I,Q,I,Q")),
    ],
)
def test_saved_arrays(name, save):
    save(name)
    assert_array_equal(whole(opened(name)), Y)


def test_arrays_are_named_where_there_are_several_and_give_their_rate():
    np.savez("x.npz", rx1=Y[0], rx2=stored(Y[1]), tx=Y[1], Fs=25e6, center_freq=2412e6, rate=54)
    with pytest.raises(ValueError, match=r"rx1 \(300,\).*--variable"):
        opened("x.npz")
    file = opened("x.npz", variables=("rx1", "rx2"))
    assert_array_equal(whole(file), Y)
    assert facts(file) == (25e6, 2412e6, 0)
    np.savez("x.npz", y=Y, rate=54, fs=[25e6, 30e6], sample_rate="high")
    assert IqRecording([Path("x.npz")]).sample_rate is None
    with pytest.raises(ValueError, match="has no variables"):
        written("x.cf32", bytes(80), variables=("rx1",))
    Path("x.npz").rename("rx.dat")  # UHD's rx_to_file.py keeps any name
    with Path("rx.dat").open("wb") as out:
        np.save(out, Y)
    assert_array_equal(whole(opened("rx.dat")), Y)


def test_what_holds_no_iq_samples_is_refused():
    np.save("real.npy", np.ones((99, 3)))
    np.save("one.npy", 5.0)
    soundfile.write("big.wav", stored(Y.T), 20_000_000, "PCM_24", "BIG")
    for name, content, cause in (
        ("x.sc16.gz", gzip.compress(bytes(999)), "gzip; unpack it"),
        ("x.pcap", b"\xd4\xc3\xb2\xa1" + bytes(99), "a packet capture"),
        ("x.txt", 99 * b"Some notes on the recording\n", "no table of numbers"),
        ("x.sc8", b"", "empty"),
        ("x.wav", wav(stored(Y[0], "sc16"), channels=1), "not the audio"),
        ("x.wav", wav(stored(Y[0], "cu8"), code=7), "U-Law"),
        ("x.wav", wav(stored(Y[0], "sc16"))[:30], "header is damaged"),
        ("big.wav", Path("big.wav").read_bytes(), "24 bit"),
        ("one.npy", Path("one.npy").read_bytes(), "no samples"),
        ("real.npy", Path("real.npy").read_bytes(), "save complex samples"),
    ):
        with pytest.raises(ValueError, match=cause):
            written(name, content)
    for name, cause in (
        ("none.sc8", "no file"),
        (".", "no plain file"),
        ("a.sigmf", "no recording"),
    ):
        with pytest.raises(ValueError, match=cause):
            opened(name)
    with pytest.raises(ValueError, match="no samples"):
        written("x.sc8", bytes(8), skip_bytes=12)


def test_a_given_format_overrides_the_name_and_the_look():
    for name, content in (("x.dat", b"\x1f\x8b\x08\0" * 250), ("x.csv", b"1,2\n" * 250)):
        file = written(name, content, sample_format="sc8")
        assert (file.length, file.description) == (500, "sc8")


def test_too_little_content_tells_no_format():
    for content in (bytes(800), stored(Y[0, :40], "sc16").tobytes(), b"1 2\0" + bytes(796)):
        assert written("x.dat", content).description == "cf32 (guessed)"


def test_the_likeliest_format_leaves_what_is_read_rightly():
    np.save("x.npy", stored(Y.T, "sc8").view("<i2"))
    soundfile.write("x.wav", stored(Y.T), 20_000_000, "PCM_24")
    for file in (opened("x.npy"), opened("x.wav"), written("x.sc8", stored(Y, "sc8").tobytes())):
        assert file.in_likeliest_format() is file
    np.save("x.npy", stored(Y[0], "sc16").view("<u4"))
    assert_array_equal(whole(opened("x.npy").in_likeliest_format()), Y[:1])
    wrong = written(
        "x.cf32", bytes(5) + stored(Y[0] / 32, "sc16").tobytes() + bytes(7), skip_bytes=4
    )
    assert_array_equal(whole(wrong.in_likeliest_format())[:, :300], Y[:1] / 32)


def test_a_cut_file_and_unequal_antennas_warn_and_lose_nothing():
    Path("a.sc16").write_bytes(bytes(range(43)))
    Path("b.sc8").write_bytes(bytes(range(16)))
    with pytest.warns() as caught:
        both = opened("a.sc16", "b.sc8")
    assert "10 whole samples" in str(caught[0].message) and "8 to 10" in str(caught[1].message)
    assert (both.channels, both.length, both.sample_rate) == (2, 10, None)
    padded = both.read(-2, 14)
    assert_array_equal(padded[1, 2:10].view(np.float32) * 128, range(16))
    assert padded[0, 2:12].all() and not padded[:, :2].any() and not padded[1, 10:].any()
    assert not both.read(-9, 3).any() and both.read(20, 3).shape == (2, 3)


def test_sigmf_by_any_of_its_names_with_its_times_and_frequencies():
    captures = [Capture(0, (100, 0.5), 2.412e9), Capture(40, None, 5.18e9), Capture(60, (200, 0.0))]
    Writer("take", 2, 1e6).write(np.ones((2, 80)), captures)
    for names in (["take"], ["take.sigmf-data"], ["take.sigmf-meta", "take.sigmf-data"]):
        take = opened(*names)
        assert (take.channels, take.length, take.sample_rate) == (2, 80, 1e6)
    Path("bare.cf32").write_bytes(bytes(640))
    for lag, both in ((0, take), (7, opened("bare.cf32", "take").rearranged(starts=[0, 7, 7]))):
        both = both.rearranged(Layout(swap_iq=True))
        assert both.rearranged().read(lag, 1)[-1] == 1j
        assert [both.frequency(lag + at) for at in (-1, 39, 40)] == [2.412e9, 2.412e9, 5.18e9]
        assert [both.nanoseconds(lag + at, 1e6) for at in (50, 61)] == [100500050000, 200000001000]

    Writer("other", 1, 2e6).write(np.ones((1, 80)))
    with pytest.raises(ValueError, match="mixes sample rates"):
        opened("take", "other")

    meta = {"core:datatype": "ci16_be", "core:dataset": "named.dat", "core:sample_rate": 25e6}
    Path("named.sigmf-meta").write_text(json.dumps({"global": meta}))
    Path("named.dat").write_bytes(bytes(40))
    assert opened("named.dat").sample_rate == 25e6


def test_sigmf_whose_metadata_is_wrong_or_missing():
    assert_array_equal(whole(opened(*sigmf(Y, "sc16", "cf32_le"), sample_format="sc16")), Y)
    captures = [{"core:sample_start": 0}, {"core:sample_start": 600, "core:header_bytes": 4}]
    meta = {"global": {"core:datatype": "ci16_le"}, "captures": captures}
    Path("take.sigmf-meta").write_text(json.dumps(meta))
    with pytest.warns(match="cut short"):  # before that header
        assert opened("take").length == 600
    Path("take.sigmf-meta").unlink()
    with pytest.warns(match="sigmf-meta is missing"):
        assert_array_equal(whole(opened("take.sigmf-data", sample_format="sc16", interleaved=2)), Y)
