"""The SigMF blocks: captures and tags, and the paths that both take."""

import json

import numpy as np
import pmt
import pytest
import sigmf
from gnuradio import blocks, gr, mimodet
from numpy.testing import assert_array_equal

from support.graphs import source, tag, tags_in, wait_until
from support.problems import SAMPLES

Y = np.random.default_rng(0).standard_normal((2, 6000)).astype(np.float32).view(np.complex64)
NOON = 1714564800  # date -u -d 2024-05-01T12:00:00 +%s


def rx_time(offset, seconds, fraction):
    value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return tag(offset, "rx_time", value)


def record(path, tags=((), ()), cut=10_000, **options):
    graph, sink = gr.top_block(), mimodet.sigmf_sink(path, 2, 1e6, **options)
    for port in range(2):
        graph.connect(source(Y[port], tags[port]), (sink, port))
    mimodet.run(graph, cut)


def play(path, cut=10_000, count=3000, **options):
    graph, block = gr.top_block(), mimodet.sigmf_source(path, 2, **options)
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        graph.connect((block, port), blocks.head(gr.sizeof_gr_complex, count), sink)
    mimodet.run(graph, cut)
    return sinks


def captures(path):
    found = json.loads(path.with_suffix(".sigmf-meta").read_text())["captures"]
    return [(c["core:sample_start"], c["core:frequency"], c.get("core:datetime")) for c in found]


@pytest.mark.parametrize("cut", [7, 500, 10_000])
def test_overflows_and_retunings_become_captures_and_tags_again(tmp_path, cut):
    both = [rx_time(0, NOON, 0.25), rx_time(1000, NOON + 1, 1e-9), tag(40, "other", 1)]
    second = [tag(1001, "rx_freq", 5.18e9), rx_time(2999, NOON + 61, 0.0)]
    record(tmp_path / "a", (both, both + second), cut, frequency=2.4e9)
    assert captures(tmp_path / "a") == [
        (0, 2.4e9, "2024-05-01T12:00:00.250000Z"),
        (1000, 2.4e9, "2024-05-01T12:00:01.000000001Z"),
        (1001, 5.18e9, None),
        (2999, 5.18e9, "2024-05-01T12:01:01.000000Z"),
    ]
    theirs = sigmf.fromfile(tmp_path / "a")
    theirs.validate()
    assert_array_equal(theirs.read_samples().T, Y)

    times = [(0, (NOON, 0.25)), (1000, (NOON + 1, 1e-9)), (2999, (NOON + 61, 0.0))]
    frequencies = [(0, 2.4e9), (1000, 2.4e9), (1001, 5.18e9), (2999, 5.18e9)]
    for sink, y in zip(play(tmp_path / "a", cut, 6000, repeat=True), Y, strict=True):
        assert_array_equal(sink.data(), np.tile(y, 2))
        for key, wanted in (("rx_time", times), ("rx_freq", frequencies)):
            assert tags_in(sink, key) == [(n + at, v) for n in (0, 3000) for at, v in wanted]
        value = next(t.value for t in sink.tags() if str(t.key) == "rx_time")
        assert pmt.is_uint64(pmt.tuple_ref(value, 0))


def test_other_forms_of_tags_and_unreadable_ones_still_mark_the_break(tmp_path):
    tags = [
        tag(0, "rx_freq", 915_000_000),
        tag(10, "rx_time", 2.5),
        tag(20, "rx_time", pmt.cons(pmt.from_long(3), pmt.from_double(1.25))),
        tag(30, "rx_time", "soon"),
        rx_time(40, 2**63, 0.0),
        tag(50, "rx_freq", float("nan")),
    ]
    record(tmp_path / "a", (tags, ()))
    times = [None, "1970-01-01T00:00:02.500000Z", "1970-01-01T00:00:04.250000Z", None, None, None]
    assert captures(tmp_path / "a") == [(10 * n, 915e6, time) for n, time in enumerate(times)]


@pytest.mark.parametrize(
    ("tags", "told"),
    [
        (([tag(0, "rx_rate", 1.25e6)], []), "rx_rate is 1250000, and 1000000 is recorded"),
        (([tag(9, "rx_rate", 1.04e6)], []), "rx_rate is 1040000, and 1000000 is recorded"),
        (([tag(5, "rx_time", "soon")], []), "cannot read rx_time soon"),
        (([tag(0, "rx_rate", 1e6), tag(5, "rx_rate", "x")], [tag(9, "rx_rate", 2e6)]), "2000000"),
        (([tag(0, "rx_freq", 1e9)], [tag(0, "rx_freq", 2e9)]), "input 1 has rx_freq"),
    ],
)
def test_the_sink_warns_of_what_it_cannot_record(tmp_path, monkeypatch, tags, told):
    warned = []
    monkeypatch.setattr(mimodet.sigmf_sink, "warn", lambda self, text: warned.append(text))
    record(tmp_path / "a", tags)
    assert len(warned) == 1 and told in warned[0]


def test_the_radios_true_rate_is_recorded_and_replayed_on_request(tmp_path):
    tags = [tag(offset, "rx_rate", 25e6 / 24) for offset in (0, 500)] + [rx_time(500, 1, 0.0)]
    record(tmp_path / "a", (tags, tags))
    assert sigmf.fromfile(tmp_path / "a").get_global_field("core:sample_rate") == 25e6 / 24
    assert not tags_in(play(tmp_path / "a")[1], "rx_rate")
    replayed = tags_in(play(tmp_path / "a", tag_rate=True)[1], "rx_rate")
    assert replayed == [(0, 25e6 / 24), (500, 25e6 / 24)]


def test_the_source_refuses_another_number_of_channels(tmp_path):
    record(tmp_path / "a")
    with pytest.raises(ValueError, match="set n_channels to match"):
        mimodet.sigmf_source(tmp_path / "a", 3)


def test_a_second_run_is_a_second_capture(tmp_path):
    graph, sink, samples = gr.top_block(), mimodet.sigmf_sink(tmp_path / "a", 1, 1e6), source(Y[0])
    graph.connect(samples, sink)
    for _ in range(2):
        samples.rewind()
        mimodet.run(graph)
    assert [start for start, *_ in captures(tmp_path / "a")] == [0, 3000]


@pytest.mark.parametrize(
    "path",
    [
        "~/a",
        "~a",
        "new/folder/a b.2.4GHz",
        "a/",
        "a.sigmf",
        "~/a.sigmf.gz",
        "a.sigmf-collection",
        "a.sigmf-data",
        "a.sigmf-meta",
        "a.sigmf-meta.sigmf-data",
    ],
)
def test_the_source_takes_every_path_that_the_sink_takes(tmp_path, monkeypatch, path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    record(path)
    assert_array_equal([sink.data() for sink in play(path)], Y)
    assert (tmp_path / "home").exists() == path.startswith("~/")


def test_a_recording_made_since_the_sink_was_built_is_not_replaced(tmp_path):
    graph = gr.top_block()
    graph.connect(source(Y[0]), mimodet.sigmf_sink(tmp_path / "a", 1, 1e6))
    record(tmp_path / "a")
    with pytest.raises(ValueError, match="already there"):
        mimodet.run(graph)
    assert_array_equal([sink.data() for sink in play(tmp_path / "a")], Y)


def test_the_frozen_recording_with_captures():
    for channel, sink in enumerate(play(SAMPLES / "captures-v1")):
        assert sink.data() == [n + 1j * channel for n in range(8)]
        assert tags_in(sink, "rx_time") == [(0, (NOON, 0.25)), (5, (NOON + 1, 1e-9))]
        assert tags_in(sink, "rx_freq") == [(0, 2.4e9), (5, 5.18e9)]


def test_the_sink_records_all_where_its_buffers_are_not_enlarged(tmp_path, monkeypatch):
    monkeypatch.setattr(mimodet.sigmf_sink, "set_relative_rate", lambda *_: None, raising=False)
    graph, samples = gr.top_block(), np.arange(30_001, dtype=np.complex64)
    graph.connect(blocks.vector_source_c(samples), mimodet.sigmf_sink(tmp_path / "a", 1, 1e6))
    mimodet.run(graph)
    assert (tmp_path / "a.sigmf-data").read_bytes() == samples.tobytes()


def test_the_sink_enlarges_its_input_buffers_and_keeps_a_short_tail(tmp_path):
    """Nothing reads the input until the first call returns, so the second finds it full."""

    class slow_sink(mimodet.sigmf_sink):
        def process(self, inputs, outputs):
            if not sizes:
                wait_until(lambda: head.nitems_written(0) > 30_000)
            sizes.append(len(inputs[0]))
            return super().process(inputs, outputs)

    graph, head = gr.top_block(), blocks.head(gr.sizeof_gr_complex, 100_001)
    graph.connect(blocks.null_source(gr.sizeof_gr_complex), head, slow_sink(tmp_path / "a", 1, 1e6))
    for _ in range(2):
        sizes = []
        head.reset()
        mimodet.run(graph)
        assert max(sizes) > 15_000 and sum(sizes) == 100_001
