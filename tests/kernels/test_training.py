"""The kernels that learn from training symbols and pilots, against float64 NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from gnuradio.mimodet._kernels import ofdm as kernels
from gnuradio.mimodet.ofdm.arrays import single
from gnuradio.mimodet.ofdm.chain import pilot_tracker
from gnuradio.mimodet.ofdm.detection import matrices
from gnuradio.mimodet.ofdm.estimation import ChannelEstimator, DelayBasis, Estimate
from gnuradio.mimodet.ofdm.evm import fit_impairments
from gnuradio.mimodet.ofdm.front_end import Samples
from gnuradio.mimodet.ofdm.noise import measure_whiteners
from gnuradio.mimodet.ofdm.numerology import Numerology
from gnuradio.mimodet.ofdm.payloads import Tracked
from gnuradio.mimodet.ofdm.synchronisation import symbol_timing
from gnuradio.mimodet.ofdm.tracking import MAX_SFO
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from support import reference_chain as reference
from support.radio import gaussian, resampled

SEEDS = st.integers(0, 2**32)
OFDM = Numerology(64, 16, np.r_[-26:0, 1:27], (-21, -7, 7, 21))
K, EVERY = 52, np.arange(52)
BASES = {smooth: DelayBasis(OFDM, 16 if smooth else None) for smooth in (False, True)}


def paths(rng, *shape):
    return gaussian(rng, *shape, 4) @ OFDM.delayed([5, 6, 8, 11])[:, 0] / 2


def scene(rng, frames, n_rx, n_tx, smooth=True):
    """Return an estimator, X, and Y with one idle symbol. Frames meet each kind of noise."""
    X = np.fft.fft(np.eye(n_tx + 1))[:n_tx, :, None] * np.exp(2j * np.pi * rng.random(K))
    Y = gaussian(rng, frames, n_rx, n_tx + 2, K) * rng.uniform(0.5, 2, (frames, n_rx, 1, 1))
    Y[1::2] += 2 * gaussian(rng, frames, n_rx, 1, 1)[1::2] * gaussian(rng, n_tx + 2, K)
    Y[2::3, :, :, rng.integers(K - 2) + np.arange(3)] *= 6
    Y[:, :, 1:] += 10 * np.einsum("frtk,tsk->frsk", paths(rng, frames, n_rx, n_tx), X)
    return ChannelEstimator(X, BASES[smooth]), X, Y[:, :, 1:], Y[:, :, :1]


def assert_agrees(found, expected):
    for name, values in vars(expected).items():
        assert_allclose(getattr(found, name), values, 2e-3, 2e-3 * np.max(abs(values)), name)


@given(SEEDS, st.integers(1, 5), st.integers(1, 3), st.booleans(), st.floats(-8, 8))
@settings(max_examples=12)
def test_the_channel_and_the_noise(target, seed, n_rx, n_tx, smooth, decades):
    estimator, X, Y, idle = scene(np.random.default_rng(seed), 6, n_rx, n_tx, smooth)
    Y, idle = Y * 10**decades, idle * 10**decades
    basis = BASES[smooth].basis if smooth else np.eye(K)
    found = estimator.estimate(Y, idle)
    for f in range(len(Y)):
        expected, R, levels, white = reference.estimate(Y[f], idle[f], X, basis)
        assert_agrees(found[f], expected)
        noise = found.noise[f]
        assert_allclose(noise.root @ noise.root.conj().T, R, 3e-3, 1e-3 * abs(R).max())
        assert_allclose(noise.whitener @ noise.root, np.eye(n_rx), atol=1e-5)
        assert_allclose(noise.levels, levels, 3e-3)
        assert (noise.white, noise.rank) == (white, n_rx)
    assert (found.noise.levels[[2, 5]] > 1).any()


def test_a_frames_estimate_does_not_depend_on_the_others(target):
    estimator, _, Y, idle = scene(np.random.default_rng(0), 21, 3, 2)
    together = estimator.estimate(Y, idle)
    for f in range(len(Y)):
        alone = estimator.estimate(Y[f : f + 1], idle[f : f + 1])
        assert_array_equal(alone.H[0], together.H[f])
        assert_array_equal(alone.noise.levels[0], together.noise.levels[f])


def test_an_interferer_on_most_subcarriers_shows_by_the_quiet_ones(target):
    rng = np.random.default_rng(0)
    noise = gaussian(rng, 20, 2, 3, K) * np.where(EVERY < 14, 1, 2)
    estimator = ChannelEstimator(np.ones((1, 3, K)), BASES[True])
    assert not estimator.estimate(30 * paths(rng, 20, 2, 1) + noise).noise.white.any()


def test_what_the_fit_leaves_of_a_noiseless_channel_is_no_interferer(target):
    Y = paths(np.random.default_rng(0), 20, 2, 1).repeat(2, 2)
    assert ChannelEstimator(np.ones((1, 2, K)), BASES[True]).estimate(Y).noise.white.all()


def test_silent_antennas_and_copies_do_not_count(target):
    estimator, _, Y, idle = scene(np.random.default_rng(0), 1, 4, 1)
    Y[:, 1], idle[:, 1], Y[:, 3], idle[:, 3] = 0, 0, 2j * Y[:, 0], 2j * idle[:, 0]
    found = estimator.estimate(Y / 100, idle / 100)
    assert found.noise.rank == 2 and np.isfinite(found.whitened).all()


@given(SEEDS, st.integers(1, 4), st.integers(1, 3))
@settings(max_examples=5)
def test_further_known_symbols_join_the_training(target, seed, n_rx, n_tx):
    rng = np.random.default_rng(seed)
    estimator, X, Y, idle = scene(rng, 3, n_rx, n_tx)
    first, x = estimator.estimate(Y, idle), gaussian(rng, 3, K, n_tx, 6)
    y = matrices(first.H, EVERY) @ x + gaussian(rng, 3, K, n_rx, 6)
    sums = (single(values @ x.conj().swapaxes(2, 3)) for values in (y, x))
    found = estimator.reestimate(first, *sums)
    for f, noise in enumerate(first.noise[f] for f in range(3)):
        inverse = np.linalg.pinv(np.dstack([X.transpose(2, 0, 1), x[f]]))
        rough = (np.dstack([Y[f].transpose(2, 0, 1), y[f]]) @ inverse).transpose(1, 2, 0)
        error, R = reference.power(inverse).sum() / (n_tx * K), noise.root @ noise.root.conj().T
        assert_agrees(
            found[f], reference.filtered(rough, BASES[True].basis, R, noise.levels, error)
        )


def test_whiteners_alone(target):
    _, _, _, idle = scene(np.random.default_rng(0), 18, 3, 1)
    for W, residual in zip(measure_whiteners(idle, K, np.ones((18, 3))), idle, strict=True):
        R = reference.covariance(residual[:, 0], K, 1)[0]
        assert_allclose(W @ R @ W.conj().T, np.eye(3), atol=1e-4)


@given(SEEDS, st.integers(1, 4), st.integers(1, 3), st.sampled_from([1, 4, K]), st.floats(0, 0.3))
@settings(max_examples=12)
@example(0, 1, 2, 4, 0.25)  # as with STBC on one antenna
def test_the_evm_is_the_one_that_the_full_covariance_gives(target, seed, n_rx, n_tx, count, evm):
    rng = np.random.default_rng(seed)
    estimator, _, Y, idle = scene(rng, 4, n_rx, n_tx)
    estimate, symbols = estimator.estimate(Y, idle), rng.integers(1, 10, 4)
    indices = np.sort(rng.permutation(K)[:count])
    H, measured = matrices(estimate.H, indices), estimate.noise.covariance(indices)
    drawn = measured * np.eye(n_rx) if seed % 2 else measured  # the training may mislead
    r = np.linalg.cholesky(drawn).repeat(symbols, 0) @ gaussian(rng, symbols.sum(), count, n_rx, 1)
    r = single(r + evm * H.repeat(symbols, 0) @ gaussian(rng, len(r), count, n_tx, 1))[..., 0]
    r[rng.random(r.shape[:2]) < 0.2] = 0
    found = fit_impairments(r, H, symbols, estimate, indices)
    for f, part in enumerate(np.split(r, symbols.cumsum()[:-1])):
        levels, R = estimate.noise.levels[f], np.broadcast_to(measured[f], (count, n_rx, n_rx))
        plain = (R.mean(0) if count == K else R) * np.eye(n_rx)
        gain = (reference.power(estimate.whitened[f]).sum((0, 1)) / levels).mean() / n_rx
        shapes = R, np.broadcast_to(plain, R.shape)
        R, expected = reference.impairments(part, H[f], shapes, gain, estimate.inflation[f])
        covariances = np.broadcast_to(found.noise.covariance(indices)[f], R.shape)
        assert_allclose(covariances, R, 0.01, 1e-3)
        assert found.evm[f] == pytest.approx(expected, rel=0.01)


@given(SEEDS, st.integers(1, 3))
@settings(max_examples=10)
def test_symbol_timing_centres_the_paths_in_the_prefix(target, seed, n_rx):
    rng = np.random.default_rng(seed)
    first, spread = rng.integers(-20, 20, 19), 2 * rng.integers(0, 7, 19)
    phases = np.exp(2j * np.pi * rng.random((19, n_rx, 1, 1)))
    H = OFDM.delayed(first)[:, None] + phases * OFDM.delayed(first + spread + 2)[:, None]
    moves = symbol_timing(H + 0.05 * gaussian(rng, *H.shape), OFDM)
    assert_array_equal(moves, first + spread // 2 + 1 - 8)


def followed(ppm, symbols, target, end=10**6, hit=slice(0)):
    """Track a frame at 30 dB, which begins with two training symbols."""
    rng = np.random.default_rng(0)
    X = np.sign(rng.standard_normal((1, 2 + symbols, K)))
    X[0, 2:, OFDM.pilot_indices] = 1
    y = gaussian(rng, 2, 1) * OFDM.modulate(np.pad(X, ((0, 0), (1, 1), (0, 0))))
    y = resampled(y, ppm) + 0.03 * gaussian(rng, *y.shape)
    y[:, hit] += gaussian(rng, *y[:, hit].shape)
    Y = np.fft.fft(y[:, 80:240].reshape(1, 2, 2, 80)[..., 8:72])[..., OFDM.subcarriers] / 8
    estimate = ChannelEstimator(X[:, :2], BASES[True]).estimate(Y)
    tracked = Tracked.empty(np.array([symbols]), np.array([128]), np.zeros(1), estimate)
    H = matrices(estimate.H, OFDM.pilot_indices)
    tracker = pilot_tracker(OFDM, 2, OFDM.pilots, np.ones((3, 4, 1)))
    tracker.track(Samples(single(y), 0), end, (120, 80), H, H, tracked, target)
    return tracked


@pytest.mark.parametrize(("ppm", "symbols"), [(-100, 60), (110, 1800), (160, 60), (-160, 60)])
def test_the_clock_is_followed_as_far_as_frames_have_room(target, ppm, symbols):
    tracked = followed(ppm, symbols, target)
    assert tracked.timing.sfo == pytest.approx(np.clip(ppm * 1e-6, -MAX_SFO, MAX_SFO), abs=5e-6)
    assert np.mean(tracked.levels != 1) < 0.02 and tracked.impairments.excess < 1.3


def test_symbols_that_are_hit_or_missing_are_marked(target):
    tracked = followed(0, 40, target, end=80 * 38, hit=slice(80 * 13, 80 * 15))
    assert_array_equal(np.flatnonzero(tracked.levels > 100), [10, 11, 35, 36, 37, 38, 39])
    assert np.isinf(tracked.levels[35:]).all() and tracked.impairments.excess < 1.3


def test_more_noise_on_all_symbols_marks_none(target):
    tracked = followed(0, 40, target, hit=slice(80 * 3, None))
    assert (tracked.levels < 4).all() and tracked.impairments.excess > 100


@given(SEEDS, st.integers(1, 700), st.sampled_from([0, 200]))
@settings(max_examples=15)
def test_candidates_are_the_peaks_that_stand_out(seed, piece, shadow):
    rng, reach = np.random.default_rng(seed), kernels.REACH
    evidence = np.float32(rng.pareto(1, 1500) * np.repeat([1, 9, 1], 500))
    past, expected, bar, end = np.r_[np.zeros(256 + reach), evidence[reach:]], [], 0, 0
    for at in range(reach, len(evidence) - reach):
        strength, least = evidence[at], 8 * max(np.sort(past[at : at + 256 : 8])[8] / 2, 1)
        if strength > least and evidence[at - reach : at + reach + 1].argmax() == reach:
            now = bar * (16 * at < end)
            expected += [at] * int(strength > now)
            if strength / 4 >= now:
                bar, end = min(strength / 4, 30), 16 * at + shadow
    picker, found = kernels.PeakPicker(8, 2, 30, shadow), []
    for first in range(0, len(evidence) - 2 * reach, piece):
        picked = picker.pick(evidence[first : first + piece + 2 * reach])
        found += list(first + np.frombuffer(picked, np.int64))
    assert found == expected and expected


def test_sizes_that_do_not_agree_are_refused(target):
    estimator, _, Y, idle = scene(np.random.default_rng(0), 2, 2, 1)
    kernel, Y, idle, out = (
        estimator.kernel(2, 1),
        single(Y),
        single(idle),
        Estimate.empty(2, 2, 1, K),
    )
    frozen = out.H.copy()
    frozen.flags.writeable = False
    for arguments in [
        (Y[:1], idle, out),
        (Y, Y, out),
        (Y, idle, Estimate.empty(2, 1, 2, K)),
        (Y, idle, replace(out, snr=np.empty(2))),
        (Y, idle, replace(out, H=frozen)),
    ]:
        with pytest.raises(ValueError, match=r"do not agree|read-only"):
            kernel.estimate(*arguments, target)
    r = np.zeros((2, 1, 2), np.complex64)
    with pytest.raises(ValueError, match="out of range"):
        fit_impairments(r, np.zeros((2, 1, 2, 1)), np.array([1, 1]), out, np.array([K]))
    with pytest.raises(ValueError, match="do not agree"):
        symbol_timing(Y[..., 1:], OFDM)
    with pytest.raises(ValueError, match="too short"):
        kernels.PeakPicker(1, 1, 1, 0).pick(np.zeros(3, np.float32))
