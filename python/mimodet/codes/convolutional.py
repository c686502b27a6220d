"""The K = 7 convolutional code of 802.11, and its punctured rates."""

from __future__ import annotations

import functools
from fractions import Fraction
from typing import Any

import numpy as np

from .. import limits
from .._kernels import codes as kernels
from .._types import Array
from ..simd import simd_target
from . import words

MEMORY = 6
MAX_MESSAGE_BITS = 1 << 28
# Shorter tail-biting words are not all different once they are punctured.
MIN_TAIL_BITING_BITS = 16
# The delays that each output sums: the generators 133 and 171, in octal.
_TAPS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))
# Which of A0 B0 A1 B1 ... are sent, as in IEEE 802.11.
PUNCTURING = {"1/2": "11", "2/3": "1110", "3/4": "111001", "5/6": "1110011001"}


class ConvolutionalCode:
    """The K = 7 code with the generators 133 and 171 (octal), and a Viterbi decoder.

    `rate` is "1/2", "2/3", "3/4" or "5/6", punctured as in 802.11. Messages have any length,
    unless `k` fixes it; `n` is then the length of a word.

    A terminated word starts in state 0. `encode` adds the six zeros that lead back there, and
    `decode` drops them. A tail-biting word starts in the state that its last six bits leave, so
    nothing is added. At rate 1/2 that is, bit for bit and in the same order, what gr-fec's
    `cc_encoder_make(k, 7, 2, [109, 79], 0, CC_TAILBITING)` sends: 109 and 79 are 133 and 171
    read from the other end. The terminated word is likewise that of CC_TERMINATED.
    """

    def __init__(self, rate: str = "1/2", *, k: int | None = None, tail_biting: bool = False):
        self._sent = [c == "1" for c in PUNCTURING[limits.one_of("rate", rate, tuple(PUNCTURING))]]
        if not isinstance(tail_biting, (bool, np.bool_)):
            raise ValueError(f"tail_biting must be True or False, got {tail_biting!r}")
        self.name, self.tail_biting = f"conv-{rate}", bool(tail_biting)
        self._nominal_rate = Fraction(rate)
        self._shortest = MIN_TAIL_BITING_BITS if tail_biting else 1
        self._kernel = kernels.Convolutional(self._sent, self.tail_biting)
        self._target = simd_target()
        self.k = None if k is None else self._checked_length("k", k)
        self.n = None if k is None else self.coded_bits(k)

    def __reduce__(self) -> tuple[Any, ...]:
        make = functools.partial(ConvolutionalCode, k=self.k, tail_biting=self.tail_biting)
        return make, (str(self._nominal_rate),)

    def __repr__(self) -> str:
        return f"code({self.name!r}, k={self.k}, tail_biting={self.tail_biting})"

    @property
    def rate(self) -> float:
        """Message bits for each coded bit: k / n, or without `k`, that of a long word."""
        return self.k / self.n if self.k and self.n else float(self._nominal_rate)

    def coded_bits(self, k: int) -> int:
        """Return the length of the word for a message of `k` bits."""
        return self._kernel.coded_bits(self._checked_length("k", k))

    def encode(self, bits: Any) -> Array:
        """Return the (..., n) uint8 words for (..., k) message bits."""
        bits = words.as_bits(bits)
        k = self._checked_length("the length of a row of bits", bits.shape[-1])
        if self.k not in (None, k):
            raise ValueError(f"a row of bits must have k = {self.k} values, got {k}")
        zeros = np.zeros((*bits.shape[:-1], MEMORY), np.uint8)
        parts = [bits[..., -MEMORY:], bits] if self.tail_biting else [zeros, bits, zeros]
        history = np.concatenate(parts, axis=-1)
        steps = history.shape[-1] - MEMORY
        coded = np.empty((*bits.shape[:-1], self.coded_bits(k)), np.uint8)
        outputs = [np.zeros_like(history[..., MEMORY:]) for _ in _TAPS]
        for output, taps in zip(outputs, _TAPS, strict=True):
            for delay in taps:
                output ^= history[..., MEMORY - delay :][..., :steps]
        places = np.flatnonzero(self._sent)
        for i, place in enumerate(places):
            coded[..., i :: len(places)] = outputs[place % 2][
                ..., place // 2 :: len(self._sent) // 2
            ]
        return coded

    def decode(self, llrs: Any) -> Array:
        """Return the most likely (..., k) uint8 messages for (..., n) LLRs.

        Positive means 1, at any scale. 0 and NaN say nothing of a bit, and infinity that it is
        known. Punctured bits are left out, as `encode` leaves them out.
        """
        llrs = words.as_llrs(llrs)
        n = llrs.shape[-1]
        k = self._message_bits(n)
        rows = llrs.reshape(-1, n)
        bits = np.empty((len(rows), k), np.uint8)
        for batch in words.batches(len(rows), n):
            single, _ = words.single_precision(rows[batch])
            self._kernel.decode(k, single, bits[batch], self._target)
        return bits.reshape(*llrs.shape[:-1], k)

    def _extrinsic(self, llrs: Array) -> Array:
        """Return what the code adds to each of (..., n) float32 LLRs, by the max-log BCJR."""
        extrinsic = np.array(llrs, np.float32, order="C")
        self._kernel.make_extrinsic(self._message_bits(llrs.shape[-1]), extrinsic, self._target)
        return extrinsic

    def _checked_length(self, name: str, k: Any) -> int:
        return limits.whole_number(name, k, self._shortest, MAX_MESSAGE_BITS)

    def _message_bits(self, n: int) -> int:
        if self.k is not None:
            if n != self.n:
                raise ValueError(f"a row of llrs must have n = {self.n} values, got {n}")
            return self.k
        steps = n * self._nominal_rate.numerator // self._nominal_rate.denominator
        k = max(steps - (0 if self.tail_biting else MEMORY), self._shortest)
        if k > MAX_MESSAGE_BITS or self._kernel.coded_bits(k) != n:
            raise ValueError(
                f"no codeword of {self.name} has {n} bits; a message of {k} bits has "
                f"{self.coded_bits(k)}, and one of {k + 1} has {self.coded_bits(k + 1)}"
            )
        return k
