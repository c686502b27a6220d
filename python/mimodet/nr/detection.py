"""Runs a detector on the resource elements of a slot, and sorts its output by user."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..detectors import Detector, detector
from ..detectors.call import Call, Form, Problem
from ..detectors.table import TABLE
from .estimation import GroupChannel, decibels
from .grant import Grant
from .regions import Allocation, Region, regions
from .resources import constellation

# A larger LLR could not be overturned by the decoder, were it made by a spur or an impulse.
_LLR_LIMIT = 30.0
_SINR_SAMPLES = 128  # resource elements of each region
_MMSE_MARGIN = 2  # in SINR over Shannon's limit for the MCS, with which a block seldom fails


class DetectorChoice(NamedTuple):
    """A detector's name and options."""

    name: str
    options: tuple[tuple[str, Any], ...] = ()


_MMSE = DetectorChoice("mmse")


@functools.lru_cache(128)
def _detector(choice: DetectorChoice, n_rx: int, orders: tuple[int, ...]) -> Detector:
    points = [constellation(order) for order in orders]
    return detector(choice.name, len(orders), n_rx, points, **dict(choice.options))


@functools.lru_cache(256)
def _fields(sizes: tuple[int, ...]) -> np.dtype[np.void]:
    return np.dtype([("", f"V{size}") for size in sizes])


def _columns(rows: Array, widths: Sequence[int]) -> list[Array]:
    """Return views of runs of columns, with one item for each row, which NumPy copies quickly."""
    fields = _fields(tuple(width * rows.itemsize for width in widths))
    whole = rows.reshape(-1).view(fields)
    return [whole[name] for name in fields.names or ()]


def _items(rows: Array) -> Array:
    return _columns(rows, [rows[0].size])[0]


class GroupDetector:
    """Detects the users of one group. They are known by their indices in `grants`.

    If a later pass `may_retry`, the first pass of `auto` leaves to MMSE what that will decode.
    """

    def __init__(
        self,
        channel: GroupChannel,
        grants: Sequence[Grant],
        choice: DetectorChoice,
        may_retry: bool = False,
    ):
        self._channel, self._grants, self._choice = channel, grants, choice
        self._tries_mmse = may_retry and choice.name == "auto"
        self.name = choice.name
        self._allocations = [Allocation.of(grant, channel.first_prb) for grant in grants]
        self._log_sinrs: list[float] = []  # each user's mean of log(1 + SINR)

    def llrs(self, users: Sequence[int], priors: Mapping[int, Array]) -> dict[int, Array]:
        """Return (n_data, layers, bits_per_symbol) extrinsic LLRs. The first call has all users."""
        grants, is_first = self._grants, not self._log_sinrs
        shapes = {
            u: (grants[u].n_data, grants[u].n_layers, grants[u].bits_per_symbol) for u in users
        }
        found = {user: np.empty(shape, np.float32) for user, shape in shapes.items()}
        self._log_sinrs = self._log_sinrs or [0.0] * len(grants)
        for region in self._regions(users):
            problem = Problem(*self._channel.vectors(region))
            orders, choice = self._orders(region), self._choice
            if is_first and self._mmse_will_do(region, orders, self._measure(region, problem)):
                choice = _MMSE
            widths = [shapes[user][1] * shapes[user][2] for user in region.users]
            if priors:
                problem.prior = np.empty((region.size, sum(widths)), np.float32)
                columns = _columns(problem.prior, widths)
                for user, places, own in zip(region.users, region.places, columns, strict=True):
                    own[:] = _items(priors[user])[places]
            columns = _columns(self._detect(choice, problem, orders), widths)
            for user, places, own in zip(region.users, region.places, columns, strict=True):
                _items(found[user])[places] = own
        return found

    def sinr_db(self, user: int) -> float:
        """Return the steady SINR that has the same capacity as a user's, after `llrs`."""
        return decibels(float(np.expm1(self._log_sinrs[user])))

    def equalised(self) -> list[tuple[Array, Array]]:
        """Return each user's (n_data, layers) unbiased MMSE estimates, and their variances."""
        shapes = [(grant.n_data, grant.n_layers) for grant in self._grants]
        found = [(np.empty(shape, np.complex64), np.empty(shape, np.float32)) for shape in shapes]
        for region in self._regions(range(len(found))):
            both = self._mmse(region).estimates(*self._channel.vectors(region), with_variance=True)
            for kind, values in enumerate(both):
                columns = _columns(
                    np.ascontiguousarray(values), [shapes[user][1] for user in region.users]
                )
                for user, places, own in zip(region.users, region.places, columns, strict=True):
                    _items(found[user][kind])[places] = own
        return found

    def _regions(self, users: Sequence[int]) -> tuple[Region, ...]:
        chosen = (own if user in users else None for user, own in enumerate(self._allocations))
        return regions(tuple(chosen), self._channel.n_rx)

    def _orders(self, region: Region) -> tuple[int, ...]:
        grants = map(self._grants.__getitem__, region.users)
        return tuple(grant.bits_per_symbol for grant in grants for _ in grant.dmrs_ports)

    def _mmse(self, region: Region) -> Detector:
        return _detector(_MMSE, self._channel.n_rx, (2,) * len(self._orders(region)))

    def _detect(self, choice: DetectorChoice, problem: Problem, orders: tuple[int, ...]) -> Array:
        if len(set(orders)) > 1 and not TABLE[choice.name].takes_any_qam:
            return self._detect_by_order(problem, np.array(orders))
        chosen = _detector(choice, self._channel.n_rx, orders)
        if not chosen.takes_prior:
            problem.prior = None
        out = np.empty((len(problem.y), sum(orders)), np.float32)
        status, extrinsic = np.empty(len(out), np.uint8), problem.prior is not None
        chosen.run(Call(problem, Form.llrs, out, status, extrinsic, llr_limit=_LLR_LIMIT))
        return out

    def _detect_by_order(self, problem: Problem, orders: Array) -> Array:
        """Serve a detector of one constellation, to which the layers with another are noise."""
        out = np.empty((len(problem.y), orders.sum()), np.float32)
        for order in set(orders.tolist()):
            own, bits = orders == order, np.repeat(orders == order, orders)
            chosen = _detector(self._choice, self._channel.n_rx, (order,) * int(own.sum()))
            others = problem.H[..., ~own]
            noise_cov = others @ others.conj().swapaxes(1, 2)
            floor = 1e-5 * np.einsum("bii->b", noise_cov).real
            np.einsum("bii->bi", noise_cov)[...] += (problem.noise + floor)[:, None]
            prior = (
                problem.prior[:, bits] if problem.prior is not None and chosen.takes_prior else None
            )
            out[:, bits] = chosen.llrs(
                problem.y,
                problem.H[..., own],
                noise_cov=noise_cov,
                prior=prior,
                extrinsic=prior is not None,
            )
        return np.clip(out, -_LLR_LIMIT, _LLR_LIMIT, out=out)

    def _measure(self, region: Region, problem: Problem) -> Array:
        """Return the (samples, layers) SINRs after MMSE, and add them to the users' means."""
        some = slice(None, None, region.size // _SINR_SAMPLES | 1)
        sample = Problem(problem.y[some].copy(), problem.H[some].copy(), problem.noise[some].copy())
        count, _, layers = sample.H.shape
        out, status = np.empty((count, 3 * layers), np.float32), np.empty(count, np.uint8)
        self._mmse(region).run(Call(sample, Form.estimates_and_variances, out, status))
        sinrs = 1 / out[:, 2 * layers :]
        logs = iter(np.log1p(sinrs).sum(0).tolist())
        for user in region.users:
            grant = self._grants[user]
            share = region.size / (count * grant.n_data * grant.n_layers)
            self._log_sinrs[user] += share * sum(next(logs) for _ in grant.dmrs_ports)
        return sinrs

    def _mmse_will_do(self, region: Region, orders: tuple[int, ...], sinrs: Array) -> bool:
        if not self._tries_mmse or len(orders) < 3:  # with fewer, `auto` is about as quick
            return False
        grants = map(self._grants.__getitem__, region.users)
        rates = [grant.code_rate for grant in grants for _ in grant.dmrs_ports]
        capacities = np.minimum(np.log2(1 + sinrs / _MMSE_MARGIN) / orders, 1).mean(0)
        return bool((capacities >= rates).all())
