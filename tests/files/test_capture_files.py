"""Each received vector gets its own matrix and noise, whatever the order of the axes."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from gnuradio.mimodet.files.arrays import capture
from gnuradio.mimodet.files.arrays.contents import Contents
from gnuradio.mimodet.files.arrays.variables import SPARSE, flatten
from numpy.testing import assert_allclose, assert_array_equal

from support.problems import gaussian

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
WORDS = {"b": "batch", "s": "symbol", "k": "carrier", "r": "rx", "a": "rx", "t": "tx", "u": "tx"}
SIZES = {"b": 5, "s": 6, "k": 7, "r": 4, "a": 2, "t": 3, "u": 1}


@pytest.fixture
def read(monkeypatch):
    def read(arrays, matlab=False, **options):
        contents = Contents(Path("f"), flatten(arrays), matlab)
        monkeypatch.setattr(capture, "read_contents", lambda *_: contents)
        unset = {field.name: None for field in dataclasses.fields(capture.Request)}
        return capture.read_capture(Path("f"), capture.Request(**unset | options))

    return read


def problem(H_axes, y_axes, noise_axes="", **sizes):
    """With all streams sending 1, y is the sum of its own matrix's columns."""
    sizes = SIZES | sizes

    def along_y(values, axes):
        ones = np.ones([sizes[axis] for axis in y_axes])
        return np.einsum(f"{axes},{y_axes}->{y_axes}", values, ones)

    H = gaussian(RNG, *(sizes[axis] for axis in H_axes))
    noise = RNG.uniform(1, 2, [sizes[axis] for axis in noise_axes])
    return {"H": H, "y": along_y(H, H_axes), "noise_var": noise}, along_y(noise, noise_axes)


def check(found, arrays, noise):
    assert_allclose(found.H.matrices[found.pairings.taken.index].sum(-1), found.y, atol=1e-5)
    # The rows are checked against the order that the command states.
    rx = [axis for axis, name in enumerate(found.grid.names) if name == "rx"]
    order = "F" if "order F" in found.row_order else "C"

    def rows(grid):
        grid = np.moveaxis(grid, rx, range(-len(rx), 0))
        return grid.reshape(*grid.shape[: -len(rx)], -1).reshape(found.y.shape, order=order)

    assert_array_equal(found.y, rows(arrays["y"]))
    assert (found.noise.values[found.noise.index].reshape(len(found.y), -1) == rows(noise)).all()


def named(axes, plain=False):
    return ",".join("count" if plain and axis in "bsk" else WORDS[axis] for axis in axes)


def shuffled(axes):
    return "".join(RNG.permutation(list(axes)))


@pytest.mark.parametrize("sizes", [{}, dict.fromkeys("bskr", 4)], ids=["unequal", "equal"])
def test_any_order_that_is_named(read, sizes):
    for _ in range(100):
        H_axes, y_axes = shuffled(shuffled("bsk")[: RNG.integers(4)] + "rt"), shuffled("bskr")
        noise_axes = shuffled("bskr")[: RNG.integers(1, 5)]
        arrays, noise = problem(H_axes, y_axes, noise_axes, **sizes)
        options = {
            "axes": named(H_axes, not sizes),
            "y_axes": named(y_axes, not sizes),
            "noise_axes": named(noise_axes) if sizes else None,
        }
        check(read(arrays, bool(RNG.integers(2)), **options), arrays, noise)


@pytest.mark.parametrize(
    ("H_axes", "y_axes", "noise_axes", "matlab", "sizes"),
    [
        ("krt", "skr", "k", False, {}),
        ("srt", "skr", "s", False, {"k": 12}),
        ("krt", "rks", "r", False, {}),
        ("krt", "srk", "rk", False, {}),
        ("krt", "kr", "kr", False, {"k": 4}),
        ("rt", "kr", "r", False, {"k": 8}),
        ("rtk", "rks", "rk", True, {}),
        ("rtk", "rsk", "sk", True, {"s": 14}),
        ("rtk", "ksr", "", True, {}),
    ],
)
def test_shapes_that_speak_for_themselves(read, H_axes, y_axes, noise_axes, matlab, sizes):
    arrays, noise = problem(H_axes, y_axes, noise_axes, **sizes)
    check(read(arrays, matlab), arrays, noise)


@pytest.mark.parametrize(
    ("H_axes", "y_axes", "noise_axes", "sizes"),
    [
        ("barutsk", "barsk", "bar", {}),
        ("barutsk", "barsk", "b", {"a": 1, "s": 4, "k": 4}),
        ("barutsk", "barsk", "barsk", {"b": 4, "s": 4}),
        ("rtks", "rks", "ks", {"k": 4, "s": 4}),
        ("ksrt", "ksr", "r", {}),
        ("kstr", "ksr", "ksr", {"k": 6}),
    ],
)
def test_y_follows_the_axes_named_for_the_channel(read, H_axes, y_axes, noise_axes, sizes):
    arrays, noise = problem(H_axes, y_axes, noise_axes, **sizes)
    check(read(arrays, axes=named(H_axes, plain=True)), arrays, noise)


def test_other_names_and_parts(read):
    arrays, noise = problem("krt", "kr", "r")
    y, H = (np.stack([arrays[name].real, arrays[name].imag], -1) for name in "yH")
    others = {"rx": {"samples": y}, "h_freq": H, "no": arrays["noise_var"]}
    found = read(others, y_variable="rx.samples", noise_variable="no", axes="count,rx,tx,part")
    check(found, arrays, noise)
    nested = {
        "y_re": y[..., 0],
        "y_im": y[..., 1],
        "link": {"H": arrays["H"], "noise_var": others["no"]},
    }
    check(read(nested), arrays, noise)


def test_a_list_takes_carriers_and_their_noise_in_turn(read):
    arrays, noise = problem("krt", "skr", "kr")
    arrays["y"] = arrays["y"].reshape(-1, 4)
    check(read(arrays), arrays, noise.reshape(-1, 4))


@pytest.mark.parametrize("matlab", [False, True])
@pytest.mark.parametrize("counts", [(), (7,), (6,), (6, 7), (4,)])
def test_covariances(read, counts, matlab):
    k = 4 if counts == (4,) else 7
    root = gaussian(RNG, *counts, 4, 4)
    R = root @ root.conj().swapaxes(-1, -2)
    arrays, _ = problem("rt", "skr", k=k)
    found = read({**arrays, "noise_cov": np.moveaxis(R, (-2, -1), (0, 1)) if matlab else R})
    expected = np.broadcast_to(R[:, None] if counts == (6,) else R, (6, k, 4, 4))
    assert_array_equal(found.noise.values[found.noise.index], expected.reshape(-1, 4, 4))


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ({"y": (6, 10, 4), "H": (5, 4, 2)}, r"\(6, 10, 4\) does not fit H of shape \(5, 4, 2\)"),
        ({"y": (5, 4), "H": (10, 4, 2)}, r"\(5, 4\) does not fit H of shape \(10, 4, 2\)"),
        ({"y": (5, 5, 7, 4), "H": (5, 4, 2)}, "several ways.*--y-axes"),
        ({"y": (12, 4), "noise_var": (3,)}, r"\(3,\) does not fit y of shape \(12, 4\)"),
        ({"y": (12, 4), "noise_var": (4, 4)}, r"\(4, 4\) does not fit"),
        ({"y": (4, 4), "noise_var": (4,)}, "ambiguous.*--noise-axes"),
        ({"y": (12, 4), "noise_cov": (3, 4, 4)}, r"\(3, 4, 4\) does not fit y of shape \(12, 4"),
        ({"y": (12, 4), "noise_cov": (3, 3)}, r"\(3, 3\) does not fit y of shape \(12, 4"),
    ],
)
def test_shapes_that_do_not_fit(read, shapes, message):
    arrays = {name: RNG.random(shape) for name, shape in ({"H": (4, 2)} | shapes).items()}
    with pytest.raises(ValueError, match=message):
        read(arrays, n_tx=2, n_rx=4, antenna_axis="last")


def test_what_cannot_be_read_is_not_left_out(read):
    arrays, _ = problem("krt", "kr")
    for name in ("y", "H", "noise_var", "noise_cov"):
        with pytest.raises(ValueError, match=f"cannot read {name} .* sparse"):
            read({**arrays, "Y": arrays["y"], "G": arrays["H"], name: SPARSE})
    with pytest.raises(ValueError, match="two parts"):
        read({"H": arrays["H"][:, :2], "y": np.ones((7, 2, 2))}, n_rx=2, n_tx=3)
