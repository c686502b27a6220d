"""A coded OFDM link whose detector is told a wrong model. benchmarks/mismatch.py uses it too."""

import functools
import math

import numpy as np
from gnuradio import mimodet
from gnuradio.mimodet.channels import transmitter
from gnuradio.mimodet.channels.fading import complex_normal, noise_variance
from gnuradio.mimodet.channels.noise import NoiseGenerator
from scipy import fft, optimize

SUBCARRIERS = np.r_[-26:0, 1:27]
# What 802.11 allows a transmitter at rate 3/4.
EVM_LIMITS_DB = {"16qam": -19, "64qam": -25, "256qam": -30}
# Where mmse loses about a tenth of the words in a clean link, and on to where only a fault counts.
SNRS_DB = {"16qam": (22, 30, 38), "64qam": (28, 36, 44), "256qam": (33, 41, 49)}
# Each takes samples, a severity between 0 and 1, and a generator.
TRANSMITTERS = {
    "compression": lambda x, level, _: transmitter.compressed(x, 14 - 16 * level),
    "clipping": lambda x, level, _: transmitter.compressed(x, 9 - 10 * level, math.inf),
    "IQ imbalance": lambda x, level, _: transmitter.iq_imbalanced(x, 3 * level, 20 * level),
    "phase noise": lambda x, level, rng: transmitter.with_phase_noise(x, 20 * level, 0.005, rng),
    "Gaussian error": lambda x, level, rng: transmitter.distorted(x, 50 * level - 55, rng),
}
FAULTS = ("none", *TRANSMITTERS, "channel estimate")


def transmitted(x, fault, level, rng):
    """Return (antennas, symbols, subcarriers) points as a transmitter sends them, at gain 1."""
    grid = np.zeros((*x.shape[:2], 64), np.complex64)
    grid[..., SUBCARRIERS] = x
    samples = fft.ifft(grid)[..., np.arange(-8, 72) % 64].reshape(len(x), -1)
    samples = TRANSMITTERS[fault](samples, level, rng).reshape(*x.shape[:2], 80)
    sent = fft.fft(samples[..., 8:72])[..., SUBCARRIERS]
    return sent * np.complex64(np.vdot(x, x) / np.vdot(x, sent))


@functools.cache
def severity(fault, evm_db):
    """Return the severity at which a fault has that EVM."""
    x = complex_normal(np.random.default_rng(0), 1, 400, len(SUBCARRIERS))

    def excess(level):
        error = transmitted(x, fault, level, np.random.default_rng(1)) - x
        return np.mean(abs(error) ** 2) / 10 ** (evm_db / 10) - 1

    return optimize.brentq(excess, 0, 1, xtol=1e-3)


class MismatchedLink:
    """Words on n by n antennas. Each has its own six Rayleigh taps, which fall by 4.3 dB each."""

    def __init__(self, n, constellation, code, words, seed=0):
        self.sizes, self._seed = (n, n, constellation), seed
        self.modulation = mimodet.coded_modulation(code, n, constellation)
        rng, length = NoiseGenerator([seed]), self.modulation.vectors
        self.bits = rng.integers(2, size=(words, self.modulation.k), dtype=np.uint8)
        # Other data fill a word's last OFDM symbol.
        symbols = -(-length // len(SUBCARRIERS))
        points = mimodet.constellation_points(constellation)
        self._x = rng.choice(points, (words, symbols * len(SUBCARRIERS), n))
        self._x[:, :length] = self.modulation.encode(self.bits).reshape(words, length, n)

        powers = np.exp(-np.arange(6.0))
        delays = np.exp(-2j * np.pi / 64 * np.outer(SUBCARRIERS, range(6)))
        shaping = (delays * np.sqrt(powers / powers.sum())).astype(np.complex64)
        responses = shaping @ complex_normal(rng, words, 6, n * n)
        self._H, self._H_error = (
            each[:, np.arange(length) % len(SUBCARRIERS)].reshape(-1, n, n)
            for each in (responses, complex_normal(rng, *responses.shape))
        )
        self._noise = complex_normal(rng, words * length, n)
        self.impair("none")

    def impair(self, fault, level_db=None):
        """Set the fault, and its EVM or the power of the error on H. 802.11's limit by default."""
        n, x = self.sizes[0], self._x
        level_db = EVM_LIMITS_DB[self.sizes[2]] if level_db is None else level_db
        if fault in TRANSMITTERS:
            by_antenna = x.transpose(2, 0, 1).reshape(n, -1, len(SUBCARRIERS))
            rng = np.random.default_rng([self._seed, 1])
            sent = transmitted(by_antenna, fault, severity(fault, level_db), rng)
            x = sent.reshape(n, *x.shape[:2]).transpose(1, 2, 0)
        x = x[:, : self.modulation.vectors].reshape(-1, n)
        self._signal, self.H = np.einsum("brt,bt->br", self._H, x), self._H
        if fault == "channel estimate":
            self.H = self._H + np.float32(10 ** (level_db / 20)) * self._H_error

    def inputs(self, snr_db, noise_var_error_db=0):
        """Return y, and the H and noise_var that a detector is told."""
        noise_var = noise_variance(snr_db, self.sizes[0])
        y = self._signal + np.float32(noise_var**0.5) * self._noise
        return y, self.H, noise_var * 10 ** (noise_var_error_db / 10)

    def lost(self, detector, inputs, **options):
        """Return which words are wrong after decoding."""
        return (self.modulation.decode(detector, *inputs, **options).bits != self.bits).any(1)

    def lost_by_llrs(self, detector, inputs, **options):
        """Return the same for a decoder that gets the detector's LLRs and nothing else."""
        llrs = detector.llrs(*inputs, **options).reshape(len(self.bits), -1)
        decoded = self.modulation.code.decode(llrs.take(self.modulation._places, axis=1))
        return (decoded != self.bits).any(1)


def excess(ours, theirs):
    """Return by how many deviations of chance more words were lost, of the same words."""
    return (int(ours.sum()) - int(theirs.sum())) / math.sqrt(max((ours != theirs).sum(), 1))
