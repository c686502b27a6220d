"""Files of bare samples, alone and as the antennas of one recording."""

import gzip
import json

import numpy as np
import pytest
from gnuradio.mimodet.files.recordings.antennas import Antennas
from gnuradio.mimodet.files.recordings.raw import RawFile
from gnuradio.mimodet.files.recordings.sigmf_metadata import Capture
from gnuradio.mimodet.files.recordings.sigmf_writer import Writer
from numpy.testing import assert_array_equal

TYPES = {"cf32": "<f4", "sc16": "<i2", "sc8": "i1"}


@pytest.mark.parametrize(
    ("ending", "content"),
    [
        ("sc8", "40e0807f" * 2),
        ("CS16", "004000e00080007f" * 2),
        ("cfile", "0000003f000080be000080bf00007e3f" * 2),
    ],
)
def test_known_bytes(tmp_path, ending, content):
    (path := tmp_path / f"x.{ending}").write_bytes(bytes.fromhex(content))
    file = RawFile(path)
    assert (file.length, file.guessed) == (4, False)
    assert_array_equal(file.read(1, 2), [[-1 + 127j / 128, 0.5 - 0.25j]])
    assert file.read(3, 9).shape == (1, 1) and file.read(9, 9).shape == (1, 0)


@pytest.mark.parametrize("busy", [0.02, 1])
@pytest.mark.parametrize(
    ("name", "levels"),
    [("cf32", (1e-6, 0.1, 3e4)), ("sc16", (20, 300, 9000)), ("sc8", (8, 20, 50))],
)
def test_the_content_tells_the_format(tmp_path, name, levels, busy):
    rng = np.random.default_rng(0)
    for level, dc in [(level, dc) for level in levels for dc in (0, 0.2)]:
        parts = level * rng.normal(size=(50_000, 2))
        parts[int(busy * len(parts)) :] /= 10
        parts += [dc * level, 0]
        if name != "cf32":
            parts = parts.round().clip(np.iinfo(TYPES[name]).min, np.iinfo(TYPES[name]).max)
        parts.astype(TYPES[name]).tofile(tmp_path / "x.dat")
        file = RawFile(tmp_path / "x.dat")
        assert (file.format, file.guessed) == (name, True), (level, dc)


def test_what_is_not_bare_samples_is_refused(tmp_path):
    np.save(tmp_path / "x.npy", np.ones(99, np.complex64))
    (tmp_path / "x.sc16.gz").write_bytes(gzip.compress(bytes(999)))
    (tmp_path / "x.csv").write_text("0.5,-0.25\r\n" * 99, "utf-16")
    (tmp_path / "x.sc8").touch()
    told = {"x.npy": "NumPy file", "x.sc16.gz": "gzip", "x.csv": "text", "x.sc8": "empty"}
    for name, cause in {**told, "none.sc8": "no file", "": "no plain file"}.items():
        with pytest.raises(ValueError, match=cause):
            Antennas([tmp_path / name])


def test_a_cut_file_and_unequal_antennas_warn(tmp_path):
    (tmp_path / "a.sc16").write_bytes(bytes(range(43)))
    (tmp_path / "b.sc8").write_bytes(bytes(range(16)))
    with pytest.warns() as caught:
        both = Antennas([tmp_path / "a.sc16", tmp_path / "b.sc8"])
    assert "10 whole samples" in str(caught[0].message) and "8 to 10" in str(caught[1].message)
    assert (both.channels, both.length, both.sample_rate) == (2, 8, None)
    padded = both.read(-2, 12)
    assert_array_equal(padded[1, 2:10].view(np.float32) * 128, range(16))
    assert not padded[:, :2].any() and not padded[:, 10:].any()
    assert not both.read(-9, 3).any() and both.read(20, 3).shape == (2, 3)


def test_sigmf_by_any_of_its_names_with_its_times_and_frequencies(tmp_path):
    captures = [Capture(0, (100, 0.5), 2.412e9), Capture(40, None, 5.18e9), Capture(60, (200, 0.0))]
    Writer(tmp_path / "take", 2, 1e6).write(np.ones((2, 80)), captures)
    for names in (["take"], ["take.sigmf-data"], ["take.sigmf-meta", "take.sigmf-data"]):
        take = Antennas([tmp_path / name for name in names])
        assert (take.channels, take.length, take.sample_rate) == (2, 80, 1e6)
    assert [take.frequency(sample) for sample in (-1, 39, 40)] == [2.412e9, 2.412e9, 5.18e9]
    assert [take.nanoseconds(sample, 1e6) for sample in (50, 61)] == [100_500050000, 200_000001000]

    with pytest.raises(ValueError, match="names its own"):
        Antennas([tmp_path / "take"], "sc16")
    Writer(tmp_path / "other", 1, 2e6).write(np.ones((1, 80)))
    with pytest.raises(ValueError, match="mix sample rates"):
        Antennas([tmp_path / "take", tmp_path / "other"])

    meta = {"core:datatype": "ci16_be", "core:dataset": "named.dat", "core:sample_rate": 25e6}
    (tmp_path / "named.sigmf-meta").write_text(json.dumps({"global": meta}))
    (tmp_path / "named.dat").write_bytes(bytes(40))
    assert Antennas([tmp_path / "named.dat"]).sample_rate == 25e6
