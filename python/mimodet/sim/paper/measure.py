"""The paper's measurements other than error rates, each as a flowgraph."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..._types import Array
from ...blocks.detectors import stream as detector_blocks
from ...blocks.runtime.base import Block, run
from ...blocks.tag_values import csi_values
from ...channels.fading import Fading, complex_normal, noise_variance
from ...constellations import constellation_points
from ..flowgraph import Bench
from ..link import Contender, Link, Piece
from ..timing import seconds_per_item

ML_DECISION = "sphere"


def axis_marginals(points: Array) -> list[Array]:
    """Return, for each real dimension in use, the matrix that sums posteriors by its values."""
    axes = [np.round(part, 4) for part in (points.real, points.imag) if np.ptp(part) > 1e-4]
    return [(axis[:, None] == np.unique(axis)).astype(np.float32) for axis in axes]


class _Distance(Block):
    """The paper's sum of |P - Q| over one real dimension's values, averaged over dimensions."""

    def __init__(self, n_tx: int, points: Array, hard: bool) -> None:
        soft = (np.float32, n_tx * len(points))
        super().__init__("distance", [soft, (np.uint8, n_tx) if hard else soft], [], 0)
        self._size, self._hard, self._marginals = len(points), hard, axis_marginals(points)
        self.values: list[Array] = []

    def process(self, inputs: list[Array], outputs: list[Array]) -> int:
        exact, other = inputs
        other = np.eye(self._size, dtype=np.float32)[other] if self._hard else other
        error = (exact - other.reshape(exact.shape)).reshape(len(exact), -1, self._size)
        self.values.append(
            np.mean([np.abs(error @ m).sum(2).mean(1) for m in self._marginals], axis=0)
        )
        return len(exact)


def distances(shared: tuple[Link, Sequence[Contender]], piece: Piece) -> list[tuple[float, float]]:
    """Return each detector's mean distance to the exact posterior, and its standard error.

    The sphere decoder stands for the ML decision, written as a one-hot.
    """
    link, contenders = shared
    bench, sinks = Bench(link, piece), []
    exact = bench.attach(Contender.parse("exact", link), "posteriors")
    for contender in contenders:
        hard = contender.name == ML_DECISION
        sinks.append(_Distance(link.channel.n_tx, constellation_points(link.constellation), hard))
        bench.connect(exact, (sinks[-1], 0))
        bench.connect(bench.attach(contender, "symbols" if hard else "posteriors"), (sinks[-1], 1))
    run(bench)
    samples = [np.concatenate(sink.values) for sink in sinks]
    return [(float(s.mean()), float(s.std() / len(s) ** 0.5)) for s in samples]


def seconds_per_vector(
    link: Link, contender: Contender, snr_db: float, output: str, batch: int, seconds: float
) -> float:
    """Time a detector block that the scheduler hands at most `batch` vectors at once."""
    model, points, count = link.channel, constellation_points(link.constellation), 200
    rng, noise_var = np.random.default_rng(link.seed), noise_variance(snr_db, model.n_tx)
    H, _ = Fading(model, [link.seed], link.normalise, 0).take(count)
    x = rng.choice(points, (count, model.n_tx))
    y = np.einsum("brt,bt->br", H, x) + noise_var**0.5 * complex_normal(rng, count, model.n_rx)

    fixed, graph = model.fixed is not None, gr.top_block()
    block = getattr(detector_blocks, f"{contender.name}_detector")(
        *(model.n_tx, model.n_rx, points, output),
        noise_var=noise_var,
        csi="tags" if fixed else "stream",
        **contender.options,
    )
    block._quiet = True
    tag = gr.tag_utils.python_to_tag((0, pmt.intern("csi"), csi_values(H[:1])[0], pmt.PMT_F))
    for port, data in enumerate([np.tile(y, (10, 1))] if fixed else [y, H]):
        source = blocks.vector_source_c(data.ravel(), True, data[0].size, [tag] * fixed)
        source.set_min_output_buffer(4096)
        graph.connect(source, (block, port))
    graph.connect(block, blocks.null_sink(block.output_signature().sizeof_stream_item(0)))
    block.set_max_noutput_items(batch)
    return seconds_per_item(graph, block, seconds)
