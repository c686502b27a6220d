"""The TDL channels against their delay profiles and Clarke's autocorrelation."""

import numpy as np
import pytest
from gnuradio.mimodet import nr
from gnuradio.mimodet.channels.tdl import PROFILES
from scipy.special import j0

RATE = 30.72e6


def profile(name):
    delays_ns, powers_db = map(np.array, PROFILES[name])
    return 1e-9 * delays_ns, 10 ** (powers_db / 10) / np.sum(10 ** (powers_db / 10))


@pytest.mark.parametrize("name", PROFILES)
def test_a_profile_has_the_delay_spread_in_its_name(name):
    delays, powers = profile(name)
    spread = np.sqrt(powers @ delays**2 - (powers @ delays) ** 2)
    assert 1e9 * spread == pytest.approx(int(name[4:]), rel=0.01)


@pytest.mark.parametrize("name", PROFILES)
def test_the_correlation_over_frequency_is_that_of_the_delay_profile(name):
    impulse = np.roll(np.eye(1, 256), 16)
    H = np.fft.fft(np.roll(nr.TdlChannel(name, 1, 2000, RATE).apply(impulse), -16, axis=1))
    (delays, powers), bins = profile(name), np.arange(-108, 109)  # 85% of the band
    wanted = np.exp(-2j * np.pi * np.outer(bins * RATE / 256, delays)) @ powers
    # 2000 links give a standard error of 0.022.
    assert np.abs(np.mean(H[:, bins] * H[:, :1].conj(), axis=0) - wanted).max() < 0.08
    assert np.abs(np.mean(np.abs(H[:, bins]) ** 2, axis=0) - 1).max() < 0.1


def test_fading_is_rayleigh_with_clarkes_autocorrelation_and_independent_antennas():
    channel = nr.TdlChannel("TDLB100-400", 1, 400, 1e6, seed=1)
    starts = 250 * np.arange(40)
    h = np.array([channel.apply(np.ones((1, 24)), start)[:, 12] for start in starts])
    for lag in range(20):
        found = np.mean(h[lag:] * h[: len(h) - lag].conj())
        assert abs(found - j0(2 * np.pi * 400 * 250e-6 * lag)) < 0.07, lag
    assert np.mean(np.abs(h) ** 2 < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.015)
    assert abs(np.mean(h[:, 1:] * h[:, :-1].conj())) < 0.05


def test_one_link_shows_the_doppler_spectrum_over_time():
    h = nr.TdlChannel("TDLA30-1000", 1, 1, 1e5).apply(np.ones((1, 20000)))[0]
    power, hertz = np.abs(np.fft.fft(h * np.hanning(len(h)))) ** 2, np.fft.fftfreq(len(h), 1e-5)
    assert power[np.abs(hertz) > 1020].sum() < 1e-4 * power.sum()
    assert np.sqrt(power @ hertz**2 / power.sum()) == pytest.approx(1000 / 2**0.5, rel=0.1)


def test_a_stream_in_pieces_is_the_same_as_a_burst():
    x = np.random.default_rng(0).standard_normal((2, 40000, 2)) @ [1, 1j]
    whole = nr.TdlChannel("TDLC300-600", 2, 3, RATE).apply(x)
    channel = nr.TdlChannel("TDLC300-600", 2, 3, RATE)
    pieces = [channel.process(piece) for piece in np.split(x, [3, 3, 9, 700, 31001], axis=1)]
    assert np.abs(np.hstack(pieces) - whole[:, :-8]).max() < 1e-4


def test_the_taps_do_not_jump_when_the_doppler_shift_changes():
    channel, ones = nr.TdlChannel("TDLA30-400", 1, 8, 1e6), np.ones((1, 5008))
    before = channel.process(ones)
    channel.set_doppler_hz(0)
    after = channel.process(ones)
    assert np.abs(before[:, -1] - before[:, 2000]).max() > 0.5
    assert np.abs(after - before[:, -1:]).max() < 0.02


@pytest.mark.parametrize("model", ["TDLB", "TDLD30", "TDLA30-fast", "TDLA30-5000", None])
def test_an_unknown_model_is_refused(model):
    with pytest.raises(ValueError, match="Doppler shift"):
        nr.TdlChannel(model, 1, 1, RATE)
