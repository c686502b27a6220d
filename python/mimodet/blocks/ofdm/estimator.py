"""The channel and noise estimator block."""

from __future__ import annotations

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ... import limits
from ..._types import Array
from ...ofdm.arrays import power
from ...ofdm.estimation import ChannelEstimator, DelayBasis
from ...ofdm.numerology import Numerology
from ..runtime.base import tag_key
from ..runtime.queued import QueuedBlock, Tag, split_at
from ..tag_values import csi_values


class ofdm_estimator(QueuedBlock):
    """FFT outputs in, one stream for each antenna; received vectors out, carrier by carrier.

    A frame begins at a `length_key` tag, whose value is its number of OFDM symbols, with the
    (symbols, carriers, n_tx) `training`. The first vector after the training gets `csi` for
    every carrier, `noise_var`, and `length_key` with the frame's number of vectors. `carriers`
    count from 0 at the centre of an FFT output that is not shifted. With `max_delay`, the longest
    delay in samples from the start of the FFT, the estimate is smoothed across carriers.
    """

    def __init__(
        self,
        n_rx: int,
        fft_len: int,
        carriers: ArrayLike,
        training: ArrayLike,
        *,
        max_delay: int | None = None,
        length_key: str = "packet_len",
        csi_key: str = "csi",
        noise_var_key: str = "noise_var",
    ) -> None:
        n_rx = limits.whole_number("n_rx", n_rx, 1, limits.MAX_RX)
        fft_len = limits.whole_number("fft_len", fft_len, 1, limits.MAX_CARRIERS)
        self._carriers = limits.indices("carriers", carriers, -fft_len, fft_len)
        training = np.asarray(training, np.complex64)
        if training.ndim != 3 or training.shape[1] != len(self._carriers) or not training.size:
            raise ValueError(
                f"expected training of shape (symbols, {len(self._carriers)}, n_tx), "
                f"got {training.shape}"
            )
        if max_delay is not None:
            max_delay = limits.whole_number("max_delay", max_delay, 0, min(fft_len, 1024))
        centred = (self._carriers + fft_len // 2) % fft_len - fft_len // 2
        delays = DelayBasis(Numerology(fft_len, 0, centred), max_delay)
        self._estimator = ChannelEstimator(training.transpose(2, 0, 1), delays)
        if self._estimator.freedom < 1:
            raise ValueError(
                "nothing is left to measure the noise by; repeat the training, or set max_delay"
            )
        # The estimate's error meets symbols of energy 1, and acts as more noise.
        error = self._estimator.error * delays.count / len(centred)
        self._noise_scale = (1 + training.shape[2] * error) / (self._estimator.freedom * n_rx)
        self._training_symbols = len(training)
        self._length_key = tag_key("length_key", length_key)
        self._keys = tag_key("csi_key", csi_key), tag_key("noise_var_key", noise_var_key)
        super().__init__("ofdm_estimator", [(np.complex64, fft_len)] * n_rx, [(np.complex64, n_rx)])

    def restarted(self) -> None:
        """Wait for a frame."""
        self._left, self._head = 0, None  # symbols still to come; the frame until it has begun

    def take(self, inputs: list[Array]) -> None:
        """Follow the frames."""
        grid = np.stack([port[:, self._carriers] for port in inputs], axis=2)
        for start, end, length in split_at(self.input_tags(len(grid)), self._length_key, len(grid)):
            if length is not None:
                whole = pmt.is_integer(length) or pmt.is_uint64(length)
                self._left, self._head = pmt.to_python(length) if whole else 0, grid[:0]
                if not self._training_symbols < self._left < 2**31:
                    self.warn(
                        f"dropping a frame: its length, {length}, "
                        "must be a count above the training's"
                    )
                    self._left = 0
            if symbols := min(end - start, self._left):
                self._left -= symbols
                self._follow(grid[start : start + symbols])

    def _follow(self, symbols: Array) -> None:
        tags: list[Tag] = []
        if self._head is not None:
            self._head = np.concatenate([self._head, symbols])
            training, symbols = np.split(self._head, [self._training_symbols])
            if not len(symbols):
                return
            self._head = None
            H, noise_var = self._estimate(training)
            vectors = (len(symbols) + self._left) * len(self._carriers)
            values = csi_values(H[None])[0], pmt.from_double(noise_var), pmt.from_long(vectors)
            tags = [
                (0, *pair) for pair in zip((*self._keys, self._length_key), values, strict=True)
            ]
        self.emit([symbols.reshape(-1, symbols.shape[2])], tags)

    def _estimate(self, training: Array) -> tuple[Array, float]:
        Y, delays = training.transpose(2, 0, 1)[None], self._estimator.delays
        H = delays.subcarriers(delays.taps(self._estimator.least_squares(Y)))
        left = power(self._estimator.residual(Y, H).astype(complex)).sum()
        return H[0].transpose(2, 0, 1), float(left) * self._noise_scale
