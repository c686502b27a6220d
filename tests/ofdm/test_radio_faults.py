"""Our link's receiver on arrays, against each kind of fault. Each case has a control."""

import numpy as np
import pytest
from gnuradio.mimodet.channels.transmitter import distorted
from numpy.testing import assert_allclose, assert_array_equal

from support.radio import LEAD, Link, gaussian, resampled, wave


def level(db):
    return 10 ** (db / 20)


def hardly_worse(link, control, impaired, lost=1):
    """The control must be near enough to failing, or whole, for the comparison to mean much."""
    before, after = link.delivered(control), link.delivered(impaired)
    assert before > 0.7 * len(link.packets) and after >= before - lost, (before, after)


@pytest.mark.parametrize("gap", [0, 4])
@pytest.mark.parametrize("db", [-16, -5, 25])
@pytest.mark.parametrize("carriers", [[0], [10.3], [7], [-20.5, 3.3, 14], [0, 2.4]])
def test_dc_leak_and_tones(carriers, db, gap):
    """The carrier is 2.4 off, so DC lies among the data, and a leak at 2.4."""
    link = Link(gap=gap, count=20)
    y = link.faded(cycles=2.4 / 64)
    y += link.noise(y, 21)
    lines = sum(np.exp(2j * np.pi * link.rng.random((2, 1))) * wave(y, k / 64) for k in carriers)
    hardly_worse(link, y, y + level(db) * lines)


def test_a_weak_tone_between_carriers_costs_no_dense_frame():
    """It is too weak for the stream's cleaner, and leaks into every carrier."""
    link = Link(1, "256qam", 300, 20, gap=0)
    y = link.faded(1, taps=1, still=True)
    y /= y.std()
    y += link.noise(y, 24)
    hardly_worse(link, y, y + level(-13) * wave(y, 12.5 / 64))


def test_a_carrier_that_leaks_only_during_frames():
    link = Link()
    control = link.faded(cycles=0.01)
    link.x[..., : link.frame.samples] += level(-3)
    link.rng = Link().rng
    hardly_worse(link, control + (w := link.noise(control, 22)), link.faded(cycles=0.01) + w)


@pytest.mark.parametrize("size", [(2, "16qam", 200), (1, "bpsk", 1500), (8, "qpsk", 500)])
def test_a_frame_is_no_tone_and_no_impulse(size):
    """One packet over and over, through cables, has the most lines and the steepest edges."""
    link = Link(*size, count=8, gap=0)
    link.x[:], link.packets[:] = link.x[0], link.packets[0]
    mixing = np.fft.fft(np.eye(size[0]))
    y = np.pad(mixing @ np.hstack(link.x), ((0, 0), (LEAD, 400)))
    receiver, frames = link.receive(y + link.noise(y, 30))
    assert (receiver.delivered, receiver.failed, receiver.stream.blanked) == (8, 0, 0)
    assert frames.evm_db.max() < -26


@pytest.mark.parametrize(
    "idle", ["noise", "dc", "tones", "interferer", "impulses", "steps", "zero"]
)
def test_an_idle_channel_starts_no_decoding(idle):
    link = Link()
    w = gaussian(link.rng, 2, 300_000)
    w += {
        "noise": lambda: 0,
        "dc": lambda: np.array([[2], [0.3j]]),
        "tones": lambda: 0.25 * wave(w, 1 / 32) + 10 * wave(w, -0.2) + wave(w, 0.0125),
        "interferer": lambda: 30 * gaussian(link.rng, 1, w.shape[1]),
        "impulses": lambda: 100 * np.roll(w, 1) * (link.rng.random(w.shape[1]) < 0.005),
        "steps": lambda: 30 * w * (np.arange(w.shape[1]) % 900 < 300),
        "zero": lambda: -w,
    }[idle]()
    assert link.receive(w)[1] is None


@pytest.mark.parametrize("bad", [0, 2])
@pytest.mark.parametrize("fault", ["zero", "nan", "unplugged", "noisy", "tone", "impulses"])
def test_a_bad_extra_antenna_does_not_hurt(fault, bad):
    link = Link(count=60)
    y = link.faded(3)
    w = link.noise(y, 15)
    heard, good = y + w, np.delete(y + w, bad, axis=0)
    heard[bad] = {
        "zero": 0,
        "nan": np.nan,
        "unplugged": w[bad],
        "noisy": y[bad] + 100 * w[bad],
        "tone": w[bad] + 100 * wave(y, 0.13),
        "impulses": heard[bad] + 300 * w[bad] * (link.rng.random(y.shape[1]) < 0.05),
    }[fault]
    hardly_worse(link, good, heard)


def test_gains_and_pieces_change_nothing():
    link = Link(count=40)
    y = link.faded(3) + 0.3 + 0.5 * wave(link.faded(1), 0.2)
    y += link.noise(y, 7)
    frames = link.receive(y)[1]
    assert 10 < frames.passed.sum() < 39
    scaled = link.receive(y * [[2.0**-20], [1], [2.0**20]])[1]
    for other in (scaled, link.receive(y, piece=777)[1]):
        assert_array_equal(other.passed, frames.passed)
        assert_allclose(other.snr_db, frames.snr_db, atol=0.01)


@pytest.mark.parametrize("db", [0, 15, 30])
@pytest.mark.parametrize("bursts", [False, True])
def test_a_spare_antenna_cancels_an_interferer(db, bursts):
    """Three antennas with it do as well as two without. In bursts, it comes from a new side."""
    link = Link(count=40)
    y = link.faded(3)
    y += link.noise(y, 19)
    sides = gaussian(link.rng, 3, 42)[:, (np.arange(y.shape[1]) + 900) // link.period * bursts]
    hardly_worse(link, y[:2], y + sides * link.noise(y[:1], -db), lost=2)


def test_an_interferer_with_echoes_is_cancelled_on_each_carrier():
    link = Link(size=200, count=20)
    y = link.faded(4)
    y += link.noise(y, 20)
    source = link.noise(y[:1], 2)
    echoes = sum(gaussian(link.rng, 4, 1) * np.roll(source, k) / 3**0.5 for k in range(3))
    hardly_worse(link, y[:3], y + echoes)


def test_a_band_of_noise_costs_only_its_carriers():
    link = Link()
    y = link.faded()
    y += link.noise(y, 25)
    band = abs(np.fft.fftfreq(y.shape[1]) * 64 - 13) < 2.5
    hardly_worse(link, y, y + np.fft.ifft(np.fft.fft(link.noise(y, -3)) * band))


@pytest.mark.parametrize(
    ("rate", "db", "length"), [(0.001, 40, 1), (0.01, 25, 1), (0.003, 12, 1), (0.001, 25, 6)]
)
def test_impulses(rate, db, length):
    link = Link()
    y = link.faded()
    y += link.noise(y, 25)
    hit = np.convolve(link.rng.random(y.shape[1]) < rate, np.ones(length), "same")
    hardly_worse(link, y, y + hit * link.noise(y, -db))


@pytest.mark.parametrize("n", [1, 2, 3, 8])
@pytest.mark.parametrize("carriers", [-6.5, -5, -3, -1, 0.4, 2, 5.01])
def test_frequency_offsets(n, carriers):
    link = Link(n, "qpsk", 60, 6)
    y = link.faded(max(n, 2), cycles=carriers / 64)
    frames = link.receive(y + link.noise(y, 18))[1]
    assert_array_equal(frames.packets[frames.passed], link.packets)
    assert_allclose(frames.cfo * 64, carriers, atol=0.01)


@pytest.mark.parametrize(("n_rx", "snr_db"), [(1, 4), (4, -4), (8, -7)])
def test_frames_are_found_wherever_they_would_decode(n_rx, snr_db):
    """Being told when each frame comes, and at what frequency, is worth under half a decibel."""
    link = Link(1, "bpsk", 60, 200)
    y = link.faded(n_rx)
    w = link.noise(y, snr_db)
    assert 100 < link.delivered_if_told(y + level(0.5) * w, 0.002) <= link.delivered(y + w) < 198


@pytest.mark.parametrize("threshold", [0.1, 0.5])
def test_each_frame_is_found_once(threshold):
    link = Link(1, "qpsk", 20, 150, gap=0)
    y = link.faded(4)
    y += link.noise(y, 6)
    assert link.delivered(y, threshold=threshold) == 150
    assert link.receive(y, threshold=threshold)[0].failed == 0


def test_two_candidates_that_lead_to_one_frame_give_one_packet():
    link = Link(count=3)
    receiver = link.receive(np.zeros((2, 10)))[0]
    receiver.push(link.faded())
    work = receiver.interrupt()
    work.frames = work.frames[np.arange(len(work)).repeat(2)]
    outcome = receiver.decode(work)
    assert len(outcome.received) >= 6 and len(receiver.account(outcome).received) == 3
    assert (receiver.delivered, receiver.failed) == (3, 0)
    again = outcome._replace(starts=outcome.starts[-1:], complete=outcome.complete[-1:])
    assert receiver.account(again._replace(received=outcome.received[-1:])).received is None
    assert receiver.account(again._replace(received=None)).received is None


def test_the_threshold_keeps_weak_frames_out():
    link = Link(1, "bpsk", 20)
    y = link.faded(1, taps=1, still=True)
    y = y / y.std() + link.noise(y, 4)  # 6.2 dB in a frame, and 10.1 dB for both copies in band
    assert [link.delivered(y, threshold=t) for t in (0.8, 0.97)] == [30, 0]


@pytest.mark.parametrize(
    ("size", "ppm", "snr_db"),
    [
        ((2, "64qam", 1500, 6), 80, 30),
        ((2, "16qam", 1500, 6), -80, 22),
        ((1, "bpsk", 8192, 1), 80, 5),
    ],
)
def test_sample_clocks(size, ppm, snr_db):
    """The longest frame slips by more than a guard interval."""
    link = Link(*size)
    y = resampled(link.faded(), ppm)
    frames = link.receive(y + link.noise(y, snr_db))[1]
    assert_array_equal(frames.packets[frames.passed], link.packets)


def test_phase_noise():
    link = Link(size=1000, count=10)
    y = link.faded()
    w, walk = link.noise(y, 23), 0.012 * link.rng.normal(size=y.shape[1]).cumsum()
    hardly_worse(link, y + w, y * np.exp(1j * walk) + w)


def test_transmitters_with_their_own_oscillators():
    link = Link(2, "qpsk", 500, 10)
    link.x[:, 1] *= wave(link.x[0], 1.5e-4).astype(np.complex64)
    y = link.faded()
    assert link.delivered(y + link.noise(y, 22)) == 10


@pytest.mark.parametrize(("n", "doppler"), [(2, 25e-6), (2, 40e-6), (4, 25e-6)])
def test_a_moving_channel(n, doppler):
    link = Link(n, size=750 * n, count=10)
    y = link.moving(n, doppler)
    assert link.delivered(y + link.noise(y, 28), detector="kbest") >= 9


def test_levels_30_db_apart():
    link = Link(gap=1)
    link.x[::2] *= level(30)
    y = link.faded()
    assert link.delivered(y + link.noise(y, 23)) == 30


def test_the_reports_are_true():
    link = Link(count=40)
    y = link.faded(3, taps=1, still=True)
    power = np.mean(abs(y[:, LEAD:][:, : 40 * link.period]) ** 2, axis=1)
    power *= link.period / link.frame.samples
    noise_db = np.array([-25.0, -15, -35])
    frames = link.receive(y + gaussian(link.rng, *y.shape) * level(noise_db)[:, None], points=True)[
        1
    ]
    assert_allclose(frames.snr_db.mean(0), 10 * np.log10(power) - noise_db, atol=0.3)
    assert_allclose(frames.cfo, 0.002, atol=2e-5)
    sent = link.frame.data(link.frame.messages(link.packets)).reshape(frames.points.shape)
    evm_db = 10 * np.log10(np.mean(abs(frames.points - sent) ** 2))
    assert frames.evm_db.mean() == pytest.approx(evm_db, abs=0.3)


def test_the_second_attempt_gains_in_white_noise_and_the_evm_is_reported():
    link = Link(2, "64qam", 400, 80)
    link.x = distorted(link.x, -22, link.rng)
    y = link.faded()
    w = link.noise(y, 0)
    receiver = link.receive(y[:, :1], detector="auto")[0]
    receiver.decoder.budget.seconds = 0
    first = receiver.receive((y + level(-18) * w)[:, 1:]).passed.sum()
    assert link.delivered(y + level(-18) * w, detector="auto") >= first + 10 > 20
    told = link.receive(y + level(-35) * w)[1].tx_evm_db
    sending = link.frame.samples / link.period  # the error's level is set by the mean power
    assert np.median(told) == pytest.approx(-22 + 10 * np.log10(sending * 52 / 64), abs=1)
