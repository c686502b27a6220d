"""What every receiver block does: it follows the radio, bounds its queues, and loses nothing."""

from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet.blocks.receiver.radio import Radio
from scipy.signal import resample_poly

from support.graphs import python, source, tag, wait_until
from support.radio import LEAD, Link
from support.wifi import Air, listening, pdus, run

pytestmark = pytest.mark.timeout(120)


def time_tag(time):
    return pmt.make_tuple(pmt.from_uint64(int(time)), pmt.from_double(float(time % 1)))


def uhd(item, seconds, rate=20e6, frequency=5.18e9):
    """The tags that gr-uhd sends together."""
    values = {"rx_time": time_tag(Fraction(seconds)), "rx_rate": rate, "rx_freq": frequency}
    return [tag(item, key, value) for key, value in values.items()]


@pytest.mark.parametrize(("up", "down"), [(25, 24), (5, 4), (10, 11), (2, 1)])
def test_the_radios_rate_is_resampled(up, down):
    air, rate = Air().send(12, [300], mcs=13), 20e6 * up / down
    y = resample_poly(air.heard(35)[:, :-300], up, down, axis=1, window=("kaiser", 3))
    receiver, got = run(y, tags=uhd(0, 7.5, rate), most=3001)
    assert [[m] for _, m in got] == air.sent and receiver.counts()["found"] == 12
    for (facts, _), start in zip(got, air.starts, strict=True):
        assert facts["start"] == pytest.approx(start * up / down, abs=8)
        assert sum(facts["rx_time"]) == pytest.approx(7.5 + start / 20e6, abs=4e-7)
        assert (facts["sample_rate"], facts["center_frequency"]) == (rate, 5.18e9)
        assert facts["frequency_offset"] == pytest.approx(40e3, abs=1000)


def test_a_radio_without_tags_has_its_rate_as_a_parameter():
    air = Air().send(4, [300], mcs=13)
    y = resample_poly(air.heard(35), 5, 4, axis=1)
    assert [[m] for _, m in run(y, sample_rate=25e6)[1]] == air.sent
    graph, receiver, store = listening(y)
    receiver.set_sample_rate(25e6)
    mimodet.run(graph)
    assert [facts["sample_rate"] for facts, _ in pdus(store)] == [25e6] * 4
    with pytest.raises(ValueError, match="sample_rate"):
        receiver.set_sample_rate(20)


def test_a_rate_tag_that_has_passed_a_resampler_is_found_out():
    air = Air().send(12, [300], mcs=13)
    y = np.hstack([1e-2 * np.resize(air.noise(0), (2, 200_000)), air.heard(35)])
    got = run(y, tags=uhd(0, 0, 25e6))[1]
    assert [[m] for _, m in got] == air.sent and "sample_rate" not in got[0][0]
    assert [f["start"] - 200_000 for f, _ in got] == pytest.approx(air.starts, abs=6)


def test_a_slower_clock_is_decoded_as_it_is():
    air = Air(1).send(2, format="legacy", mcs=2)
    facts, _ = run(air.heard(30), tags=uhd(0, 0, 10e6))[1][1]
    assert facts["sample_rate"] == 10e6 and facts["frequency_offset"] == pytest.approx(
        20e3, abs=500
    )


def test_only_a_jump_in_time_is_a_gap_and_a_retune_sets_the_frequency():
    air = Air().send(6, mcs=9)
    within, retuned, cut = air.starts[1] + 900, air.starts[3] - 100, air.starts[4] + 1000
    y = np.delete(air.heard(30), slice(cut, cut + 700), axis=1)
    tags = [*uhd(0, 3), *uhd(within, 3 + within / 20e6)]
    tags += uhd(retuned, 3 + retuned / 20e6, frequency=2.412e9)
    tags += uhd(cut, 3 + (cut + 700) / 20e6, frequency=2.412e9)
    receiver, got = run(y, tags=tags)
    kept = [0, 1, 2, 3, 5]
    assert [[m] for _, m in got] == [air.sent[k] for k in kept]
    assert [f["center_frequency"] for f, _ in got] == [5.18e9] * 3 + [2.412e9] * 2
    times = [(sum(f["rx_time"]) - 3) * 20e6 for f, _ in got]
    assert times == pytest.approx([air.starts[k] for k in kept], abs=6)
    losses = {"gaps": 1, "lost_samples": 700, "second_attempts": 0, "abandoned": 0}
    assert receiver.losses() == losses


@pytest.mark.parametrize("value", ["soon", np.nan, np.inf, -1.0, (1, 2, 3), ("a", "b")])
def test_a_tag_that_makes_no_sense_changes_no_rate(value):
    tags = dict.fromkeys(("rx_time", "rx_rate"), pmt.to_pmt(value))
    assert Radio(0, Fraction(1), 20e6).tagged(9, tags) == Radio(9, None, 20e6, None, None)


def test_times_keep_their_nanoseconds_in_any_year_and_none_is_before_0():
    radio, items = Radio(5, 4 * 10**9 + Fraction(9, 10), 30.72e6), 10**12 + 10**6 * np.arange(70)
    for item, found in zip(items.tolist(), radio.time_tags(items), strict=True):
        seconds, fraction = pmt.to_python(found)
        assert 0 <= fraction < 1 and abs(seconds + Fraction(fraction) - radio.time_of(item)) < 1e-12
    (early,) = Radio(5, Fraction(0), 1e6).time_tags(np.array([0]))
    assert pmt.to_python(early)[0] == 0


def test_time_that_goes_back_is_a_gap_of_unknown_length():
    assert Radio(0, Fraction(5), 1e6).tagged(9, {"rx_time": time_tag(Fraction(1))}).lost is None


@pytest.mark.parametrize(
    ("before", "item", "tags", "after"),
    [
        (Radio(), 0, {"rx_time": (3, 0.0)}, Radio(0, 3)),
        (Radio(0, 3), 8, {"rx_time": (4, 0.0)}, Radio(8, 4, lost=None)),
        (Radio(0, None, 8), 8, {"rx_time": (4, 0.0)}, Radio(8, 4, 8, lost=None)),
        (Radio(0, 3, 8), 8, {"rx_time": (4, 0.0)}, Radio(0, 3, 8)),
        (Radio(0, 3, 8), 8, {"rx_time": (4, 0.5)}, Radio(8, 4.5, 8, lost=4)),
        (Radio(0, 3, 8), 8, {"rx_rate": 16.0}, Radio(8, 4, 16)),
        (Radio(8, 3, 8, lost=2), 8, {"rx_rate": 8.0}, Radio(8, 3, 8, lost=2)),
    ],
)
def test_what_tags_say_of_a_radio(before, item, tags, after):
    assert before.tagged(item, {key: pmt.to_pmt(value) for key, value in tags.items()}) == after


def test_results_do_not_depend_on_the_number_of_threads():
    air = Air().send(60, [300], mcs=13).send(20, [90, 400], mcs=12, ldpc=True)
    y = air.heard(17)
    one, three = (run(y, workers=count, live=False) for count in (1, 3))
    assert one[0].counts() == three[0].counts()
    for (facts, mpdu), (others, same) in zip(one[1], three[1], strict=True):
        assert mpdu == same and facts == pytest.approx(others, abs=1e-3)  # float32's rounding
    assert one[0].counts()["failed"] and one[1]


def test_a_pcap_sink_outlasts_the_receiver_at_a_stop(tmp_path):
    graph, receiver, _ = listening(Air().send(50, [30], mcs=11).heard(35), repeat=True)
    sink = mimodet.wifi_pcap_sink(tmp_path / "capture.pcap")
    graph.msg_connect(receiver, "frames", sink, "frames")
    graph.start()
    wait_until(sink.packets)
    awaited = len(sink.publishers)
    graph.stop()
    graph.wait()
    assert awaited == 1 and sink.packets() == receiver.counts()["mpdus"]


@pytest.mark.parametrize("workers", [1, 3])
def test_what_was_consumed_is_published_at_a_stop(workers):
    air = Air().send(50, [500], mcs=11)
    y = air.heard(35)
    graph, receiver, _ = listening(y, repeat=True, workers=workers)
    graph.start()
    wait_until(lambda: receiver.nitems_read(0) > 6 * y.shape[1])
    graph.stop()
    graph.wait()
    rounds, rest = divmod(receiver.nitems_read(0), y.shape[1])
    complete = 50 * rounds + np.searchsorted(air.starts[1:], rest)
    assert complete <= receiver.counts()["mpdus"] <= complete + 1
    assert receiver.losses()["abandoned"] == 0


def test_a_stream_output_is_not_behind_what_was_consumed():
    link, graph, sink = Link(count=40), gr.top_block(), blocks.vector_sink_b()
    rx = mimodet.ofdm_receiver(2, 2, "16qam", 100)
    for port, antenna in enumerate(link.faded()[:, : 40 * link.period]):
        graph.connect(source(antenna, repeat=True), blocks.throttle(8, 3e5), (rx, port))
    graph.connect(rx, sink)
    graph.start()
    wait_until(lambda: rx.counts()["found"] > 60)
    graph.stop()
    graph.wait()
    assert rx.nitems_written(0) // 100 >= (rx.nitems_read(0) - LEAD) // link.period - 1


def test_a_second_start_ends_the_frame_that_the_first_stop_cut():
    air = Air().send(2, [2000], mcs=0)
    graph, receiver, store = listening(air.heard(30)[:, : air.starts[1] + 9000], tags=uhd(0, 3))
    mimodet.run(graph)
    graph.disconnect_all()
    for antenna, samples in enumerate(air.heard(30)):
        graph.connect(source(samples), (receiver, antenna))
    mimodet.run(graph)
    assert ["rx_time" in facts for facts, _ in pdus(store)] == [True, False, False]
    assert receiver.counts()["failed"] == 1 and receiver.losses()["gaps"] == 0


def test_it_works_after_the_main_thread_has_returned():
    done = python("""
        import threading, numpy as np
        from gnuradio import blocks, gr, mimodet
        x = np.tile(np.pad(mimodet.wifi.transmit(mimodet.wifi.with_fcs(bytes(99)))[0], 200), 30)
        graph, receiver = gr.top_block(), mimodet.wifi_receiver(1)
        graph.connect(blocks.vector_source_c(x), receiver)
        def later():
            threading.main_thread().join()
            graph.run()
            print(receiver.counts()["decoded"])
        threading.Thread(target=later).start()""")
    assert done.stdout.split()[-1] == "30"
