"""Real transmitters, and the second attempt."""

import numpy as np
import pytest
from gnuradio.mimodet import wifi
from gnuradio.mimodet.channels.transmitter import (
    compressed,
    distorted,
    iq_imbalanced,
    with_phase_noise,
)
from gnuradio.mimodet.wifi.receiver import Receiver

from support.radio import gaussian
from support.wifi import Air, mpdu, run

PROFILE = np.exp(-np.arange(6)) / np.exp(-np.arange(6)).sum()
IN_BAND = 10 * np.log10(64 / 56)  # white error, of which the subcarriers in use get 56 parts in 64


def room(count, n_rx, impair=lambda x, rng: x, sizes=(1000,), **mode):
    air = Air(n_rx)
    for _ in range(count):
        mpdus = [mpdu(air.rng, size) for size in sizes]
        x = impair(wifi.transmit(mpdus, **mode), air.rng)
        taps = gaussian(air.rng, n_rx, len(x), 6) * np.sqrt(PROFILE)
        air.add(x, mpdus, taps, hertz=air.rng.uniform(-1e5, 1e5))
    return air


def evm(level):
    return lambda x, rng: x if level is None else distorted(x, level + IN_BAND, rng)


def first_attempts(y, detector="auto"):
    receiver = Receiver(len(y), detector)
    receiver.decoder.budget.seconds = 0
    return sum(len(frame.mpdus) for frame in receiver.receive(y) + receiver.finish())


@pytest.mark.parametrize(
    ("format", "mcs", "streams", "evm_db", "snr_db"),
    [
        ("ht", 15, 2, None, 27.2),
        ("ht", 15, 2, -28, 28.7),
        ("ht", 31, 4, None, 25.6),
        ("ht", 31, 4, -28, 27.5),
        ("vht", 8, 2, -31, 32.7),
    ],
)
def test_second_attempts_bring_nine_ppdus_in_ten(format, mcs, streams, evm_db, snr_db):
    """About 99% arrive, which is nine deviations from 90%. First attempts alone bring far fewer."""
    air = room(100, streams, evm(evm_db), format=format, mcs=mcs, streams=streams)
    y = air.heard(snr_db)
    assert air.delivered(y) >= 94 > first_attempts(y) > 45


@pytest.mark.parametrize(
    ("mode", "n_rx"),
    [({"mcs": 12}, 2), ({"mcs": 4}, 3), ({"format": "vht", "mcs": 4, "streams": 3}, 3)],
)
@pytest.mark.parametrize("evm_db", [-22, -30])
def test_the_evm_is_reported(mode, n_rx, evm_db):
    frames = wifi.receive(room(20, n_rx, evm(evm_db), **mode).heard(38))
    told = [frame.tx_evm_db for frame in frames if frame.tx_evm_db is not None]
    assert len(told) >= 18 and np.median(told) == pytest.approx(evm_db, abs=1.2)


def test_noise_is_seldom_taken_for_distortion_and_the_block_reports_both():
    frames = wifi.receive(room(60, 2, mcs=12).heard(25))
    assert sum(frame.tx_evm_db is not None for frame in frames) <= 9
    y = room(3, 2, evm(-25), mcs=12).heard(38)
    told = [facts["tx_evm_db"] for facts, _ in run(y)[1]]
    assert told == pytest.approx([frame.tx_evm_db for frame in wifi.receive(y)], abs=0.01)


FAULTS = {
    "compression": lambda x, rng: compressed(x, 6.5),
    "clipping": lambda x, rng: compressed(x, 6, np.inf),
    "IQ imbalance": lambda x, rng: iq_imbalanced(x, 0.4, 2.5),
    "phase noise": lambda x, rng: with_phase_noise(x, 2, 0.005, rng),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("ldpc", [False, True])
def test_the_default_is_no_worse_than_a_linear_detector(fault, ldpc):
    """A part of benchmarks/wifi_transmitters.py. All detectors get the same PPDUs."""
    air = room(30, 2, FAULTS[fault], (600,), format="vht", mcs=8, streams=2, ldpc=ldpc)
    y = air.heard(40)
    default, *linear = (air.delivered(y, detector=name) for name in ("auto", "mmse", "zf"))
    assert default >= max(*linear, 27) - 1


GAINS = {
    "a step down": lambda t: np.where(t < 0.6, 1, 0.75),
    "a step up after the preamble": lambda t: np.where(t < 0.22, 1, 1.25),
    "a droop": lambda t: 1 - 0.25 * t,
    "a ripple": lambda t: 1 + 0.12 * np.sin(12 * t),
}


@pytest.mark.parametrize("gain", GAINS)
@pytest.mark.parametrize(
    "mode", [{"mcs": 7}, {"mcs": 7, "stbc": True}, {"format": "vht", "mcs": 7, "streams": 2}]
)
def test_a_gain_that_changes_is_followed_at_the_first_attempt(gain, mode):
    size = 1000 * mode.get("streams", 1)

    def changed(x, rng):
        """Between symbols, or pairs of them. A step within one also mixes its subcarriers."""
        return x * GAINS[gain](np.arange(x.shape[1]) // 160 * 160 / x.shape[1])

    air = room(10, 3, changed, (size,), **mode)
    assert first_attempts(air.heard(36)) == 10


@pytest.mark.parametrize("streams", [1, 2])
def test_the_fft_window_is_not_misled_by_long_cyclic_shifts(streams):
    """From the HT-STF on, a further antenna for each stream repeats it, 500 ns early."""

    def expanded(x, rng):
        symbols = [*np.split(x[:, 560 : 640 + 80 * streams], 1 + streams, 1)]
        symbols += np.split(x[:, 640 + 80 * streams :], (x.shape[1] - 640 - 80 * streams) // 72, 1)
        shifted = [np.roll(s[:, -64:], -10, 1)[:, np.arange(64 - s.shape[1], 64)] for s in symbols]
        return np.vstack([x, np.hstack([x[:, :560], *shifted])]) / 2**0.5

    air = room(30, 2, expanded, (400,), mcs=8 * streams - 3, short_gi=True)
    assert first_attempts(air.heard(35)) >= 29


@pytest.mark.parametrize("late", [200, 450, 520, 600])
@pytest.mark.parametrize(("mode", "level"), [({"mcs": 1}, 15), ({"format": "legacy"}, 9)])
def test_a_stronger_ppdu_within_a_preamble_is_received(late, mode, level):
    weak, strong, taps = Air(1, 1), Air(1, 2), np.ones((1, 1, 1))
    for _ in range(3):
        first, second = (mpdu(weak.rng, 100) for _ in range(2))
        weak.add(np.pad(wifi.transmit(first, **mode), ((0, 0), (0, late))), taps=taps, hertz=-5e4)
        strong.add(
            np.pad(wifi.transmit(second, **mode), ((0, 0), (late, 0))), [second], taps, level
        )
    assert strong.delivered(weak.heard(40) + strong.clean()) == 3


@pytest.mark.parametrize("ldpc", [False, True])
def test_an_ampdus_good_mpdus_are_kept_and_help_the_others(ldpc):
    air = room(20, 2, evm(-27), (300,) * 8, mcs=15, ldpc=ldpc)
    y = air.heard(26)
    assert air.delivered(y) >= max(first_attempts(y) + 25, 130)


def test_results_do_not_depend_on_the_batches():
    air = room(6, 2, evm(-26), (700,), mcs=15)
    air.send(2, [3000], mcs=13).send(3, [40], mcs=14, ldpc=True)
    y, receiver = air.heard(25), Receiver(2)
    apart = [f for k in range(0, y.shape[1], 900) for f in receiver.receive(y[:, k : k + 900])]
    apart += receiver.finish()
    together = wifi.receive(y)
    assert [f.mpdus for f in apart] == [f.mpdus for f in together]
    assert [f.tx_evm_db or 0 for f in apart] == pytest.approx(
        [f.tx_evm_db or 0 for f in together], abs=1e-3
    )
