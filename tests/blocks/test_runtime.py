"""Errors reach the run that they belong to, and blocks live as long as their flowgraph."""

import gc
import threading
import weakref

import numpy as np
import pytest
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet.blocks.runtime.queued import QueuedBlock

from support.graphs import python, source, wait_until


def hierarchy():
    return gr.hier_block2("plain", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 8))


def filled_late(symbols, depth=1, repeat=False):
    """Build from the outside in, and keep no reference to anything inside."""
    graph, outer, sink = gr.top_block(), hierarchy(), blocks.vector_sink_c()
    graph.connect(source(symbols, repeat=repeat), outer, blocks.null_sink(8) if repeat else sink)
    for _ in range(depth - 1):
        inner = hierarchy()
        outer.connect(outer, inner, outer)
        outer = inner
    mapper = mimodet.symbol_mapper(1, "qpsk")
    outer.connect(outer, mapper, outer)
    return graph, sink, weakref.ref(mapper)


def alive(references):
    gc.collect()
    return sum(reference() is not None for reference in references)


@pytest.mark.parametrize("depth", [1, 3])
def test_an_error_in_a_hierarchy_that_was_filled_late_is_raised(depth):
    graph, _, _ = filled_late([9], depth)
    with pytest.raises(ValueError, match="got symbol 9"):
        mimodet.run(graph)


@pytest.mark.parametrize("owner_found", [True, False])
def test_dropped_blocks_hierarchies_and_running_graphs_neither_crash_nor_hang(owner_found):
    python(
        f"""
        import gc, time, weakref
        from gnuradio import blocks, gr, mimodet
        from gnuradio.mimodet.blocks.runtime import lifetime
        if not {owner_found}:
            lifetime._connecting_graph = lambda: None

        def build(head, sink, late=False):
            graph = gr.top_block()
            outer, inner = (
                gr.hier_block2("h", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 8))
                for _ in range(2))
            steps = [
                lambda: inner.connect(inner, mimodet.symbol_mapper(1, "qpsk"), inner),
                lambda: outer.connect(outer, inner, outer),
                lambda: graph.connect(head, outer, sink),
            ]
            for step in reversed(steps) if late else steps:
                step()
            return graph

        for late in (False, True):
            sink = blocks.vector_sink_c()
            graph = build(blocks.vector_source_b([1] * 99), sink, late)
            gc.collect()
            litter = [bytearray(500) for _ in range(10000)]
            graph.run()
            assert len(sink.data()) == 99

        graph, mapper = gr.top_block(), mimodet.symbol_mapper(1, "qpsk")
        graph.connect(blocks.vector_source_b([1]), mapper, blocks.null_sink(8))
        mapper = weakref.ref(mapper)
        mimodet.run(graph)
        del graph
        gc.collect()
        assert mapper() is None

        for _ in range(3 * {owner_found}):  # the last is still running when Python ends
            graph = build(blocks.null_source(1), blocks.null_sink(8))
            gc.collect()
            graph.start()
            time.sleep(0.03)
        """,
        timeout=60,
    )


@pytest.mark.parametrize("late", [False, True])
def test_an_error_belongs_to_its_own_graph_only(late):
    good, bad, outcome = filled_late([1], repeat=True), gr.top_block(), []
    if late:
        bad = filled_late([9])[0]
    else:
        bad.connect(source([9]), mimodet.symbol_mapper(1, "qpsk"), blocks.null_sink(8))
    runner = threading.Thread(target=lambda: outcome.append(mimodet.run(good[0])))
    runner.start()
    wait_until(lambda: started(good[2]()))
    with pytest.raises(ValueError, match="got symbol 9"):
        mimodet.run(bad)
    good[0].stop()
    runner.join()
    assert outcome == [None]


def started(block):
    return block._next_item > 0


@pytest.mark.parametrize("second", [[0, 1, 2], []])
@pytest.mark.parametrize("run", [mimodet.run, gr.top_block.run])
def test_a_second_run_starts_without_the_first_runs_error(run, second):
    graph, symbols, sink = gr.top_block(), source([9]), blocks.vector_sink_c()
    mapper = mimodet.symbol_mapper(1, "qpsk")
    graph.connect(symbols, mapper, sink)
    for _ in range(2):
        symbols.rewind()
        with pytest.raises(ValueError, match="got symbol 9"):
            mimodet.run(graph)
    assert isinstance(mapper.error, ValueError)
    symbols.set_data(second)
    symbols.rewind()
    run(graph)
    assert mapper.error is None and len(sink.data()) == len(second)


def test_a_failed_block_that_was_replaced_is_forgotten():
    graph, symbols, sink = gr.top_block(), source([9]), blocks.null_sink(8)
    failed = mimodet.symbol_mapper(1, "qpsk")
    graph.connect(symbols, failed, sink)
    graph.run()
    graph.disconnect_all()
    graph.connect(symbols, mimodet.symbol_mapper(1, "16qam"), sink)
    symbols.rewind()
    mimodet.run(graph)
    assert failed.error


class Repeater(QueuedBlock):
    def __init__(self):
        super().__init__("repeater", [(np.uint8, 1)], [(np.uint8, 1)])

    def take(self, inputs):
        self.emit([np.repeat(inputs[0], 10**6)])
        if inputs[0].max() == 9:
            raise ValueError("nine")


@pytest.mark.parametrize("first", [1, 9])
def test_a_second_run_does_not_get_what_the_first_left_queued(first):
    graph, items, head, sink = (
        gr.top_block(),
        source([first]),
        blocks.head(1, 5),
        blocks.vector_sink_b(),
    )
    graph.connect(items, Repeater(), head, sink)
    graph.run()
    items.set_data([2])
    items.rewind()
    head.reset()
    sink.reset()
    mimodet.run(graph)
    assert list(sink.data()) == [2] * 5


class Wrapped(gr.hier_block2):
    def __init__(self, block):
        super().__init__("wrapped", gr.io_signature(1, 1, 1), gr.io_signature(1, 1, 8))
        self.connect(self, block, self)


@pytest.mark.parametrize("wrap", [lambda block: block, Wrapped])
@pytest.mark.parametrize("how", ["disconnect", "disconnect_all", "lock"])
def test_blocks_that_were_swapped_out_are_freed_with_their_flowgraph(how, wrap):
    graph, zeros, sink, seen = gr.top_block(), blocks.null_source(1), blocks.null_sink(8), []
    part = None
    for turn in range(5):
        if part and how == "lock":
            graph.lock()
        if part:
            graph.disconnect_all() if how == "disconnect_all" else graph.disconnect(
                zeros, part, sink
            )
        mapper = mimodet.symbol_mapper(1, "qpsk")
        part = wrap(mapper)
        seen.append(weakref.ref(mapper))
        graph.connect(zeros, part, sink)
        gc.collect()
        graph.unlock() if turn and how == "lock" else graph.start()
        wait_until(lambda block=mapper: started(block))
        if how != "lock" or turn == 4:
            graph.stop()
            graph.wait()
    del part, mapper
    assert alive(seen[-1:]) == 1
    del graph
    assert alive(seen) == 0


def test_a_block_that_refers_to_its_flowgraph_is_freed_with_it():
    graph, mapper = gr.top_block(), mimodet.symbol_mapper(1, "qpsk")
    graph.connect(source([1]), mapper, blocks.null_sink(8))
    mapper.flowgraph = graph
    mapper.to_basic_block()  # as for `_post`
    graph.run()
    references = [weakref.ref(graph), weakref.ref(mapper)]
    del graph, mapper
    assert alive(references) == 0


def test_a_flowgraph_may_be_dropped_on_one_of_its_own_threads():
    python(
        """
        import time, weakref
        from gnuradio import blocks, gr, mimodet
        graphs, mapper = [gr.top_block()], mimodet.symbol_mapper(1, "qpsk")
        graphs[0].connect(blocks.null_source(1), mapper, blocks.null_sink(8))
        graphs[0].start()
        mapper.process = lambda inputs, outputs: graphs.clear() or len(inputs[0])
        mapper = weakref.ref(mapper)
        while mapper():
            time.sleep(0.01)
        """,
        timeout=30,
    )


def test_a_graph_that_failed_or_was_filled_late_is_freed_with_its_blocks():
    graph, _, mapper = filled_late([9], depth=2)
    with pytest.raises(ValueError, match="got symbol 9"):
        mimodet.run(graph)
    graph = weakref.ref(graph)
    assert alive([graph, mapper]) == 0
