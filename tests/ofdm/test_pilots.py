"""`estimate_channel` against the Wiener filter that is told the channel's law, and closed forms."""

import numpy as np
import pytest
from gnuradio import mimodet

from support.fading_grid import PATTERNS, Law, gaussian, pattern, send, wiener


def db(ratio):
    return 10 * np.log10(ratio)


def power(values):
    return np.mean(np.abs(values) ** 2)


def frame(seed=0, name="comb", law=None, noise_var=0.01, n_rx=4, **sizes):
    rng, pilots = np.random.default_rng(seed), pattern(name, **sizes)
    H = (law or Law()).draw(rng, *pilots.shape[:2], n_rx, pilots.shape[2])
    return pilots, H, *send(rng, H, pilots, noise_var)


@pytest.mark.parametrize("snr_db", [0, 15, 30])
@pytest.mark.parametrize("name", PATTERNS)
def test_it_comes_close_to_the_filter_that_knows_the_statistics(name, snr_db):
    law, noise_var, sums = Law(), 10 ** (-snr_db / 10), np.zeros(4)
    best = wiener(law, pattern(name, 48), noise_var)
    for seed in range(20):
        pilots, H, y, _ = frame(seed, name, law, noise_var, subcarriers=48)
        found, reference = mimodet.estimate_channel(y, pilots), best @ y[pilots.any(2)]
        noise = np.einsum("kii->", found.noise_cov).real / (48 * 4)
        errors = power(found.H - H), power(reference.swapaxes(2, 3) - H)
        sums += *errors, found.error_var.mean(), noise
    error, least, stated, noise = sums / 20
    assert 0 < db(error / least) < (3 if name == "preamble" else 2)  # it must extrapolate
    assert -5 < db(stated / error) < 1
    assert abs(db(noise / noise_var)) < 0.6


def test_a_flat_channel_gets_the_gain_of_averaging_all_pilots():
    rng, pilots = np.random.default_rng(0), np.zeros((10, 60, 1))
    pilots[4], errors = 1, []
    for _ in range(100):
        H = np.broadcast_to(gaussian(rng, 4, 1), (10, 60, 4, 1))
        found = mimodet.estimate_channel(send(rng, H, pilots, 0.01)[0], pilots, delays=(0, 0))
        errors.append([power(found.H - H), found.error_var.mean()])
    assert np.mean(errors, 0) == pytest.approx(0.01 / 60, rel=0.2)  # 400 values: 4 sigma


def test_it_measures_delay_and_cfo():
    pilots, _, y, _ = frame(law=Law(spread=1e-4, doppler=0, delay=0.04, cfo=-0.02))
    found = mimodet.estimate_channel(y, pilots)
    assert found.delay == pytest.approx(0.0401, abs=5e-4)
    assert found.cfo == pytest.approx(-0.02, abs=5e-4)


def test_an_interferer_is_found_where_it_is_and_rejected():
    pilots, _, y, sent = frame(name="scattered", noise_var=0.003, subcarriers=192)
    rng = np.random.default_rng(1)
    direction = 3 * gaussian(rng, 4)
    y[:, 48:96] += gaussian(rng, 14, 48, 1) * direction
    found = mimodet.estimate_channel(y, pilots)
    expected = np.outer(direction, direction.conj())
    level = found.noise_cov[48, 0, 0].real / expected[0, 0].real
    assert 0.3 < level < 1.3  # a part of it goes into H, in the direction that is rejected anyway
    assert power(found.noise_cov[48:96] / level - expected) < 1e-3 * power(expected)
    assert abs(np.delete(found.noise_cov, range(48, 96), 0)).max() < 0.01
    detector, data = mimodet.detector("mmse", 2, 4, "qpsk"), found.data
    decided = detector.symbols(y[data], found.H[data], noise_cov=found.total_cov(data))
    assert np.mean(decided != sent) < 0.002
    assert np.mean(detector.symbols(y[data], found.H[data], 0.003) != sent) > 0.05


def test_the_total_covariance_is_that_of_what_the_detector_cannot_explain():
    ratios = []
    for seed in range(10):
        pilots, _, y, sent = frame(seed, "cyclic shifts", n_tx=4, subcarriers=48)
        found = mimodet.estimate_channel(y, pilots)
        x, data = mimodet.constellation_points("qpsk")[sent], found.data
        left = power(y[data] - np.einsum("brt,bt->br", found.H[data], x))
        covariances = found.total_cov(data), found.noise_cov
        ratios.append([left / np.einsum("bii->bi", R).real.mean() for R in covariances])
    with_error, without = np.mean(ratios, 0)
    assert 0.9 < with_error < 1.15 < without


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_the_scale_of_y_carries_over(scale):
    pilots, _, y, _ = frame()
    plain, scaled = (mimodet.estimate_channel(y * s, pilots) for s in (1, scale))
    assert power(scaled.H.astype(complex) / scale - plain.H) < 1e-6
    assert scaled.noise_cov.astype(complex) / scale**2 == pytest.approx(plain.noise_cov, abs=1e-4)


def test_lost_elements_are_left_out_and_silence_gives_zeros():
    pilots, H, y, _ = frame()
    y[3, 40:44], y[5] = np.nan, np.inf
    assert db(power(mimodet.estimate_channel(y, pilots).H - H)) < -22
    found = mimodet.estimate_channel(np.zeros_like(y), pilots)
    assert not found.H.any() and np.isfinite(found.total_cov(found.data)).all()


PILOTS, _, Y, _ = frame()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": Y.transpose(2, 0, 1)}, r"y of shape \(14, 96, n_rx\)"),
        ({"y": np.zeros((14, 96, 129))}, "up to 128 antennas"),
        ({"pilots": PILOTS[..., 0]}, r"\(symbols, subcarriers, n_tx\)"),
        ({"pilots": np.ones((129, 4, 1))}, "at most"),
        ({"pilots": PILOTS * np.nan}, "finite"),
        ({"pilots": PILOTS * [1, 0]}, "stream 1 has no pilot"),
        ({"pilots": PILOTS[..., [0, 0]]}, "streams 0 and 1 have the same pilots"),
        ({"delays": (0, 0.3)}, "stream 0 cannot tell apart echoes 0.249"),
        ({"pilots": pattern("cyclic shifts", n_tx=12)}, "streams 0 and 1 cannot tell"),
        ({"delays": (0, 16)}, "samples over the FFT's length"),
        ({"delays": 0.1}, "a pair"),
        ({"delays": (0.1, 0)}, "earliest first"),
        ({"data": np.ones(96, bool)}, r"booleans of shape \(14, 96\)"),
        ({"data": Y[..., 0]}, "booleans"),
        ({"data": np.ones((14, 96), bool)}, "symbol 3 has both"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        mimodet.estimate_channel(**{"y": Y, "pilots": PILOTS} | changes)
