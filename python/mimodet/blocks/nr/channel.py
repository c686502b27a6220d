"""The TDL channels of TS 38.104 as a block."""

from __future__ import annotations

import numpy as np

from ... import limits
from ..._types import Array
from ...channels.fading import complex_normal
from ...channels.noise import NoiseGenerator
from ...channels.tdl import TdlChannel
from ..runtime.queued import QueuedBlock, Tag


class tdl_channel(QueuedBlock):
    """A sample stream for each antenna, through Rayleigh fading of TS 38.104 and white noise.

    The antennas fade independently, so the inputs may be those of several users. The first path has
    no delay, and the first input's tags pass to all outputs. A stream's last 8 samples stay inside.

    Arguments:
        model: TDLA30, TDLB100 or TDLC300, and a maximum Doppler shift in Hz, as in "TDLB100-400".
        snr_db: of all inputs together at one antenna, if each has the RMS `amplitude`.
        doppler_hz: in place of the model's.
        bandwidth: in which the noise counts for the SNR, in Hz. The default is `sample_rate`.

    """

    def __init__(
        self,
        n_tx: int,
        n_rx: int,
        model: str,
        sample_rate: float,
        snr_db: float,
        *,
        doppler_hz: float | None = None,
        bandwidth: float | None = None,
        amplitude: float = 0.2,
        seed: int = 0,
    ) -> None:
        n_tx, n_rx = limits.antennas(n_tx, n_rx)
        seed = limits.whole_number("seed", seed, 0, 2**128)
        self._channel = TdlChannel(model, n_tx, n_rx, sample_rate, [seed, 1])
        self._noise, self._n_rx = NoiseGenerator([seed, 0]), n_rx
        bandwidth = sample_rate if bandwidth is None else bandwidth
        share = limits.real_number("bandwidth", bandwidth, 1, sample_rate) / sample_rate
        self._noise_at_0_db = n_tx * limits.real_number("amplitude", amplitude, 1e-9) ** 2 / share
        self.set_snr_db(snr_db)
        self.set_doppler_hz(doppler_hz)
        super().__init__("tdl_channel", [(np.complex64, 1)] * n_tx, [(np.complex64, 1)] * n_rx)

    def set_snr_db(self, snr_db: float) -> None:
        """Set the SNR."""
        snr_db = limits.real_number("snr_db", snr_db, -200, 400)
        self._deviation = np.float32((self._noise_at_0_db * 10 ** (-snr_db / 10)) ** 0.5)

    def set_doppler_hz(self, doppler_hz: float | None) -> None:
        """Set the maximum Doppler shift. The fading goes on from where it is."""
        if doppler_hz is not None:
            self._channel.set_doppler_hz(doppler_hz)

    def restarted(self) -> None:
        """Drop the samples that were inside."""
        self._channel.restart()
        self._inside = 0
        self._tags: list[Tag] = []  # of those samples

    def take(self, inputs: list[Array]) -> None:
        """Filter the samples, and keep each tag with its own."""
        count = len(inputs[0])
        new = [(self._inside + item, key, value) for item, key, value in self.input_tags(count)]
        y = self._channel.process([port[:, 0] for port in inputs])
        y += self._deviation * complex_normal(self._noise, y.shape[1], self._n_rx).T
        done, tags = y.shape[1], self._tags + new
        self.emit(list(y), [tag for tag in tags if tag[0] < done])
        self._tags = [(item - done, key, value) for item, key, value in tags if item >= done]
        self._inside += count - done
