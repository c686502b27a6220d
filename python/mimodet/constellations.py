"""Constellations: the named ones, users' own, and the geometry that detectors work in."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ._types import Array
from .limits import MAX_POINTS, MAX_QAM_POINTS

NAMES = ("bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam", "1024qam", "4096qam")
_ALIASES = {"2psk": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}

# How far a point may lie from where a shape has it, as a share of the constellation's RMS.
EXACT = 2e-6  # float32's rounding
FOUR_DIGITS = 1e-3
THREE_DIGITS = 2e-3


def canonical_text(name: str) -> str:
    """Return the entry of NAMES that `name` spells (16-QAM, QAM16), or a list of points.

    Slashes part the constellations of several streams.
    """
    if "/" in name:
        return "/".join(map(canonical_text, name.split("/")))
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
    side = 2 if name == "qpsk" else math.isqrt(int(name.removesuffix("qam")))
    axis = _gray_ordered(np.arange(1.0 - side, side, 2))
    points: Array = (axis[:, None] + 1j * axis).ravel() / np.sqrt(2 * np.mean(axis**2))
    return points


def constellation_points(constellation: Any) -> Array:
    """Return the (M,) complex64 points of a name, an array or a GNU Radio constellation."""
    if for_each_stream(constellation):
        raise ValueError("expected one constellation for all streams here, got one for each")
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
    wrong_size = ValueError(
        f"expected a constellation of shape (M,) with 2 to {MAX_POINTS} points, or a square QAM "
        f"of up to {MAX_QAM_POINTS}, got shape {points.shape}"
    )
    if points.ndim != 1 or not 2 <= points.size <= MAX_QAM_POINTS:
        raise wrong_size
    if not np.isfinite(points).all() or np.unique(points).size != points.size:
        raise ValueError("the constellation's points must be finite and all different")
    if points.size > MAX_POINTS and Alphabet.of(points, FOUR_DIGITS).kind != "grid":
        raise wrong_size
    return points


def for_each_stream(constellation: Any) -> bool:
    """Tell a list of constellations, or names parted by slashes, from a single one."""
    if isinstance(constellation, str):
        return "/" in constellation
    if not isinstance(constellation, list | tuple) or not constellation:
        return False
    try:
        complex(constellation[0])
    except (TypeError, ValueError):
        return True
    return False


def stream_points(constellation: Any, n_tx: int) -> tuple[Array, ...]:
    """Return each stream's points. Streams with equal constellations share one array."""
    if not for_each_stream(constellation):
        return (constellation_points(constellation),) * n_tx
    listed = constellation.split("/") if isinstance(constellation, str) else constellation
    if len(listed) != n_tx:
        raise ValueError(
            f"expected one constellation, or one for each of the {n_tx} streams, got {len(listed)}"
        )
    distinct: dict[bytes, Array] = {}
    streams = tuple(distinct.setdefault(p.tobytes(), p) for p in map(constellation_points, listed))
    for points in distinct.values() if len(distinct) > 1 else ():
        if Alphabet.of(points, FOUR_DIGITS).kind != "grid":
            raise ValueError(
                "streams can differ only if each is a square QAM, and "
                f"{name_of(points) or 'one of these'} is not; give all streams one constellation"
            )
    return streams


def symbol_type(points: Array | Sequence[Array]) -> type[np.unsignedinteger[Any]]:
    """Return the type that holds a symbol of one constellation, or of each of several."""
    size = len(points) if isinstance(points, np.ndarray) else max(map(len, points))
    return np.uint8 if size <= 256 else np.uint16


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
    def of(cls, points: Array, tolerance: float = EXACT) -> Alphabet:
        """Find the simplest description that is within `tolerance` of the points."""
        return _simplest(points.astype(np.complex128).tobytes(), tolerance) or cls.plane(points)

    @classmethod
    def plane(cls, points: Array) -> Alphabet:
        """Take the points as they are, whatever their shape."""
        gain = np.sqrt(mean_energy(points))
        return cls("plane", points.astype(np.complex128) / gain, gain, np.arange(len(points)))

    def serving(self, points: Array, tolerance: float = THREE_DIGITS) -> Alphabet | None:
        """Return these units for a relabelled, scaled or rotated copy of the constellation.

        Of the rotations that fit, the smallest is taken.
        """
        own, points = self.points, points.astype(np.complex128)
        if len(points) != len(own):
            return None
        allowed = tolerance * np.sqrt(mean_energy(points))
        outermost = points[np.abs(points) >= np.abs(points).max() - 2 * allowed]
        # The offset settles a tie between two opposite rotations the same way at every scale.
        guesses = outermost / own[np.argmax(np.abs(own))]
        for guess in guesses[np.argsort(np.abs(np.angle(guesses) - 0.01))]:
            positions = self._nearest(points / guess)
            if np.bincount(positions).max() > 1:
                continue
            symbols = np.argsort(positions)
            gain = complex(np.vdot(own, points[symbols]) / np.vdot(own, own))
            if np.abs(points[symbols] - gain * own).max() <= allowed:
                return Alphabet(self.kind, self.values, gain, symbols)
        return None

    def _nearest(self, points: Array) -> Array:
        """Return the position that is nearest to each point."""
        if self.kind == "plane":
            positions: Array = np.abs(points[:, None] - self.values).argmin(axis=1)
            return positions
        borders = (self.values[1:] + self.values[:-1]) / 2
        positions = np.searchsorted(borders, points.real)
        if self.kind == "grid":
            positions = positions * len(self.values) + np.searchsorted(borders, points.imag)
        return positions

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


@functools.lru_cache(64)
def _simplest(raw: bytes, tolerance: float) -> Alphabet | None:
    """Receivers make a detector for each new mix of constellations, so the answers are kept."""
    points = np.frombuffer(raw, np.complex128)
    count = len(points)
    line = Alphabet("line", _levels(count, 1.0), 1, np.arange(count))
    grid = Alphabet("grid", _levels(max(math.isqrt(count), 2), 0.5), 1, np.arange(count))
    return line.serving(points, tolerance) or grid.serving(points, tolerance)


@functools.cache
def _named_alphabet(name: str) -> Alphabet:
    return Alphabet.of(_named_points(name))


def name_of(points: Array) -> str | None:
    """Return the named constellation of the same shape, if there is one."""
    return _name_of(points.astype(np.complex128).tobytes())


@functools.lru_cache(64)
def _name_of(raw: bytes) -> str | None:
    points = np.frombuffer(raw, np.complex128)
    return next((name for name in NAMES if _named_alphabet(name).serving(points)), None)
