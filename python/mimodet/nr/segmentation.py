"""How a transport block is cut into LDPC code blocks: TS 38.212, 5.2.2, 5.3.2 and 6.2."""

from __future__ import annotations

import bisect
import functools
from typing import NamedTuple

import numpy as np

from .._types import Array
from .base_graphs import BASE_GRAPH_1, BASE_GRAPH_2


class BaseGraph(NamedTuple):
    """The sizes of a base graph. Columns are Z bits wide."""

    table: str
    largest_block: int  # K_cb, in bits
    systematic_columns: int
    buffer_columns: int  # N / Z: all but the two columns that are never sent
    rv_columns: tuple[int, ...]  # where redundancy versions 0 to 3 start (table 5.4.2.1-2)


BASE_GRAPHS = {
    1: BaseGraph(BASE_GRAPH_1, 8448, 22, 66, (0, 17, 33, 56)),
    2: BaseGraph(BASE_GRAPH_2, 3840, 10, 50, (0, 13, 25, 43)),
}

# Table 5.3.2-1: the lifting sizes Z, each with its set index.
_SET_INDEX = {
    a << j: index
    for index, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for j in range(8)
    if a << j <= 384
}
_LIFTING_SIZES = sorted(_SET_INDEX)


class Segmentation(NamedTuple):
    """The code blocks of one transport block."""

    message_bytes: int  # B / 8: the transport block and its CRC
    code_blocks: int  # C
    lifting_size: int  # Z_c


def select_base_graph(tb_bits: int, rate: float) -> int:
    """Return the base graph for the target code rate of the first transmission (6.2.2)."""
    return 2 if tb_bits <= 292 or (tb_bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


def segment(tb_size: int, base_graph: int) -> Segmentation:
    """Return the segmentation of `tb_size` bytes."""
    graph = BASE_GRAPHS[base_graph]
    bits = 8 * tb_size + (24 if 8 * tb_size > 3824 else 16)
    count = 1 if bits <= graph.largest_block else -(-bits // (graph.largest_block - 24))
    if bits % (8 * count):
        raise ValueError(
            f"tb_size={tb_size} is no transport block size of NR: with its CRC it does not divide "
            f"into {count} equal code blocks of base graph {base_graph}. tb_size counts bytes"
        )
    block_bits = bits // count + (24 if count > 1 else 0)
    k_b = graph.systematic_columns
    if base_graph == 2 and bits <= 640:
        k_b = 9 if bits > 560 else 8 if bits > 192 else 6
    z = _LIFTING_SIZES[bisect.bisect_left(_LIFTING_SIZES, block_bits / k_b)]
    return Segmentation(bits // 8, count, z)


@functools.cache  # there are 102 in all
def lifted(base_graph: int, z: int) -> Array:
    """Return the row, column and shift of each block of the parity-check matrix, in order."""
    entries = np.array(BASE_GRAPHS[base_graph].table.split(), np.uint32).reshape(-1, 10)
    entries = entries[np.lexsort((entries[:, 1], entries[:, 0]))]
    return np.column_stack([entries[:, :2], entries[:, 2 + _SET_INDEX[z]] % np.uint32(z)])
