"""The layout of our own link's frame. docs/ofdm.md describes it."""

from __future__ import annotations

import math
import zlib
from functools import cached_property
from typing import Any

import numpy as np

from .. import limits
from .._types import Array
from ..codes.convolutional import ConvolutionalCode
from ..constellations import bits_per_symbol, constellation_points, mean_energy
from ..ofdm.arrays import gather, single
from ..ofdm.numerology import Numerology

NUMEROLOGY = Numerology(64, 16, np.r_[-26:0, 1:27], pilots=(-21, -7, 7, 21))
SYMBOL_LEN = NUMEROLOGY.symbol_length
_USED, _DATA, _PILOTS = map(len, (NUMEROLOGY.subcarriers, NUMEROLOGY.data, NUMEROLOGY.pilots))
CRC_BYTES = 4
MAX_STREAMS = 8
# The CRC-32 of any bytes that end with their own, least significant byte first.
_CRC_RESIDUE = 0x2144DF1C


def _pseudo_random_bits(count: int) -> Array:
    """The sequence of x^15 + x^14 + 1, from a fixed state."""
    state, bits = 0x4A80, []
    for _ in range(min(count, 2**15 - 1)):
        bits.append((state >> 14 ^ state >> 13) & 1)
        state = (state << 1 | bits[-1]) & 0x7FFF
    return np.resize(np.array(bits, np.uint8), count)


def _chirp(count: int) -> Array:
    """Values of magnitude 1 whose waveform has low peaks."""
    values: Array = np.exp(1j * np.pi * np.arange(count) ** 2 / count)
    return values


def orthogonal_training(n_tx: int, n_carriers: int, repeats: int = 2) -> Array:
    """Return (repeats * n_tx, n_carriers, n_tx) training values of magnitude 1.

    On each subcarrier, the transmitters' sequences over the symbols are orthogonal.
    """
    n_tx = limits.whole_number("n_tx", n_tx, 1, limits.MAX_TX)
    symbols = np.arange(n_tx * limits.whole_number("repeats", repeats, 1, 64))
    codes = np.exp(2j * np.pi * np.outer(symbols, np.arange(n_tx)) / n_tx)
    chirp = _chirp(limits.whole_number("n_carriers", n_carriers, 1, limits.MAX_CARRIERS))
    training: Array = (codes[:, None, :] * chirp[:, None]).astype(np.complex64)
    return training


class Frame:
    """A sync symbol, training symbols, and data symbols that carry one coded packet.

    Values are laid out as (n_tx, symbols, subcarriers), and the pilots as (n_tx, subcarriers).
    """

    def __init__(self, n_tx: int, constellation: Any, packet_bytes: int) -> None:
        self.n_tx = limits.whole_number("n_tx", n_tx, 1, MAX_STREAMS)
        self.packet_bytes = limits.whole_number("packet_bytes", packet_bytes, 1, 8192)
        points = constellation_points(constellation)
        self.points = points / np.float32(mean_energy(points) ** 0.5)
        self.message_bits = 8 * (self.packet_bytes + CRC_BYTES)
        self.code = ConvolutionalCode("1/2", k=self.message_bits, tail_biting=True)
        self.coded_bits = 2 * self.message_bits
        self.bits_per_vector = self.n_tx * bits_per_symbol(points)
        self.data_symbols = math.ceil(self.coded_bits / (self.bits_per_vector * _DATA))
        self.vectors = self.data_symbols * _DATA
        self.training = orthogonal_training(self.n_tx, _USED).transpose(2, 0, 1).copy()
        self.training_symbols = self.training.shape[1]
        self.symbols = self.training_symbols + self.data_symbols  # after the sync symbol
        self.samples = (1 + self.symbols) * SYMBOL_LEN
        turns = np.outer(np.arange(_PILOTS), np.arange(self.n_tx)) / max(self.n_tx, 4)
        self.pilots = (np.array([1, 1, -1, 1]) * np.exp(2j * np.pi * turns.T)).astype(np.complex64)

    @cached_property
    def places(self) -> Array:
        """The interleaver. Neighbouring bits get other subcarriers, streams and bit levels."""
        # Each bit takes the next level of the next stream, on a vector a golden step further on.
        step = round(0.382 * _DATA) + 1
        while math.gcd(step, self.vectors) != 1:
            step += 1
        bit = np.arange(self.coded_bits)
        turn = (bit % self.vectors + bit // self.vectors) % self.bits_per_vector
        stream, level = (
            turn % self.n_tx,
            (turn // self.n_tx + turn % self.n_tx) % (self.bits_per_vector // self.n_tx),
        )
        places: Array = (
            bit * step % self.vectors * self.bits_per_vector
            + stream * (self.bits_per_vector // self.n_tx)
            + level
        )
        return places.astype(np.int32)

    @cached_property
    def whitening(self) -> Array:
        """Bits added to the frame's, so that a packet of zeros has no peaks."""
        return _pseudo_random_bits(self.vectors * self.bits_per_vector)

    @cached_property
    def sync(self) -> Array:
        """Even subcarriers only, for Schmidl and Cox. Cyclic delays stop antennas cancelling."""
        signs = 1 - 2.0 * _pseudo_random_bits(2 * _USED)[_USED:]
        values = 2**0.5 * signs * NUMEROLOGY.delayed(4 * np.arange(self.n_tx))
        return single(values * (NUMEROLOGY.subcarriers % 2 == 0))

    @cached_property
    def _sources(self) -> tuple[Array, Array]:
        """Each bit's place in the codeword and its whitening, as (level, symbol, k, stream)."""
        sources = np.full(len(self.whitening), self.coded_bits)  # past the word, for the padding
        sources[self.places] = np.arange(self.coded_bits)
        shape = self.data_symbols, _DATA, self.n_tx, -1
        first, second = (np.moveaxis(x.reshape(shape), 3, 0) for x in (sources, self.whitening))
        return first.copy(), second.copy()

    @cached_property
    def _signs(self) -> Array:
        signs: Array = 1 - 2 * self.whitening[self.places].astype(np.float32)
        return signs

    def messages(self, packets: Array) -> Array:
        """Return the bits of (frames, packet_bytes) bytes and of their CRCs."""
        checks = np.array([zlib.crc32(packet.tobytes()) for packet in packets], "<u4")
        return np.unpackbits(np.hstack([packets, checks[:, None].view(np.uint8)]), axis=1)

    def packets(self, messages: Array) -> tuple[Array, Array]:
        """Return the bytes of (frames, message_bits) bits, and which pass their CRC."""
        whole = np.packbits(messages, axis=1)
        passed = np.array([zlib.crc32(row) == _CRC_RESIDUE for row in whole], bool)
        return whole[:, :-CRC_BYTES], passed

    def data(self, messages: Array, symbols: slice = slice(None)) -> Array:
        """Return the points of these data symbols, as (frames, symbols, data subcarriers, n_tx)."""
        words = np.zeros((len(messages), self.coded_bits + 1), np.uint8)
        words[:, :-1] = self.code.encode(messages)
        sources, whitening = (x[:, symbols] for x in self._sources)
        bits = words.take(sources, axis=1) ^ whitening
        labels = bits[:, 0].astype(np.uint16)
        for level in range(1, len(sources)):
            labels += labels + bits[:, level]
        points: Array = self.points.take(labels)
        return points

    def values(self, data: Array) -> Array:
        """Return X for the training and the data symbols, given all of the `data`."""
        training = np.broadcast_to(self.training, (len(data), *self.training.shape))
        return np.concatenate([training, self.with_pilots(data)], axis=2)

    def with_pilots(self, data: Array) -> Array:
        """Return X for some data symbols."""
        return NUMEROLOGY.grid(data.transpose(0, 3, 1, 2), self.pilots[:, None])

    def modulate(self, packets: Array) -> Array:
        """Return (frames, n_tx, samples) of power 1 for (frames, packet_bytes) bytes."""
        X = self.values(self.data(self.messages(packets)))
        sync = np.broadcast_to(self.sync, (len(X), *self.sync.shape))
        return NUMEROLOGY.modulate(np.concatenate([sync, X], axis=2))

    def priors(self, coded_llrs: Array) -> Array:
        """Return the decoder's extrinsic LLRs in a detector's order. The padding is known."""
        priors = np.tile(
            np.where(self.whitening, np.inf, -np.inf).astype(np.float32), (len(coded_llrs), 1)
        )
        priors[:, self.places] = self.code._extrinsic(coded_llrs) * self._signs
        return priors

    def coded_llrs(self, llrs: Array) -> Array:
        """Undo the whitening and the interleaving of (frames, bits) LLRs."""
        return gather(llrs, self.places, self._signs, self.vectors)
