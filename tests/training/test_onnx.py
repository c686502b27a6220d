"""torch, onnxruntime and the kernels agree, and users' own networks run."""

import numpy as np
import onnx
import pytest
import torch
from gnuradio import mimodet
from gnuradio.mimodet.models.file import SHIPPED, Model
from gnuradio.mimodet.training.export import Posteriors, export
from numpy.testing import assert_allclose, assert_array_equal

from support.graphs import c32, cli, source, tag, through
from support.models import NAMES, detector_for, problem_for, sizes_for
from support.problems import draw


@pytest.mark.parametrize("name", NAMES)
def test_three_runtimes_agree(tmp_path, name):
    model = Model.load(SHIPPED / f"{name}.npz")
    p = problem_for(model, 21)
    export(model, *sizes_for(model), tmp_path / "m.onnx")
    kernel, runtime = (
        detector_for(name, model),
        detector_for(name, model, model=tmp_path / "m.onnx", threads=2),
    )
    H = np.broadcast_to(p.H, (21, *p.H.shape[-2:]))
    scale = np.sqrt(H.shape[2] / (abs(H) ** 2).sum((1, 2)))
    y, H = (
        torch.view_as_real(torch.tensor(a, dtype=torch.complex64))
        for a in (p.y * scale[:, None], H * scale[:, None, None])
    )
    for noise_var in (p.noise_var, None):
        in_torch = Posteriors(model)(
            y, H, torch.tensor((noise_var or -1) * scale**2).float()
        ).numpy()
        assert_allclose(kernel.posteriors(p.y, p.H, noise_var), in_torch, atol=3e-3)
        assert_allclose(runtime.posteriors(p.y, p.H, noise_var), in_torch, atol=3e-3)


def test_an_exported_model_behaves_as_the_kernel_does(tmp_path):
    cli(
        "export",
        "shared",
        "--constellation",
        "16-QAM",
        "--n-tx",
        2,
        "--n-rx",
        4,
        "--layers",
        6,
        "--out",
        tmp_path / "m.onnx",
    )
    points = (
        np.random.default_rng(0).permutation(mimodet.constellation_points("16qam"))
        * 2
        * np.exp(0.3j)
    )
    p = draw(2, 4, points, 12, 40)
    p.y[3, 0], p.H[5], p.H[7, 0, 0] = np.nan, 0, np.inf
    kernel = mimodet.detector("detnet", 2, 4, points, model="shared", layers=6)
    runtime = mimodet.detector(
        "detnet", 2, 4, points, model=tmp_path / "m.onnx", providers="CPUExecutionProvider"
    )
    assert_array_equal(runtime.symbols(*p.inputs), kernel.symbols(*p.inputs))
    assert_allclose(
        runtime.llrs(*p.inputs).clip(-50, 50), kernel.llrs(*p.inputs).clip(-50, 50), atol=0.02
    )
    assert runtime.erasures == kernel.erasures == 6
    tags = [tag(0, "csi", c32(p.H[10:13])), tag(8, "csi", c32(p.H[20:23]))]
    blocks = (
        mimodet.detnet_detector(2, 4, points, n_carriers=3, **options)
        for options in ({"model": tmp_path / "m.onnx"}, {"model": "shared", "layers": 6})
    )
    assert_array_equal(*(through(block, source(p.y, tags))[0] for block in blocks))
    for sizes, options, message in [
        ((3, 4), {}, "for 2 tx, 4 rx"),
        ((2, 4), {"layers": 2}, "one exit"),
        ((2, 4), {"providers": ["Abacus"]}, "no provider Abacus"),
    ]:
        with pytest.raises(ValueError, match=message):
            mimodet.detector("detnet", *sizes, points, model=tmp_path / "m.onnx", **options)


def own_network(path, input_name="y", batch="B", last="Softmax"):
    """Scores each QPSK point by its inner product with y: right for H = 1."""
    points = mimodet.constellation_points("qpsk")
    helper, weights = (
        onnx.helper,
        onnx.numpy_helper.from_array(np.stack([points.real, points.imag]), "W"),
    )
    nodes = [
        helper.make_node("MatMul", [input_name, "W"], ["scores"]),
        helper.make_node(last, ["scores"], ["posteriors"]),
    ]
    ports = [
        [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [batch, 1, n])]
        for name, n in ((input_name, 2), ("posteriors", 4))
    ]
    onnx.save(
        helper.make_model(
            helper.make_graph(nodes, "own", *ports, [weights]),
            opset_imports=[helper.make_opsetid("", 17)],
            ir_version=8,
        ),
        path,
    )
    return path


def test_a_users_own_network_runs_in_the_block(tmp_path):
    p = draw(1, 1, "qpsk", 30, 60, H=np.array([[3.0]]))
    block = mimodet.detnet_detector(1, 1, "qpsk", model=own_network(tmp_path / "own.onnx"))
    found, _ = through(block, source(p.y, [tag(10, "csi", c32(p.H))]), cut=16)
    assert_array_equal(found, np.where(np.arange(60)[:, None] < 10, 0, p.sent))


@pytest.mark.parametrize("change", [{"input_name": "samples"}, {"batch": 1}])
def test_other_inputs_are_refused_with_what_was_expected(tmp_path, change):
    with pytest.raises(
        ValueError,
        match=r"y \[batch, 1, 2\], H \[batch, 1, 1, 2\], noise_var \[batch\].*got inputs",
    ):
        mimodet.detector("detnet", 1, 1, "qpsk", model=own_network(tmp_path / "own.onnx", **change))


def test_logits_are_not_taken_for_posteriors(tmp_path):
    with pytest.raises(ValueError, match="softmax"):
        mimodet.detector(
            "detnet", 1, 1, "qpsk", model=own_network(tmp_path / "own.onnx", last="Neg")
        ).symbols([[1]], [[1]])


def test_a_model_that_was_trained_on_many_sizes_needs_one_for_export(tmp_path):
    told = cli("export", "robust-qpsk", "--out", tmp_path / "any.onnx", fails=True)
    assert "give --n-tx and --n-rx" in told
