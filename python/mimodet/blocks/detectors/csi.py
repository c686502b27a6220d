"""The tag contract: which channel and noise each item of a stream belongs to."""

from __future__ import annotations

import bisect
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.runtime import Stop, Stopped
from ..._types import Array
from ...detectors import Detector
from ...detectors.call import ChannelCache, Noise, Problem, Scattered, make_segments
from ...detectors.learned import FullyCon
from ..tag_values import BadValue, CsiReader
from .noise import UNKNOWN, NoiseValue, as_problem_noise, covariance_of, plain_variance, variance_of
from .tags import Tags


class Keys(NamedTuple):
    """The tags' keys."""

    csi: str
    noise_var: str
    noise_cov: str


@dataclass(slots=True)
class Inputs:
    """One call's items. Tags beyond them are left for the next."""

    y: Array
    tags: Tags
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


class _Noises(NamedTuple):
    """The noise values of a call. Each holds from its item on, and the first is from before."""

    items: list[int]
    values: list[NoiseValue | BadValue]
    kind: Noise | None
    end: int  # the first item with another kind, or the end of the call

    def entries(self) -> tuple[list[bytes], Array, Array]:
        """Return the values' data, each one's first entry in them, and its number of entries."""
        data = [value.data for value in self.values if isinstance(value, NoiseValue)]
        sizes = np.array([v.entries if isinstance(v, NoiseValue) else 0 for v in self.values])
        return data, sizes.cumsum() - sizes, sizes


class _Channels(NamedTuple):
    """The csi values of a call. Each holds from its item on, and the first is from before."""

    items: list[int]
    matrices: Scattered  # a part for each value
    faults: dict[int, BadValue]  # by the value's number


class _Segments(NamedTuple):
    """The stretches between tags, each with the numbers of its csi value and its noise value."""

    starts: Array
    H: Array
    noise: Array
    H_at: Array  # the item of its csi tag

    @classmethod
    def of(cls, channels: _Channels, noises: _Noises) -> _Segments:
        H_items, noise_items = (np.fromiter(x.items, int, len(x.items)) for x in (channels, noises))
        if len(noise_items) == 1:  # the usual case, with nothing to merge
            which_H = np.arange(int(H_items[1:2].tolist() == [0]), len(H_items))
            H_at = H_items[which_H]
            return cls(np.maximum(H_at, 0), which_H, np.zeros_like(which_H), H_at)
        starts = np.unique(np.maximum(np.concatenate((H_items, noise_items)), 0))
        which_H = H_items[1:].searchsorted(starts, "right")
        return cls(starts, which_H, noise_items[1:].searchsorted(starts, "right"), H_items[which_H])

    def erasures(
        self, channels: _Channels, noises: _Noises, reported: BadValue | None
    ) -> tuple[list[int], list[tuple[int, BadValue]], BadValue | None]:
        """Return the segments with a fault, where each fault begins, and the one that goes on."""
        bad_noises = [k for k, value in enumerate(noises.values) if isinstance(value, BadValue)]
        if not (channels.faults or bad_noises):
            return [], [], None
        is_erased = np.isin(self.H, list(channels.faults)) | np.isin(self.noise, bad_noises)
        erased, errors, last = np.flatnonzero(is_erased).tolist(), [], -1
        for k in erased:
            fault = channels.faults.get(self.H[k]) or noises.values[self.noise[k]]
            assert isinstance(fault, BadValue)
            if fault is not reported or k != last + 1:
                errors.append((int(self.starts[k]), fault))
            reported, last = fault, k
        return erased, errors, reported if is_erased[-1] else None


def _rotated(noise: NoiseValue | BadValue, turn: int) -> bytes:
    assert isinstance(noise, NoiseValue)
    cut = turn * len(noise.data) // noise.entries
    return noise.data[cut:] + noise.data[:cut]


class CsiTracker:
    """Follows the tags from call to call. The caller keeps the state, so a call can be redone."""

    def __init__(self, detector: Detector, n_carriers: int, keys: Keys) -> None:
        self._reader = CsiReader(n_carriers, detector.n_rx, detector.n_tx)
        self._detector, self._keys, self.carriers = detector, keys, int(n_carriers)
        self.csi_size = self._reader.size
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
        """Plan for the items up to where the kind of noise changes, since a Problem has one.

        A segment starts at each tag. All are worked out together, and no matrix is copied.
        """
        if inputs.noise_cov is not None:
            return self._all_streamed(state, inputs)
        noises = self._noises(state, inputs, stop)
        channels, count = self._channels(state, inputs, noises.end, stop), noises.end
        segments = _Segments.of(channels, noises)
        table, noise = self._table(segments, noises, inputs.H is not None, state.noise is not None)
        erased, errors, reported = segments.erasures(channels, noises, state.reported)
        table["matrix"][erased] = -1
        H = channels.matrices if inputs.H is None else inputs.H
        given = inputs.y[:count], H, *as_problem_noise(noises.kind, noise)
        problem = Problem(*given, segments=table, evm_db=inputs.evm_db)

        unchanged = not (segments.H[0] or segments.noise[0])
        cache = state.cache if unchanged and noises.values[0] == state.cached_for else None
        goes_on = inputs.H is not None or (cache and len(table) == 1)
        last_H = state.H
        if number := len(channels.items) - 1:  # its tag may be gone by the next call
            last_H = channels.faults.get(number) or channels.matrices.take([number], self.csi_size)
        tagged = state.noise if len(noises.items) == 1 else noises.values[-1]
        after = State(
            *(last_H, channels.items[-1] - count, tagged, noises.items[-1] - count, reported),
            *(cache if goes_on else ChannelCache(), noises.values[-1]),
        )
        return Plan(problem, cache, errors, after)

    def _table(
        self, segments: _Segments, noises: _Noises, streams_H: bool, noise_was_tagged: bool
    ) -> tuple[Array, bytes]:
        """Return a Problem's segments, and the noise entries that they point to."""
        (starts, which_H, which_noise, H_at), carriers = segments, self.carriers
        data, firsts, sizes = noises.entries()
        by_carrier = sizes[which_noise] > 1
        table = make_segments(
            starts,
            period=noises.end - starts if streams_H else carriers,
            phase=(starts - H_at) % carriers,
            matrix=starts if streams_H else which_H * carriers,
            noise=0 if noises.kind is None else firsts[which_noise],
            noise_step=by_carrier,
        )
        if by_carrier.any():  # these run from their own tag on, as H does
            turns = (H_at - np.take(noises.items, which_noise)) % carriers * by_carrier
            turns *= (which_noise > 0) | noise_was_tagged  # the parameter's follow H
            turned = np.flatnonzero(turns)
            data += [_rotated(noises.values[which_noise[k]], turns[k]) for k in turned]
            table["noise"][turned] = sizes.sum() + carriers * np.arange(len(turned))
        return table, b"".join(data)

    @staticmethod
    def _all_streamed(state: State, inputs: Inputs) -> Plan:
        assert inputs.H is not None and inputs.noise_cov is not None
        given = inputs.y, inputs.H, inputs.noise_cov, Noise.covariance
        return Plan(Problem(*given, evm_db=inputs.evm_db), None, [], state)

    def _noises(self, state: State, inputs: Inputs, stop: Stop) -> _Noises:
        needs_noise = inputs.needs_noise or inputs.evm_db is not None
        held = state.noise or inputs.fixed_noise or (self._no_noise if needs_noise else UNKNOWN)
        items, values, tags = [state.noise_at], [held], inputs.tags.noise
        if 0 in tags:  # it is never used, and may be of another kind
            values = [self._no_noise]
        model = values[0] if isinstance(values[0], NoiseValue) else None
        end = len(inputs.y)
        for item in sorted(tags):
            if item >= end:
                break
            is_covariance, value = tags[item]
            new: NoiseValue | BadValue | None = None if is_covariance else plain_variance(value)
            new = new or self._noise(is_covariance, value, stop)
            if isinstance(new, NoiseValue):
                if model and new.kind is not model.kind:
                    end = item
                    break
                model = new
            items.append(item)
            values.append(new)
        return _Noises(items, values, model.kind if model else None, end)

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

    def _channels(self, state: State, inputs: Inputs, end: int, stop: Stop) -> _Channels:
        items, values, addresses = inputs.tags.located(self.csi_size, stop)
        used = bisect.bisect_left(items, end)
        parts = [state.H if isinstance(state.H, bytes) else None, *addresses[:used]]
        faults = {0: state.H} if inputs.H is None and isinstance(state.H, BadValue) else {}
        for k in [k for k in range(used) if addresses[k] is None] if not all(addresses) else ():
            try:
                parts[k + 1] = self._copied(values[k], stop)
            except BadValue as fault:
                faults[k + 1] = fault.of(f"the {self._keys.csi} tag")
        matrices = Scattered(tuple(parts), self.csi_size, values)
        return _Channels([state.H_at, *items[:used]], matrices, faults)

    def _copied(self, value: Any, stop: Stop) -> bytes:
        """Read a csi value that cannot be used where it lies, or raise BadValue."""
        if stop.due():
            raise Stopped
        matrices = self._reader.read(value, stop)
        if not np.isfinite(np.frombuffer(matrices, np.float32)).all():
            raise BadValue("holds NaN or infinity", "finite values")
        return matrices
