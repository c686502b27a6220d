"""The tag contract: which channel and noise each item of a stream belongs to."""

from __future__ import annotations

import array
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.runtime import Stop, Stopped
from ..._types import Array
from ...detectors import Detector
from ...detectors.call import SEGMENT, ChannelCache, Noise, Problem
from ...detectors.learned import FullyCon
from ..runtime.vectors import c32_bytes
from ..tag_values import BadValue, CsiReader
from .noise import UNKNOWN, NoiseValue, as_problem_noise, covariance_of, plain_variance, variance_of

_QUICK_VALUES = 256  # a whole call's tags of this size are copied in a fraction of a second


class Keys(NamedTuple):
    """The tags' keys."""

    csi: str
    noise_var: str
    noise_cov: str


@dataclass(slots=True)
class Inputs:
    """One call's items. Tags are listed by item; a noise tag says whether it is a covariance."""

    y: Array
    csi_tags: Mapping[int, Any]
    noise_tags: Mapping[int, tuple[bool, Any]]
    fixed_noise: NoiseValue | None  # holds until the first noise tag
    needs_noise: bool
    evm_db: Array | None
    H: Array | None = None
    noise_cov: Array | None = None


class State(NamedTuple):
    """What the tags so far have said. H and the noise are each a value, or why there is none.

    Positions are counted from the start of the coming call, so that no absolute offset is kept.
    """

    H: bytes | BadValue
    H_at: int = 0
    noise: NoiseValue | BadValue | None = None
    noise_at: int = 0
    reported: BadValue | None = None
    cache: ChannelCache | None = None
    cached_for: NoiseValue | BadValue | None = None


class Plan(NamedTuple):
    """The problem of a call's first items, and the state after them."""

    problem: Problem
    first_cache: ChannelCache | None
    errors: list[tuple[int, BadValue]]  # where erasures start, and why
    state: State


def _rotated(noise: NoiseValue, turn: int) -> bytes:
    cut = turn * len(noise.data) // noise.entries
    return noise.data[cut:] + noise.data[:cut]


class CsiTracker:
    """Follows the tags from call to call. The caller keeps the state, so a call can be redone."""

    def __init__(self, detector: Detector, n_carriers: int, keys: Keys) -> None:
        self._reader = CsiReader(n_carriers, detector.n_rx, detector.n_tx)
        self._detector, self._keys, self.carriers = detector, keys, int(n_carriers)
        self._no_noise = BadValue(
            f"no {keys.noise_var} tag yet, and the noise_var parameter is not set",
            f"one of them, or {keys.noise_cov}",
        )
        self.initial = State(
            detector.channel.astype(np.complex64).tobytes() * self.carriers
            if isinstance(detector, FullyCon)
            else BadValue(f"no {keys.csi} tag has arrived yet", "one on the first item")
        )

    def plan(self, state: State, inputs: Inputs, stop: Stop) -> Plan:
        """Plan for the items up to where the kind of noise changes, since a Problem has one."""
        H, H_at, tagged, noise_at, reported, cache, cached_for = state
        if inputs.noise_cov is not None:
            return self._all_streamed(state, inputs)
        carriers, streamed = self.carriers, inputs.H is not None
        needs_noise = inputs.needs_noise or inputs.evm_db is not None
        fixed = inputs.fixed_noise or (self._no_noise if needs_noise else UNKNOWN)
        noise = tagged or fixed
        count, noises = len(inputs.y), inputs.noise_tags
        channels = self._channels(inputs.csi_tags, stop)
        if 0 in channels or 0 in noises or noise != cached_for:
            cache = None

        matrices: list[bytes] = []
        entries: list[bytes] = []
        errors: list[tuple[int, BadValue]] = []
        segments: list[int] = []  # the fields of SEGMENT, one after another
        matrix, entry, listed_entries = -carriers, 0, 0
        listed_H = listed_noise = kind = None
        if streamed:
            H = listed_H = b""
        for start in sorted({0, *channels, *noises}):
            if start in noises:
                is_covariance, value = noises[start]
                new: NoiseValue | BadValue | None = None if is_covariance else plain_variance(value)
                new = new or self._noise(is_covariance, value, stop)
                if entries and isinstance(new, NoiseValue) and new.kind is not kind:
                    count = start
                    break
                noise = tagged = new
                noise_at = start
            if start in channels:
                H, H_at = channels[start], start
            if not (isinstance(H, bytes) and isinstance(noise, NoiseValue)):
                fault = H if isinstance(H, BadValue) else noise
                if fault is not reported and isinstance(fault, BadValue):
                    errors.append((start, reported := fault))
                segments += (start, 1, 0, -1, 0, 0, 0)
                continue
            reported, several = None, noise.entries > 1
            if H is not listed_H:
                matrices.append(listed_H := H)
                matrix += carriers
            # Variances for each carrier run from their own tag on, and H from its own.
            turn = (H_at - noise_at) % carriers if several and tagged else 0
            if turn or noise is not listed_noise:
                entries.append(_rotated(noise, turn) if turn else noise.data)
                entry, listed_entries = listed_entries, listed_entries + noise.entries
                listed_noise, kind = None if turn else noise, noise.kind
            if streamed:
                segments += (start, count - start, 0, start, 1, entry, 0)
            else:
                segments += (start, carriers, (start - H_at) % carriers, matrix, 1, entry, several)

        table = np.frombuffer(array.array("q", segments), SEGMENT)
        if kind is None:
            table["noise"] = 0
        problem = Problem(
            inputs.y[:count],
            np.frombuffer(b"".join(matrices), np.complex64) if inputs.H is None else inputs.H,
            *as_problem_noise(kind, b"".join(entries)),
            segments=table,
            evm_db=inputs.evm_db,
        )
        last_cache = cache if streamed or (cache and len(table) == 1) else ChannelCache()
        after = State(H, H_at - count, tagged, noise_at - count, reported, last_cache, noise)
        return Plan(problem, cache, errors, after)

    @staticmethod
    def _all_streamed(state: State, inputs: Inputs) -> Plan:
        assert inputs.H is not None and inputs.noise_cov is not None
        given = inputs.y, inputs.H, inputs.noise_cov, Noise.covariance
        return Plan(Problem(*given, evm_db=inputs.evm_db), None, [], state)

    def _noise(self, is_covariance: bool, value: Any, stop: Stop) -> NoiseValue | BadValue:
        """Return a tag's value, or what is wrong with it."""
        if stop.due():
            raise Stopped
        try:
            if is_covariance:
                return covariance_of(value, self.carriers, self._detector, stop)
            return variance_of(value, self.carriers)
        except BadValue as fault:
            key = self._keys.noise_cov if is_covariance else self._keys.noise_var
            return fault.of(f"the {key} tag")

    def _channels(self, tags: Mapping[int, Any], stop: Stop) -> Mapping[int, bytes | BadValue]:
        """Return each tag's values, or what is wrong with it."""
        size, subject = self._reader.size, f"the {self._keys.csi} tag"
        good: dict[int, bytes] = {}
        bad: dict[int, BadValue] = {}
        for item, value in tags.items():
            if size <= _QUICK_VALUES and (memory := c32_bytes(value, size)):
                good[item] = memory
                continue
            if stop.due():
                raise Stopped
            try:
                good[item] = self._reader.read(value, stop)
            except BadValue as fault:
                bad[item] = fault.of(subject)
        if good:
            finite = np.isfinite(np.frombuffer(b"".join(good.values()), np.float32))
            if not finite.all():
                for item in np.array(list(good))[~finite.reshape(len(good), -1).all(axis=1)]:
                    bad[int(item)] = BadValue(f"{subject} holds NaN or infinity", "finite values")
        return {**good, **bad} if bad else good
