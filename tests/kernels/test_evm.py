"""A transmitter's EVM, against the noise covariance that it stands for."""

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.codes.selection import restricted
from gnuradio.mimodet.detectors.call import Call, ChannelCache, Form, Problem, make_segments
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from support.problems import draw, draw_streams, gaussian

P = draw(3, 4, "16qam", 18, 37)


def covariance(H, noise, evm_db, energies=1.0):
    white = noise * np.eye(H.shape[1]) if np.ndim(noise) < 2 else noise
    share = np.reshape(10 ** (np.asarray(evm_db) / 10), (-1, 1, 1))
    return white + share * (H * energies) @ H.conj().swapaxes(1, 2)


@pytest.mark.parametrize("name", [name for name in mimodet.DETECTORS if name != "fullycon"])
def test_every_detector_adds_it_to_the_noise(target, name):
    det, cov = mimodet.detector(name, 3, 4, "16qam"), covariance(P.H, P.noise_var, -14)
    assert_array_equal(det.symbols(*P.inputs, evm_db=-14), det.symbols(P.y, P.H, noise_cov=cov))
    if "llrs" in det.outputs and name != "amp":  # which is chaotic on small arrays
        expected = det.llrs(P.y, P.H, noise_cov=cov)
        assert_allclose(det.llrs(*P.inputs, evm_db=-14), expected, rtol=0.01, atol=0.03)


@settings(max_examples=25)
@given(
    streams=st.sampled_from([["qpsk"], ["8psk"] * 2, ["qpsk", "64qam", "16qam"], ["bpsk"] * 5]),
    n_rx=st.integers(1, 6),
    size=st.sampled_from([1e-6, 1, 3]),
    coloured=st.booleans(),
    one_H=st.booleans(),
)
def test_it_is_relative_to_each_streams_energy(streams, n_rx, size, coloured, one_H):
    p, rng = draw_streams(streams, n_rx, 15, 21), np.random.default_rng(0)
    sizes = size * (1 + np.arange(len(streams)) * (len(set(streams)) > 1))
    points = [each * own for each, own in zip(p.points, sizes, strict=True)]
    det = mimodet.detector("mmse", len(streams), n_rx, points if np.ptp(sizes) else points[0])
    H = (np.broadcast_to(p.H[0], p.H.shape) if one_H else p.H) / sizes
    evm_db, root = np.append(-np.inf, rng.uniform(-30, -5, 20)), gaussian(rng, n_rx, n_rx + 2)
    noise = 0.02 * root @ root.conj().T if coloured else p.noise_var
    told = {"noise_cov" if coloured else "noise_var": noise, "evm_db": evm_db}
    expected = det.llrs(p.y, H, noise_cov=covariance(H, noise, evm_db, sizes**2))
    assert_allclose(det.llrs(p.y, H[0] if one_H else H, **told), expected, rtol=0.01, atol=0.02)


def test_without_thermal_noise_the_llrs_are_those_of_the_distortion_alone(target):
    p, distortion = draw(3, 3, "16qam", 200, 40), 0.1 * gaussian(np.random.default_rng(1), 40, 3)
    x = p.points[p.sent] + distortion
    found = mimodet.detector("auto", 3, 3, "16qam").symbols(
        np.einsum("brt,bt->br", p.H, x), p.H, 0, evm_db=-20
    )
    assert_array_equal(found, abs(x[..., None] - p.points).argmin(2))


def test_each_segment_has_its_own_also_through_a_cache():
    det, cache = mimodet.detector("mmse", 3, 4, "16qam"), ChannelCache()
    y, H = P.y.astype(np.complex64), P.H[:3].astype(np.complex64)
    segments, noise = make_segments([0, 10, 20]), np.float32([P.noise_var])
    segments["matrix"] = 0, 1, 2
    own = np.minimum(np.arange(37) // 10, 2)

    def llrs(problem, cache=None):
        out = np.empty((len(problem.y), 12), np.float32)
        det.run(Call(problem, Form.llrs, out, np.empty(len(out), np.uint8), last_cache=cache))
        return out

    for levels in ([-10, -np.inf, -20], [-10, -np.inf, -15], None):
        evm_db = levels and np.float32(levels)
        problem = Problem(y, H, noise, segments=segments, evm_db=evm_db)
        expected = det.llrs(y, H[own], P.noise_var, evm_db=levels and evm_db[own])
        assert_array_equal(llrs(problem, cache), expected)
        assert_array_equal(llrs(restricted(problem, own > 0)), expected[own > 0])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"noise_var": 1, "evm_db": 0.03}, "dB below 0, such as -30 for an EVM of 3.2%, got 0.03"),
        ({"noise_var": 1, "evm_db": np.nan}, "dB below 0"),
        ({"noise_var": 1, "evm_db": [-20, -30]}, r"scalar or of shape \(37,\)"),
        ({"evm_db": -20}, "give noise_var or noise_cov too"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(ValueError, match=message):
        mimodet.detector("auto", 3, 4, "16qam").llrs(P.y, P.H, **given)
