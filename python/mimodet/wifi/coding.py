"""From a frame's scrambled bits to its points, and from LLRs back to those bits."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from .. import codes
from .._types import Array
from ..codes.convolutional import ConvolutionalCode
from ..constellations import constellation_points
from ..ofdm.arrays import gather
from . import ldpc
from .modes import CONSTELLATIONS, SERVICE_BITS, TAIL_BITS, Mode
from .subcarriers import data_pilots, used

_ROTATIONS = (0, 22, 11, 33)  # subcarriers, for each stream
_TONE_DISTANCE = 4  # between neighbours of a VHT LDPC word

code = functools.cache(codes.code)


class Layout(NamedTuple):
    """The sizes of a frame's data."""

    mode: Mode
    length: int  # the PSDU's bytes
    bits: int  # the code's message: SERVICE, the PSDU, and in VHT up to seven more
    symbols: int

    @property
    def samples(self) -> int:
        """The samples of the data symbols."""
        return self.symbols * self.mode.symbol_len


def ht_layout(mode: Mode, length: int) -> Layout:
    """Return the layout of an HT or legacy frame of so many bytes."""
    bits = SERVICE_BITS + 8 * length
    symbols = ldpc.plan(mode, bits).symbols if mode.ldpc else mode.symbols_for(bits + TAIL_BITS)
    return Layout(mode, length, bits, symbols)


def vht_layout(mode: Mode, filled: int) -> Layout:
    """Return the layout of a VHT frame whose data fills so many symbols. LDPC may add to them."""
    bits = filled * mode.data_bits - (0 if mode.ldpc else TAIL_BITS)
    symbols = ldpc.plan(mode, bits).symbols if mode.ldpc else filled
    return Layout(mode, (bits - SERVICE_BITS) // 8, bits, symbols)


@functools.cache
def symbol_places(mode: Mode) -> Array:
    """Return where each of a symbol's coded bits goes, in the order (subcarrier, stream, bit).

    That is the stream parser, and then the interleaver or the LDPC tone mapper.
    """
    size, run = mode.subcarriers * mode.bits, max(mode.bits // 2, 1)
    block, within = np.divmod(np.arange(mode.coded_bits), run)
    stream, k = block % mode.streams, block // mode.streams * run + within
    if not mode.ldpc:
        columns = 16 if mode.format == "legacy" else 13
        i = size // columns * (k % columns) + k // columns
        j = run * (i // run) + (i + size - columns * i // size) % run
        k = (j - np.take(_ROTATIONS, stream) * mode.bits) % size
    subcarrier, bit = np.divmod(k, mode.bits)
    if mode.ldpc and mode.format == "vht":
        row, column = np.divmod(subcarrier, mode.subcarriers // _TONE_DISTANCE)
        subcarrier = _TONE_DISTANCE * column + row
    places: Array = ((subcarrier * mode.streams + stream) * mode.bits + bit).astype(np.int32)
    return places


def _places(mode: Mode, symbols: int) -> Array:
    firsts = mode.coded_bits * np.arange(symbols, dtype=np.int32)
    places: Array = (firsts[:, None] + symbol_places(mode)).ravel()
    return places


def encode(layout: Layout, bits: Array) -> Array:
    """Return (frames, streams, symbols, subcarriers) points for (frames, count) scrambled bits.

    The convolutional code's tail and padding are among the bits, or else are taken as zeros.
    """
    mode, frames = layout.mode, len(bits)
    if mode.ldpc:
        plan = ldpc.plan(mode, layout.bits)
        messages = np.zeros((frames, plan.words, plan.k), np.uint8)
        messages[:, plan.message()] = bits[:, : layout.bits]
        words = code(f"ldpc-{plan.n}-{mode.rate}").encode(messages)
        coded = words.reshape(frames, -1)[:, plan.sent()]
    else:
        padded = np.zeros((frames, layout.symbols * mode.data_bits), np.uint8)
        padded[:, : bits.shape[1]] = bits
        coded = code(f"conv-{mode.rate}").encode(padded)[:, : layout.symbols * mode.coded_bits]
    order = np.argsort(symbol_places(mode))
    return points_of(mode, coded.reshape(frames, layout.symbols, -1)[..., order])


def points_of(mode: Mode, bits: Array) -> Array:
    """Return (frames, streams, symbols, subcarriers) points of bits in a detector's order."""
    bits = bits.reshape(*bits.shape[:2], mode.subcarriers, mode.streams, mode.bits).view(np.uint8)
    labels = sum(bits[..., b] << mode.bits - 1 - b for b in range(mode.bits))
    points: Array = _points(mode.bits)[labels]
    return points.transpose(0, 3, 1, 2)


@functools.cache
def _points(bits: int) -> Array:
    return constellation_points(CONSTELLATIONS[bits])


def on_chains(mode: Mode, points: Array, first: int = 0) -> Array:
    """Return X, before the cyclic shifts, for the points of the data symbols from `first` on."""
    if mode.stbc:
        second = np.empty_like(points)
        second[:, :, ::2], second[:, :, 1::2] = -points[:, :, 1::2].conj(), points[:, :, ::2].conj()
        points = np.concatenate([points, second], axis=1)
    return used(mode.format).grid(
        points, data_pilots(mode.format, mode.chains, points.shape[2], first)
    )


def decode(layout: Layout, llrs: Array) -> Array:
    """Return (frames, layout.bits) scrambled bits. Each frame's LLRs may run on past its end."""
    mode, frames = layout.mode, len(llrs)
    places = _places(mode, layout.symbols)
    if not mode.ldpc:
        convolutional = code(f"conv-{mode.rate}")
        assert isinstance(convolutional, ConvolutionalCode)
        count = convolutional.coded_bits(layout.bits)
        return convolutional.decode(gather(llrs, places[:count], np.ones(count, np.float32)))

    plan = ldpc.plan(mode, layout.bits)
    sent, message = plan.sent(), plan.message()
    words = np.zeros((frames, plan.words * plan.n), np.float32)
    while len(sent):  # once for each copy of a repeated bit
        source = np.full(words.shape[1], -1)
        source[sent] = np.arange(len(sent))
        words += gather(llrs, places[source], source >= 0)
        left = source[sent] != np.arange(len(sent))
        sent, places = sent[left], places[left]
    words = words.reshape(frames, plan.words, plan.n)
    np.copyto(words[..., : plan.k], -np.inf, where=~message)
    decided = code(f"ldpc-{plan.n}-{mode.rate}").decode(words)
    return np.hstack([decided[:, w, :count] for w, count in enumerate(message.sum(1))])
