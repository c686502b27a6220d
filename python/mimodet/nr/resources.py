"""Where a grant's data and DM-RS lie in the slot, and what they are: TS 38.211, 5.1 and 6.4.1.1.

The arrays are cached, and therefore read-only.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._kernels import ulsch as kernels
from .._types import Array
from .grant import CDM_GROUPS, SYMBOLS_PER_SLOT, Grant, cdm_group

__all__ = ["Dmrs", "cdm_group", "constellation", "data_indices", "data_mask", "dmrs"]

# Tables 6.4.1.1.3-1 and 6.4.1.1.3-2: the subcarriers of a PRB in each CDM group, by DM-RS type.
_GROUP_SUBCARRIERS = {
    1: ((0, 2, 4, 6, 8, 10), (1, 3, 5, 7, 9, 11)),
    2: ((0, 1, 6, 7), (2, 3, 8, 9), (4, 5, 10, 11)),
}


class Dmrs(NamedTuple):
    """A grant's DM-RS in one slot. Each layer has P pilots in each of S symbols."""

    symbols: Array  # (S,)
    subcarriers: Array  # (layers, P), counted from common resource block 0
    values: Array  # (layers, S, P) complex64, on the scale at which data has power 1


def _frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


@functools.cache
def constellation(bits_per_symbol: int) -> Array:
    """Return the points of clause 5.1, indexed by their bits with b(0) as the highest."""
    shifts = np.arange(bits_per_symbol)[::-1]
    signs = 1 - 2 * (np.arange(1 << bits_per_symbol)[:, None] >> shifts & 1)
    axes = signs[:, -2:]  # the even bits give I, and the odd bits Q
    for level, first in enumerate(range(bits_per_symbol - 4, -1, -2), 1):
        axes = signs[:, first : first + 2] * (2**level - axes)
    points = axes @ [1, 1j]
    return _frozen((points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(np.complex64))


def data_mask(grant: Grant) -> Array:
    """Return (14, 12) booleans: the resource elements of each allocated PRB that carry data."""
    return _data_mask(*_pattern(grant))


def data_indices(grant: Grant, n_rb: int) -> Array:
    """Return the places of the data in a flattened (14, 12 * n_rb) grid, in the order sent."""
    return _data_indices(_pattern(grant), grant.rb_start, grant.rb_size, n_rb)


_Pattern = tuple[int, int, tuple[int, ...], int, int]


def _pattern(grant: Grant) -> _Pattern:
    dmrs = tuple(grant.dmrs_symbols), grant.dmrs_type, grant.cdm_groups_without_data
    return grant.start_symbol, grant.n_symbols, *dmrs


@functools.lru_cache(256)
def _data_mask(
    start: int, count: int, dmrs_symbols: tuple[int, ...], dmrs_type: int, groups: int
) -> Array:
    mask = np.zeros((SYMBOLS_PER_SLOT, 12), bool)
    mask[start : start + count] = True
    mask[np.ix_(np.array(dmrs_symbols), np.ravel(_GROUP_SUBCARRIERS[dmrs_type][:groups]))] = False
    return _frozen(mask)


@functools.lru_cache(32)  # at most 12 MB
def _data_indices(pattern: _Pattern, rb_start: int, rb_size: int, n_rb: int) -> Array:
    mask = np.zeros((SYMBOLS_PER_SLOT, n_rb, 12), bool)
    mask[:, rb_start : rb_start + rb_size] = _data_mask(*pattern)[:, None]
    return _frozen(np.flatnonzero(mask))


def dmrs(grant: Grant, slot: int) -> Dmrs:
    """Return the DM-RS of each of a grant's layers, in a slot of that number within its frame."""
    symbols, subcarriers, covers = _ports(
        grant.dmrs_type,
        grant.dmrs_length,
        tuple(grant.dmrs_symbols),
        tuple(grant.dmrs_ports),
        grant.cdm_groups_without_data,
        grant.rb_start,
        grant.rb_size,
    )
    n_id = grant.dmrs_scrambling_id
    c_inits = [
        (2**17 * (SYMBOLS_PER_SLOT * slot + symbol + 1) * (2 * n_id + 1) + 2 * n_id + grant.n_scid)
        % 2**31
        for symbol in grant.dmrs_symbols
    ]
    sequences = np.empty(covers.shape[1:], np.complex64)
    kernels.dmrs_sequences(c_inits, grant.rb_start * 12 // CDM_GROUPS[grant.dmrs_type], sequences)
    return Dmrs(symbols, subcarriers, covers * sequences)


@functools.lru_cache(64)  # at most 17 MB
def _ports(
    dmrs_type: int,
    length: int,
    symbols: tuple[int, ...],
    ports: tuple[int, ...],
    groups_without_data: int,
    rb_start: int,
    rb_size: int,
) -> tuple[Array, Array, Array]:
    """Return the symbols, each port's subcarriers, and its cover code times the DM-RS's gain."""
    groups = [_GROUP_SUBCARRIERS[dmrs_type][cdm_group(dmrs_type, port)] for port in ports]
    prbs = np.arange(rb_start, rb_start + rb_size)
    subcarriers = (12 * prbs[:, None] + np.array(groups)[:, None]).reshape(len(ports), -1)
    # The DM-RS gets the power of the resource elements without data (TS 38.214, table 6.2.2-1).
    gain = math.sqrt(groups_without_data)
    covers = np.full((len(ports), len(symbols), subcarriers.shape[1]), gain, np.complex64)
    for cover, port in zip(covers, ports, strict=True):
        if port % 2:  # w_f
            cover[:, 1::2] *= -1
        if length == 2 and port >= 2 * CDM_GROUPS[dmrs_type]:  # w_t
            cover[1::2] *= -1
    return _frozen(np.array(symbols)), _frozen(subcarriers), _frozen(covers)
