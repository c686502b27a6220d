"""Named axes give the right matrices, and an order that is in doubt is told."""

import re
from pathlib import Path

import numpy as np
import pytest
from gnuradio.mimodet import read_channels
from gnuradio.mimodet.files.arrays.channels import arrange
from gnuradio.mimodet.files.arrays.contents import Contents
from gnuradio.mimodet.files.arrays.variables import flatten
from numpy.testing import assert_array_equal

from support.graphs import cli
from support.problems import gaussian

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)


def read(array, sizes=(None, None), axes=None, matlab=False):
    return arrange(Contents(Path("f"), flatten({"H": array}), matlab), "H", *sizes, axes).matrices


def parts(H, axis):
    return np.stack([H.real, H.imag], axis)


def test_axes_in_any_order():
    H = gaussian(RNG, 5, 7, 2, 3, 4, 2)
    names = np.array(["batch", "carrier", "rx", "rx", "tx", "tx", "part"])
    for _ in range(50):
        order = RNG.permutation(7)
        for group in ([0, 1], [2, 3], [4, 5]):
            order[np.isin(order, group)] = group
        found = read(parts(H, -1).transpose(order), axes=",".join(names[order]))
        assert_array_equal(found, H.reshape(35, 6, 8).astype(np.complex64))


H = gaussian(RNG, 60, 4, 2).astype(np.complex64)
SQUARE, NONE = H[:, :2], (None, None)
SIONNA = H.reshape(2, 3, 10, 1, 4, 2, 1).transpose(0, 3, 4, 5, 6, 1, 2)


@pytest.mark.parametrize(
    ("array", "sizes", "matlab", "axes", "meant"),
    [
        (H[..., None], NONE, False, "count,rx,tx,count", H),
        (SIONNA, NONE, False, "count,rx,rx,tx,tx,count,count", H),
        (parts(SQUARE, -1), (2, 2), False, "count,rx,tx,part", SQUARE),
        (parts(H, 1), NONE, False, "count,part,rx,tx", H),
        (parts(H[0], -1), (2, 4), True, "rx,tx,part", H[:1]),
        (SQUARE.swapaxes(1, 2), (2, 2), True, "count,tx,rx", SQUARE),
        (SQUARE.swapaxes(1, 2)[:, None], (2, 2), True, "count,count,tx,rx", SQUARE),
        (H.swapaxes(1, 2), NONE, False, "count,tx,rx", H),
        (H.T, NONE, True, "tx,rx,count", H),
    ],
)
def test_a_warning_offers_the_order_that_was_meant(array, sizes, matlab, axes, meant):
    with pytest.warns(UserWarning, match=rf"read \d+ matrices of .* as .*--axes.* {axes} ") as told:
        taken = read(array, sizes, matlab=matlab)
    said = re.search(r"(\d+) matrices of (\d+) rx by (\d+) tx", str(told[0].message))
    assert taken.shape == tuple(map(int, said.groups()))
    assert_array_equal(read(array, sizes, axes, matlab), meant)


def test_plain_cases_keep_their_order_and_give_no_warning():
    assert_array_equal(read(H), H)
    assert_array_equal(read(H.real), H.real)
    assert_array_equal(read(SQUARE.transpose(1, 2, 0), matlab=True), SQUARE)
    assert_array_equal(read(H, (2, 4), matlab=True), H)
    assert_array_equal(read(H.reshape(6, 10, 4, 2), (2, 4)), H)
    assert_array_equal(
        read(H.transpose(1, 2, 0).reshape(4, 2, 6, 10, order="F"), (2, 4), None, 1), H
    )


def test_axes_that_a_table_or_matlab_leaves_out():
    assert_array_equal(read(parts(H, -1).reshape(60, 16), (2, 4), "count,rx,tx,part"), H)
    assert_array_equal(read(H[0], axes="rx,tx,count,count", matlab=True), H[:1])
    assert_array_equal(
        read(H[:, None, None, 0].swapaxes(2, 3)[..., 0], NONE, "count,count,tx,rx", 1), H[:, :1]
    )


@pytest.mark.parametrize(
    ("array", "sizes", "axes", "message"),
    [
        (SIONNA, (2, 4), None, r"\(2, 1, 4, 2, 1, 3, 10\).*count,rx,rx,tx,tx,count,count"),
        (parts(H, -1), (2, 4), None, "count,rx,tx,part"),
        (H, NONE, "count,rx,rx", "must name each axis"),
        (parts(H, -1), NONE, "count,rx,tx,re_im", "part for real and imaginary"),
        (H.real, NONE, "rx,part,tx", "length 2"),
        (H, NONE, "rx,tx,part", "needs real numbers"),
        (H, NONE, "count,count,rx,tx", r"4 names for an array of shape \(60, 4, 2\)"),
    ],
)
def test_refusals(array, sizes, axes, message):
    with pytest.raises(ValueError, match=message):
        read(array, sizes, axes)


def test_commands_and_callers_are_told(tmp_path):
    np.save(tmp_path / "H.npy", H.reshape(6, 10, 4, 2))
    with pytest.warns(UserWarning, match="axes") as told:
        read_channels(tmp_path / "H.npy")
    assert told[0].filename == __file__
    options = "--constellation=qpsk --detector=zf --snr=5 --vectors=100 --workers=1 --out=out"
    said = cli("ber", "--channel-file=H.npy", *options.split(), cwd=tmp_path)
    assert "Read 60 matrices of 4 rx by 2 tx from H.npy" in said and "Warning: read 60" in said
