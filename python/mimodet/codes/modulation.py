"""A code's words on MIMO vectors, and the receiver that iterates between detector and decoder."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from .._types import Array
from ..constellations import bits_per_symbol, stream_points, symbol_type
from ..detectors import Detector, inputs
from ..detectors.auto import Auto
from . import fixed_length, words
from .ldpc import LdpcCode
from .selection import Arrays, Pieces, Words

DEFAULT_PASSES, MAX_PASSES = 3, 100
# MMSE-PIC uses priors to cancel the other streams, which goes better if they keep some of the
# detector's own last word. Every other detector would count that twice, and loses by it.
OWN_SHARE = {"mmse": np.float32(0.6)}
# A short list makes LLRs too large, so the decoder finds their scale for itself.
_OVERCONFIDENT = ("kbest",)
_REFITS = 2  # of the noise; the second starts from better decisions
_OUTLIER = 6  # times a word's mean residual


class Received(NamedTuple):
    """What `coded_modulation.decode` returns, for each word."""

    bits: Array  # (words, k) the message
    valid: Array  # (words,) whether all checks hold; always true for a convolutional code
    passes: Array  # (words,) how many it took


def _hashes(seed: int, count: int) -> Array:
    """SplitMix64's outputs. NumPy's shuffles may change, and the two ends of a link must agree."""
    x = np.uint64(seed) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ x >> np.uint64(shift)) * np.uint64(factor)
    hashes: Array = x ^ x >> np.uint64(31)
    return hashes


def _order(interleaver: Any, n: int) -> Array:
    if interleaver is None:
        return np.arange(n)
    if np.ndim(interleaver) == 0:
        return np.argsort(_hashes(limits.whole_number("interleaver", interleaver, 0, 2**63), n))
    order = np.asarray(interleaver)
    if order.dtype.kind not in "iu" or not np.array_equal(np.sort(order), np.arange(n)):
        raise ValueError(f"interleaver must be a seed, None, or each of 0 to {n - 1} once")
    return order.astype(np.intp)


class coded_modulation:
    """Messages to MIMO vectors and back: a code, an interleaver and the constellations.

    A word is interleaved, and fills `vectors` vectors: stream by stream, each symbol's MSB first.
    What is left of its last vector is filled with fixed bits.

    Args:
        code: What `mimodet.code` takes or returns. A convolutional code without k gets 1000.
        n_tx: Transmitted streams.
        constellation: As for `mimodet.detector`, with a power of two of points.
        interleaver: The seed of a pseudo-random order; None for none; or an array, whose entry i
            is the place in the word of the i-th bit sent.

    """

    def __init__(self, code: Any, n_tx: int, constellation: Any, *, interleaver: Any = 0) -> None:
        self.code, self.k, self.n = fixed_length(code)
        self.n_tx = limits.whole_number("n_tx", n_tx, 1, limits.MAX_TX)
        self._streams = stream_points(constellation, self.n_tx)
        widths = np.array([bits_per_symbol(points) for points in self._streams])
        self._bits = int(widths.sum())
        self.vectors = -(-self.n // self._bits)
        self._order = _order(interleaver, self.n)
        self._places = np.argsort(self._order)

        # Behind a word stand a 0 and a 1, for the filling and for the levels that a stream lacks.
        filling = self.n + (_hashes(0, self.vectors * self._bits - self.n) % 2).astype(np.intp)
        sent = np.concatenate([self._order, filling]).reshape(self.vectors, self._bits)
        level = np.arange(widths.max())[::-1, None]
        present = np.maximum(widths.cumsum() - 1 - level, 0)
        self._sources = np.where(level < widths, sent[:, present], self.n).transpose(1, 0, 2).copy()
        self._points = np.concatenate(self._streams)
        self._offsets = (1 << widths).cumsum() - (1 << widths)

    def symbols(self, bits: ArrayLike) -> Array:
        """Return (words * vectors, n_tx) indices into the constellation, for (words, k) bits."""
        coded = self.code.encode(bits).reshape(-1, self.n)
        extended = np.empty((len(coded), self.n + 2), np.uint8)
        extended[:, : self.n], extended[:, self.n :] = coded, (0, 1)
        symbols = np.zeros((len(coded), self.vectors, self.n_tx), symbol_type(self._streams))
        for sources in self._sources:
            symbols += symbols
            symbols |= extended.take(sources, axis=1)
        return symbols.reshape(-1, self.n_tx)

    def encode(self, bits: ArrayLike) -> Array:
        """Return x, as (words * vectors, n_tx) complex64 points, for (words, k) bits."""
        symbols = self.symbols(bits)
        alike = all(points is self._streams[0] for points in self._streams)
        points: Array = self._points.take(symbols if alike else symbols + self._offsets)
        return points

    def decode(
        self,
        detector: Detector,
        y: ArrayLike,
        H: ArrayLike,
        noise_var: ArrayLike | None = None,
        *,
        noise_cov: ArrayLike | None = None,
        evm_db: ArrayLike | None = None,
        passes: int | None = None,
    ) -> Received:
        """Detect and decode (words * vectors, n_rx) vectors. The arguments are a detector's.

        Each further pass gives the detector what the decoder has learnt, as priors. A word whose
        checks hold takes no further pass. `passes` is 3 by default, or 1 where no more are
        possible: with a convolutional code, or a detector that takes no priors.

        With `auto`, a word in doubt is also checked against the noise that was stated. Where its
        residuals show another level or a transmitter's distortion, it is decoded again with those.
        """
        passes = self.checked_passes(detector, passes)
        y, H = inputs.signal_and_channel(y, H, self.n_tx, detector.n_rx)
        if len(y) % self.vectors:
            raise ValueError(f"y must hold whole codewords of {self.vectors} vectors, got {len(y)}")
        source = Arrays(
            detector,
            self.vectors,
            y=y,
            H=H,
            noise_var=None if noise_var is None else inputs.variances(noise_var, len(y)),
            noise_cov=None
            if noise_cov is None
            else inputs.covariances(noise_cov, len(y), detector.n_rx)[0],
            evm_db=None if evm_db is None else inputs.evms_db(evm_db, len(y)),
        )
        return self.iterate(detector, source, len(y) // self.vectors, passes)

    # The members below serve the blocks and commands. They are not part of the public surface.

    def checked_passes(self, detector: Detector, passes: Any) -> int:
        """Return `passes` or its default, or refuse it or the detector."""
        if not isinstance(detector, Detector):
            raise ValueError(f"expected what mimodet.detector returns, got {detector!r}")
        if [len(p) for p in detector.streams] != [len(p) for p in self._streams]:
            raise ValueError(f"{detector} does not fit; give both the same n_tx and constellation")
        detector.item("llrs")
        if passes is None:
            passes = (
                DEFAULT_PASSES if isinstance(self.code, LdpcCode) and detector.takes_prior else 1
            )
        count = limits.whole_number("passes", passes, 1, MAX_PASSES)
        if count > 1:
            if not isinstance(self.code, LdpcCode):
                raise ValueError(
                    f"{self.code.name} has no soft output to iterate on; use one pass, or LDPC"
                )
            try:
                detector.check_prior()
            except ValueError as error:
                raise ValueError(f"{error}, or one pass") from None
        return count

    def iterate(self, detector: Detector, source: Words, count: int, passes: int) -> Received:
        """Decode `count` words."""
        found = self._undecoded(count)
        for batch in words.batches(count, self.n, words.LANES):
            chosen = np.arange(*batch.indices(count))
            decoded = self._attempt(detector, source, chosen, passes, _REFITS)
            for whole, part in zip(found, decoded, strict=True):
                whole[batch] = part
        return found

    def _undecoded(self, count: int) -> Received:
        return Received(
            np.empty((count, self.k), np.uint8), np.ones(count, bool), np.zeros(count, int)
        )

    def _attempt(
        self, detector: Detector, source: Words, chosen: Array, passes: int, refits: int
    ) -> Received:
        """Decode some words, and those again whose noise proves to be other than was stated."""
        detected = source.llrs(chosen, None)
        found = self._passes(detector, source, chosen, detected, passes)
        # A convolutional code has no checks, so each of its words may be wrong.
        checked = isinstance(self.code, LdpcCode)
        rows = np.flatnonzero(~found.valid) if checked else np.arange(len(chosen))
        if not (refits and isinstance(detector, Auto) and len(rows)):
            return found
        residuals = detector.residuals

        def moments(llrs: Array) -> Array:
            return residuals.moments(source.problems(chosen[rows]), llrs, source.stop)

        def moments_if_sent(bits: Array) -> Array:
            llrs = detected[rows]
            llrs[:, : self.n] = self.code.encode(bits).take(self._order, axis=1) - np.float32(0.5)
            return moments(llrs)

        seen = moments(detected[rows] if checked else detected)
        differs = residuals.fit(seen).differs
        rows, seen = rows[differs], seen[differs]
        if len(rows) and not checked:
            # The detector's decisions fit y too well, and so hide a part of the distortion. They
            # serve only where the decoder's fit it far worse, as in most of a word that is lost.
            decoded = moments_if_sent(found.bits[rows])
            overruled = (decoded != seen).any(axis=(1, 2))  # or else the word is right
            far_worse = decoded[..., :1] > _OUTLIER * seen[..., :1].mean(1, keepdims=True)
            rows, seen = rows[overruled], np.where(far_worse, seen, decoded)[overruled]
            misfit = decoded[overruled, :, 0].sum(1)
        if not len(rows):
            return found
        fit = residuals.fit(seen)
        problem = residuals.corrected(source.problems(chosen[rows]), fit, source.stop)
        corrected = Pieces(detector, [problem], self.vectors, source.stop)
        again = self._attempt(detector, corrected, np.arange(len(rows)), passes, refits - 1)
        better = again.valid if checked else moments_if_sent(again.bits)[..., 0].sum(1) < misfit
        for whole, part in zip(found, again, strict=True):
            whole[rows[better]] = part[better]
        return found

    def _passes(
        self, detector: Detector, source: Words, chosen: Array, detected: Array, passes: int
    ) -> Received:
        found, failed = self._undecoded(len(chosen)), np.arange(len(chosen))
        for left in reversed(range(passes)):
            llrs = detected.take(self._places, axis=1)
            found.passes[failed] += 1
            if not isinstance(self.code, LdpcCode):
                return found._replace(bits=self.code.decode(llrs))
            # The last pass needs no true soft output, and so need not trust the detector's.
            trusted = left > 0 and detector.name not in _OVERCONFIDENT
            bits, valid, extrinsic = self.code.run(llrs, soft=left > 0, calibrated=trusted)
            found.bits[failed], found.valid[failed] = bits, valid
            failed = failed[~valid]
            if not (left and len(failed)):
                break
            prior = self._prior(extrinsic[~valid], llrs[~valid], detector)
            detected = source.llrs(chosen[failed], prior)
        return found

    def _prior(self, extrinsic: Array, llrs: Array, detector: Detector) -> Array:
        if share := OWN_SHARE.get(detector.name):
            extrinsic += share * llrs
        prior = extrinsic.take(self._order, axis=1)
        if filling := self.vectors * self._bits - self.n:
            prior = np.pad(prior, ((0, 0), (0, filling)))
        return prior.reshape(-1, self._bits)
