"""Detector and decoder as one block, since a flowgraph cannot loop."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ... import detectors
from ..._kernels.runtime import Stop
from ..._types import Array
from ...codes.modulation import Received, coded_modulation
from ...codes.selection import Pieces
from ...detectors.call import Status
from ..detectors.csi import CsiTracker, Inputs, Keys, State
from ..detectors.noise import NoiseValue, fixed_covariance, fixed_evm, fixed_variance
from ..detectors.output import CSI_CAUSES, CSI_ERROR
from ..detectors.ports import checked_ports
from ..detectors.tags import Tags
from ..runtime.base import tag_key
from ..runtime.queued import Tag
from ..runtime.tags import InputTag, key_names
from .words import BIT_BUFFER_ITEMS, Converted, DecodingBlock


class iterative_decoder(DecodingBlock):
    """Received vectors y = Hx + w in, message bits out: the receiver for `coded_mapper`.

    It detects and decodes. While an LDPC word fails its checks, the decoder's LLRs go back to the
    detector as priors, for up to `passes` passes.

    Inputs and the tags `csi`, `noise_var` and `noise_cov` are those of a detector block:
        y: n_rx complex values, or with input="streams" a port for each antenna.
        H: with csi="stream", n_rx * n_tx complex values, as [rx][tx].
        covariance: with noise_cov="stream", n_rx * n_rx complex values, row by row.
    The first word starts at the first item.

    Output: a byte for each message bit. Other tags move to the start of their word. There too
        `word_failed` marks an LDPC word that breaks a check, and `csi_error` names the cause
        where vectors begin to be erased.

    Args:
        code: What `mimodet.code` takes or returns. A convolutional code without k gets 1000.
        n_tx: Transmitted streams.
        n_rx: Receive antennas.
        constellation: As at the `coded_mapper`.
        detector: The name of one with soft output. More than one pass needs it to take priors.
        passes: The most for a word. None is 3, or 1 where no more are possible.
        interleaver: As at the `coded_mapper`.
        noise_var: E|w|^2 at one antenna, until a tag gives the noise.
        noise_cov: In its place E[w w^H], a matrix for each carrier, a diagonal, or "stream".
        n_carriers: Matrices in a `csi` tag, which are used in turn.
        input: "vector" or "streams".
        csi: "tags" or "stream".
        csi_key: The key of the tags that hold H.
        noise_var_key: The key of the tags that hold the noise variance.
        noise_cov_key: The key of the tags that hold the covariance.
        buffer_items: Size of the buffers before and after the block. 0 keeps GNU Radio's default.
        evm_db: The transmitter's EVM in dB. It adds EVM^2 E|x|^2 H H^H to the noise covariance.
        **options: The detector's own.

    """

    def __init__(
        self,
        code: Any,
        n_tx: int,
        n_rx: int,
        constellation: Any,
        *,
        detector: str = "auto",
        passes: int | None = None,
        interleaver: Any = 0,
        noise_var: float | None = None,
        noise_cov: ArrayLike | None = None,
        n_carriers: int = 1,
        input: str = "vector",
        csi: str = "tags",
        csi_key: str = "csi",
        noise_var_key: str = "noise_var",
        noise_cov_key: str = "noise_cov",
        buffer_items: int = BIT_BUFFER_ITEMS,
        evm_db: float | None = None,
        **options: Any,
    ) -> None:
        self.modulation = coded_modulation(code, n_tx, constellation, interleaver=interleaver)
        self.detector = det = detectors.detector(detector, n_tx, n_rx, constellation, **options)
        self.set_passes(passes)

        inputs, self._antennas, self._streams_csi, self._streams_noise = checked_ports(
            det, input, csi, n_carriers, noise_var, noise_cov
        )
        keys = Keys(csi_key, noise_var_key, noise_cov_key)
        for name, key in keys._asdict().items():
            tag_key(f"{name}_key", key)
        if len(set(keys)) < len(keys):
            raise ValueError(f"the three tag keys must differ, and are {', '.join(keys)}")
        self._keys, self._tracker = keys, CsiTracker(det, n_carriers, keys)

        self._fixed_noise: NoiseValue | None = None
        if noise_cov is not None:
            det.check_covariance()
            if not self._streams_noise:
                self._fixed_noise = fixed_covariance(noise_cov, n_carriers, det.n_rx)
        self.set_noise_var(noise_var)
        self.set_evm_db(evm_db)

        self._passes_taken = self._csi_errors = 0
        self._tally = np.zeros(len(Status), int)
        length = self.modulation.vectors
        super().__init__("iterative_decoder", inputs, (np.uint8, 1), length, buffer_items)

    def set_passes(self, passes: int | None) -> None:
        """Set the most passes for a word, also while running."""
        self._passes = self.modulation.checked_passes(self.detector, passes)

    def set_noise_var(self, noise_var: float | None) -> None:
        """Set the noise variance that holds until a tag gives the noise. None changes nothing."""
        if noise_var is not None:
            if self._streams_noise:
                raise ValueError("this block's noise comes from its covariance input")
            self._fixed_noise = fixed_variance(noise_var)

    def set_evm_db(self, evm_db: float | None) -> None:
        """Set the transmitter's EVM in dB, or None for a perfect transmitter."""
        self._evm_db = fixed_evm(evm_db, self.detector)

    def mean_passes(self) -> float:
        """Return the number of passes that a word has taken so far, on average."""
        return self._passes_taken / max(self._words, 1)

    def csi_errors(self) -> int:
        """Return the number of `csi_error` tags so far."""
        return self._csi_errors

    def erasures(self) -> int:
        """Return the number of vectors erased so far, for any cause."""
        return int(self._tally[: Status.detected].sum())

    def budget_hits(self) -> int:
        """Return the number of vectors so far whose first search ran out of nodes."""
        return int(self._tally[Status.budget_hit])

    def restarted(self) -> None:
        """Forget the channel of a stream that has ended."""
        super().restarted()
        self._state, self._last_status = self._tracker.initial, int(Status.detected)

    def convert(self, ports: list[Array], tags: list[InputTag], stop: Stop) -> Converted:
        """Find each vector's channel, and iterate."""
        y = np.concatenate(ports[: self._antennas], axis=1) if self._antennas > 1 else ports[0]
        csi, noise, others = {}, {}, []
        for tag, key in zip(tags, key_names(tags), strict=True):
            if key not in self._keys:
                others.append(tag)
            elif key != self._keys.csi:
                noise[tag.item] = key == self._keys.noise_cov, tag.value
            elif not self._streams_csi:
                csi[tag.item] = tag.value

        state, passes, problems, errors, done = self._state, self._passes, [], [], 0
        told = self._fixed_noise, self.detector.needs_noise_for("llrs", passes > 1), self._evm_db
        while done < len(y):  # a plan ends where the kind of noise changes
            later = [{i - done: v for i, v in each.items() if i >= done} for each in (csi, noise)]
            streams = (port[done:] for port in ports[self._antennas :])
            given = Inputs(y[done:], Tags(len(y) - done, later[0], later[1]), *told, *streams)
            plan = self._tracker.plan(state, given, stop)
            problems.append(plan.problem)
            errors += [(done + item, fault.cause, str(fault)) for item, fault in plan.errors]
            state, done = plan.state, done + len(plan.problem.y)

        pieces = Pieces(self.detector, problems, self._length, stop)
        found = self.modulation.iterate(self.detector, pieces, len(y) // self._length, passes)
        return Converted(
            found.bits, others, partial(self._commit, found, state, pieces.status, errors)
        )

    def _commit(
        self, found: Received, state: State, status: Array, errors: list[tuple[int, str, str]]
    ) -> list[Tag]:
        changed = status != np.append(self._last_status, status[:-1])
        for kind, cause in CSI_CAUSES.items():
            begins = np.flatnonzero(changed & (status == int(kind))).tolist()
            errors += [(item, cause, cause) for item in begins]
        for item, _, details in errors:
            self.warn(f"erasing from codeword {self._words + item // self._length}: {details}")
        self._state, self._last_status = state, int(status[-1])
        self._tally += np.bincount(status, minlength=len(Status))
        self._csi_errors += len(errors)
        self._passes_taken += int(found.passes.sum())
        causes = [(item // self._length, CSI_ERROR, pmt.intern(cause)) for item, cause, _ in errors]
        return causes + self._count(found.valid)
