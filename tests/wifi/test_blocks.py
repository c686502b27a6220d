"""The Wi-Fi blocks in flowgraphs."""

import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet import wifi
from gnuradio.mimodet.blocks.ofdm import bursts
from gnuradio.mimodet.ofdm.time_budget import TimeBudget

from support.graphs import post, tag, tags_in, wait_until
from support.wifi import SIFS, Air, listening, mpdu, pdus, run

pytestmark = pytest.mark.timeout(120)


def pdu(octets, **facts):
    return pmt.cons(pmt.to_pmt(facts), pmt.init_u8vector(len(octets), list(octets)))


@pytest.mark.parametrize("most", [None, 997])
def test_each_mpdu_is_a_pdu_with_its_frames_facts(most):
    air = Air().send(3, format="legacy", mcs=3).send(3, (100, 200, 60), mcs=12, short_gi=True)
    y = air.send(3, format="vht", mcs=4, ldpc=True, stbc=True).send(mcs=20).heard(35)
    receiver, got = run(y, most=most)
    expected = [(frame, m) for frame in wifi.receive(y) for m in frame.mpdus]
    assert [m for _, m in got] == [m for _, m in expected]
    assert [m for _, m in got] == [m for mpdus in air.sent[:-1] for m in mpdus]
    for (facts, _), (frame, _) in zip(got, expected, strict=True):
        assert len(facts) == 10
        assert facts == pytest.approx({name: getattr(frame, name) for name in facts}, abs=0.5)
    counts = {"found": 10, "decoded": 9, "failed": 0, "skipped": 1, "mpdus": 15, "bad_headers": 0}
    assert receiver.counts() == counts


@pytest.mark.parametrize("mode", [{"mcs": 9}, {"format": "legacy", "mcs": 7, "sizes": [14]}])
def test_a_stream_may_end_with_its_last_frame(mode):
    air = Air().send(3, **mode)
    assert [[m] for _, m in run(air.heard(35)[:, :-SIFS])[1]] == air.sent


def test_an_overflow_drops_only_the_frame_that_it_cuts():
    air = Air().send(5, mcs=9)
    cut = air.starts[2] + 1000
    y = np.delete(air.heard(30), slice(cut, cut + 700), axis=1)
    receiver, got = run(y, tags=[tag(0, "rx_time", 0), tag(cut, "rx_time", 1)])
    assert [[m] for _, m in got] == air.sent[:2] + air.sent[3:]
    assert receiver.counts()["failed"] == 1


def test_second_attempts_are_skipped_and_counted_after_an_overflow(capfd, monkeypatch):
    earn = TimeBudget.earn  # how much time the block earns would depend on the machine's load
    monkeypatch.setattr(TimeBudget, "earn", lambda budget, _, most: earn(budget, 0, most))
    air = Air().send(60, [300], mcs=11)
    y = air.heard(25)
    y[:, np.add(air.starts, 1000)] += 3  # too little to blank
    cases = (0, True), (50, False), (50, True)
    *patient, hurried = (run(y, tags=[tag(at, "rx_time", 0)], live=live)[0] for at, live in cases)
    for receiver in patient:
        assert receiver.counts()["mpdus"] == air.delivered(y)
        assert receiver.losses()["second_attempts"] == 0
    missing = air.delivered(y) - hurried.counts()["mpdus"]
    assert 10 < missing <= hurried.losses()["second_attempts"] <= hurried.counts()["failed"]
    assert "no time for a second attempt" in "".join(capfd.readouterr())


def test_it_stops_within_a_second_of_slow_work():
    y = Air(4).send(2, [4000] * 4, mcs=31).heard(10)
    graph, receiver, _ = listening(y, repeat=True, detector="kbest", k=1024)
    graph.start()
    wait_until(lambda: receiver.nitems_read(0) > y.shape[1])
    time.sleep(0.1)
    began = time.process_time()
    graph.stop()
    graph.wait()
    assert time.process_time() - began < 1
    assert receiver.error is None


def test_the_detector_changes_while_running():
    y = Air().send(40, [500], mcs=12).heard(19)
    graph, receiver, _ = listening(y, repeat=True, detector="zf")

    def share_decoded():
        settled = receiver.counts()["found"] + 700  # more than are under way
        wait_until(lambda: receiver.counts()["found"] > settled)
        before = receiver.counts()
        wait_until(lambda: receiver.counts()["found"] > before["found"] + 200)
        after = receiver.counts()
        return (after["decoded"] - before["decoded"]) / (after["found"] - before["found"])

    graph.start()
    first = share_decoded()
    receiver.set_detector("auto")
    graph.lock()
    graph.unlock()
    second = share_decoded()
    graph.stop()
    graph.wait()
    expected = [np.mean([bool(f.mpdus) for f in wifi.receive(y, name)]) for name in ("zf", "auto")]
    assert [first, second] == pytest.approx(expected, abs=0.06) and second > first + 0.12
    with pytest.raises(ValueError, match="unknown detector"):
        receiver.set_detector("best")


def sent(transmitter, antennas, messages, count):
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(antennas)]
    for antenna, sink in enumerate(sinks):
        graph.connect((transmitter, antenna), sink)
    graph.start()
    post(transmitter, *messages)
    wait_until(lambda: all(len(tags_in(sink, "tx_eob")) == count for sink in sinks))
    graph.stop()
    graph.wait()
    return np.array([sink.data() for sink in sinks]), sinks


def test_the_transmitter_sends_a_burst_for_each_pdu():
    rng, mode = np.random.default_rng(0), {"format": "vht", "mcs": 3, "streams": 3, "ldpc": True}
    mpdus = [mpdu(rng, size) for size in (50, 3000)]
    messages = [pdu(mpdus[0]), pdu(mpdus[1], tx_time=(5, 0.25))]
    x, sinks = sent(mimodet.wifi_transmitter(**mode, gap=100, amplitude=0.1), 3, messages, 2)
    expected = [
        np.pad(wifi.transmit(m, **mode, scrambler_seed=1 + k), ((0, 0), (0, 100))) * 0.1 * 3**0.5
        for k, m in enumerate(mpdus)
    ]
    np.testing.assert_allclose(x, np.hstack(expected), atol=1e-6)
    first, second = (burst.shape[1] for burst in expected)
    for sink in sinks:
        assert tags_in(sink, "tx_sob") == [(0, True), (first, True)]
        assert tags_in(sink, "packet_len") == [(0, first), (first, second)]
        assert tags_in(sink, "tx_eob") == [(first - 1, True), (first + second - 1, True)]
        assert tags_in(sink, "tx_time") == [(first, (5, 0.25))]


def test_the_transmitter_adds_an_fcs_and_goes_on_after_bad_messages(capfd):
    messages = [pdu(bytes(5000)), pmt.intern("hello"), pdu(b"late", tx_time="noon"), pdu(b"hello")]
    transmitter = mimodet.wifi_transmitter("legacy", 2, add_fcs=True)
    x, _ = sent(transmitter, 1, messages, 1)
    assert transmitter.dropped() == 3
    assert [frame.mpdus for frame in wifi.receive(x)] == [[wifi.with_fcs(b"hello")]]
    assert "dropping" in "".join(capfd.readouterr())


def test_the_transmitters_queue_is_bounded(monkeypatch):
    monkeypatch.setattr(bursts, "_MOST_BYTES", 3000)
    transmitter = mimodet.wifi_transmitter(add_fcs=True)
    for _ in range(2):  # sending makes room again
        for _ in range(5):
            transmitter.take_pdu(pdu(bytes(1000)))
        sent(transmitter, 1, [], 3)
    assert transmitter.dropped() == 4


def test_a_live_loopback_delivers_each_frame_without_waiting_for_the_next():
    graph, store, rng = gr.top_block(), blocks.message_debug(), np.random.default_rng(0)
    transmitter, receiver = mimodet.wifi_transmitter(mcs=13, gap=0), mimodet.wifi_receiver(2)
    for antenna in range(2):
        graph.connect((transmitter, antenna), (receiver, antenna))
    graph.msg_connect(receiver, "frames", store, "store")
    graph.start()
    mpdus = [mpdu(rng, 300) for _ in range(3)]
    for count, each in enumerate(mpdus, 1):
        post(transmitter, pdu(each))
        wait_until(lambda count=count: store.num_messages() == count)
    graph.stop()
    graph.wait()
    assert [m for _, m in pdus(store)] == mpdus
