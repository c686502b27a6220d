"""The pilot phase tracker block."""

from __future__ import annotations

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ... import limits
from ..._types import Array
from ...ofdm.tracking import transmitter_gains
from ..detectors.output import CSI_ERROR
from ..runtime.base import tag_key
from ..runtime.queued import QueuedBlock, Tag, split_at
from ..tag_values import CsiReader, csi_values


class phase_tracker(QueuedBlock):
    """Follows each transmitter's phase from the pilots, and drops the pilots.

    Received vectors come carrier by carrier, with `csi` for all `n_carriers` on a first carrier.
    `pilots` are sent on the carriers at `pilot_indices`: one value for each, or a row of n_tx
    for each. Every OFDM symbol goes out with `csi` of its own, for the other carriers only. Other
    tags move to their symbol's first vector, and a `length_key` tag is scaled to the new length.
    """

    def __init__(
        self,
        n_tx: int,
        n_rx: int,
        n_carriers: int,
        pilot_indices: ArrayLike,
        pilots: ArrayLike,
        *,
        length_key: str = "packet_len",
        csi_key: str = "csi",
        noise_var_key: str = "noise_var",
    ) -> None:
        n_tx, n_rx = limits.antennas(n_tx, n_rx)
        self._reader = CsiReader(n_carriers, n_rx, n_tx)
        self._shape = int(n_carriers), n_rx, n_tx
        self._at = limits.indices("pilot_indices", pilot_indices, 0, n_carriers)
        self._data = np.setdiff1d(np.arange(self._shape[0]), self._at)
        if not len(self._data):
            raise ValueError("every subcarrier is a pilot; leave some out of pilot_indices")
        values, count = np.asarray(pilots, complex), len(self._at)
        if values.shape not in ((count,), (count, n_tx)) or not np.isfinite(values).all():
            raise ValueError(
                f"expected finite pilots of shape ({count},) or ({count}, {n_tx}), "
                f"got {values.shape}"
            )
        self._pilots = values.reshape(count, -1)
        self._length_key, self._csi_key = (
            tag_key("length_key", length_key),
            tag_key("csi_key", csi_key),
        )
        self._noise_key = tag_key("noise_var_key", noise_var_key)
        super().__init__("phase_tracker", [(np.complex64, n_rx)], [(np.complex64, n_rx)])

    def restarted(self) -> None:
        """Forget the channel."""
        self._H: Array | None = None
        self._held = np.empty((0, self._shape[1]), np.complex64)  # less than a symbol
        self._tags: list[Tag] = []  # those waiting, by output item

    def take(self, inputs: list[Array]) -> None:
        """Gather whole symbols. A `csi` tag in the middle of one drops its beginning."""
        y, carriers = inputs[0], self._shape[0]
        tags = self.input_tags(len(y))
        others = [tag for tag in reversed(tags) if not pmt.eq(tag[1], self._csi_key)]
        for start, end, csi in split_at(tags, self._csi_key, len(y)):
            if csi is not None:
                self._held = self._held[:0]
                self._read(csi)
            while others and others[-1][0] < end:
                item, key, value = others.pop()
                symbol = (len(self._held) + item - start) // carriers
                self._tags.append((symbol * len(self._data), key, self._rewritten(key, value)))
            held = np.concatenate([self._held, y[start:end]])
            whole, self._held = np.split(held, [len(held) // carriers * carriers])
            if len(whole):
                self._put_out(whole.reshape(-1, carriers, y.shape[1]))

    def _read(self, csi: object) -> None:
        try:
            self._H = np.frombuffer(self._reader.read(csi), np.complex64).reshape(self._shape)
            if not np.isfinite(self._H).all():
                raise ValueError("holds NaN or infinity; expected finite values")
        except ValueError as error:
            # An empty tag stops the detector from going on with the last good matrices.
            self._H, cause = None, f"the {self._csi_key} tag {error}"
            self._tags += [
                (0, self._csi_key, pmt.make_c32vector(0, 0j)),
                (0, CSI_ERROR, pmt.intern(cause)),
            ]
            self.warn(cause)

    def _rewritten(self, key: object, value: object) -> object:
        carriers = self._shape[0]
        if pmt.eq(key, self._length_key) and (pmt.is_integer(value) or pmt.is_uint64(value)):
            return pmt.from_long(min(pmt.to_python(value) // carriers * len(self._data), 2**62))
        real = pmt.is_f32vector(value) or pmt.is_f64vector(value)
        if pmt.eq(key, self._noise_key) and real and pmt.length(value) == carriers:
            return pmt.to_pmt(pmt.to_python(value)[self._data])
        return value

    def _put_out(self, y: Array) -> None:
        count = len(y) * len(self._data)
        tags = [tag for tag in self._tags if tag[0] < count]
        self._tags = [(item - count, *rest) for item, *rest in self._tags if item >= count]  # type: ignore[misc]
        if self._H is not None:
            Y, H = y[:, self._at].transpose(2, 0, 1), self._H[self._at].transpose(1, 2, 0)
            turns = np.exp(
                1j * np.angle(transmitter_gains(Y[None], H[None], self._pilots.T)[0][0].T)
            )
            values = csi_values(self._H[self._data] * turns[:, None, None, :])
            tags += [(k * len(self._data), self._csi_key, value) for k, value in enumerate(values)]
        self.emit([y[:, self._data].reshape(count, -1)], tags)
