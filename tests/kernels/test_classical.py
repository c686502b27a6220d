"""Each classical kernel, on each SIMD target, against float64 NumPy."""

import numpy as np
import pytest
from gnuradio import mimodet
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from support import reference
from support.problems import IRREGULAR, draw, gaussian

SMALL = [
    (1, 1, "64qam"),
    (2, 2, "16qam"),
    (3, 4, "qpsk"),
    (3, 3, "8psk"),
    (7, 7, "bpsk"),
    (3, 5, IRREGULAR),
    (3, 2, "qpsk"),
    (5, 2, "bpsk"),
    (2, 3, [-3, -1, 1, 3]),
]


@pytest.mark.parametrize("name", ["mf", "zf", "mmse"])
@pytest.mark.parametrize(
    "case",
    [(1, 1, "bpsk"), (4, 6, "16qam"), (5, 7, "8psk"), (3, 9, "256qam"), (2, 3, 3 * IRREGULAR)],
)
def test_linear(target, name, case):
    p, det = draw(*case, 12, 37), mimodet.detector(name, *case)
    estimates, scores = reference.linear(name, *p.inputs, p.points)
    assert_allclose(det.estimates(*p.inputs), estimates, atol=2e-4)
    assert_array_equal(det.symbols(*p.inputs), scores.argmax(-1))
    assert_allclose(det.posteriors(*p.inputs), softmax(scores, -1), atol=2e-4)
    assert_allclose(det.llrs(*p.inputs), reference.llrs(scores), rtol=1e-3, atol=2e-3)


def test_zero_forcing_is_exact_on_ill_conditioned_channels(target):
    rng = np.random.default_rng(1)
    U, _, Vh = np.linalg.svd(gaussian(rng, 200, 4, 4))
    p = draw(4, 4, "16qam", 300, 200, H=U * np.logspace(0, -4, 4) @ Vh)
    assert_array_equal(mimodet.detector("zf", 4, 4, "16qam").symbols(p.y, p.H), p.sent)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("case", SMALL)
def test_searches_equal_brute_force(target, case, real):
    p = draw(*case, 8, 70, real=real)
    best = reference.maximum_likelihood(p.y, p.H, p.points)
    for name, options in (("sphere", {}), ("kbest", {"k": 256})):
        det = mimodet.detector(name, *case, **options)
        assert_array_equal(det.symbols(p.y, p.H), best)
        for factor in (1, 1e-4, 100):  # a wrong noise_var must not change an exact answer
            assert_array_equal(det.symbols(p.y, p.H, factor * p.noise_var), best)


@pytest.mark.parametrize("snr_db", [2, 22])
@pytest.mark.parametrize("case", SMALL)
def test_soft_searches_equal_brute_force(target, case, snr_db):
    p = draw(*case, snr_db, 21)
    scores = reference.symbol_scores(*p.inputs, p.points)
    exact = mimodet.detector("exact", *case)
    assert_array_equal(exact.symbols(*p.inputs), scores.argmax(-1))
    assert_allclose(exact.posteriors(*p.inputs), softmax(scores, -1), atol=3e-4)
    assert_allclose(exact.llrs(*p.inputs), reference.llrs(scores), rtol=2e-3, atol=2e-3)

    kbest = mimodet.detector("kbest", *case, k=512, clip=30)
    assert_allclose(kbest.llrs(*p.inputs), reference.llrs(scores).clip(-30, 30), atol=5e-3)

    best = reference.symbol_scores(*p.inputs, p.points, np.max)
    sphere = mimodet.detector("sphere", *case, clip=9)
    assert_allclose(sphere.llrs(*p.inputs), reference.llrs(best, np.max).clip(-9, 9), atol=5e-3)
    floored = np.maximum(best, best.max(-1, keepdims=True) - 9)
    assert_allclose(sphere.posteriors(*p.inputs), softmax(floored, -1), atol=1e-3)


def test_exact_keeps_a_million_small_terms():
    p = draw(5, 5, "16qam", -15, 1)
    expected = softmax(reference.symbol_scores(*p.inputs, p.points), -1)
    assert_allclose(
        mimodet.detector("exact", 5, 5, "16qam").posteriors(*p.inputs), expected, rtol=1e-3
    )


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("constellation", ["16qam", "8psk"])
def test_decision_feedback(target, constellation, known):
    p = draw(5, 6, constellation, 14, 50)
    expected = [
        reference.decision_feedback(y, H, p.points, p.noise_var * known)
        for y, H in zip(p.y, p.H, strict=True)
    ]
    inputs = p.inputs if known else p.inputs[:2]
    assert_array_equal(mimodet.detector("df", 5, 6, constellation).symbols(*inputs), expected)
    assert_array_equal(
        mimodet.detector("kbest", 5, 6, constellation, k=1).symbols(*inputs), expected
    )


@pytest.mark.parametrize("k", [2, 5, 7, 19])
def test_k_best_keeps_the_k_cheapest(target, k):
    # Triangular with a rising diagonal, so the columns are in sorted order as they stand.
    H = np.triu(gaussian(np.random.default_rng(k), 60, 13, 13), 1) + np.diag(
        np.linspace(0.5, 0.9, 13)
    )
    p = draw(13, 13, "8psk", 22, 60, H=H)
    expected = [reference.k_best(y, H, p.points, k) for y, H in zip(p.y, p.H, strict=True)]
    found = mimodet.detector("kbest", 13, 13, "8psk", k=k).symbols(p.y, p.H)
    assert_array_equal(found, expected)
    assert p.errors(found) > 0


def test_k_best_gives_the_clip_where_no_rival_survives():
    p = draw(4, 4, "16qam", 20, 40)
    assert_array_equal(
        abs(mimodet.detector("kbest", 4, 4, "16qam", k=1, clip=7).llrs(*p.inputs)), 7
    )


@pytest.mark.parametrize("constellation", ["qpsk", "16qam", "8psk"])
def test_amp(target, constellation):
    p = draw(6, 24, constellation, 4, 40)
    found = mimodet.detector("amp", 6, 24, constellation, iterations=8).posteriors(*p.inputs)
    assert_allclose(found, softmax(reference.amp(*p.inputs, p.points, 8), -1), atol=2e-3)


@pytest.mark.parametrize("sizes", [(1, 2), (5, 8), (9, 14)])
def test_ep(target, sizes):
    p = draw(*sizes, "16qam", 12, 40)
    levels = np.unique(p.points.real)
    in_phase, quadrature = np.split(
        softmax(reference.ep(*p.inputs, levels, 5, 0.7, 0.002), -1), 2, axis=1
    )
    expected = (
        in_phase[..., np.searchsorted(levels, p.points.real)]
        * quadrature[..., np.searchsorted(levels, p.points.imag)]
    )
    found = mimodet.detector("ep", *sizes, "16qam", iterations=5, damping=0.7).posteriors(*p.inputs)
    assert_allclose(found, expected, atol=2e-3)


def test_the_node_budget_is_reported():
    p, det = draw(12, 12, "16qam", 0, 5), mimodet.detector("sphere", 12, 12, "16qam", max_nodes=50)
    with pytest.warns(RuntimeWarning, match="budget ran out on 5 vectors.*max_nodes"):
        det.symbols(p.y, p.H)
    assert det.budget_hits == 5
