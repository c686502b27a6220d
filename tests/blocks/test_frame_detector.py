"""The frame detector: a format for each PDU, bad PDUs, and the ends of a flowgraph."""

import gc
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet, pdu
from gnuradio.mimodet import detectors
from gnuradio.mimodet.blocks.runtime import messages, vectors
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from support.graphs import c32, frame, post, source, tag, wait_until
from support.problems import gaussian
from support.values import values

RNG = np.random.default_rng(0)
Y, H = gaussian(RNG, 30, 4), gaussian(RNG, 4, 2)
GOOD = {"csi": c32(H), "constellation": "qpsk", "noise_var": 0.5}
DONE = pmt.cons(pmt.intern("done"), pmt.from_long(1))


def stored(sink):
    pdus = [sink.get_message(k) for k in range(sink.num_messages())]
    return [(pmt.car(each), pmt.cdr(each)) for each in pdus]


def detect(block, *pdus):
    """Run the block to its end. Return the (metadata, data) of its frames and of its errors."""
    graph, sinks = gr.top_block(), (blocks.message_debug(), blocks.message_debug())
    for port, sink in zip(("pdus", "errors"), sinks, strict=True):
        graph.msg_connect(block, port, sink, "store")
    post(block, *pdus)
    post(block, DONE, port="system")
    mimodet.run(graph)
    return stored(sinks[0]), stored(sinks[1])


def entry(metadata, key):
    return pmt.to_python(pmt.dict_ref(metadata, pmt.intern(key), pmt.PMT_NIL))


@pytest.mark.parametrize("output", ["symbols", "llrs", "posteriors"])
@pytest.mark.parametrize("name", ["auto", "mmse"])
def test_each_frame_has_its_own_format(name, output):
    rng, pdus, expected = np.random.default_rng(1), [], []
    psk = np.exp(2j * np.pi * np.arange(4) / 4)
    formats = [(1, "bpsk"), (4, "16qam"), (2, ["qpsk", "64qam"]), (2, "1024qam"), (3, psk)]
    formats += [(2, "16qam/qpsk"), (5, "qpsk"), (2, psk.tolist())]
    for number, (n_tx, constellation) in enumerate(formats * 2):
        carriers, count = (1, 3, 20)[number % 3], int(rng.integers(1, 50))
        y, channels = gaussian(rng, count, 4), gaussian(rng, carriers, 4, n_tx)
        root, turn = gaussian(rng, carriers, 4, 6), np.arange(count) % carriers
        noise = root @ root.conj().transpose(0, 2, 1) if number % 2 else rng.random(carriers)
        key = "noise_cov" if number % 2 else "noise_var"
        csi = {"csi": c32(channels), "n_carriers": carriers}
        csi = csi if number < len(formats) else {"csi": channels.tolist()}
        pdus.append(frame(y, **csi, constellation=constellation, **{key: noise}, id=number))
        det = mimodet.detector(name, n_tx, 4, constellation)
        expected.append(getattr(det, output)(y, channels[turn], **{key: noise[turn]}))
    block = mimodet.frame_detector(4, name, output)
    frames, errors = detect(block, *pdus)
    assert (block.frames(), block.bad_pdus(), errors) == (len(pdus), 0, [])
    for (metadata, data), sent, wanted in zip(frames, pdus, expected, strict=True):
        assert pmt.equal(metadata, pmt.car(sent)) and pmt.to_python(data).dtype == wanted.dtype
        assert_array_equal(pmt.to_python(data), wanted.ravel())


@pytest.mark.parametrize("fallbacks", [False, True])
def test_priors_options_and_defaults(fallbacks, monkeypatch):
    if fallbacks:
        monkeypatch.setattr(vectors, "FAST", False)
        monkeypatch.setattr(messages.MessageBlock, "_has_system_handler", lambda self: False)
    prior, channels = RNG.normal(0, 2, (30, 8)), gaussian(RNG, 3, 4, 2)
    defaults = {"constellation": "16qam", "n_carriers": 3, "noise_cov": [1, 2, 3, 4]}
    block = mimodet.frame_detector(4, "kbest", "llrs", extrinsic=True, llr_scale=2, k=3, **defaults)
    frames, _ = detect(
        block, frame(Y, csi=c32(channels), prior=prior), frame(Y[:0], csi=H.tolist())
    )
    expected = mimodet.detector("kbest", 2, 4, "16qam", k=3).llrs(
        Y, np.tile(channels, (10, 1, 1)), noise_cov=[1, 2, 3, 4], prior=prior, extrinsic=True
    )
    assert_array_equal(pmt.to_python(frames[0][1]), 2 * expected.ravel())
    assert pmt.is_f32vector(frames[1][1]) and pmt.length(frames[1][1]) == 0


def without(key):
    return frame(Y, **{name: value for name, value in GOOD.items() if name != key})


BAD = {
    "the message has the wrong type, a PMT symbol": pmt.intern("hello"),
    "the message has the wrong type": pmt.cons(pmt.cons(pmt.PMT_T, pmt.PMT_T), c32(Y)),
    "the data has the wrong type": pmt.cons(pmt.make_dict(), pmt.init_u8vector(4, [1] * 4)),
    "the data has the wrong length": frame(Y.ravel()[1:], **GOOD),
    "has no csi": without("csi"),
    "has no constellation": without("constellation"),
    "has no noise_var": without("noise_var"),
    "csi has the wrong length": frame(Y, **GOOD | {"csi": c32(H.ravel()[1:])}),
    "csi has the wrong shape": frame(Y, **GOOD | {"csi": H.T.tolist()}),
    "csi could be several subcarriers": frame(Y, **GOOD | {"csi": c32([H] * 52)}),
    "n_carriers is out of range": frame(Y, **GOOD, n_carriers=0),
    "zf cannot take this": frame(Y, **GOOD | {"constellation": "17qam"}),
    "number of streams": frame(Y, **GOOD | {"csi": c32([H] * 3)}, n_carriers=1),
    "constellation has the wrong type": frame(Y, **GOOD | {"constellation": 16}),
    "noise_var is negative": frame(Y, **GOOD | {"noise_var": -3.0}),
    "noise_cov has the wrong length": frame(Y, **GOOD, noise_cov=np.ones(5)),
    "zf takes no prior; use auto": frame(Y, **GOOD, prior=np.ones(120)),
}


def test_a_bad_pdu_is_counted_and_reported_and_stops_nothing(capfd):
    block = mimodet.frame_detector(4, "zf", "llrs")
    frames, errors = detect(block, *(p for bad in BAD.values() for p in (bad, frame(Y, **GOOD))))
    assert len(frames) == block.frames() == block.bad_pdus() == len(BAD)
    for cause, (metadata, _) in zip(BAD, errors, strict=True):
        assert cause in entry(metadata, "error")
    assert "dropping PDU 1: the message has the wrong type" in "".join(capfd.readouterr())


def test_causes_come_from_a_bounded_set():
    pdus = [
        frame(Y, **GOOD | bad)
        for k in range(5, 55)
        for bad in (
            {"constellation": f"{k}x"},
            {"noise_var": -1.0 / k},
            {"prior": np.ones(k)},
            {"csi": c32(np.ones(4 * k + 1)), "n_carriers": k},
        )
    ]
    frames, errors = detect(mimodet.frame_detector(4, "mmse"), *pdus)
    assert not frames and len({entry(metadata, "error") for metadata, _ in errors}) == 4


@settings(max_examples=15)
@given(st.lists(values, min_size=8, max_size=8))
def test_any_metadata_is_taken_or_refused(found):
    keys = (*GOOD, "n_carriers", "noise_cov", "prior")
    pdus = [frame(Y, **GOOD | {key: value}) for key in keys for value in found]
    pdus += [pmt.cons(pmt.to_pmt(value), c32(Y)) for value in found]
    frames, errors = detect(mimodet.frame_detector(4, "mmse", "llrs"), *pdus)
    assert len(frames) + len(errors) == len(pdus)


def test_erasures_and_budget_hits_are_in_the_metadata():
    block = mimodet.frame_detector(4, "sphere", "llrs", max_nodes=1)
    frames, _ = detect(
        block,
        frame(Y, **GOOD | {"csi": [H.tolist(), (0 * H).tolist()]}),
        frame(Y, **GOOD, noise_cov=-np.eye(4)),
    )
    assert (
        "all zeros" in entry(frames[0][0], "csi_error") and entry(frames[0][0], "budget_hit") == 15
    )
    assert "positive definite" in entry(frames[1][0], "csi_error") and block.erasures() == 45
    assert pmt.to_python(frames[0][1]).reshape(30, 4).any(axis=1).tolist() == [True, False] * 15


def test_the_cache_is_bounded_and_keeps_what_is_in_use(monkeypatch):
    made, make = [], detectors.detector

    def counted(*arguments):
        made.append(weakref.ref(det := make(*arguments)))
        return det

    monkeypatch.setattr(detectors, "detector", counted)
    block, points = mimodet.frame_detector(4, "zf", cache_size=3), np.array([-1.0, 1.0])
    others = [frame(Y, **GOOD | {"constellation": k * points}) for k in range(1, 21)]
    detect(block, *(each for other in others for each in (frame(Y, **GOOD), other)))
    gc.collect()
    assert (block.frames(), len(made), sum(det() is not None for det in made)) == (40, 21, 3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"detector": "best"}, "detector must be one of"),
        ({"detector": "df", "output": "llrs"}, "the output of df"),
        ({"k": 3}, "auto has no option k"),
        ({"detector": "kbest", "k": 0}, "k must be"),
        ({"constellation": "17qam"}, "unknown constellation"),
        ({"noise_var": 1, "noise_cov": np.eye(4)}, "give one of them"),
        ({"detector": "zf", "output": "llrs", "extrinsic": True}, "takes no prior"),
    ],
)
def test_settings_that_cannot_work_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        mimodet.frame_detector(4, **arguments)


def test_a_finite_flowgraph_ends_by_itself_after_its_last_frame():
    entries = {**GOOD, "packet_len": Y.size}
    tags = [tag(k * Y.size, key, value) for k in range(300) for key, value in entries.items()]
    graph, sink = gr.top_block(), blocks.message_debug()
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.complex_t, "packet_len")
    block = mimodet.frame_detector(4, "kbest", k=256)
    graph.connect(source(np.tile(Y.ravel(), 300), tags), to_pdus)
    graph.msg_connect(to_pdus, "pdus", block, "pdus")
    graph.msg_connect(block, "pdus", sink, "store")
    mimodet.run(graph)
    assert sink.num_messages() == 300


def test_lock_and_unlock_lose_and_double_no_frame():
    graph, sink = gr.top_block(), blocks.message_debug()
    block = mimodet.frame_detector(4, "kbest", k=512)
    graph.msg_connect(block, "pdus", sink, "store")
    graph.start()
    for number in range(0, 60, 10):
        slow = GOOD | {"constellation": "256qam"}
        post(block, *(frame(np.tile(Y, (5, 1)), **slow, id=number + k) for k in range(10)))
        wait_until(lambda: block.frames() > number)  # noqa: B023
        graph.lock()
        graph.unlock()
    wait_until(lambda: sink.num_messages() >= 60)
    graph.stop()
    graph.wait()
    assert [entry(metadata, "id") for metadata, _ in stored(sink)] == list(range(60))


def test_the_block_goes_with_its_flowgraph():
    block = mimodet.frame_detector(4)
    detect(block, frame(Y, **GOOD))
    alive = weakref.ref(block)
    del block
    gc.collect()
    gc.collect()
    assert alive() is None
