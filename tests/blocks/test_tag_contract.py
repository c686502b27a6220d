"""Any sequence of good and bad tags, against the contract applied item by item."""

from types import SimpleNamespace

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet.blocks.detectors import tags as reading
from gnuradio.mimodet.blocks.runtime import vectors
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from support.graphs import c32, source, tag, tags_in, through
from support.problems import gaussian

COUNT, CARRIERS = 60, 5
DETECTOR = mimodet.detector("mmse", 2, 3, "qpsk")
ITEMS = st.integers(0, COUNT - 1)
CHANNELS = st.dictionaries(ITEMS, st.sampled_from(["c32", "c32", "c64", "NaN", "short"]))
NOISES = st.dictionaries(ITEMS, st.sampled_from(["one", "each", "each", "diagonal", "negative"]))


def channel_of(form, rng):
    """Return a tag's value, and its matrices or the cause of its erasures."""
    H = gaussian(rng, CARRIERS, 3, 2).astype(np.complex64)
    if form == "NaN":  # also on a carrier that no item reaches
        H.view(np.float32).flat[rng.integers(2 * H.size)] = rng.choice([np.nan, np.inf, -np.inf])
        return c32(H), "NaN"
    if form == "short":
        return c32(H[1:]), "wrong length"
    return c32(H) if form == "c32" else pmt.to_pmt(H.astype(complex)), H


def noise_of(form, rng):
    """Return a tag's key and value, and each carrier's arguments or the cause of its erasures."""
    levels = rng.uniform(0.1, 1, CARRIERS).astype(np.float32)
    return {
        "one": ("noise_var", float(levels[0]), [{"noise_var": levels[0]}] * CARRIERS),
        "each": ("noise_var", levels, [{"noise_var": level} for level in levels]),
        "diagonal": ("noise_cov", levels[:3], [{"noise_cov": levels[:3]}] * CARRIERS),
        "negative": ("noise_var", -1.0, "is negative"),
    }[form]


@settings(max_examples=80)
@given(CHANNELS, NOISES, st.booleans(), st.sampled_from([1, 7, 100]), st.booleans(), st.booleans())
def test_each_item_gets_the_last_tags_before_it(channels, noises, fixed, cut, fast, ahead):
    rng = np.random.default_rng(len(channels))
    y = gaussian(rng, COUNT, 3)
    covariances = np.eye(3) * rng.uniform(0.1, 1, (CARRIERS, 1, 1))
    H, H_at, noise_at = ["no csi tag"], 0, None  # a fault is a list, whose identity counts
    noise = [{"noise_cov": each} for each in covariances] if fixed else ["is not set"]
    tags, expected, errors, last = [], np.zeros((COUNT, 4), np.float32), [], None
    for item in range(COUNT):
        if item in channels:
            value, H = channel_of(channels[item], rng)
            H, H_at = [H] if isinstance(H, str) else H, item
            tags.append(tag(item, "csi", value))
        if item in noises:
            key, value, noise = noise_of(noises[item], rng)
            noise, noise_at = [noise] if isinstance(noise, str) else noise, item
            tags.append(tag(item, key, value))
        fault = next((each for each in (H, noise) if len(each) == 1), None)
        if fault is None:
            told = noise[(item - (H_at if noise_at is None else noise_at)) % CARRIERS]
            expected[item] = DETECTOR.llrs(y[[item]], H[(item - H_at) % CARRIERS], **told)
        elif fault is not last:
            errors.append((item, fault[0]))
        last = fault

    block = mimodet.mmse_detector(
        2, 3, "qpsk", "llrs", n_carriers=CARRIERS, noise_cov=covariances if fixed else None
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(vectors, "FAST", fast and vectors.FAST)
        patch.setattr(reading, "_WORTH_A_THREAD", 1 if ahead else 1000)
        found, sink = through(block, source(y, tags), cut=cut)
    assert_array_equal(found, expected)
    reported = tags_in(sink, "csi_error")
    assert [item for item, _ in reported] == [item for item, _ in errors]
    assert all(cause in told for (_, cause), (_, told) in zip(errors, reported, strict=True))


def test_the_last_channel_outlives_its_tag():
    """Its memory is overwritten here, as it may be once GNU Radio has dropped the tag."""
    rng = np.random.default_rng(0)
    y, H = gaussian(rng, 40, 3), gaussian(rng, 3, 2)
    block, value = mimodet.mmse_detector(2, 3, "qpsk", "llrs", noise_var=0.1), c32(H)
    run = block.detector.run

    def run_and_overwrite(call):
        call.first_cache = call.last_cache = None
        tally = run(call)
        pmt.c32vector_set(value, 0, 99)
        return tally

    block.detector.run = run_and_overwrite
    found, _ = through(block, source(y, [tag(0, "csi", value)]), cut=9)
    assert_array_equal(found, DETECTOR.llrs(y, H, 0.1))


def densely_tagged(symbols):
    """Vectors with a csi and another tag on every fifth, and their LLRs."""
    rng = np.random.default_rng(0)
    y, H = gaussian(rng, symbols * CARRIERS, 3), gaussian(rng, symbols, CARRIERS, 3, 2)
    tags = [
        tag(k * CARRIERS, key, value)
        for k in range(symbols)
        for key, value in (("csi", c32(H[k])), ("number", k))
    ]
    return y, tags, DETECTOR.llrs(y, H.reshape(-1, 3, 2), 0.1)


@pytest.mark.parametrize("form", ["vector", "streams"])
def test_many_tags_are_read_once_and_mostly_during_the_call_before(form, monkeypatch):
    (y, tags, expected), fetch, fetched = densely_tagged(3000), reading.TagReader._fetch, []

    def counted(reader, block, first, count):
        fetched.append((first, count))
        return fetch(reader, block, first, count)

    monkeypatch.setattr(reading.TagReader, "_fetch", counted)
    block = mimodet.mmse_detector(
        2, 3, "qpsk", "llrs", n_carriers=CARRIERS, noise_var=0.1, input=form
    )
    sources = [source(y, tags)]
    if form == "streams":
        sources = [source(y[:, 0]), source(y[:, 1], tags), source(y[:, 2])]
    found, sink = through(block, *sources, cut=1000)
    assert_array_equal(found, expected)
    assert tags_in(sink, "number") == [(k * CARRIERS, k) for k in range(3000)]
    assert sum(count for first, count in fetched if first) > len(y) / 2
    assert sum(count for _, count in fetched) < 1.5 * len(y)


def test_a_nan_among_many_tags_erases_its_whole_symbol_and_no_other():
    y, tags, expected = densely_tagged(3000)
    bad = np.arange(700, 3000, 199)
    for symbol in bad:
        pmt.c32vector_set(tags[2 * symbol].value, 17, np.nan)
    expected.reshape(3000, -1)[bad] = 0
    block = mimodet.mmse_detector(2, 3, "qpsk", "llrs", n_carriers=CARRIERS, noise_var=0.1)
    found, sink = through(block, source(y, tags), cut=1000)
    assert_array_equal(found, expected)
    assert [item for item, _ in tags_in(sink, "csi_error")] == list(bad * CARRIERS)
    assert block.detector.erasures == block.erasures() == len(bad) * CARRIERS


def test_a_call_takes_no_more_items_than_were_read_ahead():
    reader = reading.TagReader([None] * 3, 1, 1)
    reader.advance(reading.Tags(1), [reading.Tags(10)])
    assert reader.items_to_take(1000) == 10


def test_tags_are_moved_where_an_input_is_newer_than_the_output():
    added = []
    gateway = SimpleNamespace(
        nitems_read=lambda _: 0,
        nitems_written=lambda _: 100,
        get_tags_in_range=lambda *_: [tag(3, "key", 1)],
        add_item_tag=lambda *given: added.append(given[:2]),
    )
    reading.pass_tags(SimpleNamespace(gateway=gateway), 1, 1, 10)
    assert added == [(0, 103)]


def test_tags_that_were_read_ahead_do_not_outlast_their_stream():
    y, tags, expected = densely_tagged(600)
    block = mimodet.mmse_detector(2, 3, "qpsk", "llrs", n_carriers=CARRIERS, noise_var=0.1)
    block._tag_reader.advance(reading.Tags(1), [reading.Tags(10, {3: pmt.PMT_NIL})])
    assert_array_equal(through(block, source(y, tags))[0], expected)


@pytest.mark.parametrize(("buffer_items", "is_large"), [(65536, True), (0, False)])
def test_the_buffer_before_the_block_is_enlarged_at_each_start(buffer_items, is_large):
    block = mimodet.zf_detector(2, 4, "qpsk", buffer_items=buffer_items)
    for _ in range(2):
        graph, head = gr.top_block(), blocks.head(32, 100)
        graph.connect(blocks.null_source(32), head, block, blocks.null_sink(2))
        mimodet.run(graph)
        assert (head.max_output_buffer(0) >= 65535) == is_large
        graph.disconnect_all()
