"""Every way of saving the same matrices reads the same, and damage is named."""

import io
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from gnuradio.mimodet import read_channels
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from support.damage import damaged

H = (np.arange(30).reshape(5, 3, 2) - 7.5) * (1 - 0.25j)
TABLE = H.reshape(-1, 2)


def save_v73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def text(cell="{0.real}{0.imag:+}i", between=",", end="\n"):
    return "".join(between.join(cell.format(value) for value in row) + end for row in TABLE)


TEXTS = {
    "matlab": text().encode(),
    "matlab display": text("   {0.real:.4f} + {0.imag:.4f}i", "").replace("+ -", "- ").encode(),
    "numpy": ("# made by numpy\n" + text(" ({0.real:.18e}{0.imag:+.18e}j)", " ")).encode(),
    "old numpy": text(" ({0.real}+{0.imag}j)", ",").encode(),
    "decimal commas": text(between=";").replace(".", ",").encode(),
    "decimal commas and tabs": text(between="\t").replace(".", ",").encode(),
    "quoted decimal commas": text('"{0.real}{0.imag:+}i"').replace(".", ",").encode(),
    "bom and crlf": text(end="\r\n").encode("utf-8-sig"),
    "utf-16": text(between="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-le"),
    "titles": ("sep=,\nKanal 3, Büro\n\ntx1,tx2\n" + text()).encode("cp1252"),
    "empty rows and cells": text(end=",,\n,,\n\n").encode(),
    "minus signs": text().replace("-", "\u2212").encode(),
    "pandas": (
        ",0,1\n" + "".join(f"{k},{line}\n" for k, line in enumerate(text("{0}").splitlines()))
    ).encode(),
    "real and imaginary columns": ("re_1,im_1,re_2,im_2\n" + text("{0.real},{0.imag}")).encode(),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text(tmp_path, form):
    (tmp_path / "H.csv").write_bytes(TEXTS[form])
    assert_array_equal(read_channels(tmp_path / "H.csv", 2, 3), H)


@pytest.mark.parametrize("sizes", [(2, 3), (None, None)])
def test_binary(tmp_path, sizes):
    np.save(tmp_path / "a.npy", np.asfortranarray(H).astype(">c16"))
    np.savez_compressed(tmp_path / "b.npz", csi=H, snr=3.0, note="text")
    scipy.io.savemat(tmp_path / "c.mat", {"Hs": H.transpose(1, 2, 0), "fs": 2e7, "note": "text"})
    save_v73(tmp_path / "d.mat", H=H.transpose(1, 2, 0), other=H)
    for path in tmp_path.iterdir():
        assert_array_equal(read_channels(path, *sizes), H)


def test_what_is_ambiguous_names_its_option(tmp_path):
    np.savez(tmp_path / "two.npz", up=H, down=-H)
    cube = np.arange(27.0).reshape(3, 3, 3)
    scipy.io.savemat(tmp_path / "cube.mat", {"H": cube})
    np.savetxt(tmp_path / "rows.txt", H.transpose(0, 2, 1).reshape(5, 6))
    np.save(tmp_path / "swapped.npy", H.transpose(0, 2, 1))
    cases = [
        ("two.npz", (2, 3), "ambiguous.*--variable", {"variable": "down"}, -H),
        ("cube.mat", (3, 3), "ambiguous.*--axes", {"axes": "rx,tx,count"}, cube.transpose(2, 0, 1)),
        ("rows.txt", (2, 3), "ambiguous.*--axes", {"axes": "count,tx,rx"}, H),
        ("swapped.npy", (2, 3), r"got shape \(5, 2, 3\).*--axes", {"axes": "count,tx,rx"}, H),
    ]
    for name, sizes, message, option, expected in cases:
        with pytest.raises(ValueError, match=message):
            read_channels(tmp_path / name, *sizes)
        assert_array_equal(read_channels(tmp_path / name, *sizes, **option), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n3,x4\n5,6\n", "line 2: 'x4' is not a number"),
        ("oops,2\n3,4\n", "line 1: 'oops'"),
        ("1,2\n3\n5,6\n", "line 2 has 1 values"),
        ("1,,2\n3,4,5\n", "line 1: ''"),
        ("1.234;0,5\n", "mixes decimal"),
        ("1,nan\n3,4\n", "not finite"),
        ("\n\n", "empty"),
        ("a,b\n", "no table"),
        ("#DIV/0!,#N/A\n3,4\n", "line 1: '#DIV/0!'"),
        ("1,(0.5)\n3,4\n", "line 1: '.0.5.'"),
        ("0,1\n1.5,2.5\n", "column labels or data"),
    ],
)
def test_bad_text_is_named(tmp_path, content, message):
    (tmp_path / "H.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_channels(tmp_path / "H.csv")


def test_huge_claims_and_pickles_are_refused(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**12, 4, 4)}
    )
    (tmp_path / "huge.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    with h5py.File(tmp_path / "huge.mat", "w") as file:
        file.create_dataset("H", (10**12, 4, 4), "f8", chunks=(1, 4, 4))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match="over the limit"):
            read_channels(path)
    np.save(tmp_path / "pickle.npy", np.array([{"H": H}]), allow_pickle=True)
    with pytest.raises(ValueError, match="pickled objects, which are never loaded"):
        read_channels(tmp_path / "pickle.npy")


@pytest.mark.parametrize(
    ("suffix", "examples"), [("npy", 200), ("npz", 200), ("csv", 300), ("mat", 8), ("v73.mat", 8)]
)
def test_damaged_files_are_read_or_refused(tmp_path, suffix, examples):
    path = tmp_path / f"H.{suffix}"
    {
        "npy": lambda: np.save(path, H),
        "npz": lambda: np.savez_compressed(path, H=H),
        "csv": lambda: path.write_text(text()),
        "mat": lambda: scipy.io.savemat(path, {"H": H}),
        "v73.mat": lambda: save_v73(path, H=H),
    }[suffix]()
    clean = path.read_bytes()

    @settings(max_examples=examples)
    @given(st.integers(0, 2**32))
    def check(seed):
        path.write_bytes(damaged(clean, seed))
        try:
            found = read_channels(path, 2, 3)
        except ValueError as error:
            assert path.name in str(error)
        else:
            assert found.shape[1:] == (3, 2) and np.isfinite(found).all()

    check()
