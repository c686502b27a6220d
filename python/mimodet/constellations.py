"""Constellations: the named ones, users' own, and the geometry that detectors work in."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ._types import Array
from .limits import MAX_POINTS

NAMES = ("bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam")
_ALIASES = {"2psk": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}


def canonical_text(name: str) -> str:
    """Return the entry of NAMES that `name` spells (16-QAM, QAM16), or a list of points."""
    if "," in name:
        constellation_points(name)
        return name.replace(" ", "")
    plain = re.sub(r"[\s_\-\u2010-\u2015]", "", name.lower())
    plain = re.sub(r"^(qam|psk)(\d+)$", r"\2\1", plain)
    plain = _ALIASES.get(plain, plain)
    if plain not in NAMES:
        raise ValueError(f"unknown constellation {name!r}; use one of {', '.join(NAMES)}")
    return plain


def _gray_ordered(values: Array) -> Array:
    position = np.arange(len(values))
    ordered = np.empty_like(values)
    ordered[position ^ (position >> 1)] = values
    return ordered


def _named_points(name: str) -> Array:
    if name == "bpsk":
        return np.array([-1.0, 1.0])
    if name == "8psk":
        return _gray_ordered(np.exp(2j * np.pi * np.arange(8) / 8))
    side = {"qpsk": 2, "16qam": 4, "64qam": 8, "256qam": 16}[name]
    axis = _gray_ordered(np.arange(1.0 - side, side, 2))
    points: Array = (axis[:, None] + 1j * axis).ravel() / np.sqrt(2 * np.mean(axis**2))
    return points


def constellation_points(constellation: Any) -> Array:
    """Return the (M,) complex64 points of a name, an array or a GNU Radio constellation."""
    if isinstance(constellation, str) and "," not in constellation:
        return _named_points(canonical_text(constellation)).astype(np.complex64)
    if isinstance(constellation, str):
        try:
            constellation = [
                complex(p) for p in re.sub(r"\s", "", constellation).replace("i", "j").split(",")
            ]
        except ValueError:
            raise ValueError(
                f"expected points such as 1,1j,-1,-1j, got {constellation!r}"
            ) from None
    if hasattr(constellation, "dimensionality") and constellation.dimensionality() != 1:
        raise ValueError("the constellation has several points per symbol; use dimensionality 1")
    if callable(getattr(constellation, "points", None)):
        constellation = constellation.points()
    try:
        points = np.array(constellation, dtype=np.complex64)
    except (TypeError, ValueError):
        raise ValueError(
            "constellation must be a name, an array of points or a GNU Radio constellation "
            f"object, got {type(constellation).__name__}"
        ) from None
    if points.ndim != 1 or not 2 <= points.size <= MAX_POINTS:
        raise ValueError(
            f"expected a constellation of shape (M,) with 2 to {MAX_POINTS} points, "
            f"got shape {points.shape}"
        )
    if not np.isfinite(points).all() or np.unique(points).size != points.size:
        raise ValueError("the constellation's points must be finite and all different")
    return points


def mean_energy(points: Array) -> float:
    """Return E|x|^2 for equally likely points."""
    return float(np.mean(np.abs(points.astype(np.complex128)) ** 2))


def bits_per_symbol(points: Array) -> int:
    """Return the length of a label; only a power-of-two constellation has one."""
    if len(points) & (len(points) - 1):
        raise ValueError(
            f"bits and LLRs need a power-of-two constellation, and this has {len(points)} "
            "points; ask for symbols, points or posteriors"
        )
    return len(points).bit_length() - 1


def labels(points: Array) -> Array:
    """Return each symbol's bits, MSB first, as (M, bits) uint8."""
    shifts = np.arange(bits_per_symbol(points))[::-1]
    return ((np.arange(len(points))[:, None] >> shifts) & 1).astype(np.uint8)


def match(points: Array, reference: Array, tolerance: float = 2e-3) -> tuple[complex, Array] | None:
    """Find `gain` and `order` with points[order] = gain * reference, or return None.

    Of the rotations that fit, the smallest is taken. The default tolerance admits tables
    written with three digits.
    """
    if len(points) != len(reference):
        return None
    points, reference = points.astype(np.complex128), reference.astype(np.complex128)
    size = np.sqrt(mean_energy(points))
    outermost = points[np.abs(points) > np.abs(points).max() - tolerance * size]
    gains = outermost / reference[np.argmax(np.abs(reference))]
    # The offset settles a tie between two opposite rotations the same way at every scale.
    for gain in gains[np.argsort(np.abs(np.angle(gains) - 0.01))]:
        distance = np.abs(points - gain * reference[:, None])
        order = distance.argmin(axis=1)
        if distance.min(axis=1).max() <= tolerance * size and len(set(order)) == len(order):
            return complex(np.vdot(reference, points[order]) / np.vdot(reference, reference)), order
    return None


@dataclass(frozen=True)
class Alphabet:
    """A constellation as independent *units*, each of which takes one of L `values`.

    - line: evenly spaced points on a line (BPSK). One real unit per symbol.
    - grid: a square grid (QAM). Two real units per symbol, I and Q.
    - plane: anything else (8-PSK). One complex unit per symbol.

    Values are scaled to symbols of unit energy. Position p (on a grid, I * L + Q) stands for
    the user's point number `symbols[p]`, which is `gain` times the point at that position.
    """

    kind: Literal["line", "grid", "plane"]
    values: Array
    gain: complex
    symbols: Array

    @classmethod
    def of(cls, points: Array) -> Alphabet:
        """Find the simplest description that is exact to float32 rounding."""
        count = len(points)
        side = round(count**0.5)
        line = cls("line", _levels(count, 1.0), 1, np.arange(count))
        grid = cls("grid", _levels(max(side, 2), 0.5), 1, np.arange(count))
        for candidate in (line, grid):
            if found := match(points, candidate.points, tolerance=2e-6):
                return cls(candidate.kind, candidate.values, *found)
        gain = np.sqrt(mean_energy(points))
        return cls("plane", points.astype(np.complex128) / gain, gain, np.arange(count))

    def serving(self, points: Array) -> Alphabet | None:
        """Return these units for a relabelled, scaled or rotated copy of the constellation."""
        found = match(points, self.points)
        return Alphabet(self.kind, self.values, *found) if found else None

    @property
    def points(self) -> Array:
        """The point at each position."""
        if self.kind == "grid":
            return np.ravel(self.values[:, None] + 1j * self.values)
        return self.values.astype(np.complex128)

    @property
    def coordinates(self) -> Array:
        """The values as (L, D) reals, where D is 2 on a plane and 1 elsewhere."""
        if self.kind == "plane":
            return np.stack([self.values.real, self.values.imag], axis=1)
        return self.values[:, None]

    def units(self, n_tx: int) -> int:
        """Return the number of units in a vector."""
        return 2 * n_tx if self.kind == "grid" else n_tx

    def dimensions(self, n_tx: int) -> int:
        """Return the number of real unknowns in a vector."""
        return n_tx if self.kind == "line" else 2 * n_tx


def _levels(count: int, energy: float) -> Array:
    levels = np.arange(1.0 - count, count, 2)
    scaled: Array = levels * np.sqrt(energy / np.mean(levels**2))
    return scaled


def name_of(points: Array) -> str | None:
    """Return the named constellation of the same shape, if there is one."""
    return next((name for name in NAMES if match(points, _named_points(name))), None)
