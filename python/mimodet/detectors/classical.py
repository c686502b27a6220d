"""The detectors that need no weights."""

from __future__ import annotations

import numpy as np

from ..constellations import Alphabet
from .base import Detector

MAX_ENUMERATION = 1 << 24


class Classical(Detector):
    """A detector that is one kernel of the same name."""

    def _build(self) -> None:
        alphabet = Alphabet.of(self.points)
        self._check(alphabet)
        self._backend = self._kernel(self.name, alphabet)

    def _check(self, alphabet: Alphabet) -> None:
        """Refuse what the method is not defined for."""


class Exact(Classical):
    """Enumeration, where that can finish."""

    def _check(self, alphabet: Alphabet) -> None:
        if len(self.points) ** self.n_tx > MAX_ENUMERATION:
            raise ValueError(
                f"exact would enumerate {len(self.points)}^{self.n_tx} vectors, over its limit of "
                f"2^{MAX_ENUMERATION.bit_length() - 1}; use sphere, ep or auto at this size"
            )


class Sdr(Classical):
    """Semidefinite relaxation, where the constellation has one."""

    def _check(self, alphabet: Alphabet) -> None:
        if alphabet.kind == "plane" and np.ptp(np.abs(alphabet.values)) > 4e-3:
            raise ValueError(
                "sdr has relaxations for PSK and square QAM only; "
                "for this constellation use sphere, kbest or ep"
            )
