"""LDPC codes: a systematic encoder, and a layered decoder with soft output."""

from __future__ import annotations

import hashlib
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from .._kernels import codes as kernels
from .._types import Array
from ..simd import simd_target
from . import matrix, words

DEFAULT_ITERATIONS = 30
MAX_ITERATIONS = 1000
# A bit's checks share 16 bits of range, which leaves each an LLR of 8 at this weight.
MAX_COLUMN_WEIGHT = 64


class Decoded(NamedTuple):
    """What `decode_soft` returns. LLRs are of all n bits, in the unit of those it was given."""

    bits: Array  # (..., k) message bits
    valid: Array  # (...) whether every check holds
    llrs: Array  # (..., n) posteriors
    extrinsic: Array  # (..., n) what the checks added, which is exact however large the input


class LdpcCode:
    """A binary LDPC code with `k` message bits in a word of `n`. `code` makes one.

    The message stands in the word at `message_places`: the first k, if the matrix allows it.
    A punctured code's word is the columns `sent`, and `message_places` counts all columns.
    Decoding is layered belief propagation. It stops when all checks hold, or after `iterations`.
    """

    def __init__(
        self,
        name: str,
        checks: matrix.Checks,
        iterations: int = DEFAULT_ITERATIONS,
        sent: Array | None = None,
    ):
        self.name, self._checks, self._sent = name, checks, sent
        self.n = checks.n if sent is None else len(sent)
        self.iterations = limits.whole_number("iterations", iterations, 1, MAX_ITERATIONS)
        if (weight := np.bincount(checks.columns, minlength=1).max()) > MAX_COLUMN_WEIGHT:
            raise ValueError(
                f"{name} has a bit in {weight} checks, and the most is {MAX_COLUMN_WEIGHT}; "
                "is it a generator matrix? Give the sparse parity-check matrix"
            )
        try:
            reduced = matrix.echelon(checks)
        except ValueError as error:
            raise ValueError(f"cannot use {name}: {error}") from None
        self.k = checks.n - len(reduced)
        if not 0 < self.k < checks.n:
            raise ValueError(
                f"{name} has {len(reduced)} independent checks on {checks.n} bits, so it is no code"
                + ("; is it transposed? Bits are columns" if checks.m > checks.n else "")
            )
        if self.k >= self.n:
            raise ValueError(f"{name} sends only {self.n} bits for {self.k}; puncture fewer")
        self.rate = self.k / self.n
        self.message_places = np.setdiff1d(np.arange(checks.n), list(reduced))
        in_front = self.message_places[-1] == self.k - 1
        self._places = slice(self.k) if in_front else self.message_places
        self._pieces = -(-checks.n // 64)
        self._equations = self._packed(reduced)
        self._z, self._edges = matrix.blocks(checks)
        self._make_kernels()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_parity": None, "_kernel": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._make_kernels()

    def __repr__(self) -> str:
        return f"code({self.name!r}, iterations={self.iterations})"

    def parity_checks(self) -> Any:
        """Return the parity-check matrix, as a SciPy sparse matrix of uint8."""
        from scipy import sparse

        m, n, rows, columns = self._checks
        return sparse.csr_matrix((np.ones(len(rows), np.uint8), (rows, columns)), (m, n))

    @property
    def digest(self) -> str:
        """Tells this matrix from others, in stored results."""
        sizes = np.array(
            [self._checks.n, self._z, *(() if self._sent is None else self._sent)], np.uint32
        )
        return hashlib.sha256(sizes.tobytes() + self._edges.tobytes()).hexdigest()[:16]

    def encode(self, bits: Any) -> Array:
        """Return the (..., n) uint8 words for (..., k) message bits."""
        bits = words.as_bits(bits)
        if bits.shape[-1] != self.k:
            raise ValueError(f"a row of bits must have k = {self.k} values, got {bits.shape[-1]}")
        rows = bits.reshape(-1, self.k)
        coded = np.empty((len(rows), self.n), np.uint8)
        for batch in words.batches(len(rows), self.n):
            spread = np.zeros((len(rows[batch]), 64 * self._pieces), np.uint8)
            spread[:, self._places] = rows[batch]
            packed = np.packbits(spread, axis=1, bitorder="little")
            self._parity.fill(packed.view(np.uint64))
            word = np.unpackbits(packed, axis=1, count=self._checks.n, bitorder="little")
            coded[batch] = word if self._sent is None else word[:, self._sent]
        return coded.reshape(*bits.shape[:-1], self.n)

    def decode(self, llrs: Any) -> Array:
        """Return (..., k) uint8 messages for (..., n) LLRs.

        Positive means 1, at any scale. 0 and NaN say nothing of a bit, as if it were punctured,
        and infinity says that it is known, as if it were shortened.
        """
        return self.run(self._checked(llrs), soft=False, calibrated=False)[0]

    def decode_soft(self, llrs: Any, *, calibrated: bool = False) -> Decoded:
        """Decode, and also return each word's validity and the LLRs of all its bits.

        With `calibrated`, the LLRs are trusted to be natural logarithms. The soft output is then
        true for a word that fails too, which iterative detection needs.
        """
        llrs = self._checked(llrs)
        bits, valid, extrinsic = self.run(llrs, soft=True, calibrated=calibrated)
        with np.errstate(over="ignore", invalid="ignore"):
            posteriors = llrs + extrinsic
        np.copyto(posteriors, extrinsic, where=np.isnan(posteriors))
        return Decoded(bits, valid, posteriors, extrinsic)

    def _checked(self, llrs: Any) -> Array:
        array = words.as_llrs(llrs)
        if array.shape[-1] != self.n:
            raise ValueError(f"a row of llrs must have n = {self.n} values, got {array.shape[-1]}")
        return array

    def run(self, llrs: Array, soft: bool, calibrated: bool) -> tuple[Array, Array, Array]:
        """For use within the package: checked LLRs to bits, validity and any extrinsic LLRs."""
        shape, rows = llrs.shape[:-1], llrs.reshape(-1, self.n)
        if self._sent is not None:
            given, rows = rows, np.zeros((len(rows), self._checks.n), rows.dtype)
            rows[:, self._sent] = given
        bits, valid = np.empty((len(rows), self.k), np.uint8), np.empty(len(rows), bool)
        extrinsic = np.empty((len(rows), rows.shape[1] if soft else 0), np.float32)
        powers = np.zeros((len(rows), 1), int)
        for batch in words.batches(len(rows), self.n, words.LANES if self._z == 1 else 1):
            single, exponents = words.single_precision(rows[batch], rescale=not calibrated)
            word = np.empty(single.shape, np.uint8)
            outputs = word, valid[batch], extrinsic[batch]
            self._kernel.decode(single, self.iterations, bool(calibrated), *outputs, self._target)
            bits[batch] = word[:, self._places]
            if exponents is not None:
                powers[batch] = exponents
        if soft and self._sent is not None:
            extrinsic = extrinsic[:, self._sent]
        if soft and powers.any():
            with np.errstate(over="ignore"):
                extrinsic = np.ldexp(extrinsic.astype(llrs.dtype), powers)
        return (
            bits.reshape(*shape, self.k),
            valid.reshape(shape),
            extrinsic.reshape(*shape, extrinsic.shape[1]),
        )

    def _make_kernels(self) -> None:
        self._parity = kernels.Parity(self._pieces, *self._equations)
        self._kernel = kernels.Ldpc(self._checks.n, self.k, self._z, self._edges)
        self._target = simd_target()

    def _packed(self, reduced: dict[int, int]) -> tuple[Array, Array, Array, Array]:
        """Return the checks as lib/codes/parity.h takes them."""
        checks, size, parts = list(reduced.values()), 8 * self._pieces, []
        for batch in words.batches(len(checks), size):
            dense = b"".join(check.to_bytes(size, "little") for check in checks[batch])
            pieces = np.frombuffer(dense, np.uint64).reshape(-1, self._pieces)
            used = pieces != 0
            parts.append((used.sum(1), used.nonzero()[1].astype(np.uint32), pieces[used]))
        counts, places, masks = map(np.concatenate, zip(*parts, strict=True))
        return np.array(list(reduced), np.uint32), counts.cumsum(dtype=np.uint32), places, masks
