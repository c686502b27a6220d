"""`mimodet nr simulate` and `mimodet nr decode`."""

import dataclasses
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
from gnuradio.mimodet import nr
from gnuradio.mimodet.nr.schedule import fields_of

from support.nr import payload_of
from support.nr_commands import blocks_in, edit, run
from support.outside import OUTSIDE, needs_outside
from support.problems import SAMPLES

SMALL = "--prbs", 11, "--n-rx", 2, "--slots", 3, "--snr", 30, "--mcs", 6
GRANTS = Path("cell.grants.json")
USERS = [
    nr.Grant(rnti=5, rb_size=3, mcs_index=9),
    nr.Grant(rnti=6, rb_start=1, rb_size=3, mcs_index=2, dmrs_ports=[2]),
]


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def samples_of(name, n_rx=2):
    return np.fromfile(f"{name}.sigmf-data", np.complex64).reshape(-1, n_rx).T


def payloads(*arguments):
    run("decode", *arguments, "--out", "blocks.jsonl", "--overwrite")
    return [(b["slot"], b["rnti"], b["payload"]) for b in blocks_in(Path("blocks.jsonl"))]


def grids(slots):
    mixing = np.array([[1, 0.3j], [-0.5, 1], [0.2j, 0.7]])
    sent = [[nr.transmit(payload_of(g, k), g, 4, k)[0] for g in USERS] for k in slots]
    return np.einsum("rt,ktsc->krsc", mixing, sent)


def write_grants(name, grants=USERS, **settings):
    Path(name).write_text(json.dumps({"grants": list(map(fields_of, grants)), **settings}))


def expected(slots):
    return [(k, grant.rnti, payload_of(grant, k).hex()) for k in slots for grant in USERS]


def test_the_table_has_each_users_counts_and_cfo():
    output = run("simulate", "--out", "cell", *SMALL, "--channel", "TDLA30", "--cfo", "300")
    output = run(*output.split("Next: mimodet nr")[1].split())
    rows = [line.split() for line in output.splitlines() if re.match(r" +[12] ", line)]
    assert [row[:6] for row in rows] == [[rnti, "11", "6", "3", "3", "0.000"] for rnti in "12"]
    assert [float(row[8]) for row in rows] == pytest.approx([300, 300], abs=30)
    assert "100% 6 passed" in output and "6 of 6 transport blocks passed" in output


def test_the_snr_is_that_of_all_users_at_one_antenna():
    write_grants("two.json", n_rb=8)
    run("simulate", "--out", "cell", "--grants", "two.json", "--n-rx", 64, "--snr", 6, "--slots", 1)
    power = np.abs(nr.Carrier(8).demodulate(samples_of("cell", 64))) ** 2
    # The fading of 128 links leaves a deviation of 0.35 dB.
    snr = power[..., :48].mean() / power[..., 60:].mean() - 1
    assert 10 * np.log10(snr) == pytest.approx(6, abs=1)


@pytest.mark.parametrize(("users", "layers"), [(1, 4), (5, 1), (4, 3)])
def test_every_kind_of_dmrs_that_simulate_chooses(users, layers):
    sizes = "--users", users, "--layers", layers, "--prbs", 2, "--n-rx", 16, "--slots", 1
    run("simulate", "--out", "cell", *sizes, "--mcs", 4, "--spacing-khz", 15, "--snr", 25)
    assert f"{users} of {users} transport" in run("decode", "cell")


def test_dynamic_grants_and_a_retransmission():
    first = nr.Grant(rb_size=8, mcs_index=16, harq_id=2)
    again = dataclasses.replace(first, rb_size=20, rv=2, new_data=False)
    listed = [{"slot": slot} | fields_of(g) for slot, g in ((59, first), (61, again), (70, first))]
    Path("log.json").write_text("\n".join(map(json.dumps, listed)))
    run("simulate", "--out", "cell", "--grants", "log.json", "--snr", -1, "--slots", 3)
    assert "lacks 1 slot " in run("decode", "cell", "--out", "blocks.jsonl")
    found = [(b["slot"], b["transmissions"], b["passed"]) for b in blocks_in(Path("blocks.jsonl"))]
    assert found == [(59, 1, False), (61, 2, True)]


def test_a_recording_in_other_forms_gives_the_same_blocks():
    run("simulate", "--out", "cell", *SMALL)
    wanted, samples = payloads("cell"), samples_of("cell")
    assert len(wanted) == 6 and all(payload for *_, payload in wanted)
    for antenna, row in enumerate(samples):
        np.rint(2e4 * row.copy().view(np.float32)).astype("<i2").tofile(f"rx{antenna}.sc16")
    assert payloads("rx0.sc16", "rx1.sc16", "--grants", GRANTS, "--sample-rate", "7.68M") == wanted
    for up, down in ((3, 4), (125, 96)):  # an FFT of 192, and none that is whole
        np.save(
            "other.npy",
            scipy.signal.resample_poly(np.pad(samples, ((0, 0), (96, 0))), up, down, axis=1),
        )
        edit(GRANTS, first_sample=96 * up // down)
        assert (
            payloads("other.npy", "--grants", GRANTS, "--sample-rate", 7.68e6 * up / down) == wanted
        )


def test_the_times_of_captures_carry_the_timing_across_a_gap():
    run("simulate", "--out", "cell", *SMALL, "--slots", 5)
    wanted, samples, meta = payloads("cell"), samples_of("cell"), Path("cell.sigmf-meta")
    np.delete(samples, np.s_[5000:8840], axis=1).T.tofile("cell.sigmf-data")
    content = json.loads(meta.read_text())
    content["captures"] = [
        {"core:sample_start": start, "core:datetime": f"2025-01-01T00:00:{seconds:012.9f}Z"}
        for start, seconds in ((0, 0), (5000, 8840 / 7.68e6))
    ]
    meta.write_text(json.dumps(content))
    assert payloads("cell") == wanted[:2] + wanted[6:]

    samples.T.tofile("cell.sigmf-data")
    content["captures"][1]["core:datetime"] = "2025-01-01T00:00:00.001Z"  # 0.65 ms, rounded
    meta.write_text(json.dumps(content))
    assert payloads("cell") == wanted


@pytest.mark.parametrize(
    ("name", "arranged", "slots", "arguments"),
    [
        ("a.npy", lambda y: y[0], 1, ()),
        ("a.npy", lambda y: 1e-60 * y, 2, ()),
        ("a.mat", lambda y: y[0].T, 1, ()),
        ("a.mat", lambda y: np.concatenate(y, axis=1).T, 2, ()),
        (
            "a.npz",
            lambda y: y.transpose(1, 3, 0, 2),
            2,
            ("--grid-axes", "rx,subcarrier,slot,symbol"),
        ),
        (
            "a.npy",
            lambda y: np.stack([y[0].real, y[0].imag], -1),
            1,
            ("--grid-axes", "rx,symbol,subcarrier,part"),
        ),
    ],
)
def test_resource_grids(name, arranged, slots, arguments):
    array, numbers = arranged(grids(range(3, 3 + slots))), range(3, 3 + slots)
    if name.endswith(".npy"):
        np.save(name, array)
    elif name.endswith(".npz"):
        np.savez(name, y=array, snr=20)
    else:
        scipy.io.savemat(name, {"rxGrid": array, "snr": 20})
    write_grants("a.json", slot=3)
    assert payloads(name, *arguments) == expected(numbers)


@pytest.mark.parametrize(
    ("arrays", "arguments", "told"),
    [
        (lambda y: {"a": y, "b": y}, (), "choose one with --variable"),
        (lambda y: {"a": y[..., :36]}, (), "the grid has 3 PRBs"),
        (lambda y: {"a": y[..., :47]}, (), "has no resource grid"),
        (lambda y: {"a": y.real}, (), "a resource grid is complex"),
        (lambda y: {"a": y}, ("--swap-iq",), "leave out the options of recordings"),
        (lambda y: {"a": y}, ("--grid-axes", "rx,time,subcarrier"), "must name each axis"),
        (lambda y: {"a": y}, ("--grid-axes", "symbol,rx,subcarrier"), "does not fit the shape"),
        (lambda y: {"a": y}, ("--detector", "sphere:k=2"), "sphere has no option k"),
        (lambda y: {"a": np.ones((48, 14, 48), complex)}, (), "name them with --grid-axes"),
        (lambda y: {"a": y.ravel()}, (), "give --sample-rate"),
        (lambda y: {"a": y.ravel()}, ("--sample-rate", "1e6"), "1.44 MHz wide"),
        (lambda y: {"a": y.ravel()}, ("--sample-rate", "7.68e6"), "no whole slot"),
        (lambda y: {"a": 0 * y}, (), "are empty"),
        (lambda y: {"a": y.conj()}, (), "decodes with the grid's conjugate"),
    ],
)
def test_what_cannot_be_decoded_is_explained(arrays, arguments, told):
    np.savez("a.npz", **arrays(grids([0])[0]))
    write_grants("a.json")
    assert re.search(told, run("decode", "a.npz", *arguments, "--out", "b.jsonl", fails=True))
    assert not Path("b.jsonl").exists()


def test_no_file_is_replaced_unasked():
    run("simulate", "--out", "cell", *SMALL)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "--overwrite" in run("simulate", "--out", "cell", "--seed", 1, fails=True)
    for name in (GRANTS, "cell.sigmf-data"):
        assert "is an input" in run("decode", "cell", "--out", name, "--overwrite", fails=True)
    assert "is an input" in run(
        "simulate", "--out=cell", "--grants", GRANTS, "--overwrite", fails=True
    )
    Path("late.json").write_text(
        '{"slot": 0, "grants": [{"slot": 90, "rb_size": 1, "mcs_index": 0}]}'
    )
    late = "--grants", "late.json"
    assert "record more" in run("simulate", "--out=cell", *late, "--overwrite", fails=True)
    assert "are for slots 90 to 90" in run("decode", "cell", *late, fails=True)
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        (("--users", 4, "--layers", 4), "12 layers"),
        (("--channel", "EPA5"), "TDLA30"),
        (("--spacing-khz", 60), "15 or 30"),
        (("--snr", "nan"), "--snr"),
        (("--mcs", 28, "--mcs-table", 2), "mcs_index=28"),
        (("--grants", "none.json"), "no file none.json"),
        (("--grants", "none.json", "--mcs", 3), "takes the place of --mcs"),
    ],
)
def test_an_impossible_simulation_is_refused(arguments, told):
    assert told in run("simulate", "--out", "cell", *arguments, fails=True)
    assert not list(Path().iterdir())


def test_the_frozen_recording_gives_the_frozen_blocks():
    shutil.copytree(SAMPLES / "nr-v1", ".", dirs_exist_ok=True)
    run("decode", "cell", "--out", "again.jsonl")
    frozen, again = blocks_in(Path("blocks.jsonl")), blocks_in(Path("again.jsonl"))
    exact = "slot", "rnti", "harq_id", "rv", "tb_size", "passed", "transmissions", "payload"
    assert [[b[key] for key in exact] for b in again] == [[b[key] for key in exact] for b in frozen]
    assert frozen[0].keys() <= again[0].keys() and len(frozen) == 4


@needs_outside
def test_slots_of_commercial_devices():
    arrays = np.load(OUTSIDE / "nr" / "air.npz")
    found = payloads(OUTSIDE / "nr" / "air.npz", "--variable", "serving_493")
    wanted = [arrays[f"serving_493.payload{k}"].tobytes().hex() for k in range(5)]
    assert [payload for *_, payload in found] == wanted
