"""Priors and extrinsic output, against brute force and float64."""

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.detectors.table import TABLE
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from support import reference
from support.problems import bits_of, decoder_llrs, draw, draw_streams, information, stream_bits

WITH_PRIORS = [name for name, kind in TABLE.items() if kind.takes_prior]
# A grid whose bits depend on I and Q together, as those of GNU Radio's constellation_16qam do.
BINARY_64 = np.add.outer(np.arange(-7, 8, 2), 1j * np.arange(-7, 8, 2)).ravel() / 42**0.5
SHUFFLED = np.random.default_rng(0).permutation(mimodet.constellation_points("16qam"))
SMALL = {
    "bpsk": ["bpsk"] * 5,
    "8psk": ["8psk"] * 3,
    "16qam": ["16qam"] * 2,
    "shuffled": [SHUFFLED] * 2,
    "mixed": ["qpsk", "16qam", "qpsk"],
}


def with_prior(streams, n_rx, snr_db, mean, count=21):
    p = draw_streams(streams, n_rx, snr_db, count)
    return p, decoder_llrs(stream_bits(p.sent, p.points), mean)


@pytest.mark.parametrize("mean", [1, 40])
@pytest.mark.parametrize("case", SMALL)
@pytest.mark.parametrize(("name", "options"), [("exact", {}), ("kbest", {"k": 512, "clip": 25})])
def test_searches_equal_brute_force(target, name, options, case, mean):
    p, prior = with_prior(SMALL[case], 3, 8, mean)
    det, clip = (
        mimodet.detector(name, len(p.points), 3, SMALL[case], **options),
        options.get("clip", 1e4),
    )
    scores = reference.stream_scores(*p.inputs, p.points, prior)
    llrs = reference.stream_llrs(scores)
    assert_allclose(det.llrs(*p.inputs, prior=prior), llrs.clip(-clip, clip), rtol=1e-3, atol=0.01)
    # A list weighs paths that are over 60 below the best by the best of them alone.
    tolerance = 0.01 if name == "exact" or mean == 1 else 1.5
    assert_allclose(
        det.llrs(*p.inputs, prior=prior, extrinsic=True),
        (llrs - prior).clip(-clip, clip),
        rtol=1e-3,
        atol=tolerance,
    )
    found = det.posteriors(*p.inputs, prior=prior)
    for t, own in enumerate(scores):
        assert_allclose(found[:, t, : own.shape[1]], softmax(own, 1), atol=1e-3)
    if name == "kbest":  # whose hard output is the likeliest vector
        scores = reference.stream_scores(*p.inputs, p.points, prior, np.max)
    assert_array_equal(det.symbols(*p.inputs, prior=prior).T, [own.argmax(1) for own in scores])


@pytest.mark.parametrize("mean", [None, 2, 40])
@pytest.mark.parametrize(
    "streams",
    [
        ["bpsk"] * 2,
        ["8psk"] * 2,
        ["64qam"] * 2,
        [SHUFFLED] * 2,
        ["qpsk", "256qam"],
        ["64qam", "16qam"],
    ],
)
@pytest.mark.parametrize("n_rx", [1, 3])
def test_auto_is_exact_max_log_for_two_streams(target, streams, n_rx, mean):
    p, prior = with_prior(streams, n_rx, 14, mean or 1)
    prior, det = mean and prior, mimodet.detector("auto", 2, n_rx, streams, clip=50)
    scores = reference.stream_scores(*p.inputs, p.points, prior, np.max)
    llrs = reference.stream_llrs(scores, np.max) - (prior if mean else 0)
    assert_allclose(det.llrs(*p.inputs, prior=prior, extrinsic=True), llrs.clip(-50, 50), atol=0.01)
    found = det.posteriors(*p.inputs, prior=prior)
    assert_allclose(found[:, 1, : len(p.points[1])], softmax(scores[1], 1), atol=1e-3)


@given(
    st.sampled_from([["64qam"] * 2, ["256qam", "16qam"], ["qpsk", "1024qam"], ["4096qam", "qpsk"]]),
    st.integers(1, 3),
    st.floats(0, 55),
    st.sampled_from([0.5, 12, 100]),
)
@settings(max_examples=25)
def test_two_streams_lose_nothing_by_the_points_that_they_skip(target, streams, n_rx, snr_db, clip):
    """Lanes share the window's width, so a vector alone scores fewer points than in a batch."""
    p = draw_streams(streams, n_rx, snr_db, 19)
    (y, H, noise_var), det = p.inputs, mimodet.detector("auto", 2, n_rx, streams, clip=clip)
    llrs = reference.stream_llrs(reference.stream_scores(*p.inputs, p.points, None, np.max), np.max)
    found = det.llrs(*p.inputs)
    assert_allclose(found, llrs.clip(-clip, clip), atol=0.01 + 3e-5 * 10 ** (snr_db / 20))
    assert_array_equal(found, np.vstack([det.llrs(y[[k]], H[k], noise_var) for k in range(19)]))


@given(
    st.sampled_from([["64qam"] * 2, ["256qam", "16qam"], ["qpsk", "1024qam"], [BINARY_64] * 2]),
    st.integers(1, 3),
    st.floats(0, 55),
    st.sampled_from([0.1, 1]),
)
@settings(max_examples=25)
def test_without_a_clip_large_llrs_lie_between_zero_forcing_and_max_log(
    target, streams, n_rx, snr_db, factor
):
    p, det = draw_streams(streams, n_rx, snr_db, 19), mimodet.detector("auto", 2, n_rx, streams)
    y, H, noise_var = p.y, p.H, factor * p.noise_var
    scores = reference.stream_scores(y, H, noise_var, p.points, None, np.max)
    llrs = reference.stream_llrs(scores, np.max).clip(-1e4, 1e4)
    found, rounding = det.llrs(y, H, noise_var), (0.01 + 3e-5 * 10 ** (snr_db / 20)) / factor
    assert_array_equal(found, np.vstack([det.llrs(y[[k]], H[k], noise_var) for k in range(19)]))
    best = (abs(y - (H @ np.linalg.pinv(H) @ y[..., None])[..., 0]) ** 2).sum(1) / noise_var
    metric = -scores[0].max(1) - best  # the best vector's, above that of least squares
    plausible, implausible = metric < 16 - rounding, metric > 16 + rounding
    assert_allclose(found[plausible].clip(-12, 12), llrs[plausible].clip(-12, 12), atol=rounding)
    assert (abs(found) <= 1.001 * abs(llrs) + rounding)[plausible].all()
    if n_rx > 1:
        linear = mimodet.detector("zf", 2, n_rx, streams).llrs(y, H, noise_var)
        assert (abs(found - linear) <= 28 + 0.01 * abs(linear) + rounding)[implausible].all()
        assert (abs(found) >= 0.99 * abs(linear) - metric[:, None] - 3 - rounding).all()


@pytest.mark.parametrize(("snr_db", "mean"), [(5, 1), (15, 6), (40, 1), (10, 300), (40, 300)])
@pytest.mark.parametrize("case", SMALL)
def test_mmse_pic(target, case, snr_db, mean):
    p, prior = with_prior(SMALL[case], 5, snr_db, mean)
    det = mimodet.detector("mmse", len(p.points), 5, SMALL[case])
    estimates, variances, scores = reference.mmse_pic(*p.inputs, p.points, prior)
    found = det.estimates(*p.inputs, prior=prior, with_variance=True)
    assert_allclose(found[0], estimates, atol=5e-4)
    assert_allclose(found[1], variances, rtol=2e-3)
    extrinsic = (reference.stream_llrs(scores) - prior).clip(-1e4, 1e4)
    assert_allclose(
        det.llrs(*p.inputs, prior=prior, extrinsic=True), extrinsic, rtol=3e-3, atol=0.02
    )
    assert_array_equal(det.symbols(*p.inputs, prior=prior).T, [own.argmax(1) for own in scores])


@pytest.mark.parametrize("mean", [1, 30])
def test_ep(target, mean):
    p, prior = with_prior(["16qam"] * 4, 6, 10, mean)
    levels, logs = (
        p.points[0][::4].real,
        np.stack(reference.log_priors(prior, p.points), 1).reshape(-1, 4, 4, 4),
    )
    by_unit = np.concatenate([logs[..., 0], logs[..., 0, :]], 1)
    scores = reference.ep(*p.inputs, levels, 5, 0.7, 0.002, by_unit) + by_unit
    expected = reference.llrs(np.stack(np.split(scores, 2, 1), 2).reshape(-1, 8, 4)) - prior
    det = mimodet.detector("ep", 4, 6, "16qam", iterations=5, damping=0.7)
    assert_allclose(
        det.llrs(*p.inputs, prior=prior, extrinsic=True), expected, rtol=0.01, atol=0.02
    )


@pytest.mark.parametrize("name", WITH_PRIORS)
@pytest.mark.parametrize(
    "case", [(1, 2, "64qam"), (2, 2, "16qam"), (3, 4, "16qam"), (4, 4, "8psk"), (6, 5, "bpsk")]
)
def test_a_prior_of_zero_changes_nothing(name, case):
    p, det = draw(*case, 12, 50), mimodet.detector(name, *case)
    alone = det.llrs(*p.inputs)
    assert_allclose(
        det.llrs(*p.inputs, prior=0 * alone, extrinsic=True), alone, rtol=0.01, atol=0.02
    )


@pytest.mark.parametrize("name", WITH_PRIORS)
def test_extrinsic_knowledge_grows_with_the_prior_up_to_that_of_a_lone_bit(name):
    p, det = draw(4, 4, "16qam", 11, 1000), mimodet.detector(name, 4, 4, "16qam")
    bits = bits_of(p.sent, p.points)
    carried = [
        information(det.llrs(*p.inputs, prior=decoder_llrs(bits, mean), extrinsic=True), bits)
        for mean in (1e-9, 1, 3, 6, 60)
    ]
    assert (np.diff(carried) > 0).all(), carried
    # With every other bit known, a bit chooses between two points.
    lone, x = np.empty(bits.shape), p.points[p.sent]
    noise = p.y - np.einsum("brt,bt->br", p.H, x)
    for t, b in np.ndindex(4, 4):
        other = noise + p.H[:, :, t] * (x[:, t] - p.points[p.sent[:, t] ^ 8 >> b])[:, None]
        lone[:, 4 * t + b] = (abs(other) ** 2 - abs(noise) ** 2).sum(1) / p.noise_var
    # More than that would be a bit's own prior, coming back.
    bound = information(lone, np.ones(bits.shape))
    assert bound - 0.015 < carried[-1] and max(carried) < bound + 0.005, (carried, bound)


@pytest.mark.parametrize("name", WITH_PRIORS)
@settings(max_examples=8)
@given(
    n_tx=st.integers(1, 3),
    constellation=st.sampled_from(["bpsk", "8psk", "16qam"]),
    seed=st.integers(0, 999),
)
def test_hostile_priors(target, name, n_tx, constellation, seed):
    p, det = (
        draw(n_tx, 3, constellation, 10, 19, seed),
        mimodet.detector(name, n_tx, 3, constellation),
    )
    rng = np.random.default_rng(seed)
    prior = rng.choice([0, 1e-30, 3, -3, 1e30, -np.inf, np.inf], bits_of(p.sent, p.points).shape)
    prior[7, -1] = np.nan
    noise_var = rng.choice([0, 0.1, 1e20], 19)
    llrs = det.llrs(p.y, p.H, noise_var, prior=prior)
    assert np.isfinite(llrs).all() and not llrs[7].any() and det.erasures == 1
    certain = (abs(prior) > 1e9) & (noise_var > 0)[:, None] & (np.arange(19) != 7)[:, None]
    assert_array_equal(llrs[certain] > 0, prior[certain] > 0)
    assert_allclose(det.posteriors(p.y, p.H, noise_var, prior=prior).sum(2), 1, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "options", "prior", "message"),
    [
        ("zf", {}, np.zeros((5, 4)), "zf takes no prior; use auto"),
        ("sphere", {}, np.zeros((5, 4)), "sphere takes no prior; use auto"),
        ("detnet", {"model": "shared"}, np.zeros((5, 4)), "use detnet's default model"),
        ("mmse", {}, np.zeros((5, 2)), r"\(5, 4\), got \(5, 2\)"),
        ("mmse", {}, np.zeros((5, 4), bool), "real numbers"),
    ],
)
def test_refusals(name, options, prior, message):
    with pytest.raises(ValueError, match=message):
        mimodet.detector(name, 2, 2, "qpsk", **options).llrs(
            *draw(2, 2, "qpsk", 9, 5).inputs, prior=prior
        )
