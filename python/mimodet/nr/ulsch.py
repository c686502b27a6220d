"""The UL-SCH of TS 38.212, 6.2, and the scrambling of TS 38.211, 6.3.1.1, in both directions."""

from __future__ import annotations

import functools

import numpy as np

from .._kernels import ulsch as kernels
from .._types import Array
from ..simd import simd_target
from .grant import Grant
from .resources import constellation
from .segmentation import BASE_GRAPHS, lifted, segment

CERTAIN = kernels.CERTAIN  # the size of the priors in a code block that has passed
DEFAULT_ITERATIONS = 30
_NOTHING = np.empty((0, 0), np.float32)


def _kernel(grant: Grant) -> kernels.Ulsch:
    block = grant.tb_size, grant.base_graph, grant.tb_size_lbrm
    return _sized_kernel(*block, grant.rv, grant.n_data, grant.n_layers, grant.bits_per_symbol)


@functools.lru_cache(256)  # of 4 kB each
def _sized_kernel(
    tb_size: int, base_graph: int, tb_size_lbrm: int, rv: int, n_data: int, layers: int, order: int
) -> kernels.Ulsch:
    graph = BASE_GRAPHS[base_graph]
    _, code_blocks, z = segment(tb_size, base_graph)
    n_cb = graph.buffer_columns * z
    if tb_size_lbrm:  # N_ref of 5.4.2.1, with R_LBRM = 2/3
        n_cb = min(n_cb, 8 * tb_size_lbrm * 3 // (2 * code_blocks))
    k0 = graph.rv_columns[rv] * n_cb // (graph.buffer_columns * z) * z
    code = lifted(base_graph, z), z, graph.systematic_columns
    return kernels.Ulsch(*code, tb_size, code_blocks, n_cb, k0, n_data, layers, order)


def _c_init(grant: Grant) -> int:
    return grant.rnti * 2**15 + grant.data_scrambling_id


def encode(payload: bytes, grant: Grant) -> Array:
    """Return (n_data, layers) uint8 labels: the scrambled bits of each symbol, b(0) highest."""
    labels = np.empty((grant.n_data, grant.n_layers), np.uint8)
    _kernel(grant).encode(payload, _c_init(grant), labels, simd_target())
    return labels


def modulate(payload: bytes, grant: Grant) -> Array:
    """Return the (n_data, layers) complex64 symbols that carry a transport block."""
    return constellation(grant.bits_per_symbol).take(encode(payload, grant))


class UlschDecoder:
    """Decodes one transport block, over the passes of a receiver and over its retransmissions.

    LLRs are (n_data, layers, bits_per_symbol) natural logarithms, positive for 1, of the bits as
    they were sent: interleaved and scrambled.
    """

    def __init__(self, grant: Grant):
        message_bytes, code_blocks, _ = segment(grant.tb_size, grant.base_graph)
        self.grant = grant
        self.payload: bytes | None = None
        self.passed = np.zeros(code_blocks, bool)  # the code blocks whose CRC holds
        self._message = np.zeros(message_bytes, np.uint8)
        self._llrs: Array = _NOTHING
        # A row for each code block: the sum of the earlier transmissions, the same with this one
        # added, and what the LDPC decoder made of that.
        self._earlier: Array = _NOTHING
        self._soft: Array = _NOTHING
        self._extrinsic: Array = _NOTHING

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        return sum(array.nbytes for array in self._arrays())

    def decode(self, llrs: Array, iterations: int = DEFAULT_ITERATIONS) -> bool:
        """Decode the code blocks that have not passed, and tell whether the transport block has.

        The LLRs replace those of an earlier call for the same transmission. They are kept for
        `priors`, and must not change until then.
        """
        kernel = _kernel(self.grant)
        if not self._soft.size:
            length = max(kernel.length_in_use(), self._earlier.shape[1])
            self._soft = np.empty((len(self.passed), length), np.float32)
            self._extrinsic = np.empty_like(self._soft)
        self._llrs = np.ascontiguousarray(llrs, np.float32)
        if kernel.decode(self._arrays(), _c_init(self.grant), iterations, simd_target()):
            self.payload = self._message[: self.grant.tb_size].tobytes()
        elif self.passed.all():
            # Some code block has passed wrongly, or belongs to another transport block.
            self.passed[:] = False
            self._earlier = _NOTHING
            self._soft[:] = self._extrinsic[:] = 0
            self._llrs = np.zeros_like(self._llrs)
        return self.payload is not None

    def priors(self) -> Array:
        """Return what the code and earlier transmissions say of each bit, after `decode`."""
        grant = self.grant
        priors = np.empty((grant.n_data, grant.n_layers, grant.bits_per_symbol), np.float32)
        _kernel(grant).priors(self._arrays(), _c_init(grant), priors, simd_target())
        return priors

    def symbols(self) -> Array:
        """Return the (n_data, layers) symbols that were sent, once the CRC has passed."""
        if self.payload is None:
            raise ValueError("the transport block has not passed its CRC")
        return modulate(self.payload, self.grant)

    def release(self) -> None:
        """End this transmission, and keep only what a retransmission will be combined with."""
        if self._soft.size:
            self._earlier = self._soft
        self._llrs = self._soft = self._extrinsic = _NOTHING

    def continues(self, grant: Grant) -> bool:
        """Tell whether `grant` can be a retransmission of this transport block."""
        return (grant.tb_size, grant.base_graph) == (self.grant.tb_size, self.grant.base_graph)

    def retransmit(self, grant: Grant) -> None:
        """Begin another transmission of the same transport block."""
        if not self.continues(grant):
            raise ValueError(
                f"the retransmission of rnti {grant.rnti} in harq_id {grant.harq_id} must have the "
                f"tb_size={self.grant.tb_size} and base_graph={self.grant.base_graph} of the first "
                f"transmission, got {grant.tb_size} and {grant.base_graph}"
            )
        self.release()
        self.grant = grant

    def _arrays(self) -> tuple[Array, ...]:
        return self._llrs, self._earlier, self._soft, self._extrinsic, self.passed, self._message
