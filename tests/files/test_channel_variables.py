"""Which variable is the channel: cells, structs, groups, and real and imaginary parts."""

import gzip
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from gnuradio.mimodet import read_channels
from gnuradio.mimodet.files.arrays import choice
from gnuradio.mimodet.files.arrays.contents import Contents, read_contents
from gnuradio.mimodet.files.arrays.variables import SPARSE, TEXT, Cells, flatten, foreign
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

H = (np.arange(36).reshape(6, 3, 2) - 7.5) * (1 - 0.25j)
STORED, PLACES = H.transpose(1, 2, 0), np.ones((3, 2))


def cells(items, shape):
    array = np.empty(len(items), object)
    for k, item in enumerate(items):
        array[k] = item
    return array.reshape(shape, order="F")


def save_v73(path, **values):
    """Lay out values as MATLAB does: structs are groups, and cells refer into #refs#."""

    def put(group, name, value, marked=True):
        if isinstance(value, dict) or value.dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in value if isinstance(value, dict) else value.dtype.names:
                put(item, key, value[key], isinstance(value, dict))
        elif value.dtype.hasobject:
            refs = group.file.require_group("#refs#")
            links = [put(refs, str(len(refs)), each).ref for each in value.ravel("F")]
            links = np.array(links, h5py.ref_dtype).reshape(value.shape[::-1])
            item, kind = group.create_dataset(name, data=links), "cell"
        else:
            parts = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
            item = group.create_dataset(name, data=parts if value.imag.any() else value.T)
            kind = "double"
        if marked:
            item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in values.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("save", [lambda path, **values: scipy.io.savemat(path, values), save_v73])
def test_cells_and_structs(tmp_path, save):
    users = np.empty((1, 6), [("G", object)])
    users["G"] = cells(H, (1, 6))
    path = tmp_path / "all.mat"
    save(
        path,
        link={"H": STORED, "deep": {"list": cells(H, (6, 1))}},
        grid=cells(H, (2, 3)),
        users=users,
        ragged=cells([H[0], H[1, :2]], (1, 2)),
        places=PLACES,
    )
    assert_array_equal(read_channels(path), H)
    assert_array_equal(read_channels(path, variable="grid"), H)
    contents = read_contents(path)
    for name, value in {
        "link.deep.list": STORED,
        "users.G": STORED,
        "users(2).G": H[1],
        "grid{4}": H[3],
        "ragged{2}": H[1, :2],
    }.items():
        assert_array_equal(choice.named(contents, name).array, value)
    for name, message in {"ragged": "one shape", "link": "link.H", "grid{7}": "no var"}.items():
        with pytest.raises(ValueError, match=message):
            choice.named(contents, name)


def chosen(**tree):
    contents = Contents("f.mat", flatten(tree), matlab=True)
    return choice.named(contents, choice.channel_name(contents)).array


@pytest.mark.parametrize(
    "tree",
    [
        {"H": Cells((1, 6), list(H)), "places": PLACES},
        {"H": {"data": STORED, "fc": np.ones((1, 1))}, "places": PLACES},
        {"link": {"H": STORED}, "y": 1j * PLACES},
        {"G": STORED, "setup": {"places": PLACES}, "names": Cells((1, 2), [TEXT, TEXT])},
        {"Hest": STORED, "channel": foreign("nrTDLChannel"), "setup": {"pilots": 1j * PLACES}},
        {"G": STORED, "when": foreign("datetime"), "channel_model": TEXT},
        {"users": Cells((1, 6), [{"G": each, "id": np.ones((1, 1))} for each in H])},
        {"H_real": STORED.real, "H_imag": STORED.imag, "places": PLACES},
        {"Hr": STORED.real, "Hi": STORED.imag},
        {"realH": STORED.real, "imagH": STORED.imag},
        {"csi": {"I": STORED.real, "Q": STORED.imag}},
        {"re": STORED.real, "im": STORED.imag},
    ],
)
def test_the_obvious_variable(tree):
    assert_array_equal(chosen(**tree), STORED)


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ({"H": SPARSE}, "cannot read H .* sparse"),
        ({"H": TEXT}, "cannot read H .* text"),
        ({"H": np.zeros((0, 0))}, "cannot read H .* empty"),
        ({"H": Cells((1, 2), [H[0], H[0, :2]])}, r"cannot read H .* H\{1\}"),
        ({"link": {"H": foreign("gpuArray")}}, "cannot read link.H .* gpuArray"),
        ({"H_re": STORED.real, "H_im": SPARSE}, "has a part that is sparse"),
        ({"H_re": STORED.real, "H_im": PLACES}, "parts of one shape"),
        ({"G": SPARSE}, "ambiguous.*sparse"),
        ({"csi": foreign("table")}, "ambiguous.*table"),
        ({"G": Cells((1, 6), list(H))}, "ambiguous"),
        ({"up": {"H": STORED}, "down": {"H": STORED}}, "ambiguous"),
    ],
)
def test_no_other_variable_stands_in(tree, message):
    with pytest.raises(ValueError, match=message):
        chosen(**tree, places=PLACES)


def test_what_scipy_cannot_give_is_refused_by_name(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    scipy.io.savemat(path := tmp_path / "f.mat", {"ids": np.ones((6, 1), np.uint32)})
    ids = path.read_bytes()[128:]
    scipy.io.savemat(path, {"places": PLACES, "thin": scipy.sparse.eye(2)})
    # An object as MATLAB stores it: class 17, with its name, its type system and its class.
    names = b"".join(element(1, word) for word in (b"H", b"MCOS", b"gpuArray"))
    path.write_bytes(path.read_bytes() + element(14, element(6, b"\x11" + bytes(7)) + names + ids))
    with pytest.raises(ValueError, match=r"cannot read H of .* class"):
        read_channels(path)
    contents = read_contents(path)
    assert contents.variables["thin"] == SPARSE
    assert_array_equal(contents.variables["places"].array, PLACES)


def test_parts_in_two_variables_or_fields(tmp_path):
    np.savez(path := tmp_path / "f.npz", a=H.real, b=H.imag, G_re=H.real, G_im=-H.imag)
    assert_array_equal(read_channels(path, variable="a,b"), H)
    assert_array_equal(read_channels(path, variable="G"), H.conj())
    with pytest.warns(UserWarning, match="G_re,G_im"):
        assert_array_equal(read_channels(path, 2, 3, "G_re"), H.real)
    np.save(tmp_path / "f.npy", np.rec.fromarrays([H.imag, H.real], names="im,re"))
    assert_array_equal(read_channels(tmp_path / "f.npy"), H)


def test_plain_hdf5(tmp_path):
    with h5py.File(path := tmp_path / "f.h5", "w") as file:
        file.create_dataset("run 1/H", data=H, compression="gzip")
        file["run 1/note"], file["places"] = "indoors", PLACES
        file["parts/real"], file["parts/imag"] = H.real, H.imag
        file["reversed"] = STORED.T.real  # as MATLAB's h5write stores it
        file["far"] = h5py.ExternalLink("other.h5", "H")
    for variable in (None, "/run 1/H", "parts"):
        assert_array_equal(read_channels(path, variable=variable), H)
    assert_array_equal(read_channels(path, 2, 3, "reversed"), H.real)
    with pytest.raises(ValueError, match="another file"):
        read_channels(path, variable="far")


def test_gzip(tmp_path):
    np.savetxt(tmp_path / "H.txt.gz", H[0])
    assert_array_equal(read_channels(tmp_path / "H.txt.gz"), H[:1])
    (tmp_path / "bad.csv.gz").write_bytes(gzip.compress(b"1,2\n3,x\n"))
    with pytest.raises(ValueError, match=r"bad\.csv\.gz: line 2"):
        read_channels(tmp_path / "bad.csv.gz")
