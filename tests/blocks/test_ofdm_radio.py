"""The OFDM blocks on a radio's terms: overflows, bursts, reports, and the channel's faults."""

import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import j0

from support.graphs import source, tag, tags_in, wait_until
from support.problems import SAMPLES
from support.radio import LEAD, Link, gaussian, wave


def connected(y, link, tags=(), tagged=0, **options):
    frame, graph = link.frame, gr.top_block()
    rx = mimodet.ofdm_receiver(frame.n_tx, len(y), frame.points, frame.packet_bytes, **options)
    extras = options.get("points", 0) + options.get("channel", 0)
    sinks = [blocks.vector_sink_b(), *(blocks.vector_sink_c() for _ in range(extras))]
    for port, antenna in enumerate(y):
        graph.connect(source(antenna, tags if port == tagged else ()), (rx, port))
    for port, sink in enumerate(sinks):
        graph.connect((rx, port), sink)
    return graph, rx, sinks


def received(y, link, tags=(), cut=10_000_000, **options):
    graph, rx, sinks = connected(y, link, tags, **options)
    mimodet.run(graph, cut)
    return np.reshape(sinks[0].data(), (-1, link.frame.packet_bytes)), rx, sinks


def rx_time(item):
    return tag(item, "rx_time", pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5)))


@pytest.mark.parametrize("cut", [333, 10_000_000])
@pytest.mark.parametrize(
    ("kept", "resumed", "lost"),
    [(500, 1600, [2]), (0, 800, []), (100, 800, [2]), (700, 1300, [2]), (500, 500, [2])],
)
def test_an_overflow_drops_the_frame_that_it_cuts_and_no_other(kept, resumed, lost, cut):
    """Frames are back to back. After the break, DC is another, and the tone has jumped."""
    link = Link(count=8, gap=0)
    y = link.faded(taps=2)
    y += link.noise(y, 30) + 2 * wave(y, 0.21)
    start, heard = LEAD + 2 * link.period, np.arange(y.shape[1])
    assert link.period == 800
    heard = heard[(heard < start + kept) | (heard >= start + resumed)]
    y = y[:, heard] + np.where(heard < start + kept, 1, -2j)
    packets, rx, _ = received(y, link, [rx_time(0), rx_time(start + kept)], cut)
    unheard = [k for k in range(3, 8) if (k - 2) * link.period < resumed] + [2] * (kept == 0)
    assert_array_equal(packets, np.delete(link.packets, lost + unheard, axis=0))
    assert (kept >= 400) <= rx.counts()["failed"] <= len(lost)  # if its preamble was heard


@pytest.mark.parametrize(("sync_antenna", "count"), [(0, 3), (1, 2)])
def test_rx_time_is_read_on_the_sync_antenna(sync_antenna, count):
    link = Link(count=3)
    packets, *_ = received(link.faded(), link, [rx_time(900)], tagged=1, sync_antenna=sync_antenna)
    assert len(packets) == count


@pytest.mark.parametrize("cut", [50, 10_000_000])
def test_tags_counts_points_and_channel(cut):
    link = Link(2, "qpsk", 50, 5)
    link.x[3, :, 400:] = link.x[3, :, 400:][:, ::-1]
    H = np.array([[1, 0.3j], [0.5, -1], [0.1, 0.1]])
    y = np.pad(H @ np.hstack(link.x), ((0, 0), (LEAD, 400)))
    y = y * wave(y, -0.03) + link.noise(y, 30)
    packets, rx, (sink, points, channel) = received(y, link, cut=cut, points=True, channel=True)
    good = [0, 1, 2, 4]
    assert_array_equal(packets, link.packets[good])
    assert rx.counts() == {"found": 5, "failed": 1, "delivered": 4}

    def values(key):
        places, found = zip(*tags_in(sink, key), strict=True)
        assert places == (0, 50, 100, 150)
        return np.array(found)

    assert_allclose(values("snr_db").mean(0), 30 + 10 * np.log10((abs(H) ** 2).sum(1)), atol=0.7)
    assert_allclose(values("frequency_offset"), -0.03, atol=1e-5)
    zero_forcing = 1e-3 * 52 / 64 * np.trace(np.linalg.inv(H.conj().T @ H)).real / 2
    assert values("evm_db").mean() == pytest.approx(10 * np.log10(zero_forcing), abs=1)

    sent = link.frame.data(link.frame.messages(link.packets)).reshape(5, -1)
    assert_allclose(np.reshape(points.data(), (5, -1))[good], sent[good], atol=0.15)
    assert tags_in(points, "packet_len") == [(k * sent.shape[1], sent.shape[1]) for k in range(5)]
    estimates = abs(np.reshape(channel.data(), (5, 52, 3, 2))) * (52 / 64) ** 0.5
    assert_allclose(estimates, np.broadcast_to(abs(H), estimates.shape), atol=0.05)


def test_options_reach_the_detector():
    link = Link(count=60)
    y = link.faded()
    y += link.noise(y, 15)

    def count(**options):
        return len(received(y, link, **options)[0])

    usual = count()
    assert usual == count(buffer_items=1000) > max(count(llr_scale=1e8), count(llr_limit=1e-3)) + 5
    y += link.noise(y, 14)  # or second attempts make up for a poor detector
    assert count(detector="detnet", layers=1) < count(detector="detnet")
    assert sum(received(y, link)[1].detector.detector.picks.values()) >= 60 * link.frame.vectors


def test_the_detector_block_counts_for_the_receiver():
    link = Link(count=3)
    y = link.faded()
    y += link.noise(y, 15)
    starved, ample = (received(y, link, detector="sphere", max_nodes=n)[1] for n in (1, 10**6))
    assert starved.detector.budget_hits() == starved.detector.detector.budget_hits > 0
    assert ample.detector.budget_hits() == 0


@pytest.mark.parametrize("option", [{"noise_cov": np.eye(2)}, {"prior": True}, {"extrinsic": True}])
def test_options_that_cannot_act_in_the_receiver_are_refused(option):
    with pytest.raises(ValueError, match=f"leave out {next(iter(option))}"):
        mimodet.ofdm_receiver(2, 2, "16qam", 100, **option)


def test_the_receiver_goes_on_after_unlock_and_leaves_no_thread():
    link, graph, sink = Link(count=20), gr.top_block(), blocks.vector_sink_b()
    rx = mimodet.ofdm_receiver(2, 2, "16qam", 100)
    for port, antenna in enumerate(link.faded()):
        graph.connect(source(antenna, repeat=True), (rx, port))
    graph.connect(rx, sink)
    graph.start()
    for _ in range(3):
        before = len(sink.data())
        wait_until(lambda before=before: len(sink.data()) > before)
        graph.lock()
        graph.unlock()
    graph.stop()
    graph.wait()
    got = np.reshape(sink.data(), (-1, 100)).astype(np.uint8)
    assert rx.error is None and set(map(bytes, got)) <= set(map(bytes, link.packets))
    assert not [thread for thread in threading.enumerate() if "mimodet" in thread.name]


def test_a_slow_detector_does_not_hold_up_a_stop(capfd):
    link = Link(6, "16qam", 3000, 10)
    y = link.faded(6)
    graph, rx, _ = connected(y + link.noise(y, 8), link, detector="sphere", max_nodes=10**9)
    graph.start()
    wait_until(lambda: rx.nitems_read(0) > 2 * link.period)
    time.sleep(0.1)
    graph.stop()
    graph.wait()
    assert rx.error is None and rx.counts()["found"] < 10
    assert rx.losses()["abandoned"] >= 2 and "frames not decoded" in "".join(capfd.readouterr())


def test_the_frame_on_the_air_is_the_released_one():
    """Each antenna of the frozen recording is a filter of what is sent now, plus its noise."""
    y = np.fromfile(SAMPLES / "frame-v1.sigmf-data", "<c8").reshape(-1, 2).T
    link = Link(2, "qpsk", 16)
    frames = link.receive(np.pad(y, ((0, 0), (0, 400))))[1]
    assert frames.packets.tobytes() == b"learning to mimo"
    x = np.zeros_like(y)
    x[:, : link.frame.samples] = link.frame.modulate(frames.packets)[0]
    paths = [np.roll(row, frames.start[0] + k) for row in x for k in range(-8, 9)]
    _, left, *_ = np.linalg.lstsq(np.transpose(paths), (y * wave(y, -frames.cfo)).T, None)
    assert (left < 0.02 * (abs(y) ** 2).sum(1)).all()


def pdu(data, **metadata):
    return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(data), list(data)))


@pytest.mark.parametrize("cut", [100, 10_000_000])
def test_pdus_become_bursts_with_the_tags_of_gr_uhd(cut):
    """In usrp_sink_impl.cc: tx_sob and tx_eob go through to_bool, and the length through to_long.
    tx_time is a tuple for to_uint64 and to_double. Only tx_eob is on a burst's last sample.
    """
    graph, tx = gr.top_block(), mimodet.ofdm_transmitter(2, "qpsk", 10, input="pdus")
    rx, packets = mimodet.ofdm_receiver(2, 2, "qpsk", 10), blocks.vector_sink_b()
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        graph.connect((tx, port), sink)
        graph.connect((tx, port), (rx, port))
    graph.connect(rx, packets)
    long = bytes(range(199)) * 5
    graph.start(cut)
    for message in (
        pdu(b"ten bytes."),
        pmt.intern("no PDU"),
        pdu(b""),
        pdu(b"bad time", tx_time="noon"),
        pdu(long, tx_time=(7, 0.25)),
    ):
        tx.to_basic_block()._post(pmt.intern("pdus"), message)
    size = tx.frame_samples()
    wait_until(lambda: len(packets.data()) == 1010)
    wait_until(lambda: all(sink.nitems_read(0) == 101 * size for sink in sinks))
    graph.stop()
    graph.wait()
    assert bytes(packets.data()) == b"ten bytes." + long + bytes(5)
    for sink in sinks:
        assert tags_in(sink, "tx_sob") == [(0, True), (size, True)]
        assert tags_in(sink, "tx_eob") == [(size - 1, True), (101 * size - 1, True)]
        assert tags_in(sink, "packet_len") == [(0, size), (size, 100 * size)]
        (when,) = (t for t in sink.tags() if str(t.key) == "tx_time")
        seconds, fraction = (pmt.tuple_ref(when.value, k) for k in (0, 1))
        assert (when.offset, pmt.to_uint64(seconds), pmt.to_double(fraction)) == (size, 7, 0.25)


def heard(x, n_rx=2, cut=10_000_000, snr_db=300, **faults):
    graph, channel = (
        gr.top_block(),
        mimodet.multipath_channel(1, n_rx, snr_db, amplitude=1, **faults),
    )
    sinks = [blocks.vector_sink_c() for _ in range(n_rx)]
    graph.connect(source(np.asarray(x, complex)), channel)
    for port, sink in enumerate(sinks):
        graph.connect((channel, port), sink)
    mimodet.run(graph, cut)
    return np.array([sink.data() for sink in sinks])


def test_what_the_channel_adds_has_its_level_and_frequency():
    faults = {"dc_db": 6, "leak_db": -20, "tone_db": 0, "tone_frequency": -0.25}
    y = heard(np.zeros(1000), frequency_offset=0.1, **faults)
    lines = np.zeros((2, 1000))
    lines[:, [0, 100, -250]] = 10**0.3, 0.1, 1
    assert_allclose(abs(np.fft.fft(y)) / 1000, lines, atol=1e-5)
    silence = np.zeros(10_000)
    y = heard(silence, 3, interferer_db=10)
    assert_allclose(np.linalg.eigvalsh(np.cov(y)), [0, 0, 30], atol=4 * 30 / 100)
    y = heard(silence, impulse_rate=0.05, impulse_db=20)
    assert np.mean(abs(y) > 1e-6) == pytest.approx(0.05, rel=4 / 500**0.5)
    assert np.mean(abs(y) ** 2) == pytest.approx(5, rel=6 / 500**0.5)
    assert_allclose(heard(silence, snr_db=0, noise_db=[0, 20]).var(1), [1, 100], rtol=4 / 100)
    assert_allclose(heard([1], signal_db=[-20, 0]), heard([1]) * [[0.1], [1]], atol=1e-6)


def test_the_channels_clock_phase_noise_and_doppler():
    x, gain = np.exp(2j * np.pi * 0.3 * np.arange(20_000)), heard([1], taps=1)
    y = heard(x, taps=1, clock_ppm=500)
    assert y.shape[1] == 20_010 - 16
    assert_allclose(y[:, 16:], (gain * wave(y, 0.3 / 1.0005))[:, 16:], atol=2e-3)
    steps = np.diff(np.unwrap(np.angle(heard(np.ones(10_000), taps=1, phase_noise=0.01))))
    assert steps.std() == pytest.approx(0.01, rel=4 / 20_000**0.5)
    y = heard(np.ones(800), 300, taps=1, doppler=1e-3)
    likeness = np.mean(y * y[:, :1].conj(), axis=0)
    assert_allclose(likeness, j0(2e-3 * np.pi * np.arange(800)), atol=4 / 300**0.5)


def test_the_faults_do_not_depend_on_the_scheduler():
    x = gaussian(np.random.default_rng(0), 3000)
    faults = {"doppler": 1e-4, "clock_ppm": -900, "phase_noise": 0.01, "tone_db": 0, "snr_db": 20}
    faults |= {"interferer_db": 0, "impulse_rate": 0.01, "coherence": 1000}
    assert_allclose(heard(x, cut=7, **faults), heard(x, **faults), atol=2e-3)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"doppler": 25}, "hertz over the sample rate"),
        ({"noise_db": [3]}, "each of 2"),
        ({"signal_db": 3}, "each of 2"),
        ({"dc_db": "loud"}, "dc_db"),
    ],
)
def test_bad_faults_are_refused(fault, cause):
    with pytest.raises(ValueError, match=cause):
        mimodet.multipath_channel(2, 2, 20, **fault)
