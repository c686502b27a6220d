"""From a PPDU's scrambled bits to its points, and from LLRs back to its octets."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from .. import codes
from .._kernels import wifi as kernels
from .._kernels.runtime import Stop
from .._types import Array
from ..constellations import constellation_points
from ..simd import simd_target
from . import ldpc
from .modes import CONSTELLATIONS, Layout, Mode

_ROTATIONS = (0, 22, 11, 33)  # of each stream in the interleaver, in subcarriers (19.3.11.8.3)
_NO_OCTETS, _NO_LLRS = np.empty(0, np.uint8), np.empty(0, np.float32)

code = functools.cache(codes.code)


@functools.cache
def symbol_places(mode: Mode) -> Array:
    """Return where each of a symbol's coded bits goes, in the order (subcarrier, stream, bit).

    That is the stream parser, and then the interleaver or the LDPC tone mapper.
    """
    n_sd, columns = len(mode.format.numerology.data), mode.format.interleaver_columns
    size, run = n_sd * mode.n_bpscs, max(mode.n_bpscs // 2, 1)
    block, within = np.divmod(np.arange(mode.n_cbps), run)
    stream, k = block % mode.n_ss, block // mode.n_ss * run + within
    if not mode.ldpc:
        i = size // columns * (k % columns) + k // columns
        j = run * (i // run) + (i + size - columns * i // size) % run
        k = (j - np.take(_ROTATIONS, stream) * mode.n_bpscs) % size
    subcarrier, bit = np.divmod(k, mode.n_bpscs)
    if mode.ldpc:
        row, column = np.divmod(subcarrier, n_sd // mode.format.tone_mapping_distance)
        subcarrier = mode.format.tone_mapping_distance * column + row
    places: Array = ((subcarrier * mode.n_ss + stream) * mode.n_bpscs + bit).astype(np.int32)
    return places


def encode(layout: Layout, bits: Array) -> Array:
    """Return (streams, symbols, subcarriers) points for scrambled bits.

    BCC's tail and padding are among the bits, or else are taken as zeros.
    """
    mode = layout.mode
    if mode.ldpc:
        plan = ldpc.plan(mode, layout.n_pld)
        messages = np.zeros((plan.n_cw, plan.k), np.uint8)
        messages[plan.message()] = bits[: layout.n_pld]
        coded = code(f"ldpc-{plan.n}-{mode.rate}").encode(messages).ravel()[plan.sent()]
    else:
        padded = np.pad(bits, (0, layout.n_sym * mode.n_dbps - len(bits)))
        coded = code(f"conv-{mode.rate}").encode(padded)[: layout.n_sym * mode.n_cbps]
    order = np.argsort(symbol_places(mode))
    points: Array = points_of(mode, coded.reshape(1, layout.n_sym, -1)[..., order])[0]
    return points


def points_of(mode: Mode, bits: Array) -> Array:
    """Return (frames, streams, symbols, subcarriers) points of bits in a detector's order."""
    bits = bits.reshape(*bits.shape[:2], -1, mode.n_ss, mode.n_bpscs).view(np.uint8)
    labels = sum(bits[..., b] << mode.n_bpscs - 1 - b for b in range(mode.n_bpscs))
    points: Array = _points(mode.n_bpscs)[labels]
    return points.transpose(0, 3, 1, 2)


@functools.cache
def _points(bits: int) -> Array:
    return constellation_points(CONSTELLATIONS[bits])


def space_time_streams(mode: Mode, points: Array, first: int = 0) -> Array:
    """Return X, before the cyclic shifts, for the points of the data symbols from `first` on."""
    if mode.stbc:
        second = np.empty_like(points)
        second[:, :, ::2], second[:, :, 1::2] = -points[:, :, 1::2].conj(), points[:, :, ::2].conj()
        points = np.concatenate([points, second], axis=1)
    pilots = mode.format.pilots(mode.n_sts, first + np.arange(points.shape[2]))
    return mode.format.numerology.grid(points, pilots)


@functools.cache
def _coding(mode: Mode, codeword_length: int | None) -> kernels.Coding:
    name = f"ldpc-{codeword_length}-{mode.rate}" if mode.ldpc else f"conv-{mode.rate}"
    return kernels.Coding(symbol_places(mode), code(name)._kernel)


@functools.lru_cache(maxsize=4096)
def data_field(layout: Layout) -> kernels.DataField:
    """Return the code and the sizes, for the kernels."""
    mode, n_sym, n_pld = layout.mode, layout.n_sym, layout.n_pld
    if not mode.ldpc:
        return kernels.DataField(_coding(mode, None), n_sym, n_pld, 0, 0, 0, 0, 0)
    _, n_cw, n, k, n_shrt, n_punc, n_rep = ldpc.plan(mode, n_pld)
    return kernels.DataField(_coding(mode, n), n_sym, n_pld, k, n_cw, n_shrt, n_punc, n_rep)


def decode(
    layouts: Sequence[Layout],
    llrs: Array,
    octets: Array,
    known: Array = _NO_OCTETS,
    feedback: Array = _NO_LLRS,
    stop: Stop | None = None,
) -> None:
    """Decode Data fields, whose values follow each other in each array, into their `octets`.

    lib/wifi/data_field.h describes the arrays.
    """
    fields = list(map(data_field, layouts))
    kernels.decode(fields, llrs, octets, known, feedback, stop, simd_target())
