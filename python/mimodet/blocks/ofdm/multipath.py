"""A time-domain MIMO channel, for trying a link without radios."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ... import limits
from ..._types import Array
from ...channels.fading import complex_normal, noise_variance
from ...channels.radio import Clock, Multipath, Oscillator
from ...channels.transmitter import checked_evm_db, distorted
from ..runtime.queued import QueuedBlock

_STREAM = 6  # keeps these draws apart from the other blocks'

Level = float | None
Levels = Sequence[float] | None


class multipath_channel(QueuedBlock):
    """One sample stream for each antenna, through Rayleigh multipath and the faults of radios.

    Frequencies are in cycles per sample. Levels are in dB over the mean signal at a receive
    antenna, for inputs of RMS `amplitude`, and None is off. Arguments:
        taps: paths one sample apart, which lose 10 dB from the first to the last. They start
            after `delay` samples, and are drawn anew every `coherence` samples.
        correlation: between neighbouring antennas, at both ends.
    These have setters, such as `set_snr_db`, which work while running:
        snr_db, frequency_offset.
        evm_db: the transmitter's EVM. White error of that size over `amplitude` is added to each
            input sample that is not 0, and passes through the channel.
        doppler: the highest Doppler shift, with which the paths fade.
        clock_ppm: how much faster the receiver's sample clock is.
        phase_noise: the deviation of the phase's step from sample to sample, in radians.
        dc_db, leak_db: the receiver's DC, and the transmitter's carrier.
        tone_db: a tone at `tone_frequency`.
        interferer_db: white noise from one direction.
        impulse_rate: the share of the samples that are hit by impulses of `impulse_db`.
        signal_db, noise_db: for each receive antenna, how much its signal and its noise are
            raised. A dead antenna has -100 in `signal_db`, and one with more gain has it in both.
    """

    def __init__(
        self,
        n_tx: int,
        n_rx: int,
        snr_db: float,
        *,
        taps: int = 4,
        delay: int = 0,
        frequency_offset: float = 0.0,
        correlation: float = 0.0,
        coherence: int = 10**9,
        amplitude: float = 0.2,
        seed: int = 0,
        doppler: float = 0.0,
        clock_ppm: float = 0.0,
        phase_noise: float = 0.0,
        dc_db: Level = None,
        leak_db: Level = None,
        tone_db: Level = None,
        tone_frequency: float = 0.16,
        interferer_db: Level = None,
        impulse_rate: float = 0.0,
        impulse_db: float = 25.0,
        signal_db: Levels = None,
        noise_db: Levels = None,
        evm_db: Level = None,
    ) -> None:
        self._n_tx, self._n_rx = n_tx, n_rx = limits.antennas(n_tx, n_rx)
        seeds = [_STREAM, limits.whole_number("seed", seed, 0, 2**128)]
        self._paths = Multipath(
            (limits.whole_number("taps", taps, 1, 1024), n_rx, n_tx),
            limits.whole_number("delay", delay, 0, 10**7),
            limits.real_number("correlation", correlation, 0, 1),
            seeds,
        )
        self._coherence = limits.whole_number("coherence", coherence, 1, 2**62)
        self._power = limits.real_number("amplitude", amplitude, 1e-9) ** 2
        names = {"noise": 2, "directions": 4, "phase": 5, "interferer": 6, "hits": 7, "impulses": 8}
        names["distortion"] = 9
        self._rngs = {name: np.random.default_rng([*seeds, k]) for name, k in names.items()}
        # The phases with which DC, the carrier, the tone and the interferer reach each antenna.
        self._directions = np.exp(2j * np.pi * self._rngs["directions"].random((4, n_rx)))

        self.set_snr_db(snr_db)
        self.set_frequency_offset(frequency_offset)
        self.set_doppler(doppler)
        self.set_clock_ppm(clock_ppm)
        self.set_phase_noise(phase_noise)
        self.set_dc_db(dc_db)
        self.set_leak_db(leak_db)
        self.set_tone_db(tone_db)
        self.set_tone_frequency(tone_frequency)
        self.set_interferer_db(interferer_db)
        self.set_impulse_rate(impulse_rate)
        self.set_impulse_db(impulse_db)
        self.set_signal_db(signal_db)
        self.set_noise_db(noise_db)
        self.set_evm_db(evm_db)
        ports = [[(np.complex64, 1)] * count for count in (n_tx, n_rx)]
        super().__init__("multipath_channel", ports[0], ports[1])

    def set_snr_db(self, snr_db: float) -> None:
        """Set the SNR per receive antenna."""
        snr_db = limits.real_number("snr_db", snr_db, -200, 400)
        self._deviation = np.float32(noise_variance(snr_db, self._n_tx, self._power) ** 0.5)

    def set_frequency_offset(self, frequency_offset: float) -> None:
        """Set the frequency offset, in cycles per sample."""
        self._frequency = limits.real_number("frequency_offset", frequency_offset, -0.5, 0.5)

    def set_doppler(self, doppler: float) -> None:
        """Set the highest Doppler shift, in cycles per sample."""
        self._doppler = limits.real_number("doppler (hertz over the sample rate)", doppler, 0, 2e-3)

    def set_clock_ppm(self, clock_ppm: float) -> None:
        """Set how much faster the receiver's sample clock is."""
        self._clock_offset = 1e-6 * limits.real_number("clock_ppm", clock_ppm, -1e4, 1e4)

    def set_phase_noise(self, phase_noise: float) -> None:
        """Set the deviation of the phase's step from sample to sample, in radians."""
        self._phase_noise = limits.real_number("phase_noise", phase_noise, 0, 1)

    def set_dc_db(self, dc_db: Level) -> None:
        """Set the level of the receiver's DC."""
        self._dc = self._magnitude("dc_db", dc_db)

    def set_leak_db(self, leak_db: Level) -> None:
        """Set the level of the transmitter's carrier."""
        self._leak = self._magnitude("leak_db", leak_db)

    def set_tone_db(self, tone_db: Level) -> None:
        """Set the tone's level."""
        self._tone = self._magnitude("tone_db", tone_db)

    def set_tone_frequency(self, tone_frequency: float) -> None:
        """Set the tone's frequency, in cycles per sample."""
        self._tone_frequency = limits.real_number("tone_frequency", tone_frequency, -0.5, 0.5)

    def set_interferer_db(self, interferer_db: Level) -> None:
        """Set the interferer's level."""
        self._interferer = self._magnitude("interferer_db", interferer_db)

    def set_impulse_rate(self, impulse_rate: float) -> None:
        """Set the share of the samples that impulses hit."""
        self._impulse_rate = limits.real_number("impulse_rate", impulse_rate, 0, 1)

    def set_impulse_db(self, impulse_db: float) -> None:
        """Set the impulses' mean level."""
        self._impulse = self._magnitude("impulse_db", impulse_db)

    def set_signal_db(self, signal_db: Levels) -> None:
        """Set how much each receive antenna's signal is raised."""
        self._signal_gains = self._gains("signal_db", signal_db)

    def set_noise_db(self, noise_db: Levels) -> None:
        """Set how much each receive antenna's noise is raised."""
        self._noise_gains = self._gains("noise_db", noise_db)

    def set_evm_db(self, evm_db: Level) -> None:
        """Set the transmitter's EVM."""
        self._evm_db = checked_evm_db(evm_db)

    def _magnitude(self, name: str, level: Level) -> float:
        if level is None:
            return 0.0
        decibels = limits.real_number(name, level, -400, 200)
        return float((self._n_tx * self._power * 10 ** (decibels / 10)) ** 0.5)

    def _gains(self, name: str, levels: Levels) -> Array:
        if levels is None:
            return np.ones(self._n_rx, np.float32)
        if not hasattr(levels, "__len__") or len(levels) != self._n_rx:
            raise ValueError(
                f"{name} must list a value for each of {self._n_rx} Rx antennas, got {levels!r}"
            )
        decibels = [limits.real_number(name, level, -400, 200) for level in levels]
        return np.array([10 ** (level / 20) for level in decibels], np.float32)

    def restarted(self) -> None:
        """Begin with new taps."""
        self._sent_count = self._heard_count = 0
        self._mixer, self._tone_source, self._phase = Oscillator(), Oscillator(), 0.0
        self._clock = Clock(self._n_rx)

    def take(self, inputs: list[Array]) -> None:
        """Filter each stretch between two changes of channel."""
        x, parts = np.concatenate(inputs, axis=1), []
        if (evm_db := self._evm_db) is not None:
            x = np.where(x == 0, x, distorted(x, evm_db, self._rngs["distortion"], self._power))
        while len(x):
            now = self._sent_count
            if now % self._coherence == 0:
                self._paths.draw()
            count = min(len(x), self._coherence - now % self._coherence)
            parts.append(self._paths.filter(x[:count], now, self._doppler))
            x, self._sent_count = x[count:], now + count
        if len(y := self._clock.resample(np.concatenate(parts), self._clock_offset)):
            self.emit(list(self._hear(y).T))

    def _hear(self, y: Array) -> Array:
        now, count, rngs = self._heard_count, len(y), self._rngs
        dc, leak, tone, interferer = self._directions
        self._heard_count += count
        y = (y + self._leak * leak) * self._mixer.wave(self._frequency, now, count)
        if self._phase_noise or self._phase:
            walk = self._phase + self._phase_noise * rngs["phase"].standard_normal(count).cumsum()
            y, self._phase = y * np.exp(1j * walk)[:, None], walk[-1]
        if self._tone:
            y += self._tone * tone * self._tone_source.wave(self._tone_frequency, now, count)
        if self._interferer:
            y += self._interferer * interferer * complex_normal(rngs["interferer"], count, 1)
        if self._impulse_rate:
            (hits,) = (rngs["hits"].random(count) < self._impulse_rate).nonzero()
            y[hits] += self._impulse * complex_normal(rngs["impulses"], len(hits), self._n_rx)
        noise = self._deviation * self._noise_gains * complex_normal(rngs["noise"], *y.shape)
        heard: Array = y * self._signal_gains + noise + self._dc * dc
        return heard
