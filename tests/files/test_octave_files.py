"""Files that Octave wrote, by tests/samples/octave/make.m, in each of its formats."""

import numpy as np
import pytest
from gnuradio.mimodet import read_channels
from gnuradio.mimodet.files.arrays import choice
from gnuradio.mimodet.files.arrays.contents import read_contents
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from support.damage import damaged
from support.problems import ROOT

SAMPLES = ROOT / "tests/samples/octave"
STORED = (np.arange(30).reshape(3, 2, 5, order="F") - 7.5) * (1 - 0.25j)
H, ONE = STORED.transpose(2, 0, 1), STORED[..., 0]
VALUES = {
    **dict.fromkeys(["H", "low", "cells", "link.H", "users.H"], STORED),
    **dict.fromkeys(["one", "shared", "link.inner.G", "mixed{2}", "cells{1}"], ONE),
    "users(3).H": STORED[..., 2],
    "whole": 2 * STORED.real,
    "small": STORED.real + 8.5,
    "identity": np.eye(2),
    "diagonal": np.diag([1j, 2]),
    "order": np.eye(3)[:, [1, 2, 0]],
    "steps": [[1, 2, 3]],
    "snr": [[10]],
    "gain": [[1j]],
    "tiny": [[2]],
    "byte": [[3]],
    "last": -ONE,
}
REFUSED = {
    "note": "is text",
    "words": "is text",
    "flag": "logical",
    "mask": "logical",
    "nothing": "is empty",
    "thin": r"sparse.*full\(",
    "mixed": r"not arrays of one shape.*mixed\{1\}",
}


@pytest.mark.parametrize("form", ["text", "binary", "float", "zipped", "v7", "hdf5"])
def test_every_type(form):
    contents = read_contents(SAMPLES / f"{form}.mat")
    for name, value in VALUES.items():
        if (form, name) != ("hdf5", "low"):
            array = choice.named(contents, name).array
            assert array.shape == np.shape(value), name
            assert_array_equal(array, value, name)
    for name, message in REFUSED.items():
        with pytest.raises(ValueError, match=message):
            choice.named(contents, name)
    assert_array_equal(read_channels(SAMPLES / f"{form}.mat"), H)


def test_functions_are_passed_over_with_what_they_captured():
    for name in ("handle.mat", "handle-binary.mat"):
        assert_array_equal(read_channels(SAMPLES / name), H)
        assert "snr" not in read_contents(SAMPLES / name).variables


def test_the_oldest_formats(tmp_path):
    assert_array_equal(read_channels(SAMPLES / "v4.mat"), H[:1])
    (tmp_path / "ascii.mat").write_text(" 1.00000000e+00 2.00000000e+00\n 3.0e+00 4.0e+00\n")
    assert read_channels(tmp_path / "ascii.mat").tolist() == [[[1, 2], [3, 4]]]


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\r\n"), ("utf-8-sig", "\n"), ("utf-16", "\r\n")]
)
def test_text_that_an_editor_saved_under_any_name(tmp_path, encoding, end):
    content = (SAMPLES / "text.mat").read_text().replace("\n", end)
    (tmp_path / "H.txt").write_bytes(content.encode(encoding))
    assert_array_equal(read_channels(tmp_path / "H.txt", variable="users.H"), H)


def test_a_missing_value_is_named(tmp_path):
    content = (SAMPLES / "text.mat").read_text().replace(" (-6.5,1.625)\n", "", 1)
    (tmp_path / "H.mat").write_text(content)
    with pytest.raises(ValueError, match="from line 6: expected 30 values, got 29"):
        read_channels(tmp_path / "H.mat")


@pytest.mark.parametrize("form", ["text", "binary", "zipped"])
def test_damaged_files_are_read_or_refused(tmp_path, form):
    clean, path = (SAMPLES / f"{form}.mat").read_bytes(), tmp_path / "H.octave"

    @settings(max_examples=150)
    @given(st.integers(0, 2**32))
    def check(seed):
        path.write_bytes(damaged(clean, seed))
        try:
            assert read_channels(path, 2, 3).shape[1:] == (3, 2)
        except ValueError as error:
            assert path.name in str(error)

    check()
