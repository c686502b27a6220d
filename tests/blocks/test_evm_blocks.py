"""The blocks that are told a transmitter's EVM give what the arrays give."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, mimodet
from numpy.testing import assert_array_equal

from support.graphs import c32, frame, post, source, tag, tags_in, through
from support.problems import gaussian

RNG = np.random.default_rng(0)
Y, H = gaussian(RNG, 162, 3), gaussian(RNG, 3, 2)
CSI = tag(0, "csi", c32(H))
DET = mimodet.detector("auto", 2, 3, "16qam")


def test_a_stream_block_follows_its_setter():
    block = mimodet.auto_detector(2, 3, "16qam", "llrs", noise_var=0.1, evm_db=-10)
    for evm_db in (-10, -20, None):
        found, _ = through(block, source(Y, [CSI]), cut=50)
        assert_array_equal(found, DET.llrs(Y, H, 0.1, evm_db=evm_db))
        block.set_evm_db(-20 if evm_db == -10 else None)


def test_a_streamed_covariance_takes_it_too():
    block = mimodet.auto_detector(
        2, 3, "16qam", "llrs", csi="stream", noise_cov="stream", evm_db=-9
    )
    each = [np.tile(matrix.ravel(), (len(Y), 1)) for matrix in (H, np.eye(3) + 0j)]
    found, _ = through(block, *map(source, (Y, *each)))
    assert_array_equal(found, DET.llrs(Y, H, noise_cov=np.eye(3), evm_db=-9))


def test_it_is_not_dropped_silently_where_the_noise_is_unknown():
    found, sink = through(mimodet.auto_detector(2, 3, "16qam", evm_db=-20), source(Y, [CSI]))
    assert not found.any() and "no noise_var tag yet" in tags_in(sink, "csi_error")[0][1]


def test_the_iterative_decoder_uses_it_in_every_pass():
    link = mimodet.coded_modulation("ldpc-648-1/2", 2, "16qam")
    block = mimodet.iterative_decoder(link.code, 2, 3, "16qam", noise_var=0.1, evm_db=-10)
    found = through(block, source(Y, [CSI]))[0].reshape(2, -1)
    told, untold = (link.decode(DET, Y, H, 0.1, evm_db=evm_db) for evm_db in (-10, None))
    assert (told.passes == 3).all() and (told.bits != untold.bits).any()
    assert_array_equal(found, told.bits)


def test_each_frame_may_bring_its_own():
    block, graph = mimodet.frame_detector(3, output="llrs", evm_db=-10), gr.top_block()
    sinks = {port: blocks.message_debug() for port in ("pdus", "errors")}
    for port, sink in sinks.items():
        graph.msg_connect(block, port, sink, "store")
    entries = [{}, {"evm_db": -20}, {"evm_db": -np.inf}, {"evm_db": 3.0}, {"evm_db": "low"}]
    good = {"csi": c32(H), "constellation": "16qam"}
    post(block, *(frame(Y, **good, noise_var=0.1, **each) for each in entries), frame(Y, **good))
    post(block, pmt.cons(pmt.intern("done"), pmt.from_long(1)), port="system")
    mimodet.run(graph)
    for number, evm_db in enumerate((-10, -20, None)):
        found = pmt.to_python(pmt.cdr(sinks["pdus"].get_message(number)))
        assert_array_equal(found, DET.llrs(Y, H, 0.1, evm_db=evm_db).ravel())
    for number, cause in enumerate(("out of range", "wrong type", "no noise to add to")):
        assert cause in str(pmt.car(sinks["errors"].get_message(number)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mimodet.mmse_detector(2, 3, "qpsk", evm_db=3), "dB below 0"),
        (lambda: mimodet.frame_detector(3, evm_db=[-20]), "one number"),
        (lambda: mimodet.fullycon_detector(30, 60, "bpsk", evm_db=-20), "for evm_db use detnet"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
