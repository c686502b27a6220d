"""`mimodet train` for listnet: from a capture, and anew."""

import re

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.files import archives
from gnuradio.mimodet.files.arrays.capture import Request, read_capture
from gnuradio.mimodet.files.arrays.known_symbols import read_sent
from gnuradio.mimodet.models.listnet import SHIPPED_LISTNET, ListModel
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from support.graphs import cli
from support.problems import SAMPLES, bits_of, draw, gaussian, information

FIT = ("train", "--capture", "capture.npz", "--constellation", "64qam", "--out", "model.npz")


def impulsive(count, seed):
    """One vector in twenty has 36 times the noise power."""
    p, rng = draw(4, 6, "64qam", 19.7, count, seed), np.random.default_rng(seed)
    hit = rng.random((count, 1)) < 0.05
    return p._replace(y=p.y + hit * (35 * p.noise_var) ** 0.5 * gaussian(rng, count, 6))


def test_a_fit_to_impulsive_noise_gains_on_other_data(tmp_path):
    p = impulsive(20_000, 1)
    np.savez(tmp_path / "capture.npz", y=p.y, H=p.H, noise_var=p.noise_var, x=p.sent)
    output = cli(*FIT, "--steps", 1000, cwd=tmp_path)
    before, after = map(
        float, re.search(r"carry (\S+) bit per bit before the fit and (\S+) after", output).groups()
    )
    assert "On 4000 vectors that were held back" in output and "listnet:model=model.npz" in output

    other = impulsive(20_000, 2)
    carried = [
        information(
            mimodet.detector("listnet", 4, 6, "64qam", model=model).llrs(*other.inputs),
            bits_of(other.sent, other.points),
        )
        for model in ("listnet", tmp_path / "model.npz")
    ]
    assert carried[1] > 0.88 > carried[0]
    assert_allclose([before, after], carried, atol=0.03)
    assert "capture=capture.npz" in cli("models", "model.npz", cwd=tmp_path)
    assert "must be a new file" in cli(*FIT, cwd=tmp_path, fails=True)


def test_no_gain_is_reported_as_none(tmp_path):
    p = draw(4, 6, "64qam", 19, 3000)
    np.savez(tmp_path / "capture.npz", y=p.y, H=p.H, sent=p.points[p.sent])
    output = cli(*FIT, "--steps", 200, cwd=tmp_path)
    assert "there is no gain" in output and f"noise_var = {p.noise_var:.2f}"[:-1] in output


def test_known_symbols_follow_the_axes_of_y(tmp_path):
    rng, points = np.random.default_rng(0), mimodet.constellation_points("qpsk")
    H, sent = gaussian(rng, 4, 2, 6, 5), rng.integers(4, size=(2, 6, 5))
    savemat(
        tmp_path / "c.mat",
        {"H": H, "y": np.einsum("rtkl,tkl->rkl", H, points[sent]), "x": sent.astype(float)},
    )
    capture = read_capture(
        tmp_path / "c.mat", Request(None, None, "rx,tx,count,count", *[None] * 8)
    )
    x = points[read_sent(tmp_path / "c.mat", capture, [points] * 2)]
    assert_allclose(
        np.einsum("brt,bt->br", capture.H.matrices[capture.pairings.taken.index], x),
        capture.y,
        atol=1e-5,
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: {}, "an array named x or symbols or sent"),
        (lambda p: {"x": p.sent.T}, "save it as (1500, 4)"),
        (lambda p: {"x": p.sent + 1}, "64 is neither an index from 0 to 63"),
        (lambda p: {"x": p.sent[::-1]}, "does not explain y"),
        (
            lambda p: {"x": p.sent, "y": p.y * np.where(np.arange(1500) < 600, np.nan, 1)[:, None]},
            "900 sound vectors",
        ),
    ],
    ids=range(5),
)
def test_faulty_captures(tmp_path, change, message):
    p = draw(4, 6, "64qam", 19, 1500)
    np.savez(tmp_path / "capture.npz", **{"y": p.y, "H": p.H, **change(p)})
    assert message in cli(*FIT, cwd=tmp_path, fails=True)
    assert not (tmp_path / "model.npz").exists()


def test_a_short_training_repeats_and_beats_its_bare_list(tmp_path):
    cli("train", "--architecture", "listnet", "--steps", 300, "--out", "a.npz", cwd=tmp_path)
    cli("train", "--recipe", "a.npz", "--out", "b.npz", cwd=tmp_path)
    assert_array_equal(
        *(ListModel.load(tmp_path / name).weights["W1"] for name in ("a.npz", "b.npz"))
    )
    p = draw(4, 4, "64qam", 21, 3000)
    learned, bare = (
        mimodet.detector("listnet", 4, 4, "64qam", model=tmp_path / "a.npz", k=8),
        mimodet.detector("kbest", 4, 4, "64qam", k=8),
    )
    bits = bits_of(p.sent, p.points)
    assert (
        information(learned.llrs(*p.inputs), bits) > information(bare.llrs(*p.inputs), bits) + 0.02
    )
    assert "--layers would have no effect" in cli(
        "train", "--recipe", "listnet", "--layers", 3, "--out", "c.npz", cwd=tmp_path, fails=True
    )


def test_the_frozen_sample_gives_what_it_gave():
    p, model = draw(3, 3, "16qam", 14, 20), SAMPLES / "listnet-v1.npz"
    det = mimodet.detector(
        "listnet", 3, 3, "16qam", model=model, k=8, clip=12
    )  # its release's clip
    assert_allclose(det.llrs(*p.inputs), np.load(SAMPLES / "listnet-v1-llrs.npy"), atol=0.02)


def test_the_second_frozen_sample_gives_what_it_gave():
    p, model = draw(3, 3, "16qam", 14, 20), SAMPLES / "listnet-v2.npz"
    det = mimodet.detector("listnet", 3, 3, "16qam", model=model, k=8)
    found = det.llrs(p.y, p.H, p.noise_var / 10)  # so that the odds against distortion count
    assert_allclose(found, np.load(SAMPLES / "listnet-v2-llrs.npy"), rtol=0.01, atol=0.1)


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 3}, {}, "upgrade gr-mimodet"),
        ({"format": "mimodet-model"}, {}, "not a mimodet-listnet file"),
        ({"hidden": 3}, {}, "W1 as floats of shape"),
        ({}, {"b2": np.float32([0, np.nan])}, "b2 must be finite"),
        ({}, {"noise_scale": np.float32([0])}, "noise_scale must be"),
        ({}, {"children": np.float32([1, 1, 1, 900])}, "children must be"),
    ],
)
def test_damaged_models(tmp_path, header, arrays, message):
    stored = archives.read_headed(SHIPPED_LISTNET, "mimodet-listnet", 2, 1 << 20)
    archives.write_headed(tmp_path / "m.npz", stored[0] | header, stored[1] | arrays)
    with pytest.raises(ValueError, match=message):
        mimodet.detector("listnet", 3, 3, "qpsk", model=tmp_path / "m.npz")
