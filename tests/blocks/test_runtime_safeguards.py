"""The runtime's safeguards that no ordinary flowgraph reaches, one at a time."""

import gc
import math
import threading
import time
import weakref
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet._kernels.runtime import Stopped
from gnuradio.mimodet.blocks.recordings import tags as radio_tags
from gnuradio.mimodet.blocks.runtime import base, buffers, lifetime, messages, stoppable, vectors
from gnuradio.mimodet.blocks.runtime.outbox import Outbox
from gnuradio.mimodet.blocks.runtime.publisher import Publisher
from gnuradio.mimodet.blocks.runtime.queued import QueuedBlock
from gnuradio.mimodet.blocks.runtime.tags import InputTag, once_each
from gnuradio.mimodet.files.recordings.sigmf_metadata import Capture

from support.graphs import post, source, wait_until


def test_ctrl_c_stops_the_flowgraph_and_waits_for_it():
    graph, calls = gr.top_block(), []
    graph.connect(blocks.null_source(1), mimodet.symbol_mapper(1, "qpsk"), blocks.null_sink(8))
    wait = graph.wait

    def interrupted_once():
        calls.append("wait")
        if len(calls) == 1:
            raise KeyboardInterrupt
        wait()

    graph.wait = interrupted_once
    with pytest.raises(KeyboardInterrupt):
        mimodet.run(graph)
    assert len(calls) == 2


@pytest.mark.parametrize(("length", "items"), [(1, 65536), (1024, 1024), (10**6, 64)])
def test_buffers_of_large_items_are_cut_down(length, items):
    assert base.buffer_items_for((np.complex64, length), 65536) == items


def test_an_error_that_is_stored_again_keeps_its_time():
    block, error = mimodet.symbol_mapper(1, "qpsk"), ValueError()
    block.error = error
    first = block._failure
    block.error = error
    assert block._failure is first


def test_an_error_is_logged_and_keeps_no_view_of_the_buffers(capfd):
    graph = gr.top_block()
    graph.connect(source([9]), mimodet.symbol_mapper(1, "qpsk"), blocks.null_sink(8))
    with pytest.raises(ValueError) as caught:
        mimodet.run(graph)
    assert "stopping the flowgraph" in "".join(capfd.readouterr())
    held = [value for entry in caught.traceback for value in entry.locals.values()]
    held += [item for value in held if isinstance(value, list) for item in value]
    assert not [value for value in held if isinstance(value, np.ndarray)]


def test_a_warning_says_how_many_were_held_back(monkeypatch, capfd):
    block = mimodet.symbol_mapper(1, "qpsk")
    for text in ("first", "second", "third"):
        block.warn(text)
    monkeypatch.setattr(base, "_LOG_SECONDS", 0)
    block._quiet = True
    block.warn("fourth")
    block._quiet = False
    block.warn("fifth")
    assert "fifth (3 more warnings" in "".join(capfd.readouterr())


@pytest.mark.parametrize("key", ["", 7])
def test_a_tag_key_must_be_text(key):
    with pytest.raises(ValueError, match="non-empty string"):
        mimodet.zf_detector(1, 1, "qpsk", csi_key=key)


@pytest.mark.parametrize(
    "method", [None, lambda self, noutput_items, ninput_items, input_items, output_items: 0]
)
def test_another_gateway_is_left_to_do_its_job(method, monkeypatch):
    assert buffers._gateway_is_known()
    monkeypatch.setattr(gr.basic_block, "handle_general_work", method)
    assert not buffers._gateway_is_known()
    monkeypatch.setattr(buffers, "KNOWN", False)
    monkeypatch.setattr(gr.basic_block, "handle_general_work", lambda self, *given: given)
    assert mimodet.symbol_mapper(1, "qpsk").handle_general_work(1, 2) == (1, 2)


@pytest.mark.parametrize(
    ("name", "stand_in"),
    [("_memory", lambda *_: b""), ("_from_serial", lambda _: [pmt.PMT_T]), ("_memory", None)],
)
def test_another_layout_of_pmt_vectors_is_noticed(name, stand_in, monkeypatch):
    assert vectors._shortcuts_hold()
    monkeypatch.setattr(vectors, name, stand_in)
    assert not vectors._shortcuts_hold()


@pytest.mark.parametrize("fast", [True, False])
def test_empty_vectors_and_the_fallback_ask_for_no_address(fast, monkeypatch):
    monkeypatch.setattr(vectors, "FAST", fast)
    monkeypatch.setattr(pmt, "blob_data", None)
    values = [] if fast else [1, 2]
    assert vectors.u8_bytes(pmt.init_u8vector(len(values), values)) == bytes(values)
    assert vectors.from_vector(pmt.init_f32vector(len(values), values)).tolist() == values


def test_only_another_ports_equal_tag_is_a_copy():
    places = (0, 1), (0, 1), (1, 1), (1, 2)  # a port and a value
    tags = [InputTag(port, 0, pmt.intern("k"), pmt.to_pmt(value), None) for port, value in places]
    assert [(tag.port, pmt.to_long(tag.value)) for tag in once_each(tags)] == [
        (0, 1),
        (0, 1),
        (1, 2),
    ]


def test_no_items_are_nothing_to_wait_for():
    (outbox := Outbox(0)).put(np.empty((0, 1)))
    assert not outbox


def test_radio_tags_that_make_no_sense_are_left_out():
    number, text = pmt.from_double(1), pmt.intern("x")
    for value in (
        pmt.make_tuple(number),
        pmt.make_tuple(*[number] * 3),
        pmt.make_vector(2, number),
    ):
        assert radio_tags.time_in(value) is None
    assert radio_tags.time_in(pmt.cons(number, text)) is None
    assert radio_tags.time_in(pmt.cons(text, number)) is None
    assert radio_tags.capture_tags(Capture(0, (-5, 0.0), None), None) == []


class Timed(stoppable.StoppableBlock):
    """Each item takes `seconds` of a clock of its own, and a call with more than `most` is late."""

    def __init__(self, monkeypatch, seconds, most=math.inf):
        super().__init__("timed", [(np.uint8, 1)], [(np.uint8, 1)], 0)
        self.now, self.seconds, self.most, self.sizes = 0.0, seconds, most, []
        monkeypatch.setattr(stoppable, "time", SimpleNamespace(monotonic=lambda: self.now))

    def job(self, inputs):
        def work(outputs, stop):
            self.sizes.append(count := len(inputs[0]))
            if count > self.most:
                raise Stopped
            self.now += count * self.seconds
            return lambda: count

        return work

    def calls(self, count, room=10**5):
        for _ in range(count):
            done = self.advance([np.zeros((10**5, 1))], [np.zeros((room, 1))])
        return done


def test_calls_grow_in_steps_and_stay_small_after_one_was_late(monkeypatch):
    block = Timed(monkeypatch, 1e-9, most=1000)
    block.calls(5)
    assert block.sizes == [1, 8, 64, 512, 4096] and block._thread_until > block.now
    block._thread_until = 0
    block.calls(257)
    assert block.sizes[5:] == [16] * 256 + [128]


def test_a_call_that_overruns_sends_the_next_to_a_thread(monkeypatch):
    block = Timed(monkeypatch, 2 * stoppable.DEADLINE_SECONDS)
    assert block.calls(1) == (1, 1) and block._thread_until > block.now
    assert block._items_per_call == 1


def test_a_threads_results_wait_if_the_scheduler_takes_room_back(monkeypatch):
    block = Timed(monkeypatch, 0)
    block._background = stoppable._Background(block.job([np.zeros((9, 1))]), [np.zeros((9, 1))])
    block._background.join()
    assert block.calls(1, room=4) == (0, 0)


class Failing(messages.MessageBlock):
    def __init__(self):
        super().__init__("failing", "in")

    def handle(self, message, stop):
        samples = np.zeros(1)
        raise ValueError(f"number {message} of {samples.size}")


def test_a_message_that_fails_is_logged_and_the_first_error_is_kept(capfd):
    block = Failing()
    block.start()
    post(block, pmt.from_long(1), pmt.from_long(2), port="in")
    block._take_queue()
    wait_until(lambda: not block.backlog())
    block.stop()
    assert "number 1" in str(block.error) and "number 2" in "".join(capfd.readouterr())
    assert not block.error.__traceback__.tb_next.tb_frame.f_locals


@pytest.mark.parametrize(("count", "size"), [(10, 0), (1, 10**6)])
def test_many_messages_or_large_ones_are_a_congestion(count, size, monkeypatch):
    monkeypatch.setattr(messages, "HIGH_WATER_MESSAGES", 10)
    monkeypatch.setattr(messages, "MAX_BACKLOG_BYTES", 2 * 10**6)
    block = Failing()
    block._thread = "running"
    assert not block.is_congested()
    block._take_queue(*[pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(size, 0))] * count)
    assert block.is_congested()


def test_a_stop_takes_and_waits_for_what_is_still_in_gnu_radios_queue(monkeypatch):
    block, got = Failing(), []
    block.drain_seconds = math.inf
    monkeypatch.setattr(block, "handle", lambda message, _: (time.sleep(0.02), got.append(message)))
    block.start()
    post(block, pmt.PMT_T, pmt.PMT_F, port="in")
    block.stop()
    assert len(got) == 2


def test_done_waits_for_the_messages_that_it_overtook_and_is_passed_on_once(monkeypatch):
    block, got = Failing(), []
    monkeypatch.setattr(block, "handle", lambda message, _: got.append("message"))
    monkeypatch.setattr(block, "system_handler", lambda _: got.append("done"))
    block.start()
    post(block, pmt.PMT_T, port="in")
    block._on_done(pmt.PMT_T)
    wait_until(lambda: "done" in got)
    time.sleep(10 * messages.POLL_SECONDS)
    block.stop()
    assert got == ["message", "done"]


def test_dropped_messages_are_summed_up_once(monkeypatch, capfd):
    monkeypatch.setattr(messages, "MAX_BACKLOG_BYTES", 0)
    block = Failing()
    block._take_queue(pmt.PMT_T)
    block.stop(), block.stop()
    assert "".join(capfd.readouterr()).count("dropped in all") == 1


def test_a_stop_wakes_an_idle_thread(monkeypatch):
    block = Failing()
    monkeypatch.setattr(block, "_drain", lambda *_: wait_until(lambda: block._changed._waiters))
    block.start()
    assert block.stop() and block._thread is None


def test_a_stop_waits_for_a_publisher_that_is_still_open(monkeypatch):
    block, got = Failing(), []
    block.drain_seconds, block.publishers = math.inf, {"open"}
    monkeypatch.setattr(block, "handle", lambda message, _: got.append(message))
    block.start()
    late = threading.Timer(
        0.1, lambda: (post(block, pmt.PMT_T, port="in"), block.publishers.clear())
    )
    late.start()
    block.stop()
    assert len(got) == 1


@pytest.mark.parametrize(("method", "port"), [(True, True), (False, True), (True, False)])
def test_the_end_is_held_only_where_gnu_radio_has_its_handler_and_port(method, port):
    block = SimpleNamespace(has_msg_port=lambda _: port, **{"system_handler": 1} if method else {})
    assert messages.MessageBlock._has_system_handler(block) == (method and port)


def test_a_graph_dropped_on_another_thread_is_stopped_and_awaited_on_a_third(monkeypatch):
    members, calls = [lifetime._Members(None)], []
    members[0]._top_block = "ours"

    def note(step):
        return lambda graph: graph == "ours" and calls.append((step, threading.current_thread()))

    for step in ("stop", "wait"):
        monkeypatch.setattr(gr, f"top_block_{step}_unlocked", note(step))
    (dropper := threading.Thread(target=members.clear)).start()
    wait_until(lambda: len(calls) == 2)
    assert [step for step, thread in calls if thread is not dropper] == ["stop", "wait"]


def test_a_hierarchy_is_freed_with_the_graph_that_connected_it():
    graph = gr.top_block()
    inner = gr.hier_block2("h", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 8))
    inner.connect(inner, mapper := mimodet.symbol_mapper(1, "qpsk"), inner)
    graph.connect(source([1]), inner, blocks.null_sink(8))
    mapper = weakref.ref(mapper)
    del graph, inner
    gc.collect()
    assert mapper() is None


def test_a_block_that_no_graph_claims_is_kept():
    block = mimodet.symbol_mapper(1, "qpsk")
    block.to_basic_block()
    assert lifetime._unowned.pop(id(block)) is block


def test_a_message_whose_work_was_stopped_is_kept_and_is_no_error(monkeypatch):
    def stopped(*_):
        raise Stopped

    monkeypatch.setattr(block := Failing(), "handle", stopped)
    assert not block._handle(pmt.PMT_T) and block.error is None


def test_a_publisher_waits_for_a_congested_block_and_skips_one_that_has_just_died(monkeypatch):
    monkeypatch.setattr(messages.message_blocks, "valuerefs", lambda: [lambda: None])
    port, answers = Publisher(Failing(), "out"), [False, True, True]
    port.open()
    port._subscribers = [SimpleNamespace(is_congested=answers.pop)]
    port.publish([pmt.PMT_T])
    assert not answers


@pytest.mark.parametrize("written", [0, 5])
def test_queued_output_is_kept_if_only_the_input_is_new(written):
    block = QueuedBlock("queued", [(np.uint8, 1)], [(np.uint8, 1)])
    block.emit([np.zeros(3, np.uint8)])
    block.nitems_written = lambda _: written
    block._begin_anew()
    assert block._waiting == bool(written)


@pytest.mark.parametrize("held_by", ["publisher", "message"])
def test_done_is_held_while_more_may_come(held_by, monkeypatch):
    block, got = Failing(), []
    monkeypatch.setattr(block, "system_handler", got.append)
    block.drain_seconds, block.publishers = 0, {"open"} if held_by == "publisher" else set()
    block.start()
    post(block, *[pmt.PMT_T] * (held_by == "message"), port="in")
    with block._changed:
        block._done = pmt.PMT_T
        block._changed.notify()
    time.sleep(20 * messages.POLL_SECONDS)
    passed_on = list(got)
    block.stop()
    assert not passed_on
