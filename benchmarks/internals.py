"""What each use of GNU Radio's internals in blocks/runtime gains over its fallback."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from unittest import mock

import pmt
from gnuradio import blocks, gr, mimodet, pdu
from gnuradio.mimodet.blocks.runtime import buffers, messages, sinks, vectors
from gnuradio.mimodet.blocks.tag_values import csi_values

from common import table
from flowgraphs import OFDM_FRAME, detector_block, flowgraph, tagged


def processor_seconds(graph: gr.top_block) -> float:
    """Run a flowgraph, and return the time of all its threads."""
    began = time.process_time()
    mimodet.run(graph)
    return time.process_time() - began


def detecting(buffer_items: int) -> float:
    """Return the processor time of `mmse` on a million vectors."""
    block = detector_block("mmse", "llrs", OFDM_FRAME, buffer_items=buffer_items)
    return processor_seconds(flowgraph(block, OFDM_FRAME, buffer_items, 1_000_000))


def recording() -> float:
    """Return the processor time to record four million samples of two antennas."""
    with tempfile.TemporaryDirectory() as folder:
        graph, sink = gr.top_block(), mimodet.sigmf_sink(f"{folder}/take", 2, 20e6)
        for port in range(2):
            graph.connect(blocks.null_source(8), blocks.head(8, 4_000_000), (sink, port))
        return processor_seconds(graph)


def stopping() -> float:
    """Return how long a stop takes while `frame_detector` has seconds of work waiting."""
    frame = tagged(OFDM_FRAME)[0].first(20_000)
    H, y = csi_values(frame.H[None, :52])[0], csi_values(frame.y[None])[0]
    message = pmt.cons(pmt.dict_add(pmt.make_dict(), pmt.intern("csi"), H), y)
    block = mimodet.frame_detector(4, "detnet", constellation="16qam", n_carriers=52, noise_var=0.1)
    graph = gr.top_block()
    graph.msg_connect(pdu.pdu_remove(pmt.PMT_NIL), "pdus", block, "pdus")
    for _ in range(40):
        block.to_basic_block()._post(pmt.intern("pdus"), message)
    graph.start()
    time.sleep(0.05)
    began = time.perf_counter()
    graph.stop()
    graph.wait()
    return time.perf_counter() - began


def report() -> None:
    """Print the best of five runs with and without each shortcut, taken in turns."""
    cases: list[tuple[str, str, Callable[[], float], tuple[object, str, object]]] = [
        (
            "buffers.py",
            "`mmse` with GNU Radio's default buffers",
            lambda: detecting(0),
            (buffers, "KNOWN", False),
        ),
        (
            "vectors.py",
            "`mmse` with a tag in 14 OFDM symbols",
            lambda: detecting(65536),
            (vectors, "FAST", False),
        ),
        ("sinks.py", "`sigmf_sink`", recording, (sinks, "buffer_items_for", lambda *_: 2)),
        (
            "messages.py",
            "a stop behind 40 slow PDUs",
            stopping,
            (messages.MessageBlock, "_has_system_handler", lambda _: False),
        ),
    ]
    rows = []
    for name, case, measure, fallback in cases:
        ours, plain = [], []
        for _ in range(5):
            ours.append(measure())
            with mock.patch.object(*fallback):
                plain.append(measure())
        rows.append([name, case, 1e3 * min(ours), 1e3 * min(plain), min(plain) / min(ours)])
    table("Shortcuts in blocks/runtime", ["file", "case", "ms", "fallback's ms", "gain"], rows)
