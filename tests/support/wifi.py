"""Wi-Fi frames, and the air between a transmitter and a receiver."""

import json
import zlib

import numpy as np
import pmt
from gnuradio import blocks, gr, mimodet
from gnuradio.mimodet import wifi

from .graphs import source
from .outside import OUTSIDE
from .radio import gaussian, wave

LEAD, SIFS = 500, 320


def outside_waveforms():
    """Yield each one's name, samples, MPDUs and arguments for `transmit`."""
    with np.load(OUTSIDE / "wifi" / "waveforms.npz") as waveforms:
        for name, facts in json.loads((OUTSIDE / "wifi" / "waveforms.json").read_text()).items():
            mpdus = [bytes.fromhex(text) for text in facts.pop("mpdus")]
            yield name, waveforms[name], mpdus, facts


def reference_waveforms():
    """Likewise for IEEE TGn's generator, whose PPDUs have one MPDU and a known scrambler seed."""
    with np.load(OUTSIDE / "wifi" / "reference.npz") as waveforms:
        for name, facts in json.loads((OUTSIDE / "wifi" / "reference.json").read_text()).items():
            yield name, waveforms[name], [bytes.fromhex(facts.pop("mpdu"))], facts


def mpdu(rng, size):
    body = rng.bytes(size - 4)
    return body + zlib.crc32(body).to_bytes(4, "little")


class Air:
    """Collects frames a SIFS apart. At an antenna they have a mean power of 1."""

    def __init__(self, n_rx=2, seed=0):
        self.n_rx, self.rng = n_rx, np.random.default_rng([80211, seed])
        self.sent, self.starts, self.channels = [], [], []
        self._parts = [np.zeros((n_rx, LEAD))]

    def add(self, x, mpdus=(), taps=4, gain_db=0, hertz=40e3, gap=SIFS):
        """Send samples through Rayleigh taps that fall by 10 dB, or through the given taps."""
        if np.isscalar(taps):
            profile = np.logspace(0, -1, taps)
            taps = gaussian(self.rng, self.n_rx, len(x), taps) * np.sqrt(profile / profile.sum())
        y = np.zeros((self.n_rx, x.shape[1] + max(gap, taps.shape[2])), complex)
        for delay in range(taps.shape[2]):
            y[:, delay : delay + x.shape[1]] += taps[..., delay] @ x
        self.starts.append(sum(part.shape[1] for part in self._parts))
        self._parts.append(y * wave(y, hertz / 20e6) * 10 ** (gain_db / 20))
        self.sent.append(list(mpdus))
        self.channels.append(taps)
        return self

    def send(self, count=1, sizes=(200,), taps=4, gain_db=0, hertz=40e3, **mode):
        for _ in range(count):
            mpdus = [mpdu(self.rng, size) for size in sizes]
            x = wifi.transmit(mpdus, scrambler_seed=self.rng.integers(1, 128), **mode)
            self.add(x, mpdus, taps, gain_db, hertz)
        return self

    def clean(self):
        return np.hstack(self._parts)

    def noise(self, snr_db):
        length = sum(part.shape[1] for part in self._parts)
        return gaussian(self.rng, self.n_rx, length) * 10 ** (-snr_db / 20)

    def heard(self, snr_db):
        return self.clean() + self.noise(snr_db)

    def delivered(self, y, **options):
        """Return how many MPDUs arrive, all of which must be right, in order and single."""
        got = [m for frame in wifi.receive(y, **options) for m in frame.mpdus]
        assert got == [m for mpdus in self.sent for m in mpdus if m in got]
        return len(got)


def listening(y, tags=(), repeat=False, most=None, **options):
    graph, store = gr.top_block(), blocks.message_debug()
    receiver = mimodet.wifi_receiver(len(y), **options)
    for antenna, samples in enumerate(y):
        graph.connect(source(samples, tags, repeat), (receiver, antenna))
    if most:
        receiver.set_max_noutput_items(most)
    graph.msg_connect(receiver, "frames", store, "store")
    return graph, receiver, store


def pdus(store):
    found = [pmt.to_python(store.get_message(k)) for k in range(store.num_messages())]
    return [(facts, bytes(octets)) for facts, octets in found]


def run(y, **options):
    graph, receiver, store = listening(y, **options)
    mimodet.run(graph)
    assert store.num_messages() == receiver.counts()["mpdus"]
    return receiver, pdus(store)
