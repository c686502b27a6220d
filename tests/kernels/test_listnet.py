"""ListNet's inputs against brute force, and its network against float64."""

import numpy as np
import pytest
from gnuradio import mimodet
from gnuradio.mimodet.detectors.call import Problem
from gnuradio.mimodet.models.listnet import INPUTS, SHIPPED_LISTNET, ListModel
from gnuradio.mimodet.training.list_examples import Describer
from numpy.testing import assert_allclose, assert_array_equal

from support import reference
from support.problems import bits_of, decoder_llrs, draw, draw_streams, gaussian, stream_bits

MODEL = ListModel.load(SHIPPED_LISTNET)
STREAMS = {
    "bpsk": ["bpsk"] * 5,
    "8psk": ["8psk"] * 2,
    "qpsk": ["qpsk"] * 3,
    "16qam": ["16qam"],
    "mixed": ["qpsk", "16qam"],
}


def changed(**numbers):
    return ListModel(MODEL.weights | {name: np.float32([v]) for name, v in numbers.items()})


def described(p, k, prior=None, plain_alone=1):
    """Return each input as (B, bits) in the order of LLRs, the best path's bits, and `beyond`."""
    describe = Describer(
        [points.astype(np.complex64) for points in p.points],
        p.y.shape[1],
        changed(plain_alone=plain_alone),
        k,
    )
    problem = Problem(
        p.y.astype(np.complex64), p.H.astype(np.complex64), np.float32([p.noise_var]), prior=prior
    )
    found, order = describe(problem, p.sent), np.argsort(describe.places)
    inputs, right, beyond = (
        a.reshape(len(p.y), len(order), -1)[:, order]
        for a in (found.inputs, found.right, found.beyond)
    )
    return inputs, stream_bits(p.sent, p.points) ^ (right[..., 0] < 0), beyond[..., 0]


@pytest.mark.parametrize("mean", [None, 2])
@pytest.mark.parametrize("case", STREAMS)
def test_a_list_that_holds_every_vector_gives_true_llrs(target, case, mean):
    p = draw_streams(STREAMS[case], 4, 6, 23)
    prior = mean and decoder_llrs(stream_bits(p.sent, p.points), mean)
    inputs, best, _ = described(p, 128, prior)
    likeliest = np.stack(
        [s.argmax(1) for s in reference.stream_scores(*p.inputs, p.points, prior, np.max)], 1
    )
    assert_array_equal(best, stream_bits(likeliest, p.points))
    signs, own = 2 * best - 1, prior if mean else 0 * best
    llrs = reference.stream_llrs(reference.stream_scores(*p.inputs, p.points, prior))
    assert_allclose(
        8 * inputs[..., INPUTS.index("list")], (signs * (llrs - own)).clip(-12, 28), atol=0.13
    )
    assert_allclose(
        8 * inputs[..., INPUTS.index("own_prior")], (signs * own).clip(-12, 28), atol=1e-3
    )


@pytest.mark.parametrize(
    "streams", [["64qam"] * 7, ["8psk"] * 12, ["qpsk", "1024qam", "16qam", "256qam"]]
)
def test_the_two_views_are_of_the_best_path(target, streams):
    p = draw_streams(streams, len(streams), 20, 19)
    inputs, best, _ = described(p, 16)
    widths = [len(points).bit_length() - 1 for points in p.points]
    symbols = [
        bits @ (1 << np.arange(bits.shape[1])[::-1])
        for bits in np.split(best, np.cumsum(widths)[:-1], 1)
    ]
    x = np.stack([points[own] for points, own in zip(p.points, symbols, strict=True)], 1)
    estimates, variances, _ = reference.mmse_pic(*p.inputs, p.points)
    alone, linear = [], []
    for t, points in enumerate(p.points):
        rest = p.y - np.einsum("brt,bt->br", p.H, x) + p.H[:, :, t] * x[:, t, None]
        views = (
            (abs(rest[..., None] - p.H[:, :, t, None] * points) ** 2).sum(1) / p.noise_var,
            abs(estimates[:, t, None] - points) ** 2 / variances[:, t, None],
        )
        for bit in range(widths[t])[::-1]:
            changed = np.arange(len(points)) ^ symbols[t][:, None]
            half = widths[t] // 2  # a move on a grid stays on the bit's own axis
            other_axis = 0 if "8psk" in streams else (1 << half) - 1 << (0 if bit >= half else half)
            moves = (changed >> bit & 1 == 1) & (changed & other_axis == 0)
            for costs, found in zip(views, (alone, linear), strict=True):
                found.append(np.where(moves, costs, np.inf).min(1) - costs[changed == 0])
    for name, expected in (("alone", alone), ("linear", linear)):
        assert_allclose(
            8 * inputs[..., INPUTS.index(name)], np.transpose(expected).clip(-12, 28), atol=0.02
        )


@pytest.mark.parametrize("mean", [None, 3])
@pytest.mark.parametrize(
    "streams",
    [["bpsk"] * 6, ["16qam"] * 4, ["8psk"] * 3, ["256qam"] * 5, ["4096qam", "qpsk", "64qam"]],
)
@pytest.mark.parametrize("plain_alone", [0, 1])
def test_the_network(target, tmp_path, streams, mean, plain_alone):
    p = draw_streams(streams, 6, 16, 37)
    prior = mean and decoder_llrs(stream_bits(p.sent, p.points), mean)
    inputs, best, beyond = described(p, 12, prior, plain_alone)
    assert inputs[..., INPUTS.index("alone")].any() == bool(mean or plain_alone)
    changed(plain_alone=plain_alone, distortion_odds=1e8).save(model := tmp_path / "m.npz")
    w = {name: array.astype(float) for name, array in MODEL.weights.items()}
    repair, unlisted = np.moveaxis(
        np.maximum(inputs @ w["W1"].T + w["b1"], 0) @ w["W2"].T + w["b2"], 2, 0
    )
    listed = 8 * inputs[..., INPUTS.index("list")] + repair
    lesser = np.minimum(listed, unlisted) - np.maximum(3 - abs(listed - unlisted), 0) ** 2 / 12
    det = mimodet.detector("listnet", len(streams), 6, streams, model=model, k=12, clip=1e4)
    assert_allclose(
        det.llrs(*p.inputs, prior=prior, extrinsic=True),
        (2 * best - 1) * (lesser + beyond).clip(-1e4, 1e4),
        rtol=1e-4,
        atol=2e-3,
    )


@pytest.mark.parametrize(("streams", "n_rx"), [(["64qam"] * 4, 4), (["64qam", "256qam"] * 2, 5)])
def test_the_odds_against_distortion_bound_the_bits_that_mmse_disputes(
    target, tmp_path, streams, n_rx
):
    p, n = draw_streams(streams, n_rx, 32, 600), len(streams)
    error = 0.05 * gaussian(np.random.default_rng(0), len(p.y), n, 1)
    p = p._replace(y=p.y + (p.H @ error)[..., 0])
    changed(distortion_odds=1e8).save(model := tmp_path / "m.npz")
    best = described(p, 16)[1]
    bounded, free = (
        mimodet.detector("listnet", n, n_rx, streams, model=m, k=16).llrs(*p.inputs)
        for m in ("listnet", model)
    )

    estimates, variances, _ = reference.mmse_pic(*p.inputs, p.points)
    widths = [len(points).bit_length() - 1 for points in p.points]
    x, linear, odds = [], [], MODEL.weights["distortion_odds"][0]
    for t, bits in enumerate(np.split(best, np.cumsum(widths)[:-1], 1)):
        points, own = p.points[t], bits @ (1 << np.arange(widths[t])[::-1])
        distances = abs(estimates[:, t, None] - points) ** 2
        for ones in reference.label_bits(len(points)).T == 1:
            linear.append(
                (distances[:, ~ones].min(1) - distances[:, ones].min(1)) / variances[:, t]
            )
        distortion = 6 / 32 / len(points)
        odds += distances.min(1) * (len(points) - 1) * 32 / 6 + np.log(distortion / p.noise_var)
        x.append(points[own])
    covariance = p.H @ p.H.conj().swapaxes(1, 2) + p.noise_var * np.eye(n_rx)
    unexplained = (p.y.conj() * np.linalg.solve(covariance, p.y[..., None])[..., 0]).sum(1).real
    misfit = (abs(p.y - np.einsum("brt,tb->br", p.H, x)) ** 2).sum(1) / p.noise_var
    odds += np.linalg.slogdet(covariance)[1] - (n_rx - n) * np.log(p.noise_var)
    odds, linear = (odds - misfit + unexplained - n)[:, None], np.transpose(linear)
    side = np.sign(linear)
    expected = side * np.maximum(side * free, np.minimum(-odds, abs(linear)))
    assert min((expected < free - 1).sum(), (expected > free + 1).sum()) >= 10
    assert_allclose(bounded, expected, rtol=2e-3, atol=0.2)


@pytest.mark.parametrize(
    ("case", "snr_db"), [((4, 4, "16qam"), 20), ((9, 9, "qpsk"), 10), ((6, 6, "256qam"), 36)]
)
def test_the_best_path_is_nearly_always_the_most_likely(target, case, snr_db):
    p = draw(*case, snr_db, 400)
    best = described(p._replace(points=[p.points] * case[0]), 32)[1]
    likeliest = bits_of(mimodet.detector("sphere", *case).symbols(*p.inputs), p.points)
    assert (best != likeliest).any(1).mean() < 0.03


def test_other_gray_labels_give_the_same_llrs_in_their_own_order():
    p = draw(3, 3, "64qam", 20, 40)
    order, flips = np.array([4, 1, 5, 0, 2, 3]), np.array([1, 0, 0, 1, 1, 0])
    points = np.empty(64, complex)
    points[(reference.label_bits(64)[:, order] ^ flips) @ (1 << np.arange(6)[::-1])] = p.points

    def relabelled(llrs):
        return (llrs.reshape(-1, 6)[:, order] * (1 - 2 * flips)).reshape(40, 18)

    prior = decoder_llrs(bits_of(p.sent, p.points), 2)
    usual, other = (mimodet.detector("listnet", 3, 3, each) for each in ("64qam", points))
    assert_allclose(
        other.llrs(*p.inputs, prior=relabelled(prior)),
        relabelled(usual.llrs(*p.inputs, prior=prior)),
        atol=1e-3,
    )


def test_what_it_cannot_take_goes_to_another_in_auto():
    shuffled = np.random.default_rng(0).permutation(mimodet.constellation_points("16qam"))
    p, prior = draw(3, 3, shuffled, 20, 9), np.zeros((9, 12))
    with pytest.raises(ValueError, match="Gray labels only; use auto"):
        mimodet.detector("listnet", 3, 3, shuffled).llrs(*p.inputs, prior=prior)
    with pytest.raises(ValueError, match=r"2\^n points; use kbest"):
        mimodet.detector("listnet", 3, 3, [1, 1j, -1])
    auto = mimodet.detector("auto", 3, 3, shuffled)
    auto.llrs(*p.inputs), auto.llrs(*p.inputs, prior=prior)
    assert auto.picks["kbest"] == auto.picks["listnet"] + auto.picks["sphere"] == 9
