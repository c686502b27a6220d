"""How a receiver block shares out its work: its queue, its threads and its time budget."""

import os
import threading
import time

import numpy as np
import pytest
from gnuradio import gr
from gnuradio.mimodet._kernels.runtime import Stopped
from gnuradio.mimodet.blocks.receiver import workers
from gnuradio.mimodet.blocks.receiver.base import Batching, ReceiverBlock
from gnuradio.mimodet.ofdm.time_budget import TimeBudget

from support.graphs import source, tag, wait_until

pytestmark = pytest.mark.timeout(120)


class Counting:
    """A receiver whose work is the samples' count. It waits for `go`, and takes `cost` a sample."""

    n_rx = 1

    def __init__(self, cost=0.0):
        self.backlog, self.sizes, self.go, self.cost = 0, [], threading.Event(), cost
        self.running = self.most_running = 0

    def push(self, antennas):
        self.backlog += len(antennas[0])

    def gather(self):
        work, self.backlog = range(self.backlog), 0
        return work or None

    flush = interrupt = gather

    def decode(self, work, stop):
        self.running += 1
        self.most_running = max(self.most_running, self.running)
        self.go.wait()
        while time.thread_time() < abs(self.cost) * len(work):
            if stop.due():
                time.sleep(0.1)
                raise Stopped
        self.running -= 1
        if self.cost < 0:
            raise ValueError("the decoder broke")
        return len(work)

    def account(self, result):
        return result


class Counter(ReceiverBlock):
    def deliver(self, result):
        self._stream.sizes.append(result)


def counting(receiver, samples, tags=(), repeat=False):
    graph, block = gr.top_block(), Counter("counter", receiver, Batching(8192, 1 << 17, 0.01, 2))
    graph.connect(source(np.zeros(samples, complex), tags, repeat), block)
    return graph, block


@pytest.mark.parametrize("tags", [[], [tag(5, "rx_time", 0)]])
def test_full_workers_slow_the_source_down_whatever_the_tags(tags):
    receiver = Counting()
    graph, block = counting(receiver, 100, tags, repeat=True)
    graph.start()
    wait_until(lambda: receiver.running == 2)
    time.sleep(0.3)
    consumed = block.nitems_read(0)
    receiver.go.set()
    graph.stop()
    graph.wait()
    assert consumed < (500 if tags else 40_000) and receiver.most_running == 2
    assert sum(receiver.sizes) >= block.nitems_read(0)


@pytest.mark.parametrize(("cost", "least", "most"), [(0, 1 << 17, 1 << 18), (1e-5, 4097, 21_000)])
def test_batches_are_sized_by_the_decoders_speed(cost, least, most):
    receiver = Counting(cost)
    receiver.go.set()
    graph, _ = counting(receiver, 100, repeat=True)
    graph.start()
    wait_until(lambda: len(receiver.sizes) > 6 and max(receiver.sizes) >= least)
    graph.stop()
    graph.wait()
    assert max(receiver.sizes) <= most


@pytest.mark.parametrize("stopping", [False, True])
def test_an_error_in_a_worker_is_kept(stopping):
    receiver = Counting(cost=-1e-9)
    graph, block = counting(receiver, 100, repeat=True)
    graph.start()
    wait_until(lambda: receiver.running)
    if stopping:
        graph.stop()
        time.sleep(0.05)
    receiver.go.set()
    graph.wait()
    assert "the decoder broke" in str(block.error)


def test_work_that_is_too_slow_for_a_stop_is_counted_and_done_after_the_next_start(capfd):
    receiver = Counting(cost=1e3)
    receiver.go.set()
    graph, block = counting(receiver, 100, repeat=True)
    graph.start()
    wait_until(lambda: receiver.running == 2)
    graph.stop()
    graph.wait()
    abandoned = block.losses()["abandoned"]
    assert abandoned >= block.nitems_read(0) > 0 and not receiver.sizes
    assert f"{abandoned} frames not decoded" in "".join(capfd.readouterr())
    assert "mimodet receiver" not in [thread.name for thread in threading.enumerate()]
    receiver.cost = 0
    graph.disconnect_all()
    graph.connect(source(np.zeros(77, complex)), block)
    graph.run()
    assert sum(receiver.sizes) == abandoned + 77 and block.losses()["abandoned"] == 0


def test_a_stop_waits_for_any_number_of_jobs_of_the_usual_size(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 0.2)
    receiver = Counting(cost=0.02)
    receiver.go.set()
    queue = workers.Workers(receiver.decode, 1, 100)
    for _ in range(16):
        queue.submit(workers.Job(range(1), 0, 1, None))
    assert len(list(queue.drain())) == 16 and receiver.most_running == 1
    assert queue.seconds >= 16 * 0.02


@pytest.mark.parametrize(("cores", "threads"), [(1, 1), (6, 6), (64, 8)])
def test_the_threads_follow_the_cores(monkeypatch, cores, threads):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(cores))
    assert workers.Workers(print, None, 100).count == threads


def test_a_slow_output_slows_the_source_down_and_loses_nothing_at_the_end():
    class Expander(ReceiverBlock):
        def deliver(self, result):
            self.outboxes[0].put(np.zeros((1000 * result, 1), np.uint8), [])

    class Slow(gr.sync_block):
        def work(self, inputs, outputs):
            taken.append(block._taken)
            time.sleep(0.01 if taken[-1] == 2000 else 0.002)
            return min(len(inputs[0]), 4000)

    receiver, graph, taken = Counting(), gr.top_block(), []
    receiver.go.set()
    block = Expander("expander", receiver, Batching(100, 100, 0.01, 1), [(np.uint8, 1)])
    sink = Slow("slow", [np.uint8], [])
    graph.connect(source(np.zeros(2000, complex)), block, sink)
    graph.run()
    assert sink.nitems_read(0) == 1000 * 2000 and taken[40] < 1500


def test_an_idle_channel_is_taken_in_whole_pieces():
    receiver, sizes = Counting(), []
    receiver.push = lambda antennas: sizes.append(len(antennas[0]))
    counting(receiver, 200_000)[0].run()
    assert max(sizes) == 8192


def test_a_tag_on_every_sample_makes_no_call_long():
    receiver, positions = Counting(), []
    receiver.go.set()
    graph, block = counting(receiver, 1000, [tag(k, "rx_freq", 1e9) for k in range(1000)])
    receiver.push = lambda _: positions.append(block.nitems_read(0))
    graph.run()
    assert len(positions) == 1000 and max(np.bincount(positions)) < 100


def test_the_time_budget_is_spent_earned_and_bounded():
    budget, began = TimeBudget(), time.thread_time()
    budget.earn(1, most=0.001)
    assert budget.allows(3)
    with budget.spending():
        while time.thread_time() < began + 0.01:
            pass
    assert not budget.allows(4) and budget.skipped == 4
    assert budget.spent == pytest.approx(0.001 - budget.seconds)
    budget.earn(1, most=5)
    assert budget.allows(1) and budget.seconds < 1


@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_receiver_loses_its_budget_at_an_overflow_and_earns_it_again(live):
    receiver, budget, after_gap = Counting(), TimeBudget(), []
    receiver.go.set()
    graph, block = counting(receiver, 100, [tag(50, "rx_time", 0)])
    block.limit_second_attempts(budget, live)
    block.resumed = lambda _: after_gap.append(budget.seconds)
    graph.run()
    assert after_gap == [0 if live else np.inf]
    assert 0 < budget.seconds < 1 if live else budget.seconds == np.inf


def test_a_sample_held_back_at_a_stop_costs_the_next_stream_none():
    receiver = Counting()
    graph, block = counting(receiver, 100, repeat=True)
    graph.start()
    wait_until(lambda: receiver.running)
    graph.stop()
    receiver.go.set()
    graph.wait()
    receiver.sizes.clear()
    graph.disconnect_all()
    graph.connect(source(np.zeros(77, complex)), block)
    graph.run()
    assert sum(receiver.sizes) == 77


def test_a_second_worker_takes_a_small_batch_and_a_third_waits_for_a_full_one():
    receiver = Counting()
    block = Counter("counter", receiver, Batching(9, 99, 0.01, 2))
    for _ in range(4):
        receiver.backlog += 5
        time.sleep(0.04)
        block._dispatch()
    assert (len(block._workers), receiver.backlog) == (2, 10)
    receiver.go.set()
    assert [size for _, size in block._workers.drain()] == [5, 5]


def test_jobs_of_twice_the_usual_size_do_not_prolong_a_stop(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE_SECONDS", 0.3)
    receiver = Counting(cost=2 * workers._JOB_SECONDS)
    receiver.go.set()
    queue = workers.Workers(receiver.decode, 1, 100)
    for _ in range(4):
        queue.submit(workers.Job(range(1), 0, 1, None))
    assert len(list(queue.drain())) < 4
    queue.halt()
