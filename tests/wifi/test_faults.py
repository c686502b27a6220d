"""Sensitivity, and what radios do to a signal. Each fault is compared with a control."""

import numpy as np
import pytest
from gnuradio.mimodet import wifi
from gnuradio.mimodet.wifi.receiver import Receiver

from support.radio import gaussian, resampled, wave
from support.wifi import Air, mpdu


@pytest.mark.parametrize(("mcs", "snr_db"), [(11, 17), (15, 29), (31, 27.5)])
def test_nine_frames_in_ten_arrive(mcs, snr_db):
    """About 96% do, which is over three deviations from 90%."""
    air, profile = Air(mcs // 8 + 1), np.exp(-np.arange(6))
    for _ in range(150):
        taps = gaussian(air.rng, air.n_rx, air.n_rx, 6) * np.sqrt(profile / profile.sum())
        air.send(1, [1000], taps, hertz=air.rng.uniform(-1e5, 1e5), mcs=mcs)
    assert air.delivered(air.heard(snr_db)) >= 135


def impulses(air, y):
    return y + 18 * gaussian(air.rng, *y.shape) * (air.rng.random(y.shape[1]) < 0.002)


def phase_noise(air, y):
    return y * np.exp(1j * np.cumsum(0.008 * air.rng.standard_normal(y.shape[1])))


def tone(level, carrier):
    return lambda _, y: y + level * np.array([[1], [1j]]) * wave(y, carrier / 64)


FAULTS = {
    "DC 5 dB below": tone(0.56, 0),
    "DC 10 dB above": tone(3.2, 0),
    "the carrier leaks": tone(0.5, 40e3 / 312.5e3),
    "a tone 10 dB below": tone(0.32, 10.3),
    "a tone 20 dB below": tone(0.1, -15.5),
    "a tone 20 dB above": tone(10, -3.7),
    "a tone on a pilot": tone(0.2, 7.1),
    "gains 40 dB apart": lambda _, y: y * [[100], [1]],
    "500 kHz of offset": lambda _, y: y * wave(y, 460e3 / 20e6),
    "impulses": impulses,
    "phase noise": phase_noise,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    "mode", [{"mcs": 11}, {"format": "vht", "mcs": 3, "streams": 2, "ldpc": True}]
)
def test_a_fault_is_survived(fault, mode):
    air = Air().send(30, [300], **mode)
    y = air.heard(25)
    assert air.delivered(y) >= 29
    assert air.delivered(FAULTS[fault](air, y)) >= 27


@pytest.mark.parametrize(("signal", "noise"), [(0, 0), (0, 1), (1, 10), (1, 100)])
def test_a_dead_or_noisy_antenna_does_no_harm(signal, noise):
    air = Air(4).send(30, mcs=11)
    y, w = air.clean(), air.noise(13)
    control = air.delivered((y + w)[1:])
    y[0] *= signal
    w[0] *= noise
    assert air.delivered(y + w) >= max(control - 1, 27)


def test_a_spare_antenna_cancels_an_interferer():
    air = Air(3).send(30, mcs=11)
    y = air.heard(25)
    assert air.delivered(y + gaussian(air.rng, 3, 1) * 3 * gaussian(air.rng, 1, y.shape[1])) >= 27


@pytest.mark.parametrize("format", ["legacy", "ht", "vht"])
def test_weak_frames_are_found_and_come_once(format):
    air = Air(4).send(60, [60], format=format)
    assert air.delivered(air.heard(1)) >= 54


@pytest.mark.parametrize("ppm", [-80, 40])
@pytest.mark.parametrize("mode", [{"mcs": 11, "short_gi": True}, {"format": "legacy", "mcs": 0}])
def test_a_clock_offset_is_followed_through_long_frames(ppm, mode):
    air = Air().send(2, [4000] if "format" in mode else [4000] * 6, **mode)
    assert air.delivered(resampled(air.clean(), ppm) + air.noise(28)) == sum(map(len, air.sent))


def test_the_pilots_of_a_long_ppdu_are_read_with_its_own_clock():
    """Its last FFT window slips by more than the guard interval."""
    air = Air().send(4, [1500] * 40, mcs=13, short_gi=True)
    assert air.delivered(resampled(air.clean(), 115) + air.noise(26)) >= 0.9 * 160


def test_a_faint_ht_sig_counts_if_its_crc_passes_and_ht_ltf_is_no_new_preamble():
    air, receiver = Air(8).send(100, [60], taps=6, mcs=0), Receiver(8)
    assert [f.mpdus for f in receiver.receive(air.heard(-3)) + receiver.finish()] == air.sent
    assert receiver.counts()["bad_headers"] == 0


@pytest.mark.parametrize("mode", [{"mcs": 11}, {"mcs": 4, "stbc": True, "ldpc": True}])
def test_a_walk_is_followed_through_a_long_ampdu(mode):
    """25 Hz of Doppler turns a path by up to half a radian in these frames' 3 ms."""
    air = Air()
    for _ in range(2):
        mpdus = [mpdu(air.rng, 1500) for _ in range(12)]
        x = wifi.transmit(mpdus, **mode)
        y, times = np.zeros(x.shape, complex), np.arange(x.shape[1]) / 20e6
        for r, t, delay in np.ndindex(2, 2, 6):
            turn = np.exp(2j * np.pi * 25 * np.cos(np.pi * air.rng.random()) * times)
            y[r] += gaussian(air.rng) / 6**0.5 * turn * np.roll(x[t], delay // 2)
        air.add(y, mpdus, np.eye(2)[..., None])
    assert air.delivered(air.heard(28)) >= 22


@pytest.mark.parametrize("level", [0, 2, 30])
def test_an_idle_channel_with_dc_and_a_tone_starts_no_decoding(level):
    receiver, w = Receiver(2), gaussian(np.random.default_rng(0), 2, 400_000)
    assert receiver.receive(w + level * (1 + wave(w, 0.1))) + receiver.finish() == []
    assert receiver.counts()["bad_headers"] == 0
