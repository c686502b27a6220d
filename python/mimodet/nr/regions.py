"""Which users meet on which resource elements of a slot. The results are cached and shared."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Array
from .grant import SYMBOLS_PER_SLOT, Grant
from .resources import data_mask

_MOST_VALUES = 1 << 19  # in the channel matrices of one region, which bounds a slot's memory


def groups(grants: Sequence[Grant]) -> list[list[int]]:
    """Return the users, by their indices, in groups that share no resource element.

    Each is in the order of modulation, so that few detectors serve all mixes of users.
    """
    found: list[list[int]] = []
    for user, grant in enumerate(grants):
        met = [group for group in found if any(_meet(grant, grants[other]) for other in group)]
        found = [group for group in found if group not in met]
        found.append([user, *itertools.chain(*met)])
    return [sorted(group, key=lambda u: (grants[u].bits_per_symbol, u)) for group in found]


def _meet(a: Grant, b: Grant) -> bool:
    return (
        -b.rb_size < b.rb_start - a.rb_start < a.rb_size
        and -b.n_symbols < b.start_symbol - a.start_symbol < a.n_symbols
    )


class Allocation(NamedTuple):
    """Where a user sends data. Its PRBs count from the first of its group."""

    first: int
    last: int
    layers: int
    mask: bytes

    @classmethod
    def of(cls, grant: Grant, first_prb: int) -> Allocation:
        """Return a grant's allocation."""
        first = grant.rb_start - first_prb
        return cls(first, first + grant.rb_size, grant.n_layers, data_mask(grant).tobytes())

    @property
    def elements(self) -> Array:
        """The (14, 1, 12) booleans of each PRB."""
        return np.frombuffer(self.mask, bool).reshape(SYMBOLS_PER_SLOT, 1, 12)

    def places(self, prbs: range) -> Array:
        """Return (14, PRBs, 12): where each element comes in the user's data, if it has data."""
        counts = self.elements.sum(2, keepdims=True)
        symbols = (counts.cumsum(0) - counts) * (self.last - self.first)
        before = (np.array(prbs)[:, None] - self.first) * counts
        places: Array = symbols + before + self.elements.cumsum(2) - 1
        return places


class Region(NamedTuple):
    """Resource elements on all of which the same users send data."""

    users: tuple[int, ...]
    first: int  # subcarrier
    rows: Array  # (14, subcarriers) int32, which numbers the elements and is -1 elsewhere
    size: int
    places: tuple[Array | slice, ...]  # of the elements in each user's data


@functools.lru_cache(32)  # of at most 4 MB each
def regions(allocations: tuple[Allocation | None, ...], n_rx: int) -> tuple[Region, ...]:
    """Divide the data of the users that have an allocation."""
    sending = {user: own for user, own in enumerate(allocations) if own}
    edges = sorted({edge for own in sending.values() for edge in (own.first, own.last)})
    found: list[Region] = []
    for first, last in itertools.pairwise(edges):
        if here := {user: own for user, own in sending.items() if own.first <= first < own.last}:
            values = 12 * SYMBOLS_PER_SLOT * n_rx * sum(own.layers for own in here.values())
            step = max(_MOST_VALUES // values // 4, 1) * 4  # four PRBs fill whole SIMD vectors
            for start in range(first, last, step):
                found += _regions_in(range(start, min(start + step, last)), here)
    return tuple(found)


def _regions_in(prbs: range, here: dict[int, Allocation]) -> Iterator[Region]:
    senders = sum(own.elements << np.int64(bit) for bit, own in enumerate(here.values()))
    for code in sorted(set(np.ravel(senders).tolist()) - {0}):
        users = tuple(user for bit, user in enumerate(here) if code >> bit & 1)
        mask = np.repeat(senders == code, len(prbs), axis=1)
        size = np.count_nonzero(mask)
        rows = np.full((SYMBOLS_PER_SLOT, 12 * len(prbs)), -1, np.int32)
        rows[mask.reshape(rows.shape)] = np.arange(size)
        places = tuple(
            slice(None)
            if size == own.mask.count(1) * (own.last - own.first)
            else own.places(prbs)[mask]
            for own in map(here.__getitem__, users)
        )
        yield Region(users, 12 * prbs.start, rows, size, places)
