"""The MIMO channel block."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ... import limits
from ..._types import Array, PathLike
from ...channels.fading import ChannelModel, Fading, complex_normal, noise_variance
from ...channels.interference import Interference, Interferers, covariance
from ...channels.noise import NoiseGenerator, checked_error_db
from ...channels.transmitter import checked_evm_db, distorted
from ...constellations import mean_energy, stream_points
from ...files.arrays.channels import read_channels
from ..runtime.base import BUFFER_ITEMS, Block, Port, tag_key
from ..tag_values import csi_values

_STREAM = 4  # keeps these draws apart from the source's and from training's
_VALUES_PER_CALL = 1 << 18


class mimo_channel(Block):
    """y = Hx + w, where the entries of H have mean power 1, and w is noise and interference.

    Input: x, as vectors of n_tx complex values.
    Output 0: y, as vectors of n_rx. A `csi` tag holds each new H, flat in [rx][tx] order, and a
        `noise_var` tag each new E|w|^2. With interferers, `noise_cov` tags take that one's place:
        each holds a new E[w w^H], thermal noise included, flat in row order.
    Output 1, with csi="stream": each vector's H, in place of the `csi` tags.
    Output 2, with csi="stream" and interferers: each vector's covariance, in place of its tags.

    Args:
        n_tx: Transmitted streams.
        n_rx: Receive antennas.
        snr_db: E|Hx|^2 over the thermal noise's power, at one antenna, in dB.
        model: "iid" (Rayleigh), "iid_real", "kronecker", "rician", "toeplitz" (one fixed H), or
            "file" (the matrices at `path`, in order and repeated).
        coherence: Vectors for each draw of H, and of the interferers' channels.
        correlation: Between neighbouring antennas at both ends for kronecker (0.5 if None), or
            between columns for toeplitz (0.55).
        k_factor: Direct over scattered power for rician, not in dB (3 if None).
        path: The channel file of the file model, which `read_channels` reads.
        variable: The array to read, in a file that has several.
        axes: The file's axis order, such as "rx,tx,count", where that is in doubt.
        normalise: Scale every H to mean power 1.
        csi_error: Variance of the Gaussian error on each entry of the reported H. The reported
            noise does not include it.
        interferers: Further transmitters, which send Gaussian symbols over Rayleigh channels.
        interference_db: Their power together over E|Hx|^2, at one antenna, in dB (0 if None).
        constellation: That of x, or a list with one for each stream. Only its energy matters,
            and that is 1 for every named one.
        csi: "tags", or "stream", which is faster below a coherence of about 64.
        csi_key: The key of the tags that hold H.
        noise_var_key: The key of the tags that hold the noise variance.
        noise_cov_key: The key of the tags that hold the covariance.
        seed: The same seed gives the same draws. Interferers change no other draw.
        buffer_items: Size of each output buffer. 0 keeps GNU Radio's default.
        evm_db: The transmitter's EVM in dB, or None. Gaussian error of that size is added to x,
            and passes through the channel. The reported noise does not include it.
        noise_var_error_db: By how many dB the reported noise is above the true one.

    """

    def __init__(
        self,
        n_tx: int,
        n_rx: int,
        snr_db: float,
        model: str | ChannelModel = "iid",
        *,
        coherence: int = 1,
        correlation: float | None = None,
        k_factor: float | None = None,
        path: PathLike | None = None,
        variable: str | None = None,
        axes: str | None = None,
        normalise: bool = False,
        csi_error: float = 0.0,
        interferers: int = 0,
        interference_db: float | None = None,
        constellation: Any = "qpsk",
        csi: str = "tags",
        csi_key: str = "csi",
        noise_var_key: str = "noise_var",
        noise_cov_key: str = "noise_cov",
        seed: int = 0,
        buffer_items: int = BUFFER_ITEMS,
        evm_db: float | None = None,
        noise_var_error_db: float = 0.0,
    ) -> None:
        n_tx, n_rx = limits.antennas(n_tx, n_rx)
        if (variable or axes) and not path:
            raise ValueError("variable and axes describe a channel file; give its path")
        if not isinstance(model, ChannelModel):
            matrices = read_channels(path, n_tx, n_rx, variable, axes) if path else None
            model = ChannelModel(model, n_tx, n_rx, correlation, k_factor, matrices)
        self._n_tx, self._n_rx = n_tx, n_rx
        self._coherence = limits.whole_number("coherence", coherence, 1, 2**62)
        self._energy = statistics.mean(map(mean_energy, stream_points(constellation, n_tx)))
        self._interferers = Interferers.checked(interferers, interference_db, n_rx)
        self._streamed = limits.one_of("csi", csi, ("tags", "stream")) == "stream"
        self._csi_key = tag_key("csi_key", csi_key)
        self._noise_var_key = tag_key("noise_var_key", noise_var_key)
        self._noise_cov_key = tag_key("noise_cov_key", noise_cov_key)
        if interferers and csi_key == noise_cov_key:
            raise ValueError(f"csi_key and noise_cov_key must differ, and both are {csi_key!r}")
        seed = limits.whole_number("seed", seed, 0, 2**128)
        estimation_var = limits.real_number("csi_error", csi_error, 0)
        self._fading = Fading(model, [_STREAM, seed], normalise, estimation_var)
        self._rng, self._evm_rng = (NoiseGenerator([_STREAM, seed, part]) for part in (3, 5))
        self._interference, columns = None, n_tx
        if count := self._interferers.count:
            self._interference = Interference(model, count, [_STREAM, seed, 4])
            columns += count + n_rx
        self._items_per_call = max(_VALUES_PER_CALL // (n_rx * columns), 16)
        self.set_snr_db(snr_db)
        self.set_evm_db(evm_db)
        self.set_noise_var_error_db(noise_var_error_db)
        self.restarted()

        outputs: list[Port] = [(np.complex64, n_rx)]
        if self._streamed:
            outputs.append((np.complex64, n_rx * n_tx))
        if self._streamed and self._interference:
            outputs.append((np.complex64, n_rx * n_rx))
        super().__init__("mimo_channel", [(np.complex64, n_tx)], outputs, buffer_items)

    def set_snr_db(self, snr_db: float) -> None:
        """Set the SNR per receive antenna, also while running."""
        snr_db = limits.real_number("snr_db", snr_db, -200, 400)
        self._noise_var = noise_variance(snr_db, self._n_tx, self._energy)

    def set_interference_db(self, interference_db: float | None) -> None:
        """Set the interferers' power over the wanted signal's, also while running."""
        self._interferers = Interferers.checked(
            self._interferers.count, interference_db, self._n_rx
        )

    def set_evm_db(self, evm_db: float | None) -> None:
        """Set the transmitter's EVM in dB, or None for no error, also while running."""
        self._evm_db = checked_evm_db(evm_db)

    def set_noise_var_error_db(self, noise_var_error_db: float) -> None:
        """Set by how much the reported noise is above the true one, also while running."""
        self._misreport = 10 ** (checked_error_db(noise_var_error_db) / 10)

    def restarted(self) -> None:
        """Begin with a new matrix and new tags."""
        self._used = 0  # vectors so far on the current draw
        self._current: dict[str, Array] = {}
        self._tagged_powers: tuple[float, ...] = ()

    def process(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Pass vectors through the channel."""
        x = inputs[0][: self._items_per_call]
        if (evm_db := self._evm_db) is not None:
            x = distorted(x, evm_db, self._evm_rng, self._energy)
        count, noise_var = len(x), self._noise_var
        starts = range(-self._used % self._coherence, count, self._coherence)
        H, reported = self._fading.take(len(starts))
        y = np.einsum(
            "brt,bt->br", self._spread(self._held("H", H), count), x, out=outputs[0][:count]
        )
        y += np.float32(noise_var**0.5) * complex_normal(self._rng, count, self._n_rx)
        if self._streamed:
            outputs[1][:count] = self._spread(self._held("csi", reported), count).reshape(count, -1)
        else:
            self._tag_matrices(starts, self._csi_key, reported)

        if self._interference:
            self._interfere(self._interference, starts, noise_var, [out[:count] for out in outputs])
        elif self._tagged_powers != (powers := (self._misreport * noise_var,)):
            self.tag(0, self._noise_var_key, pmt.from_double(*powers))
            self._tagged_powers = powers
        self._used = (self._used + count) % self._coherence
        return count

    def _interfere(
        self, interference: Interference, starts: range, noise_var: float, outputs: list[Array]
    ) -> None:
        """Add the interference to y, and report its covariance together with the noise's."""
        count, variance = len(outputs[0]), self._interferers.variance(self._n_tx * self._energy)
        G = self._held("G", interference.channels(len(starts)))
        outputs[0] += interference.received(self._spread(G, count), variance)
        variance, noise_var = self._misreport * variance, self._misreport * noise_var
        R = covariance(G, variance, noise_var)
        if self._streamed:
            outputs[2][:] = self._spread(R, count).reshape(count, -1)
            return
        if self._used and self._tagged_powers != (noise_var, variance):
            self._tag_matrices([0], self._noise_cov_key, R[:1])
        self._tag_matrices(starts, self._noise_cov_key, R[len(R) - len(starts) :])
        self._tagged_powers = noise_var, variance

    def _held(self, name: str, fresh: Array) -> Array:
        """Return this call's draws: the one that the last call left unfinished, and new ones."""
        draws = np.concatenate([self._current[name], fresh]) if self._used else fresh
        self._current[name] = draws[-1:]
        return draws

    def _spread(self, draws: Array, count: int) -> Array:
        """Return each vector's draw."""
        if self._coherence == 1:
            return draws
        spread: Array = draws[(self._used + np.arange(count)) // self._coherence]
        return spread

    def _tag_matrices(self, items: Sequence[int], key: Any, matrices: Array) -> None:
        for item, value in zip(items, csi_values(matrices), strict=True):
            self.tag(item, key, value)
