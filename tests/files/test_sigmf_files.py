"""SigMF files as other programs write them, against the samples that went in."""

import gzip
import hashlib
import json
import shutil
import subprocess
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.mimodet import limits
from gnuradio.mimodet.files.recordings.sigmf import Recording
from gnuradio.mimodet.files.recordings.sigmf_metadata import Capture
from gnuradio.mimodet.files.recordings.sigmf_writer import Writer
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from support.graphs import python

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y = np.random.default_rng(0).standard_normal((3, 200)).astype(np.float32).view(np.complex64)
NOON = 1714564800  # date -u -d 2024-05-01T12:00:00 +%s


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def core(fields):
    return {f"core:{key}": value for key, value in fields.items()}


def record(name, y=Y, captures=({"sample_start": 0},), data=None, **fields):
    fields = {"datatype": "cf32_le", "version": "1.2.0", "num_channels": len(y), **fields}
    meta = Path(f"{name}.sigmf-meta")
    meta.parent.mkdir(parents=True, exist_ok=True)
    document = {"global": core(fields), "captures": [*map(core, captures)], "annotations": []}
    meta.write_text(json.dumps(document))
    file = meta.with_name(fields.get("dataset", f"{meta.stem}.sigmf-data"))
    file.write_bytes(y.T.tobytes() if data is None else data)
    return meta


def collect(name, metas, entry=lambda name, digest: {"name": name, "hash": digest}):
    streams = [entry(meta.stem, hashlib.sha512(meta.read_bytes()).hexdigest()) for meta in metas]
    Path(f"{name}.sigmf-collection").write_text(
        json.dumps({"collection": core({"version": "1.2.0", "streams": streams})})
    )


@pytest.mark.parametrize(
    "datatype",
    ["ci8", "cu8"]
    + [f"c{t}_{e}" for t in ("f32", "f64", "i16", "i32", "u16", "u32") for e in ("le", "be")],
)
def test_every_datatype_reads_as_in_the_reference_library(datatype):
    size = int(datatype[2:].split("_")[0]) // 8
    part = np.dtype(f"{'>' if datatype.endswith('be') else '<'}{datatype[1]}{size}")
    rng = np.random.default_rng(1)
    data = (
        rng.normal(size=600).astype(part).tobytes() if part.kind == "f" else rng.bytes(600 * size)
    )
    meta = record("a", data=data, datatype=datatype)
    assert_array_equal(Recording("a").read(), sigmf.fromfile(meta).read_samples().T)


@given(
    st.dictionaries(st.integers(0, 99), st.integers(0, 40), max_size=6),
    st.integers(0, 30),
    st.sampled_from([0, 1000]),
    st.integers(0, 110),
    st.integers(0, 110),
)
def test_headers_in_any_capture_are_skipped(headers, trailing, offset, first, count):
    data = b"".join(b"\xff" * headers.get(n, 0) + Y[:, n].tobytes() for n in range(100))
    captures = [{"sample_start": n + offset, "header_bytes": headers[n]} for n in sorted(headers)]
    fields = {"dataset": "a.dat", "trailing_bytes": trailing, "offset": offset}
    record("a", Y, captures, data + b"\xff" * trailing, **fields)
    recording = Recording("a.dat")
    assert_array_equal(recording.read(first, count), Y[:, first : first + count])
    assert [capture.start for capture in recording.captures[2]] == sorted({0, *headers})


@pytest.mark.parametrize("ending", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_the_reference_librarys_archives(ending, tmp_path, monkeypatch):
    sigmf.fromfile(record("loose/a", sample_rate=2e6)).tofile(f"take.1{ending}")
    monkeypatch.setenv("HOME", str(tmp_path))
    for path in (f"~/take.1{ending}", "take.1"):
        assert_array_equal(Recording(path).read(), Y)
    assert Recording("take.1").sample_rate == 2e6


def test_the_reference_librarys_collection_after_a_move(tmp_path):
    metas = [record("old/z", Y[:1]), record("old/a", Y[1:])]
    sigmf.SigMFCollection([str(metas[0]), str(tmp_path / metas[1])]).tofile("old/all")
    Path("old").rename("new")
    for path in ("new/all", "new/all.sigmf-collection"):
        assert_array_equal(Recording(path).read(10, 50), Y[:, 10:60])


@pytest.mark.parametrize("layout", ["{}", "{0}/{0}", "some/where/{}"])
@pytest.mark.parametrize("packing", ["tar", "gztar", "bztar", "zip"])
def test_archives_of_collections(layout, packing):
    metas = [record(f"in/{layout.format(n)}", Y[i : i + 1]) for i, n in enumerate("cab")]
    collect("in/all", metas, lambda *both: both)
    Path("in/._all.sigmf-collection").write_bytes(b"\0\5\26\7")
    Path(shutil.make_archive("packed", packing, "in")).rename("all.sigmf")
    shutil.rmtree("in")
    assert_array_equal(Recording("all.sigmf").read(), Y)


def test_sparse_and_linked_files_in_a_tar():
    y = np.zeros((1, 50000), np.complex64)
    y[0, -100:] = Y[0]
    collect("all", [record("a", y, data=b""), record("b", y)])
    with Path("a.sigmf-data").open("wb") as file:
        file.seek(8 * 49900)
        file.write(Y[0].tobytes())
    Path("b.sigmf-data").unlink()
    Path("b.sigmf-data").hardlink_to("a.sigmf-data")
    subprocess.run(["tar", "--sparse", "-cf", "t.sigmf", *Path().glob("*.sigmf-*")], check=True)
    assert_array_equal(Recording("t.sigmf").read(), np.vstack([y, y]))


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("2024-05-01T12:00:00Z", (NOON, 0.0)),
        ("2024-05-01T12:00:00.000000000125Z", (NOON, 1.25e-10)),
        ("2024-05-01T14:30:00.5+02:30", (NOON, 0.5)),
        ("2024-05-01 11:59:60", (NOON, 0.0)),
    ],
)
def test_times(text, time):
    record("a", captures=[{"sample_start": 0, "datetime": text, "frequency": 915000000}])
    assert Recording("a").captures == [(Capture(0, time, 915e6),)] * 3


@pytest.mark.parametrize(
    ("first", "origin"), [({}, 0), ({"datetime": "2024-05-01T12:00:00Z"}, NOON)]
)
def test_a_jump_of_the_global_index_is_a_jump_in_time(first, origin):
    captures = [{"sample_start": 0, **first}, {"sample_start": 50, "global_index": 1250}]
    record("a", captures=captures, sample_rate=1000)
    assert [c.time for c in Recording("a").captures[0]] == [(origin, 0.0), (origin + 1, 0.25)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_from_windows(encoding):
    meta = record("a", description="X")
    meta.write_bytes(meta.read_text().replace("X", "Zürich").encode(encoding))
    assert_array_equal(Recording("a").read(), Y)


@pytest.mark.parametrize(
    ("fields", "told", "length"),
    [
        ({"data": Y.T.tobytes()[:-3]}, "cut short", 99),
        ({"captures": [{"sample_start": 0}, {"sample_start": 500}]}, "cut short", 100),
        ({"captures": [{"sample_start": 500, "header_bytes": 8}]}, "cut short", 100),
        ({"captures": [{"sample_start": 0, "datetime": "noon"}]}, "core:datetime", 100),
        ({"sample_rate": "fast"}, "core:sample_rate", 100),
    ],
)
def test_what_can_be_read_is_read_with_a_warning(fields, told, length):
    record("a", **fields)
    with pytest.warns(UserWarning, match=told):
        assert_array_equal(Recording("a").read(), Y[:, :length])


@pytest.mark.parametrize(
    ("fields", "told"),
    [
        ({"data": b""}, "is empty"),
        ({"datatype": "rf32_le"}, "3 real channels"),
        ({"datatype": "ci12_le"}, "core:datatype"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"trailing_bytes": 10**6}, "no samples"),
        ({"captures": [{"sample_start": 0, "header_bytes": -4}]}, "core:header_bytes"),
        ({"captures": [{"sample_start": n, "header_bytes": 4} for n in (9, 0)]}, "in the order"),
    ],
)
def test_refusals_name_the_cause(fields, told):
    record("a", **fields)
    with pytest.raises(ValueError, match=told):
        Recording("a")


SAMPLES = {"core:datatype": "cf32_le"}


@pytest.mark.parametrize(
    ("ending", "document", "told"),
    [
        ("meta", '{"global": {},}', "not valid JSON"),
        ("meta", [], 'no "global"'),
        ("meta", {"global": 1}, 'no "global"'),
        ("meta", {"global": SAMPLES, "captures": 1}, "list of objects"),
        ("meta", {"global": SAMPLES, "captures": [1]}, "list of objects"),
        ("meta", {"global": {**SAMPLES, "core:dataset": 1}}, "core:dataset"),
        ("meta", {"global": {**SAMPLES, "core:dataset": ""}}, "put a.sigmf-data beside"),
        ("meta", 1000 * " ", "over the limit"),
        ("data", "", "no recording a.sigmf-meta"),
        ("collection", {"collection": {}}, "must list"),
        ("collection", {"collection": {"core:streams": []}}, "must list"),
        ("collection", {"collection": {"core:streams": ["b"]}}, "needs a name"),
        ("collection", {"collection": {"core:streams": [{}]}}, "needs a name"),
        ("collection", {"collection": {"core:streams": [["b"], ["b"]]}}, "listed twice"),
    ],
)
def test_malformed_metadata_is_refused(ending, document, told, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 999)
    record("b")
    text = document if isinstance(document, str) else json.dumps(document)
    Path(f"a.sigmf-{ending}").write_text(text)
    with pytest.raises(ValueError, match=told):
        Recording(f"a.sigmf-{ending}")


def test_a_name_that_the_system_refuses():
    with pytest.raises(ValueError, match="too long"):
        Recording(300 * "a")


def packed(name="all.sigmf"):
    return Path(shutil.make_archive("packed", "tar", "in")).rename(name)


def test_recordings_of_one_name_are_told_apart_by_their_hashes_and_places():
    metas = [record(f"in/{n}/a", Y[n : n + 1], author=str(n)) for n in range(2)]
    collect("in/all", metas[::-1])
    assert_array_equal(Recording(packed()).read(), Y[1::-1])
    collect("in/all", metas[:1], lambda name, _: [name])
    with pytest.raises(ValueError, match="fits several"):
        Recording(packed())
    record("in/a", Y[2:])
    assert_array_equal(Recording(packed()).read(), Y[2:])


def test_a_recording_goes_before_an_archive_of_its_name():
    record("in/a", Y[:1]), record("all.sigmf")
    assert_array_equal(Recording("all.sigmf").read(), Y)
    with pytest.warns(UserWarning, match="rename one"):
        assert_array_equal(Recording(packed()).read(), Y)


def test_a_dataset_in_another_folder():
    record("in/meta/a", dataset="a.dat").with_name("a.dat").rename("in/a.dat")
    meta = Path("in/meta/a.sigmf-meta")
    meta.write_text(meta.read_text().replace("a.dat", "../a.dat"))
    Path("link").symlink_to("in/meta")
    Path("all.sigmf-meta").write_text("another program's")
    for path in ("link/a", packed()):
        assert_array_equal(Recording(path).read(), Y)


def test_only_a_compressed_archive_needs_room(monkeypatch):
    record("PK")  # a tar begins with this name, as a zip archive does
    Path("dangling").symlink_to("nowhere")
    subprocess.run("tar -cf a.sigmf PK.* dangling; gzip -k a.sigmf", shell=True, check=True)
    full = shutil.disk_usage(".")._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
    assert_array_equal(Recording("a.sigmf").read(), Y)
    with pytest.raises(ValueError, match="set TMPDIR"):
        Recording("a.sigmf.gz")


def test_each_capture_is_timed_from_the_nearest_date_with_an_index():
    def times(*captures, **fields):
        record("a", captures=[{"sample_start": 10 * n, **c} for n, c in captures], **fields)
        return [c.time and c.time[0] + c.time[1] - NOON for c in Recording("a").captures[0]]

    def dated(second, **fields):
        return {"datetime": f"2024-05-01T12:00:{second}Z", **fields}

    first = (0, {"global_index": 40}), (1, dated(10)), (2, dated(20, global_index=60))
    rest = (3, dated(30, global_index=70)), (4, dated(40)), (5, {}), (6, {"global_index": 120})
    assert times(*first, *rest[::-1], sample_rate=10) == [18, 10, 20, 30, 40, None, 35]
    assert times(*first) == [None, 10, 20]
    assert times((0, {}), sample_rate=10) == [None]
    assert times((0, dated(10)), (2, dated(20)), offset=15) == [10, 20]


def test_streams_that_do_not_belong_together():
    def pair(y=Y[1:], second="00", **fields):
        at = [[{"sample_start": 0, "datetime": f"2024-05-01T12:00:{s}Z"}] for s in ("00", second)]
        collect("ab", [record("a", Y[:1], at[0], sample_rate=1e6), record("b", y, at[1], **fields)])
        return Recording("ab")

    with pytest.raises(ValueError, match="mixes sample rates"):
        pair(sample_rate=2e6)
    with pytest.warns(UserWarning, match="70 to 100 samples"):
        assert_array_equal(pair(Y[1:, :70]).read(), Y[:, :70])
    with pytest.warns(UserWarning, match="simultaneous"):
        pair(second="01")
    record("b", Y[1:])
    with pytest.warns(UserWarning, match="b.sigmf-meta has changed"):
        Recording("ab")
    for ending, told in ((".sigmf-data", "data file is missing"), (".sigmf-meta", "lists b")):
        Path(f"b{ending}").unlink()
        with warnings.catch_warnings(), pytest.raises(ValueError, match=told):
            warnings.simplefilter("ignore")
            Recording("ab")


def test_an_archive_of_unrelated_recordings_is_refused():
    record("in/a"), record("in/b")
    with pytest.raises(ValueError, match=r"a\.sigmf-meta, .*b\.sigmf-meta; unpack"):
        Recording(shutil.make_archive("two", "tar", "in"))


def test_a_damaged_archive_is_refused_or_read_right():
    record("in/a")
    with tarfile.open("a.tar", "w") as archive:
        archive.add("in")
    plain = Path("a.tar").read_bytes()
    packed = gzip.compress(plain, mtime=0)
    flipped = [
        packed[:n] + bytes([packed[n] ^ 4]) + packed[n + 1 :] for n in range(0, len(packed), 37)
    ]
    cut = [whole[:n] for whole in (plain, packed) for n in range(0, len(whole), 256)]
    refused = 0
    for content in flipped + cut:
        Path("x.sigmf").write_bytes(content)
        try:
            samples = Recording("x.sigmf").read()
        except ValueError as error:
            assert "x.sigmf" in str(error)
            refused += 1
        else:
            assert_array_equal(samples, Y)
    assert refused > len(flipped)


@given(st.lists(st.tuples(st.integers(0, 2**37), st.floats(0, 1, exclude_max=True)), max_size=5))
def test_what_is_written_is_valid_and_reads_back_exactly(times):
    writer = Writer("w", 3, 1e6, overwrite=True)
    captures = [Capture(10 * n, time, 1e9 + n) for n, time in enumerate([None, *times])]
    for n, capture in enumerate(captures, 1):
        writer.write(Y[:, capture.start : 10 * n], [capture])
        recording = Recording("w")
        assert recording.captures[0] == tuple(captures[:n])
        assert_array_equal(recording.read(), Y[:, : 10 * n])


def test_the_writer_spoils_no_other_file():
    writer, late = Writer("w", 3, 1e6), Writer("w", 3, 1e6)
    writer.write(Y, [Capture(0)])
    meta = Path("w.sigmf-meta")
    assert json.loads(meta.read_text())["captures"] == [{"core:sample_start": 0}]
    with pytest.raises(ValueError, match="already there"):
        late.write(Y)
    meta.write_text(json.dumps(json.loads(meta.read_text())))
    writer.write(Y)
    with pytest.raises(ValueError, match="was changed"):
        writer.write(Y, [Capture(200)])


def test_a_full_disk_leaves_valid_metadata():
    python("""
        import resource, numpy as np, pytest
        from gnuradio.mimodet.files.recordings.sigmf_writer import Capture, Writer
        writer = Writer("w", 1, 1e6)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
        with pytest.raises(OSError, match="no room"):
            for n in range(100):
                writer.write(np.ones((1, 1)), [Capture(n, (n, 0.5))])
    """)
    recording = Recording("w")
    assert len(recording.captures[0]) == recording.length > 5
