"""Runs a detector on some words of many, and leaves their channels where they are."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector
from ..detectors.call import Call, Form, Problem

_AXES_BY_VECTOR = {"y": 2, "H": 3, "noise_var": 1, "noise_cov": 3, "evm_db": 1}


def restricted(problem: Problem, kept: Array) -> Problem:
    """Return the problem of the vectors where `kept` is true, of which there is at least one."""
    if kept.all():
        return dataclasses.replace(problem)
    y = problem.y.compress(kept, axis=0)
    if problem.segments is None:  # H and the noise each have an entry for each vector
        H, noise = (values.compress(kept, axis=0) for values in (problem.H, problem.noise))
        evm_db = problem.evm_db_at(np.flatnonzero(kept))
        return dataclasses.replace(problem, y=y, H=H, noise=noise, evm_db=evm_db)

    begins = ~np.append(False, kept[:-1])
    begins[problem.segments["start"]] = True
    firsts = np.flatnonzero(begins & kept)
    numbers = np.searchsorted(problem.segments["start"], firsts, "right") - 1
    segments = problem.segments[numbers]
    segments["phase"] = (segments["phase"] + firsts - segments["start"]) % segments["period"]
    segments["start"] = np.flatnonzero(begins[kept])
    # A segment that does not come round again is cut down to the channels that it uses.
    lengths = np.diff(segments["start"], append=len(y))
    once = segments["phase"] + lengths <= segments["period"]
    skipped = np.where(once, segments["phase"], 0)
    segments["matrix"] += skipped * segments["matrix_step"]
    segments["noise"] += skipped * segments["noise_step"]
    segments["phase"] -= skipped
    segments["period"][once] = lengths[once]
    return dataclasses.replace(problem, y=y, segments=segments, evm_db=problem.evm_db_at(numbers))


class Arrays:
    """Words of `length` vectors, in the checked arguments of a detector's array methods."""

    stop = None

    def __init__(self, detector: Detector, length: int, **arguments: Array | None) -> None:
        self._detector, self._length, self._arguments = detector, length, arguments

    def problems(self, chosen: Array) -> list[Problem]:
        """Return problems that hold the chosen words in turn. Their numbers rise."""
        return [self._detector.problem("llrs", prior=None, **self._of(chosen))]

    def llrs(self, chosen: Array, prior: Array | None) -> Array:
        """Return the extrinsic LLRs of the chosen words, a row for each."""
        llrs = self._detector.llrs(**self._of(chosen), prior=prior, extrinsic=prior is not None)
        return llrs.reshape(len(chosen), -1)

    def _of(self, chosen: Array) -> dict[str, Any]:
        in_a_row = chosen[-1] - chosen[0] == len(chosen) - 1
        rows = slice(chosen[0], chosen[-1] + 1) if in_a_row else chosen
        return {
            name: values.reshape(-1, self._length, *values.shape[1:])[rows].reshape(
                -1, *values.shape[1:]
            )
            if values is not None and values.ndim == _AXES_BY_VECTOR[name]
            else values
            for name, values in self._arguments.items()
        }


class Pieces:
    """Words of `length` vectors, which `problems` hold in turn.

    `status` says what became of each vector in its first pass.
    """

    def __init__(
        self, detector: Detector, problems: Sequence[Problem], length: int, stop: Stop | None
    ) -> None:
        self._detector, self._problems, self._length, self.stop = detector, problems, length, stop
        self.status = np.empty(sum(len(problem.y) for problem in problems), np.uint8)

    def problems(self, chosen: Array) -> list[Problem]:
        """Return problems that hold the chosen words in turn. Their numbers rise."""
        wanted = np.zeros((len(self.status) // self._length, self._length), bool)
        wanted[chosen] = True
        ends = np.cumsum([len(whole.y) for whole in self._problems])
        pairs = zip(self._problems, np.split(wanted.ravel(), ends[:-1]), strict=True)
        return [restricted(whole, kept) for whole, kept in pairs if kept.any()]

    def llrs(self, chosen: Array, prior: Array | None) -> Array:
        """Return the extrinsic LLRs of the chosen words, a row for each."""
        llrs = np.empty((len(chosen) * self._length, self._detector.bits), np.float32)
        status, written = np.empty(len(llrs), np.uint8), 0
        for problem in self.problems(chosen):
            part = slice(written, written := written + len(problem.y))
            problem.prior = None if prior is None else prior[part]
            outputs = llrs[part], status[part]
            self._detector.run(
                Call(problem, Form.llrs, *outputs, extrinsic=prior is not None, stop=self.stop)
            )
        if prior is None:
            self.status.reshape(-1, self._length)[chosen] = status.reshape(-1, self._length)
        return llrs.reshape(len(chosen), -1)


Words = Arrays | Pieces
