"""What radios and rooms do to a signal, in plain NumPy. Signals are (antennas, samples)."""

import numpy as np
from gnuradio import mimodet
from gnuradio.mimodet.link.decoder import Decoder, Settings
from gnuradio.mimodet.link.frame import NUMEROLOGY, Frame
from gnuradio.mimodet.link.receiver import Receiver
from gnuradio.mimodet.link.synchronisation import Preambles, Synchroniser
from gnuradio.mimodet.ofdm.demodulation import Timing, demodulate
from gnuradio.mimodet.ofdm.front_end import FrontEnd

LEAD = 300  # samples before the first frame


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def wave(y, cycles):
    return np.exp(2j * np.pi * cycles * np.arange(y.shape[1]))


def resampled(y, ppm):
    """As heard with a clock that is `ppm` fast, by a windowed sinc."""
    whole, part = np.divmod(np.arange(y.shape[1]) / (1 + ppm * 1e-6), 1)
    padded, out = np.pad(y, ((0, 0), (16, 200))), np.zeros_like(y)
    for lag in range(-15, 17):
        weights = np.sinc(lag - part) * np.i0(6 * np.sqrt(1 - ((lag - part) / 16.01) ** 2))
        out += padded[:, whole.astype(int) + lag + 16] * weights / np.i0(6)
    return out


class Link:
    """Random packets, their frames, and a receiver on arrays. Received signals have power 1."""

    def __init__(self, n_tx=2, constellation="16qam", size=100, count=30, gap=4, seed=0):
        self.frame, self.rng = Frame(n_tx, constellation, size), np.random.default_rng(seed)
        self.packets = self.rng.integers(256, size=(count, size), dtype=np.uint8)
        self.period = self.frame.samples + 80 * gap
        self.x = np.pad(self.frame.modulate(self.packets), ((0, 0), (0, 0), (0, 80 * gap)))

    def faded(self, n_rx=2, taps=4, cycles=0.002, still=False):
        """Rayleigh taps that fall by 10 dB, and are new for each frame unless `still`."""
        count, n_tx, _ = self.x.shape
        profile = np.logspace(0, -1, taps)
        paths = gaussian(self.rng, 1 if still else count, n_rx, n_tx, taps)
        paths *= np.sqrt(profile / profile.sum() / n_tx)
        y = np.zeros((n_rx, LEAD + count * self.period + 400), complex)
        for delay in range(taps):
            arrived = (paths[..., delay] @ self.x).transpose(1, 0, 2).reshape(n_rx, -1)
            y[:, LEAD + delay :][:, : arrived.shape[1]] += arrived
        return y * wave(y, cycles)

    def moving(self, n_rx, doppler, taps=3):
        """Equal taps, each the sum of rays from all sides. `doppler` is in cycles per sample."""
        x = np.pad(np.concatenate(self.x, axis=1), ((0, 0), (LEAD, 400)))
        y, coarse = np.zeros((n_rx, x.shape[1]), complex), np.arange(0, x.shape[1] + 50, 50)
        for r, t, delay in np.ndindex(n_rx, len(x), taps):
            angles, phases = 2 * np.pi * self.rng.random((2, 12, 1))
            gain = np.exp(1j * (2 * np.pi * doppler * np.cos(angles) * coarse + phases)).sum(0)
            y[r] += np.interp(np.arange(x.shape[1]), coarse, gain) * np.roll(x[t], delay)
        return y / (12 * len(x) * taps) ** 0.5

    def noise(self, y, snr_db):
        return gaussian(self.rng, *y.shape) * 10 ** (-snr_db / 20)

    def receive(self, y, piece=1 << 16, detector="mmse", threshold=0.5, **settings):
        """Return the receiver and all its frames, or None for those if it found none."""
        det = mimodet.detector(detector, self.frame.n_tx, len(y), self.frame.points)
        receiver, frames = Receiver(self.frame, det, threshold, Settings(**settings)), None
        for first in range(0, y.shape[1], piece):
            if (more := receiver.receive(y[:, first : first + piece])) is not None:
                frames = more if frames is None else frames.joined(more)
        return receiver, frames

    def delivered(self, y, **options):
        """Return how many packets arrive, all of which must be right, in order and single."""
        _, frames = self.receive(y, **options)
        if frames is None:
            return 0
        numbers = np.rint((frames.start[frames.passed] - LEAD) / self.period).astype(int)
        assert (np.diff(numbers) > 0).all()
        assert (frames.packets[frames.passed] == self.packets[numbers]).all()
        return len(numbers)

    def delivered_if_told(self, y, cycles):
        """Return how many packets arrive at the first attempt if no frame has to be found."""
        sync, stream = Synchroniser(self.frame, 0.5), FrontEnd(len(y))
        stream.push(y)
        starts = LEAD + 1 + sync.anchor + self.period * np.arange(len(self.packets))
        timing = Timing.at(starts, np.full(len(starts), cycles))
        windows = sync.windows.at(np.arange(-self.frame.training_symbols, 0))
        training = demodulate(stream, timing, windows, NUMEROLOGY)
        det = mimodet.detector("mmse", self.frame.n_tx, len(y), self.frame.points)
        preambles = Preambles(timing, sync.estimator.estimate(training))
        decoder = Decoder(self.frame, sync, det, Settings())
        decoder.budget.seconds = 0
        return decoder.decode(stream, preambles, stream.end, None).passed.sum()
