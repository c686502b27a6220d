"""A transmitter's faults, against their closed forms."""

import math

import numpy as np
import pytest
from gnuradio.mimodet.channels import transmitter
from scipy.special import erfc

from support.problems import gaussian

TONE = np.exp(2j * np.pi * np.arange(4000) / 40)


def test_distortion_has_the_evm_asked_for():
    rng = np.random.default_rng(0)
    x = 3 * gaussian(rng, 2, 20_000)
    for power, expected in ((None, 0.09), (1, 0.01)):
        error = transmitter.distorted(x, -20, rng, power) - x
        assert np.mean(abs(error) ** 2) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("backoff_db", [-3, 0, 6])
@pytest.mark.parametrize("p", [1, 3, 1000, math.inf])
def test_a_tone_follows_rapps_curve(backoff_db, p):
    drive = 10 ** (-backoff_db / 20)
    expected = 1 / max(drive, 1) if p > 100 else (1 + drive ** (2 * p)) ** (-0.5 / p)
    gains = transmitter.compressed(5 * TONE, backoff_db, p) / (5 * TONE)
    assert gains[500:-500] == pytest.approx(expected, rel=2e-3)


def test_clipped_noise_keeps_the_gain_that_bussgang_gives():
    x, level = gaussian(np.random.default_rng(0), 2, 30_000), 10 ** (2 / 20)
    gain = np.vdot(x, transmitter.compressed(x, 2, math.inf)) / np.vdot(x, x)
    expected = 1 - math.exp(-(level**2)) + math.sqrt(math.pi) / 2 * level * erfc(level)
    assert gain == pytest.approx(expected, rel=3e-3)
    assert not transmitter.compressed(np.zeros(9, complex), 3).any()


def test_iq_imbalance_makes_the_textbook_image():
    g, cosine = 10 ** (1 / 20), math.cos(math.radians(5))
    y = transmitter.iq_imbalanced(TONE, 1, 5)
    image = abs(np.vdot(TONE.conj(), y) / np.vdot(TONE, y)) ** 2
    assert image == pytest.approx((1 - 2 * g * cosine + g * g) / (1 + 2 * g * cosine + g * g))


def test_phase_noise_has_its_deviation_and_bandwidth_on_all_antennas():
    x = np.ones((2, 200_000))
    first, second = np.angle(transmitter.with_phase_noise(x, 3, 0.01, np.random.default_rng(0)))
    assert np.array_equal(first, second)
    assert np.degrees(first.std()) == pytest.approx(3, rel=0.03)
    assert np.corrcoef(first[16:], first[:-16])[0, 1] == pytest.approx(math.exp(-1.005), abs=0.03)
