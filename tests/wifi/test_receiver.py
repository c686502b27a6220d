"""The receiver on arrays, with our own transmitter."""

import tracemalloc

import numpy as np
import pytest
from gnuradio.mimodet import wifi
from gnuradio.mimodet.wifi import decoder, frame
from gnuradio.mimodet.wifi.formats.ht import HT_SIG
from gnuradio.mimodet.wifi.formats.non_ht import L_SIG, legacy_training, signal_symbols
from gnuradio.mimodet.wifi.formats.vht import VHT_SIG_A
from gnuradio.mimodet.wifi.receiver import Receiver
from gnuradio.mimodet.wifi.signal_fields import crc8
from gnuradio.mimodet.wifi.transmitter import samples_of
from hypothesis import given, settings
from hypothesis import strategies as st

from support.radio import gaussian
from support.wifi import LEAD, Air, mpdu


@st.composite
def modes(draw):
    format = draw(st.sampled_from(["legacy", "ht", "ht", "vht", "vht"]))
    mode = {"format": format, "mcs": draw(st.integers(0, 7)), "streams": 1}
    if format != "legacy":
        mode |= {name: draw(st.booleans()) for name in ("short_gi", "ldpc")}
        streams = draw(st.integers(0, 4))
        mode |= {"streams": max(streams, 1), "stbc": streams == 0}
        mode["mcs"] += 8 * (mode["streams"] - 1) if format == "ht" else draw(st.integers(0, 1))
        mode["mcs"] += format == "vht" and streams == 3
    return mode


@settings(max_examples=80)
@given(modes(), st.lists(st.integers(5, 400), min_size=1, max_size=3), st.integers(0, 4))
def test_every_mode_arrives_through_multipath(mode, sizes, spare):
    air = Air(mode["streams"] + spare, seed=sizes[0])
    air.send(2, sizes[:1] if mode["format"] == "legacy" else sizes, **mode)
    frames = wifi.receive(air.heard(50), "mmse")
    assert [f.mpdus for f in frames] == air.sent
    assert all({name: getattr(f, name) for name in mode} == mode for f in frames)
    assert abs(np.subtract([f.start for f in frames], air.starts)).max() <= 6


def test_each_target_decodes(target):
    air = Air().send(mcs=15).send(mcs=12, ldpc=True).send(mcs=2, stbc=True, short_gi=True)
    assert air.delivered(air.heard(40)) == 3


def test_frames_of_many_lengths_share_a_batch():
    air = Air()
    for size in range(20, 900, 37):
        air.send(sizes=[size], mcs=9, ldpc=size % 2)
    assert air.delivered(air.heard(30)) == len(air.sent)


@pytest.mark.parametrize("short_gi", [False, True])
def test_a_frame_tells_its_channel_snr_and_offset(short_gi):
    air = Air(3).send(5, mcs=9, hertz=-123e3, short_gi=short_gi)
    carriers = np.setdiff1d(np.arange(-28, 29), [-21, -7, 0, 7, 21])
    for got, taps in zip(wifi.receive(air.heard(25)), air.channels, strict=True):
        delays = np.arange(4) + np.array([[0], [-8]])
        H = np.einsum(
            "rtd,ktd->krt", taps, np.exp(-2j * np.pi / 64 * carriers[:, None, None] * delays)
        )
        H *= np.sqrt(64 / 56 / 2)
        # The receiver's timing and phase are its own.
        turned = H * np.exp(-2j * np.pi / 64 * np.outer(np.arange(16), carriers))[..., None, None]
        best = max(turned, key=lambda each: abs(np.vdot(each, got.csi)))
        best *= np.exp(1j * np.angle(np.vdot(best, got.csi)))
        assert np.linalg.norm(got.csi - best) < 0.08 * np.linalg.norm(H)
        assert got.snr_db == pytest.approx(25 + 10 * np.log10((abs(taps) ** 2).sum() / 6), abs=1.2)
        assert got.frequency_offset == pytest.approx(-123e3, abs=500)


def test_frames_a_sifs_apart_may_differ_by_30_db():
    air = Air()
    for _ in range(10):
        air.send(mcs=15, gain_db=30, hertz=90e3).send(sizes=[14], format="legacy", mcs=2)
        air.send(format="vht", mcs=7, gain_db=30).send(mcs=9, hertz=-90e3)
    assert air.delivered(air.heard(20)) == 40


@pytest.mark.parametrize("mode", [{"mcs": 3}, {"format": "vht", "mcs": 3, "ldpc": True}])
def test_damage_costs_an_ampdu_only_the_mpdus_that_it_hits(mode):
    air = Air().send(1, [500] * 6, **mode)
    y, first = air.heard(30), LEAD + 800
    # A symbol holds 13 bytes, so this is the second MPDU's end and the third's delimiter.
    y[:, first + 73 * 80 : first + 81 * 80] = gaussian(air.rng, 2, 640)
    assert wifi.receive(y)[0].mpdus == [air.sent[0][k] for k in (0, 3, 4, 5)]


def test_a_beamformed_channel_is_not_smoothed():
    """Each carrier has a phase of its own, though the header allows smoothing."""
    air = Air()
    for _ in range(5):
        mpdus = [mpdu(air.rng, 300)]
        x = wifi.transmit(mpdus, mcs=12)
        bodies = x[:, 560:].reshape(2, -1, 80)[..., 16:]
        steered = np.fft.ifft(np.fft.fft(bodies) * np.exp(2j * np.pi * air.rng.random((2, 1, 64))))
        x[:, 560:] = steered[..., np.arange(-16, 64)].reshape(2, -1)
        air.add(x, mpdus)
    assert air.delivered(air.heard(32)) == 5


def with_crc(value):
    return value | crc8(value, 34) << 34


def signal(field, value):
    return samples_of(signal_symbols(field, value, 1, -(field is L_SIG)))


def announcing(length, *symbols):
    """A preamble whose L-SIG says 6 Mbit/s, then these symbols, and then anything."""
    l_sig = 0b1011 | length << 5
    l_sig = signal(L_SIG, l_sig | (l_sig.bit_count() & 1) << 17)
    rest = wifi.transmit(bytes(range(40)), "legacy", 2)[:, 400:]
    parts = [l_sig if symbol is None else symbol for symbol in symbols]
    return np.hstack([samples_of(*legacy_training(1)), l_sig, *parts, rest])


def ht(value, length=60):
    return announcing(length, signal(HT_SIG, with_crc(value)))


def vht(value, length=60):
    return announcing(length, signal(VHT_SIG_A, with_crc(value)))


def greenfield():
    x = signal(HT_SIG, with_crc(3 | 100 << 8))
    return np.hstack([samples_of(*legacy_training(1)), x, x])


# The fields' bits are written out here as the standard numbers them.
SKIPPED = [
    (lambda: ht(7 | 1 << 7 | 100 << 8), "ht", frame.WIDE),
    (lambda: ht(33 | 100 << 8), "ht", frame.UNKNOWN_MCS),
    (lambda: ht(8 | 20 << 8 | 1 << 28), "ht", frame.WIDE_STBC),
    (lambda: ht(8), "ht", frame.NO_DATA),
    (lambda: ht(16 | 20 << 8), "ht", frame.TOO_MANY_STREAMS),
    (lambda: ht(65535 << 8), "ht", frame.BAD_LENGTH),
    (lambda: ht(4000 << 8, 4095), "ht", frame.CUT_SHORT),
    (lambda: ht(20 << 8), "ht", frame.FAILED_FCS),
    (greenfield, "ht", frame.GREENFIELD),
    (lambda: vht(2), "vht", frame.WIDE),
    (lambda: vht(5 << 4), "vht", frame.MULTI_USER),
    (lambda: vht(9 << 28), "vht", frame.UNKNOWN_MCS),
    (lambda: vht(12 << 28), "vht", frame.UNKNOWN_MCS),
    (lambda: vht(5 << 10), "vht", frame.UNKNOWN_MCS),
    (lambda: vht(1 << 3 | 3 << 10), "vht", frame.WIDE_STBC),
    (lambda: vht(0, 12), "vht", frame.NO_DATA),
    (lambda: vht(0, 3), "vht", frame.BAD_LENGTH),
    (lambda: announcing(61, None), "he", frame.LATER_FORMAT),
    (lambda: announcing(60, None), "eht", frame.LATER_FORMAT),
    (lambda: announcing(4095), "legacy", frame.CUT_SHORT),
]


@pytest.mark.parametrize(("make", "format", "reason"), SKIPPED)
def test_a_frame_that_cannot_be_read_is_counted_and_delays_no_other(make, format, reason):
    air, receiver = Air().add(make()).send(2, mcs=9), Receiver(2)
    early = receiver.receive(air.heard(25))
    assert [f.mpdus for f in early if f.mpdus] == air.sent[1:]
    (other,) = (f for f in early + receiver.finish() if not f.mpdus)
    assert (other.format, other.reason) == (format, reason)
    failed = reason in (frame.FAILED_FCS, frame.CUT_SHORT)
    counts = {"found": 3, "decoded": 2, "failed": failed, "skipped": not failed, "mpdus": 2}
    assert receiver.counts() == {**counts, "bad_headers": 0}


def test_a_frames_data_passes_for_no_other_frame_on_eight_antennas():
    air, receiver = Air(8).send(60, [400], taps=6, mcs=17), Receiver(8)
    assert [f.mpdus for f in receiver.receive(air.heard(30)) + receiver.finish()] == air.sent
    assert receiver.counts()["bad_headers"] <= 1


def test_a_faint_frame_arrives_within_the_length_that_another_claims():
    air = Air(4).add(announcing(4095), gain_db=20).send(5, [30], format="legacy")
    assert air.delivered(air.heard(0)) == 5


def with_l_sig(value):
    return np.hstack([samples_of(*legacy_training(1)), signal(L_SIG, value)])


@pytest.mark.parametrize(
    "make",
    [
        lambda: announcing(60, signal(HT_SIG, 5)),
        lambda: announcing(60, signal(VHT_SIG_A, 5)),
        lambda: announcing(0),
        lambda: with_l_sig(0b1011 | 3 << 5),
        lambda: with_l_sig(0b0011 | 3 << 5),
    ],
    ids=["HT-SIG's CRC", "VHT-SIG-A's CRC", "no length", "parity", "no such rate"],
)
def test_a_wrong_signal_field_is_a_bad_header(make):
    air, receiver = Air().add(make()), Receiver(2)
    assert receiver.receive(air.heard(25)) + receiver.finish() == []
    assert receiver.counts()["bad_headers"] == 1


@pytest.mark.parametrize("fault", ["gone", "overrun", "too weak"])
def test_no_second_attempt_is_spent_on_a_hopeless_ppdu(fault):
    air, receiver = Air().send(1, [1000], mcs=12), Receiver(2)
    y = air.clean()
    y[:, 2000:] *= fault != "gone"
    y[:, 2000:] += air.noise(-3)[:, 2000:] * (fault == "overrun")
    receiver.decoder.budget.seconds = 0
    frames = receiver.receive(y + air.noise(6 if fault == "too weak" else 30)) + receiver.finish()
    assert frames[0].reason == frame.FAILED_FCS and receiver.decoder.budget.skipped == 0


def test_extension_training_is_passed_over():
    mpdus = [mpdu(np.random.default_rng(0), 60)]
    x = wifi.transmit(mpdus, mcs=3)
    head = ht(3 | 60 << 8 | 2 << 32)[:, :560]
    air = Air().add(np.hstack([head, x[:, 560:720], x[:, 640:720], x[:, 640:]]), mpdus)
    assert air.delivered(air.heard(25)) == 1


def test_a_recording_that_ends_within_an_ampdu_gives_what_it_has():
    air = Air().send(1, [300] * 4, mcs=3)
    (got,) = wifi.receive(air.heard(25)[:, : LEAD + 720 + 55 * 80])
    assert got.mpdus == air.sent[0][:2]


@pytest.mark.parametrize("piece", [61, 1000, 7919])
def test_pieces_do_not_matter(piece):
    air, receiver = (
        Air().send(2, mcs=9).send(2, [14], format="legacy", mcs=4).send(mcs=1),
        Receiver(2),
    )
    y, frames = air.heard(25), []
    for first in range(0, y.shape[1], piece):
        frames += receiver.receive(y[:, first : first + piece])
    got = [(f.start, f.mpdus) for f in frames + receiver.finish()]
    assert got == [(f.start, f.mpdus) for f in wifi.receive(y)] and len(got) == 5


def test_memory_stays_flat_on_an_idle_channel():
    receiver, silence = Receiver(1), np.zeros((1, 10_000), np.complex64)
    for _ in range(50):
        receiver.receive(silence)
    assert receiver.stream.samples.size < 50_000


def test_memory_stays_flat_behind_headers_that_lie():
    y = Air().add(announcing(4095)).send(20, mcs=12).heard(30).astype(np.complex64)
    receiver, sizes = Receiver(2), []
    tracemalloc.start()
    for _ in range(24):
        receiver.receive(y)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[16:]) < 1.1 * max(sizes[:12])


@pytest.mark.parametrize("scale", [1e-25, 1e-9, 1e-5, 32767, 1e9, 1e25])
def test_any_scale_will_do(scale):
    air = Air().send(2, mcs=12)
    y = air.heard(30)
    frames = wifi.receive(scale * y)
    assert [f.mpdus for f in frames] == air.sent
    np.testing.assert_allclose(frames[0].csi / scale, wifi.receive(y)[0].csi, atol=0.01)


def test_values_that_are_not_finite_cost_nothing():
    air = Air().send(4, mcs=9)
    y = air.heard(25)
    y[0, ::1501], y[1, 700::1777] = np.nan, np.inf
    assert air.delivered(y) == 4


@pytest.mark.parametrize("y", [np.zeros((2, 0)), np.zeros(5), np.ones((8, 9000))])
def test_nothing_holds_no_frames(y):
    assert wifi.receive(y.astype(complex)) == []


@pytest.mark.parametrize("name", ["zf", "mmse", "detnet", "ep", "kbest", "sphere"])
def test_any_soft_detector_serves(name):
    air = Air().send(mcs=8).send(mcs=12).send(mcs=7).send(mcs=4, stbc=True).send(format="legacy")
    assert air.delivered(air.heard(32), detector=name) == 5


def test_auto_stands_in_where_a_detector_cannot_serve():
    air = Air().send(2, format="vht", mcs=8)
    with pytest.warns(RuntimeWarning, match="auto detects the frames of 256qam"):
        assert air.delivered(air.heard(40), detector="detnet", model="shared") == 2


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.zeros((2, 99)), {}, "must be complex"),
        (np.zeros((99, 2), complex), {}, "transpose"),
        (np.zeros((9, 99), complex), {}, "1 to 8 antennas"),
        (np.zeros((2, 2, 99), complex), {}, r"got shape \(2, 2, 99\)$"),
        ([[1j], [1j, 1j]], {}, "one length"),
        ([1j], {"detector": "best"}, "unknown detector"),
        ([1j], {"detector": "df"}, "no sound soft output"),
        ([1j], {"detector": "zf", "k": 3}, "no option k"),
    ],
)
def test_bad_arguments_are_refused(samples, options, message):
    with pytest.raises(ValueError, match=message):
        wifi.receive(samples, **options)


def test_the_other_smoothing_costs_no_mpdu_that_the_first_had(monkeypatch):
    good, attempts = wifi.with_fcs(b"good"), []
    receiver, attempt = Receiver(2), decoder.Decoder._first_attempt

    def worse_each_time(self, work, *more):
        work.stream.samples[:, ::2] *= not attempts
        attempts.append(work)
        return attempt(self, work, *more)

    monkeypatch.setattr(decoder, "_ROUGH", 0)
    monkeypatch.setattr(decoder.Decoder, "_first_attempt", worse_each_time)
    y = Air().add(wifi.transmit([good, b"no FCS"], mcs=7)).heard(30)
    assert [made.mpdus for made in receiver.receive(y) + receiver.finish()] == [[good]]
    assert len(attempts) == 2


def test_a_doubtful_ppdu_counts_only_if_it_decodes():
    air, receiver = Air().add(wifi.transmit(b"no FCS")).send(1), Receiver(2)
    receiver.push(air.heard(30))
    work = receiver.interrupt()
    work.frames.doubtful[:] = True
    assert len(work) == 2 and receiver.decode(work).mpdus.tolist() == air.sent[1:]
