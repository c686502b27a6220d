"""10^8 vectors with bad tags mixed in. A process of its own, so that its memory is its own."""

import resource
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, mimodet

VECTORS, PERIOD, SPAN = 10**8, 100_000, 1000
H = np.array([[1, 0.5], [-0.5j, 2]], np.complex64)
BAD = [pmt.PMT_T, pmt.to_pmt(H[0]), pmt.to_pmt(H * np.nan), pmt.to_pmt([[1.0], [2.0, 3.0]])]

sent = np.random.default_rng(0).integers(4, size=(PERIOD, 2))
y = mimodet.constellation_points("qpsk")[sent] @ H.T
tags = []
for number, start in enumerate(range(0, PERIOD, SPAN)):
    value = BAD[number // 5 % 4] if number % 5 == 3 else pmt.to_pmt(H)
    tags.append(gr.tag_utils.python_to_tag((start, pmt.intern("csi"), value, pmt.PMT_F)))
    sent[start : start + SPAN] *= number % 5 != 3

graph = gr.top_block()
detector, counter = mimodet.zf_detector(2, 2, "qpsk"), mimodet.error_counter(2, "qpsk")
received, expected = (
    blocks.vector_source_c(y.ravel(), True, 2, tags),
    blocks.vector_source_b(sent.ravel().tolist(), True, 2),
)
head = blocks.head(16, VECTORS)
for block in (received, expected, head):
    block.set_min_output_buffer(0, 65536)
graph.connect(received, head, detector, (counter, 1))
graph.connect(expected, counter)
graph.start()
while counter.counts()["vectors"] < VECTORS // 10:
    time.sleep(0.01)
early = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
graph.wait()
growth = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / early

assert counter.counts()["vectors"] == VECTORS and counter.ber() == 0, counter.counts()
assert (detector.erasures(), detector.csi_errors()) == (VECTORS // 5, VECTORS // 5 // SPAN)
assert growth < 1.05, growth
print(f"{VECTORS} vectors; peak memory is {growth:.3f} times that after a tenth of them")
