"""Separates the users of one slot: channel estimation, detection and decoding."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..detectors import Detector, detector
from ..ofdm.arrays import inverse
from .grant import Grant
from .harq import Process
from .resources import constellation, data_indices, dmrs
from .ulsch import modulate


class DetectorChoice(NamedTuple):
    """A detector's name and options."""

    name: str
    options: tuple[tuple[str, Any], ...] = ()


@functools.lru_cache(64)
def _detector(choice: DetectorChoice, n_rx: int, orders: tuple[int, ...]) -> Detector:
    points = [constellation(order) for order in orders]
    return detector(choice.name, len(orders), n_rx, points, **dict(choice.options))


class Separator:
    """Least squares on the DM-RS, smoothed across subcarriers and interpolated in time."""

    def __init__(
        self,
        grid: Array,
        grants: Sequence[Grant],
        slot: int,
        spacing_khz: int,
        name: DetectorChoice,
    ) -> None:
        grid = np.nan_to_num(grid, posinf=0, neginf=0)
        grid = grid / (np.abs(grid).max() or 1)
        self._grants, self._name, self._n_rx = grants, name, len(grid)
        self._places = [data_indices(grant, grid.shape[2] // 12) for grant in grants]
        self._y = grid.reshape(len(grid), -1).T.copy()
        self._H, self._offsets, heard = [], [], np.zeros(len(self._y), bool)
        for grant in grants:
            pilots, H = dmrs(grant, slot), np.zeros((*grid.shape, grant.n_layers), np.complex64)
            times = pilots.symbols.reshape(-1, grant.dmrs_length).mean(1)
            fit = np.linalg.pinv(np.vander(times, min(len(times), 2)))
            line = np.vander(np.arange(14), len(fit)) @ fit
            k = np.arange(grid.shape[2])[grant.subcarriers]
            for layer, (own, values) in enumerate(zip(*pilots[1:], strict=True)):
                z = grid[:, pilots.symbols[:, None], own] / values
                z = z.reshape(len(grid), len(times), -1, len(own) // 2, 2).mean((2, 4))
                centres = own.reshape(-1, 2).mean(1)
                smooth = np.empty((*z.shape[:2], len(k)), complex)
                for first in range(0, len(k), 48):
                    near = np.abs(centres - k[first] - 24) < 48
                    lags = np.concatenate([centres[near], k[first : first + 48]])[:, None]
                    lags = lags - centres[near]
                    K = np.sinc(0.11 * lags) * np.exp(-0.06j * np.pi * lags)
                    n = near.sum()
                    weights = K[n:] @ inverse(K[:n] + 0.01 * np.eye(n))
                    smooth[..., first : first + 48] = z[..., near] @ weights.T
                H[:, :, grant.subcarriers, layer] = line @ smooth
                at = (pilots.symbols[:, None] * grid.shape[2] + own).ravel()
                self._y[at] -= (H[..., layer].reshape(len(grid), -1)[:, at] * values.ravel()).T
                heard[at] = True
            self._H.append(H.reshape(len(grid), -1, grant.n_layers).swapaxes(0, 1))
            delay = -np.angle(np.vdot(H[:, :, :-1], H[:, :, 1:])) / (2e-3 * np.pi * spacing_khz)
            cfo = np.angle(np.vdot(H[:, :-1], H[:, 1:])) / (2 * np.pi) * spacing_khz * 1e3 * 14 / 15
            self._offsets.append((float(delay), float(cfo)))
        self._noise = 1.5 * float(np.mean(np.abs(self._y[heard]) ** 2)) + 1e-7
        self._equalised = self._detect(range(len(grants)), None, "estimates")

    def _detect(
        self, users: Sequence[int], priors: dict[int, Array] | None, output: str
    ) -> dict[int, Array]:
        grants, sets = self._grants, np.zeros(len(self._y), object)
        for user in users:
            sets[self._places[user]] += 1 << user
        widths = {u: grants[u].bits_per_symbol if output == "llrs" else 1 for u in users}
        dtype = np.float32 if output == "llrs" else np.complex64
        found = {
            u: np.zeros((grants[u].n_data, grants[u].n_layers, widths[u]), dtype) for u in users
        }
        for members in set(sets) - {0}:
            at, here = np.flatnonzero(sets == members), [u for u in users if members >> u & 1]
            rows = {u: np.searchsorted(self._places[u], at) for u in here}
            orders = tuple(grants[u].bits_per_symbol for u in here for _ in grants[u].dmrs_ports)
            chosen = _detector(
                self._name if output == "llrs" else DetectorChoice("mmse"), self._n_rx, orders
            )
            H, prior = np.concatenate([self._H[u][at] for u in here], axis=2), None
            if priors and chosen.takes_prior:
                prior = np.hstack([priors[u][rows[u]].reshape(len(at), -1) for u in here])
            out = chosen.detect(output, self._y[at], H, self._noise, None, prior, prior is not None)
            ends = np.cumsum([grants[u].n_layers * widths[u] for u in here])
            for u, part in zip(here, np.hsplit(out, ends[:-1]), strict=True):
                found[u][rows[u]] = part.reshape(len(at), -1, widths[u])
        return found

    def decode(self, processes: Sequence[Process], most: int) -> list[int]:
        """Decode into each user's process, and return the passes that each took."""
        passes, waiting, priors = [0] * len(processes), list(range(len(processes))), None
        while waiting and max(passes) < most:
            for user, llrs in self._detect(waiting, priors, "llrs").items():
                processes[user].decode(llrs)
                passes[user] += 1
                if payload := processes[user].payload:
                    waiting.remove(user)
                    at, x = self._places[user], modulate(payload, self._grants[user])
                    self._y[at] -= np.einsum("brt,bt->br", self._H[user][at], x)
            priors = {user: processes[user].decoder.priors() for user in waiting}
        return passes

    def measurements(self, user: int) -> tuple[float, float, float, float]:
        """Return a user's SINR and SNR in dB, timing offset in microseconds and CFO in Hz."""
        at = self._places[user][::17]
        H = np.concatenate(
            [H[at] for H in (self._H[user], *self._H[:user], *self._H[user + 1 :])], 2
        )
        errors = inverse(H.conj().swapaxes(1, 2) @ H / self._noise + np.eye(H.shape[2]))
        own = np.einsum("btt->bt", errors).real[:, : self._grants[user].n_layers]
        sinr = np.exp(-np.log(own).mean()) - 1
        snr = np.mean(np.abs(self._H[user][at]) ** 2) * own.shape[1] / self._noise
        sinr_db, snr_db = 10 * np.log10(np.maximum([sinr, snr], 1e-5))
        return float(sinr_db), float(snr_db), *self._offsets[user]

    def equaliser(self, user: int) -> Callable[[], Array]:
        """Return what gives a user's equalised symbols."""
        return self._equalised[user][..., 0].copy
