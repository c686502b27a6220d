"""What holds for every detector on any input. These also run under the sanitizers."""

import numpy as np
import pytest
from gnuradio import mimodet
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from support.problems import IRREGULAR, bits_of, draw

pytestmark = pytest.mark.filterwarnings("ignore:the node budget")

KINDS = [name for name in mimodet.DETECTORS if name != "fullycon"] + ["shared"]
each_kind = pytest.mark.parametrize("kind", KINDS)
cases = st.tuples(
    st.integers(1, 7), st.integers(1, 9), st.sampled_from(["bpsk", "qpsk", "8psk", "16qam"])
)
seeds = st.integers(0, 2**31)


def make(kind, n_tx, n_rx, constellation, **options):
    if kind in ("sphere", "auto"):
        options["max_nodes"] = 2000
    if kind == "shared":
        kind, options["model"] = "detnet", "shared"
    return mimodet.detector(kind, n_tx, n_rx, constellation, **options)


def defined(kind, n_tx, n_rx, constellation):
    if kind == "exact":
        return len(mimodet.constellation_points(constellation)) ** n_tx <= 4096
    return n_tx <= n_rx or kind not in ("zf", "df")


def outputs(det, *inputs):
    methods = [
        name for name in ("symbols", "posteriors", "llrs", "estimates") if name in det.outputs
    ]
    return {name: getattr(det, name)(*inputs) for name in methods}


def assert_valid(det, found):
    assert found["symbols"].dtype == np.uint8 and found["symbols"].max() < len(det.points)
    assert all(np.isfinite(values).all() for values in found.values())
    if "posteriors" in found:
        assert found["posteriors"].min() >= 0
        assert_allclose(found["posteriors"].sum(-1), 1, atol=1e-5)


@each_kind
@settings(max_examples=12)
@given(case=cases, count=st.integers(1, 40), seed=seeds)
def test_hostile_numbers_give_valid_output(target, kind, case, count, seed):
    assume(defined(kind, *case))
    rng, p, det = np.random.default_rng(seed), draw(*case, 10, count, seed), make(kind, *case)
    y, H = p.y * 10.0 ** rng.choice([0, 0, -40, -9, 9, 36], (count, 1)), p.H.copy()
    H[rng.random(count) < 0.3, :, -1] = 0
    twins = rng.random(count) < 0.3
    H[twins] = H[twins][:, :, :1]
    H *= 10.0 ** rng.choice([0, 0, 0, -50, -36, -12, 20, 36], (count, 1, 1))
    H *= 10.0 ** rng.choice([0, 0, 0, 0, -7], (count, 1, case[0]))
    assert_valid(det, outputs(det, y, H, rng.choice([0, 1e-30, 0.1, 1e30], count)))


@each_kind
@settings(max_examples=10)
@given(case=cases, count=st.integers(2, 40), seed=seeds)
def test_an_erasure_leaves_its_neighbours_alone(kind, case, count, seed):
    assume(defined(kind, *case))
    rng, p, det = np.random.default_rng(seed), draw(*case, 10, count, seed), make(kind, *case)
    inputs, bad = [p.y.copy(), p.H.copy(), np.full(count, p.noise_var)], rng.random(count) < 0.3
    for item in np.flatnonzero(bad):
        values = inputs[rng.integers(3)].reshape(count, -1)[item]
        values[rng.integers(len(values))] = rng.choice([np.nan, np.inf, -np.inf])
    clean = outputs(det, *p.inputs)
    for name, values in outputs(det, *inputs).items():
        assert_array_equal(values[~bad], clean[name][~bad])
        assert_array_equal(
            values[bad], np.float32(1 / len(det.points)) if name == "posteriors" else 0
        )


@each_kind
@settings(max_examples=8)
@given(case=cases, count=st.integers(1, 90), seed=seeds)
def test_batching_and_threads_change_no_bit(target, kind, case, count, seed):
    assume(defined(kind, *case))
    p, det, cut = draw(*case, 8, count, seed), make(kind, *case), seed % count
    whole = outputs(det, p.y, np.broadcast_to(p.H[0], p.H.shape), np.full(count, p.noise_var))
    shared_out = outputs(make(kind, *case, threads=3), p.y, p.H[0], p.noise_var)
    for name, values in outputs(det, p.y[cut:], p.H[0], p.noise_var).items():
        assert_array_equal(values, whole[name][cut:])
        assert_array_equal(shared_out[name], whole[name])


@each_kind
@pytest.mark.parametrize("scale", [1e-15, 1e-6, 0.037, 1e6, 1e10, 1e15])
def test_scale_changes_no_decision(kind, scale):
    p, det = draw(3, 6, "16qam", 12, 200), make(kind, 3, 6, "16qam")
    assert_array_equal(
        det.symbols(p.y * scale, p.H * scale, p.noise_var * scale**2), det.symbols(*p.inputs)
    )


@each_kind
@pytest.mark.parametrize("constellation", ["bpsk", "8psk", "16qam"])
def test_any_labelling_scale_and_rotation(kind, constellation):
    points = mimodet.constellation_points(constellation)
    points = np.random.default_rng(0).permutation(points) * 3 * np.exp(0.4j)
    p, det = draw(2, 16, points, 25, 50), make(kind, 2, 16, points)
    if kind == "mf":
        p = draw(2, 16, points, 25, 50, H=np.linalg.qr(p.H)[0] * 4)
    assert_array_equal(det.symbols(*p.inputs), p.sent)
    if "llrs" in det.outputs:
        assert_array_equal(det.llrs(*p.inputs) > 0, bits_of(p.sent, points))
        assert_array_equal(det.posteriors(*p.inputs).argmax(-1), p.sent)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("mf", "exact")])
@pytest.mark.parametrize(("sizes", "real"), [((1, 1), False), ((64, 256), False), ((9, 40), True)])
def test_smallest_largest_and_real(kind, sizes, real):
    p, det = draw(*sizes, "qpsk", 30, 3, real=real), make(kind, *sizes, "qpsk")
    found = outputs(det, *p.inputs)
    assert_valid(det, found)
    assert_array_equal(found["symbols"], p.sent)


@pytest.mark.parametrize("kind", ["mmse", "ep", "kbest", "sphere", "exact", "auto"])
@pytest.mark.parametrize("points", [IRREGULAR, np.exp(2j * np.pi * np.arange(5) / 5), "256qam"])
def test_constellations_without_a_shipped_model(kind, points):
    p = draw(2, 6, points, 40, 20)
    assert_array_equal(make(kind, 2, 6, points).symbols(*p.inputs), p.sent)
