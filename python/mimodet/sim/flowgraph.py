"""One piece of a sweep, as a GNU Radio flowgraph."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..blocks import gr
from ..blocks.codes.coders import coded_mapper
from ..blocks.codes.iterative import iterative_decoder
from ..blocks.codes.words import BIT_BUFFER_ITEMS
from ..blocks.detectors import stream as detector_blocks
from ..blocks.runtime.base import DONE, Block, run
from ..blocks.simulation.channel import mimo_channel
from ..blocks.simulation.counter import bit_errors, error_counter
from ..blocks.simulation.symbols import symbol_mapper, symbol_source
from ..constellations import Alphabet
from .coded import MessageRecorder
from .counts import Counts
from .link import Contender, Link, Piece

# Below this coherence length a stream of matrices costs less than a tag for each.
_STREAM_BELOW = 64


class Bench(gr.top_block):  # type: ignore[misc]
    """A source, a mapper and a channel, to which detectors are attached."""

    def __init__(self, link: Link, piece: Piece) -> None:
        super().__init__("mimodet")
        model, seed = link.channel, link.seed << 64 | piece.number
        if model.matrices is not None:
            # Neighbours in a measured file are alike, so a short run must not take them in order.
            order = np.random.default_rng([5, seed]).permutation(len(model.matrices))
            model = model.picked(order[: piece.vectors])
        self.link = link
        coherence = 2**62 if link.unchanging else link.coherence
        self._csi = "stream" if coherence < _STREAM_BELOW else "tags"
        self._items = max(min(piece.vectors, 16384), 64)
        sending = model.n_tx, link.constellation
        mapper: Block
        if coded := link.modulation:
            bits, room = (
                -(-piece.vectors // coded.vectors) * coded.k,
                BIT_BUFFER_ITEMS + 4 * coded.k,
            )
            self.source = symbol_source(1, "bpsk", seed=seed, vectors=bits, buffer_items=room)
            mapper = coded_mapper(coded.code, *sending, buffer_items=self._items)
        else:
            self.source = symbol_source(
                *sending, seed=seed, vectors=piece.vectors, buffer_items=4 * self._items
            )
            mapper = symbol_mapper(*sending, buffer_items=self._items)
        self.channel = mimo_channel(
            *(model.n_tx, model.n_rx, piece.snr_db, model),
            coherence=coherence,
            normalise=link.normalise,
            csi_error=link.estimation_var,
            evm_db=link.evm_db,
            noise_var_error_db=link.noise_var_error_db,
            interferers=link.interferers.count,
            interference_db=link.interferers.level_db if link.interferers.count else None,
            constellation=link.constellation,
            csi=self._csi,
            seed=seed,
            buffer_items=self._items,
        )
        self.connect(self.source, mapper, self.channel)

    def attach(self, contender: Contender, output: str = "symbols") -> Any:
        """Connect a detector block to the channel, or on a coded link a decoder, and return it."""
        link, make = self.link, getattr(detector_blocks, f"{contender.name}_detector")
        with contender.local_options() as options:
            sizes = link.channel.n_tx, link.channel.n_rx, link.constellation
            if self._csi == "stream" and link.interferers.count:
                options["noise_cov"] = "stream"
            if link.modulation:
                options |= {"detector": contender.name, "passes": contender.passes}
                block = iterative_decoder(link.modulation.code, *sizes, csi=self._csi, **options)
            else:
                block = make(*sizes, output, csi=self._csi, buffer_items=self._items, **options)
        block._quiet = True  # the results report erasures and budget hits
        for port in range(self.channel.output_signature().max_streams()):
            self.connect((self.channel, port), (block, port))
        return block


def _axis_errors(streams: Sequence[Array], sent: Array, decided: Array) -> Array:
    """Return the number of wrong units in each symbol: on a grid, I and Q count apart."""
    errors = np.empty(sent.shape, np.uint8)
    for points in {id(points): points for points in streams}.values():
        alphabet, own = Alphabet.of(points), [each is points for each in streams]
        position = np.argsort(alphabet.symbols)
        on_axes = [np.divmod(position[s[:, own]], len(alphabet.values)) for s in (sent, decided)]
        errors[:, own] = np.not_equal(*on_axes).sum(axis=0)
    return errors


class Recorder(error_counter):
    """An error counter that also keeps the wrong vectors, and ends at a deadline."""

    def __init__(self, link: Link, deadline: float) -> None:
        super().__init__(link.channel.n_tx, link.constellation)
        self._link, self._deadline = link, deadline
        self._wrong: list[tuple[Array, Array, Array]] = []

    def process(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Count, and note which vectors are wrong."""
        first = self.nitems_read(0)
        if first and time.monotonic() > self._deadline:
            return DONE
        items = np.unique(np.flatnonzero(inputs[0] != inputs[1]) // inputs[0].shape[1])
        self._wrong.append((first + items, inputs[0][items], inputs[1][items]))
        return super().process(inputs, outputs)

    def result(self) -> dict[str, int]:
        """Return the fields of Counts that the errors give."""
        items, sent, decided = (np.concatenate(part) for part in zip(*self._wrong, strict=True))
        errors = {
            "bit": bit_errors(sent, decided),
            "symbol": sent != decided,
            "axis": _axis_errors(self._link.streams, sent, decided),
        }
        counts, cluster = self.counts(), self._link.cluster
        found = {"vectors": counts["vectors"], "vector_errors": counts["vector_errors"]}
        found["draws"] = -(-counts["vectors"] // cluster)
        for unit, wrong in errors.items():
            by_draw = np.bincount(items // cluster, wrong.sum(axis=1)).astype(np.int64)
            found |= {
                f"{unit}_errors": int(by_draw.sum()),
                f"{unit}_squares": int(by_draw @ by_draw),
            }
        return found


def run_piece(link: Link, contender: Contender, piece: Piece) -> Counts:
    """Run one detector over one piece."""
    bench = Bench(link, piece)
    block = bench.attach(contender)
    began = time.monotonic()
    deadline, coded = np.inf if piece.seconds is None else began + piece.seconds, link.modulation
    recorder = MessageRecorder(coded, link.cluster, deadline) if coded else Recorder(link, deadline)
    bench.connect(bench.source, (recorder, 0))
    bench.connect(block, (recorder, 1))
    run(bench)
    found = recorder.result()
    if coded:
        found["passes"] = round(block.mean_passes() * found["blocks"])
    return Counts(
        **found,
        erasures=block.erasures(),
        budget_hits=block.budget_hits(),
        seconds=time.monotonic() - began,
    )
