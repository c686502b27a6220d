"""`auto` against the linear detectors under a wrong model: a part of benchmarks/mismatch.py."""

import numpy as np
import pytest
from gnuradio import mimodet
from numpy.testing import assert_allclose, assert_array_equal

from support.graphs import c32, source, tag, through
from support.mismatch import EVM_LIMITS_DB, FAULTS, SNRS_DB, MismatchedLink, excess
from support.problems import draw_streams, gaussian, stream_bits


@pytest.mark.parametrize(
    ("n", "constellation", "code"),
    [(2, "256qam", "conv-3/4"), (3, "64qam", "conv-3/4"), (4, "256qam", "ldpc-1296-3/4")],
)
def test_auto_loses_no_more_words_than_mmse_or_zf(n, constellation, code):
    link = MismatchedLink(n, constellation, code, 200)
    auto, *rivals = (mimodet.detector(name, *link.sizes) for name in ("auto", "mmse", "zf"))
    ours, theirs = 0, 0
    for fault in FAULTS:
        link.impair(fault)
        for error_db in (-10, 0, 10):
            inputs = link.inputs(SNRS_DB[constellation][1], error_db)
            lost = link.lost(auto, inputs)
            linear = [link.lost(rival, inputs) for rival in rivals]
            assert max(excess(lost, each) for each in linear) < 2.5, (fault, error_db)
            if fault != "channel estimate":  # where auto wins by far
                ours, theirs = ours + lost.sum(), theirs + min(map(sum, linear))
    assert ours < theirs


@pytest.mark.parametrize(("code", "snr_db"), [("conv-3/4", 17), ("ldpc-1296-3/4", 15.5)])
@pytest.mark.parametrize("error_db", [-10, 10])
def test_words_that_a_wrong_noise_level_loses_come_back(code, snr_db, error_db):
    link = MismatchedLink(4, "16qam", code, 300)
    auto, inputs = mimodet.detector("auto", *link.sizes), link.inputs(snr_db, error_db)
    assert excess(link.lost(auto, inputs, passes=1), link.lost_by_llrs(auto, inputs)) < -4


def test_a_true_model_loses_nothing_by_the_check():
    link = MismatchedLink(4, "16qam", "conv-3/4", 300)
    auto, inputs = mimodet.detector("auto", *link.sizes), link.inputs(16)
    plain = link.lost_by_llrs(auto, inputs)
    assert plain.sum() > 50 and (link.lost(auto, inputs) & ~plain).sum() <= 1


@pytest.mark.parametrize("constellation", ["16qam", "256qam"])
def test_two_streams_llrs_alone_keep_up_where_only_distortion_counts(target, constellation):
    link = MismatchedLink(2, constellation, "conv-3/4", 300)
    link.impair("phase noise")
    auto, zf = (mimodet.detector(name, *link.sizes) for name in ("auto", "zf"))
    inputs = link.inputs(SNRS_DB[constellation][2])
    assert excess(link.lost_by_llrs(auto, inputs), link.lost_by_llrs(zf, inputs)) < 2.5


@pytest.mark.parametrize(("n", "constellation"), [(3, "16qam"), (4, "64qam")])
def test_listnets_llrs_alone_keep_up_where_only_distortion_counts(n, constellation):
    link = MismatchedLink(n, constellation, "conv-3/4", 500)
    link.impair("phase noise")
    auto, zf = (mimodet.detector(name, *link.sizes) for name in ("auto", "zf"))
    inputs = link.inputs(SNRS_DB[constellation][1])
    assert excess(link.lost_by_llrs(auto, inputs), link.lost_by_llrs(zf, inputs)) < 2.5


def test_listnets_llrs_alone_stay_ahead_when_the_noise_is_understated():
    link = MismatchedLink(4, "64qam", "ldpc-1296-3/4", 200)
    auto, mmse = (mimodet.detector(name, *link.sizes) for name in ("auto", "mmse"))
    inputs = link.inputs(23, -10)
    assert excess(link.lost_by_llrs(auto, inputs), link.lost_by_llrs(mmse, inputs)) < -5


def test_llrs_alone_win_when_told_the_evm():
    link = MismatchedLink(4, "256qam", "conv-3/4", 200)
    link.impair("compression")
    auto, mmse = (mimodet.detector(name, *link.sizes) for name in ("auto", "mmse"))
    told, inputs = {"evm_db": EVM_LIMITS_DB["256qam"]}, link.inputs(33)
    assert excess(*(link.lost_by_llrs(det, inputs, **told) for det in (auto, mmse))) < -2


@pytest.mark.parametrize("code", ["conv-3/4", "ldpc-648-3/4"])
def test_the_block_mends_the_same_words_however_the_stream_is_cut(code):
    link, rng = mimodet.coded_modulation(code, 2, "64qam"), np.random.default_rng(0)
    bits = rng.integers(2, size=(12, link.k))
    x, H = link.encode(bits), np.array([[1, 0.9], [0.9j, 1j]])
    y = (x + 0.075 * gaussian(rng, *x.shape)) @ H.T + 0.001 * gaussian(rng, *x.shape)
    auto = mimodet.detector("auto", 2, 2, "64qam")
    llrs = auto.llrs(y, H, 0.01).reshape(12, -1).take(link._places, axis=1)
    assert (link.code.decode(llrs) != bits).any(1).sum() >= 3
    assert_array_equal(link.decode(auto, y, H, 0.01).bits, bits)
    block = mimodet.iterative_decoder(link.code, 2, 2, "64qam", noise_var=0.01)
    tags = [tag(item, "csi", c32(H)) for item in range(0, len(y), 40)]
    assert_array_equal(through(block, source(y, tags), cut=3000)[0].reshape(12, -1), bits)


@pytest.mark.parametrize("streams", [["bpsk"] * 2, ["8psk"] * 3, ["qpsk", "1024qam", "16qam"]])
def test_the_moments_and_the_corrected_problem_against_float64(target, streams):
    p = draw_streams(streams, 4, 10, 35)
    scaled = [3j * points for points in p.points] if streams[0] == "8psk" else p.points
    det, R = (
        mimodet.detector("auto", len(streams), 4, scaled[0] if streams[0] != "qpsk" else scaled),
        np.diag([1.0, 2, 3, 4]),
    )
    y = p.y.copy()
    y[3] = np.nan
    problems = [det.problem("llrs", y, p.H, None, R, None, None)]
    residuals, signs = det.residuals, np.float32(stream_bits(p.sent, p.points) - 0.5)
    found = residuals.moments(problems, signs.reshape(5, -1), None)

    x = np.stack([points[own] for points, own in zip(scaled, p.sent.T, strict=True)], 1)
    H = p.H / np.sqrt(R.diagonal())[:, None]
    r = p.y / np.sqrt(R.diagonal()) - (H @ x[..., None])[..., 0]
    H = H * np.sqrt([np.mean(abs(points) ** 2) for points in scaled])
    parts = r[..., None], H.conj().swapaxes(1, 2) @ r[..., None], H, H.conj().swapaxes(1, 2) @ H
    expected = np.transpose([(abs(part) ** 2).sum((1, 2)) for part in parts])
    expected[3] = 0
    assert_allclose(found.reshape(-1, 4), expected, rtol=2e-4)

    fit = residuals.fit(found)._replace(scale=np.full(5, 2.0), evm_db=np.full(5, -12.0))
    again = residuals.corrected(problems, fit, None)
    mmse = mimodet.detector("mmse", len(streams), 4, det.points)
    assert_allclose(
        mmse.llrs(again.y, again.H, again.noise, evm_db=again.evm_db),
        mmse.llrs(y, p.H, noise_cov=2 * R, evm_db=-12),
        atol=2e-3,
    )


@pytest.mark.parametrize(("scale", "evm_db"), [(1, -20), (10, -12), (0.1, -30), (1, -300)])
def test_the_fit_finds_the_noise_and_the_evm(scale, evm_db):
    rng, det = np.random.default_rng(0), mimodet.detector("auto", 3, 3, "qpsk")
    H, sent = gaussian(rng, 8000, 3, 3), rng.integers(4, size=(8000, 3))
    x = det.points[sent] + 10 ** (evm_db / 20) * gaussian(rng, 8000, 3)
    y = (H @ x[..., None])[..., 0] + (0.03 * scale) ** 0.5 * gaussian(rng, 8000, 3)
    signs = np.float32(stream_bits(sent, det.streams) - 0.5).reshape(1, -1)
    problem = det.problem("llrs", y, H, 0.03, None, None, None)
    fit = det.residuals.fit(det.residuals.moments([problem], signs, None))
    assert fit.scale[0] == pytest.approx(scale, rel=0.1) and fit.differs[0] == (evm_db > -300)
    assert max(fit.evm_db[0], -32) == pytest.approx(max(evm_db, -32), abs=0.5)
