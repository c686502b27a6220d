"""Message blocks lose nothing at a stop, bound their backlog, and slow our own publishers down."""

import math
import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet.blocks.runtime import messages
from gnuradio.mimodet.blocks.runtime.base import Block
from gnuradio.mimodet.blocks.runtime.publisher import Publisher
from gnuradio.pdu import pdu_remove

from support.graphs import post, python, source, wait_until


class Numberer(Block):
    """Publishes a number for each item, and like a receiver some more while it stops."""

    def __init__(self, late=0, delay=0.0, message=pmt.from_long):
        super().__init__("numberer", [(np.uint8, 1)], [], 0)
        self.port, self.sent = Publisher(self, "out"), 0
        self.late, self.delay, self.message = late, delay, message

    def numbers(self, count):
        for _ in range(count):
            yield self.message(self.sent)
            self.sent += 1

    def start(self):
        self.port.open()
        return super().start()

    def process(self, inputs, outputs):
        self.port.publish(self.numbers(count := min(len(inputs[0]), 100)))
        return count

    def stop(self):
        time.sleep(self.delay)
        self.port.publish(self.numbers(self.late))
        self.port.close()
        return True


class Collector(messages.MessageBlock):
    drain_seconds = math.inf

    def __init__(self, seconds=0.0):
        super().__init__("collector", "in")
        self.got, self.seconds, self.gate = [], seconds, threading.Event()
        self.gate.set()

    def handle(self, message, stop):
        self.gate.wait()
        time.sleep(self.seconds)
        self.got.append(pmt.to_long(pmt.car(message) if pmt.is_pair(message) else message))


@pytest.fixture(params=["system handler", "fallback"])
def either_end(request, monkeypatch):
    if request.param == "fallback":
        monkeypatch.setattr(messages.MessageBlock, "_has_system_handler", lambda self: False)


def chain(items, publisher, sink, graph=None, port="in"):
    graph = graph or gr.top_block()
    graph.connect(items, publisher)
    graph.msg_connect(publisher, "out", sink, port)
    return graph


def behind_a_stock_block(sink):
    graph = gr.top_block()
    graph.msg_connect(pdu_remove(pmt.PMT_NIL), "pdus", sink, "in")
    return graph


@pytest.mark.parametrize("end", ["stop", "by itself", "lock"])
def test_what_is_published_inside_stop_arrives_in_order(either_end, end, monkeypatch):
    monkeypatch.setattr(messages, "HIGH_WATER_MESSAGES", 300)
    publisher, sink = Numberer(late=1000, delay=0.1), Collector()
    sink.set_block_alias(f"renamed{sink.unique_id()}")
    graph = chain(source([0] * 300, repeat=end != "by itself"), publisher, sink)
    graph.start()
    wait_until(lambda: sink.got)
    if end == "lock":
        graph.lock()
        graph.unlock()
    if end != "by itself":
        graph.stop()
    graph.wait()
    assert sink.got == list(range(publisher.sent)) and publisher.sent > 1000
    assert (sink.backlog(), sink.dropped()) == (0, 0)


def test_a_sink_outlasts_the_first_of_two_publishers():
    graph, sink = gr.top_block(), Collector()
    sink.drain_seconds = 0  # a flowgraph that ends by itself has no need of it
    chain(source([0]), Numberer(), sink, graph)
    chain(source([0] * 500), Numberer(late=7, delay=0.2), sink, graph)
    mimodet.run(graph)
    assert len(sink.got) == 508


def test_a_sink_does_not_wait_for_the_publisher_of_another():
    other, sink = chain(blocks.null_source(1), Numberer(), Collector()), Collector()
    other.start()
    mimodet.run(chain(source([0]), Numberer(), sink))
    other.stop()
    other.wait()
    assert sink.got == [0]


@pytest.mark.parametrize("limit", [("HIGH_WATER_MESSAGES", 50), ("MAX_BACKLOG_BYTES", 100 * 4096)])
def test_a_slow_sink_slows_the_source_down(limit, monkeypatch):
    monkeypatch.setattr(messages, *limit)
    publisher, sink = Numberer(message=lambda n: time.sleep(1e-3) or pmt.from_long(n)), Collector()
    graph = chain(blocks.null_source(1), publisher, sink)
    sink.gate.clear()
    graph.start()
    wait_until(lambda: publisher.sent >= 50)
    time.sleep(0.1)
    held_at = publisher.sent
    sink.gate.set()
    wait_until(lambda: publisher.sent > 120)
    graph.stop()
    graph.wait()
    assert held_at < 100 and sink.got == list(range(publisher.sent))


def test_a_block_that_has_stopped_does_not_hold_its_publisher(monkeypatch, capfd):
    monkeypatch.setattr(messages, "HIGH_WATER_MESSAGES", 5)
    publisher, sink = Numberer(late=1000), Collector(seconds=0.01)
    sink.drain_seconds = 0.05
    graph = chain(blocks.null_source(1), publisher, sink)
    graph.start()
    wait_until(lambda: sink.got)
    graph.stop()
    graph.wait()
    assert 0 < len(sink.got) < publisher.sent == len(sink.got) + sink.backlog()
    assert "messages unfinished" in "".join(capfd.readouterr())


@pytest.mark.parametrize(("size", "kept"), [(0, 100), (3 * 4096, 25)])
def test_what_overflows_the_backlog_is_counted_and_reported(
    either_end, size, kept, monkeypatch, capfd
):
    monkeypatch.setattr(messages, "MAX_BACKLOG_BYTES", 100 * 4096)
    sink, vector = Collector(), pmt.make_f32vector(size // 4, 0)
    graph, pdus = behind_a_stock_block(sink), [pmt.cons(pmt.to_pmt(k), vector) for k in range(300)]
    graph.start()
    for turn in (1, 2):  # the second finds all the room again
        sink.gate.clear()
        post(sink, *pdus, port="in")
        wait_until(lambda turn=turn: sink.dropped() >= turn * (300 - kept))
        assert sink.backlog() == kept
        sink.gate.set()
        wait_until(lambda: not sink.backlog())
    graph.stop()
    graph.wait()
    assert sink.got == 2 * list(range(kept)) and sink.dropped() == 2 * (300 - kept)
    log = "".join(capfd.readouterr())
    assert "slow their source down" in log and f"{sink.dropped()} messages were dropped" in log


def test_a_stop_finishes_what_a_stock_block_has_sent():
    sink = Collector(seconds=0.002)
    sink.drain_seconds = messages.MessageBlock.drain_seconds * 20  # for a busy machine
    graph = behind_a_stock_block(sink)
    graph.start()
    post(sink, *map(pmt.from_long, range(50)), port="in")
    graph.stop()
    graph.wait()
    assert sink.got == list(range(50))


def test_the_sinks_work_after_the_main_thread_has_returned(tmp_path):
    done = python(
        """
        import threading
        import numpy as np, pmt
        from gnuradio import blocks, gr, mimodet, pdu

        def work():
            threading.main_thread().join()
            graph, capture = gr.top_block(), mimodet.wifi_pcap_sink("c.pcap", pipe="pipe")
            detector, store = mimodet.frame_detector(1), blocks.message_debug()
            graph.connect(blocks.vector_source_c([1] * 900), mimodet.sigmf_sink("r", 1, 1e6))
            octets = pdu.tagged_stream_to_pdu(gr.types.byte_t, "n")
            graph.connect(blocks.vector_source_b([1] * 900),
                          blocks.stream_to_tagged_stream(1, 1, 30, "n"), octets)
            graph.msg_connect(octets, "pdus", capture, "frames")
            graph.msg_connect(octets, "pdus", detector, "pdus")
            graph.msg_connect(detector, "errors", store, "store")
            mimodet.run(graph)
            print("counts", capture.packets(), detector.bad_pdus())

        threading.Thread(target=work).start()
        """,
        cwd=tmp_path,
    )
    assert "counts 30 30" in done.stdout, done.stderr
    assert (tmp_path / "c.pcap").stat().st_size == 24 + 30 * (16 + 9 + 30)
    assert (tmp_path / "r.sigmf-data").stat().st_size == 8 * 900
