"""`mimodet detect`."""

import numpy as np
import pytest
import scipy.io
from gnuradio import mimodet
from numpy.testing import assert_allclose, assert_array_equal

from support.graphs import cli
from support.problems import draw, gaussian

CARRIERS = gaussian(np.random.default_rng(0), 5, 3, 2)
P = draw(2, 3, "qpsk", 30, 20, H=np.tile(CARRIERS, (4, 1, 1)))


def test_numpy_matlab_and_text_give_the_same(tmp_path):
    np.savez(tmp_path / "in.npz", y=P.y.reshape(4, 5, 3), H=CARRIERS, noise_var=P.noise_var)
    scipy.io.savemat(
        tmp_path / "in.mat",
        {"y": P.y.T, "H": P.H.transpose(1, 2, 0), "noise_var": np.full(20, P.noise_var)},
    )
    np.savetxt(tmp_path / "y.txt", P.y)
    for arguments in (
        ["in.npz"],
        ["in.mat"],
        ["y.txt", "--channel-file=in.npz", f"--noise-var={P.noise_var}"],
    ):
        cli(
            "detect",
            *arguments,
            "--constellation=QPSK",
            "--detector=mmse",
            "--output=llrs",
            "--out=out.csv",
            cwd=tmp_path,
        )
        assert_allclose(
            np.loadtxt(tmp_path / "out.csv", delimiter=","),
            mimodet.detector("mmse", 2, 3, "qpsk").llrs(*P.inputs),
            rtol=1e-5,
        )
    cli("detect", "in.npz", "--constellation=qpsk", "--out=out.npy", cwd=tmp_path)
    assert_array_equal(np.load(tmp_path / "out.npy"), P.sent)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"y": P.y}, "named y and H"),
        ({"y": P.y[:7], "H": CARRIERS}, "no multiple"),
        ({"y": P.y[:, :2], "H": CARRIERS}, "n_rx = 3"),
        ({"y": P.y, "H": CARRIERS}, "needs noise_var"),
    ],
)
def test_refusals(tmp_path, arrays, message):
    np.savez(tmp_path / "in.npz", **arrays)
    assert message in cli(
        "detect",
        "in.npz",
        "--constellation=qpsk",
        "--detector=mmse",
        "--out=out.npy",
        cwd=tmp_path,
        fails=True,
    )
