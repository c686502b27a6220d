"""Runs a detector on some of a stream's words, and leaves their channels where they are."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._kernels.runtime import Stop
from .._types import Array
from ..detectors import Detector
from ..detectors.call import Call, Form, Problem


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


class Pieces:
    """The `Detect` function for words of `length` vectors, which `problems` hold in turn.

    `status` says what became of each vector in its first pass.
    """

    def __init__(
        self, detector: Detector, problems: Sequence[Problem], length: int, stop: Stop | None
    ) -> None:
        self._detector, self._problems, self._length, self._stop = detector, problems, length, stop
        self.status = np.empty(sum(len(problem.y) for problem in problems), np.uint8)

    def __call__(self, chosen: Array, prior: Array | None) -> Array:
        """Return the extrinsic LLRs of the chosen words' vectors."""
        wanted = np.zeros((len(self.status) // self._length, self._length), bool)
        wanted[chosen] = True
        llrs = np.empty((len(chosen) * self._length, self._detector.bits), np.float32)
        status = np.empty(len(llrs), np.uint8)
        read = written = 0
        for whole in self._problems:
            kept = wanted.ravel()[read : read + len(whole.y)]
            read += len(kept)
            if not kept.any():
                continue
            problem = restricted(whole, kept)
            part = slice(written, written := written + len(problem.y))
            problem.prior = None if prior is None else prior[part]
            outputs = llrs[part], status[part]
            self._detector.run(
                Call(problem, Form.llrs, *outputs, extrinsic=prior is not None, stop=self._stop)
            )
        if prior is None:
            self.status[wanted.ravel()] = status
        return llrs
