"""The channel estimator block for any pattern of pilots."""

from __future__ import annotations

import numpy as np
import pmt
from numpy.typing import ArrayLike

from ... import limits
from ..._types import Array
from ...ofdm.pilots import DEFAULT_DELAYS, MAX_ANTENNAS, PilotPattern
from ..runtime.base import tag_key
from ..runtime.queued import QueuedBlock, split_at
from ..tag_values import csi_values


class pilot_estimator(QueuedBlock):
    """FFT outputs in, one stream for each antenna; the data's received vectors out, with CSI.

    Frames follow each other from the first item on. A `length_key` tag on the first input starts
    one anew, and an unfinished frame is dropped. The vectors come out symbol by symbol, in the
    order of `carriers`. Each symbol's first has `csi` and `noise_cov` tags for a detector with
    n_carriers=len(carriers), and each frame's first has `length_key` with its number of vectors.

    Args:
        n_rx: Receive antennas.
        fft_len: The length of an FFT output, which is not shifted.
        carriers: The subcarriers in use, counted from 0 at the centre.
        pilots: A frame's (symbols, carriers, n_tx), with 0 where a stream sends none.
        data: (symbols, carriers) booleans. If None, there is data wherever there is no pilot.
        delays: The earliest and latest echo, from the start of the FFT and in shares of its length.
        length_key: The key of the tags that start a frame.
        csi_key: The key of the tags that hold H.
        noise_cov_key: The key of the tags that hold the covariance of noise and estimation error.

    """

    def __init__(
        self,
        n_rx: int,
        fft_len: int,
        carriers: ArrayLike,
        pilots: ArrayLike,
        *,
        data: ArrayLike | None = None,
        delays: tuple[float, float] = DEFAULT_DELAYS,
        length_key: str = "packet_len",
        csi_key: str = "csi",
        noise_cov_key: str = "noise_cov",
    ) -> None:
        n_rx = limits.whole_number("n_rx", n_rx, 1, MAX_ANTENNAS)
        fft_len = limits.whole_number("fft_len", fft_len, 1, limits.MAX_CARRIERS)
        carriers = limits.indices("carriers", carriers, -fft_len, fft_len)
        centred = (carriers + fft_len // 2) % fft_len - fft_len // 2
        self._bins, places = np.arange(centred.min(), centred.max() + 1), centred - centred.min()
        self._pattern = pattern = PilotPattern(pilots, data, delays, places)
        if len(places) * n_rx * max(n_rx, len(pattern.pilots)) > limits.MAX_TAG_VALUES:
            raise ValueError("a tag would be too large; split the subcarriers among several blocks")
        self._places = [(s, places[row[places]]) for s, row in enumerate(pattern.data) if row.any()]
        if not self._places:
            raise ValueError("the frame has no data; add symbols in which the pilots are 0")
        self._carriers = len(places)
        self._length_key = tag_key("length_key", length_key)
        self._keys = tag_key("csi_key", csi_key), tag_key("noise_cov_key", noise_cov_key)
        self._grid = np.empty((n_rx, *pattern.data.shape), np.complex64)
        inputs = [(np.complex64, fft_len)] * n_rx
        super().__init__("pilot_estimator", inputs, [(np.complex64, n_rx)])

    def restarted(self) -> None:
        """Begin a frame."""
        self._filled = 0  # symbols

    def take(self, inputs: list[Array]) -> None:
        """Collect frames."""
        count, symbols = len(inputs[0]), self._grid.shape[1]
        for start, end, tagged in split_at(self.input_tags(count), self._length_key, count):
            if tagged is not None and self._filled:
                self.warn(f"dropping a frame that ended after {self._filled} of {symbols} symbols")
                self._filled = 0
            while more := min(end - start, symbols - self._filled):
                for rows, port in zip(self._grid, inputs, strict=True):
                    rows[self._filled :][:more] = port[start : start + more, self._bins]
                start, self._filled = start + more, (self._filled + more) % symbols
                if not self._filled:
                    self._emit_frame()

    def _emit_frame(self) -> None:
        found = self._pattern.estimate(self._grid)
        tags = [(0, self._length_key, pmt.from_long(int(found.data.sum())))]
        for symbol, places in self._places:
            # Each tag starts the detector's count anew, so it never reaches the repeated matrices.
            elements = symbol, np.resize(places, self._carriers)
            values = found.H[elements], found.total_cov(elements)
            tags += [
                (0, k, csi_values(v[None])[0]) for k, v in zip(self._keys, values, strict=True)
            ]
            self.emit([self._grid[:, symbol, places].T], tags)
            tags = []
