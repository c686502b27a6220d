"""The block that estimates from any pilots, in front of a detector block."""

import numpy as np
import pytest
from gnuradio import gr, mimodet

from support.fading_grid import Law, pattern, send
from support.graphs import sink_for, source, tag, tags_in, through

CARRIERS = np.r_[1:25, -24:0]  # in the FFT's order, around an empty centre
PILOTS = pattern("scattered", 49)
PILOTS[:, 24] = 0
DATA = ~PILOTS.any(2) & (np.arange(49) != 24) & (np.arange(14) != 9)[:, None]


def estimator(**changes):
    given = {
        "carriers": CARRIERS,
        "pilots": PILOTS[:, CARRIERS + 24],
        "data": DATA[:, CARRIERS + 24],
    }
    return mimodet.pilot_estimator(3, 64, **given | changes)


def frames(count):
    """Return (count, 14, 49, 3) grids, and their data's symbols in the order of the carriers."""
    rng, grids = np.random.default_rng(0), []
    sent = np.zeros((count, 14, 49, 2), int)
    for symbols in sent:
        y, symbols[~PILOTS.any(2)] = send(rng, Law(cfo=0.01).draw(rng, 14, 49, 3, 2), PILOTS, 0.002)
        grids.append(y)
    return np.array(grids, np.complex64), in_order(sent)


def in_order(values):
    return np.concatenate(values[:, :, CARRIERS + 24][:, DATA[:, CARRIERS + 24]])


def sources(symbols, tags=()):
    bins = np.zeros((len(symbols), 64, 3), complex)
    bins[:, np.arange(-24, 25)] = symbols
    return [source(bins[..., antenna], tags) for antenna in range(3)]


@pytest.mark.parametrize("cut", [7, 10_000])
def test_a_detector_block_after_it_equals_the_array_interface(cut):
    grids, sent = frames(3)
    graph, block = gr.top_block(), estimator()
    detector = mimodet.mmse_detector(2, 3, "qpsk", output="llrs", n_carriers=len(CARRIERS))
    sink, _ = sink_for(detector)
    for port, each in enumerate(sources(np.concatenate(grids))):
        graph.connect(each, (block, port))
    graph.connect(block, detector, sink)
    mimodet.run(graph, cut)

    found = [mimodet.estimate_channel(y, PILOTS, DATA) for y in grids]
    H, R = (
        in_order(np.array(a))
        for a in zip(*((f.H, f.total_cov(np.s_[:])) for f in found), strict=True)
    )
    llrs = np.reshape(sink.data(), (-1, 4))
    assert llrs == pytest.approx(detector.detector.llrs(in_order(grids), H, noise_cov=R), rel=1e-3)
    assert np.mean((llrs > 0).reshape(-1, 2, 2) @ [2, 1] != sent) < 0.002
    assert tags_in(sink, "packet_len") == [(k * DATA.sum(), DATA.sum()) for k in range(3)]
    assert detector.csi_errors() == 0


def test_a_tag_starts_a_frame_anew():
    grids, _ = frames(3)
    symbols = np.concatenate([grids[0], grids[0, :5], grids[1], grids[2], grids[2, :3]])
    block = estimator(length_key="slot", csi_key="H", noise_cov_key="R")
    y, sink = through(block, *sources(symbols, [tag(19, "slot", 0)]))
    assert np.array_equal(y, in_order(grids))
    assert [len(tags_in(sink, key)) for key in ("slot", "H", "R")] == [3, 3 * 13, 3 * 13]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"carriers": CARRIERS[1:]}, r"\(symbols, 47, n_tx\) to match the carriers"),
        ({"data": np.zeros((14, 48), bool)}, "no data"),
        ({"delays": (-0.2, 0.2)}, "narrow it"),
    ],
)
def test_what_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        estimator(**changes)


def test_tags_that_no_detector_would_take_are_refused():
    with pytest.raises(ValueError, match="split the subcarriers"):
        mimodet.pilot_estimator(128, 2048, range(-600, 600), pattern("comb", 1200))
