"""Recordings of Wi-Fi as users have them, and `mimodet wifi` to run on them."""

import json
import struct
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from gnuradio.mimodet import wifi
from gnuradio.mimodet.cli import main
from gnuradio.mimodet.wifi import simulation
from scipy.signal import resample

H = np.array([[1, 0.3j], [-0.4, 0.8 + 0.3j]])
MODES = [
    {"format": "legacy", "mcs": 5},
    {"format": "ht", "mcs": 3, "stbc": True},
    {"format": "ht", "mcs": 12, "short_gi": True},
    {"format": "vht", "mcs": 5, "streams": 2, "ldpc": True},
]
SENT = [[simulation.datagram(4 * k + n, bytes(99)) for n in range(1 + k // 3)] for k in range(4)]
MPDUS = [mpdu for frame in SENT for mpdu in frame]
PERIOD = 2500


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def on_the_air(snr_db=35):
    """Two antennas, at which frame k starts at sample 500 + k * PERIOD."""
    y = 10 ** (-snr_db / 20) * noise(2, 4 * PERIOD)
    for k, (mpdus, mode) in enumerate(zip(SENT, MODES, strict=True)):
        x = wifi.transmit(mpdus, **mode)
        y[:, 500 + k * PERIOD :][:, : x.shape[1]] += H[:, : len(x)] @ x
    return 0.15 * y


def at_rate(y, rate, offset=0):
    y = resample(y, round(y.shape[1] * rate / 20e6), axis=1)
    return y * np.exp(2j * np.pi * offset / rate * np.arange(y.shape[1]))


def stored(y, kind="cf32"):
    """Return I and Q in turn, in the type that a format's name stands for."""
    code, bits = {"cf": "f", "sc": "i", "cu": "u"}[kind[:2]], int(kind[2:].removesuffix("_be"))
    parts = np.ascontiguousarray(y, complex).view(float)
    if code != "f":
        top = 2 ** (bits - 1)
        parts = (top * parts).round().clip(-top, top - 1) + top * (code == "u")
    return parts.astype(f"{'>' if kind.endswith('_be') else '<'}{code}{bits // 8}")


def raw(y, kind="cf32", ending=None, change=lambda content: content):
    """Write a file for each antenna, and return their names."""
    names = [f"rx{k}.{ending or kind}" for k in range(len(y))]
    for name, samples in zip(names, y, strict=True):
        Path(name).write_bytes(change(stored(samples, kind).tobytes()))
    return names


def sigmf(y, kind, datatype, rate=20e6, channels=None):
    """Write a recording whose metadata need not be true."""
    fields = {"datatype": datatype, "sample_rate": rate, "num_channels": channels or len(y)}
    meta = {"global": {f"core:{key}": value for key, value in fields.items()}}
    Path("take.sigmf-meta").write_text(json.dumps(meta))
    stored(y.T, kind).tofile("take.sigmf-data")
    return ["take"]


def traffic(count=8, n_rx=1, snr_db=35, size=60, seed=0, fcs=True, **mode):
    """Return MPDUs that all differ, and their PPDUs at uneven intervals, each in a new channel."""
    rng = np.random.default_rng(seed)
    sent = [wifi.with_fcs(rng.bytes(size)) if fcs else rng.bytes(size) for _ in range(count)]
    bursts = (wifi.transmit(mpdu, **{"format": "ht", "mcs": 3, **mode}) for mpdu in sent)
    padded = [np.pad(x, ((0, 0), (int(rng.integers(300, 900)), 100))) for x in bursts]
    return sent, np.hstack([simulation.through_room(x, n_rx, snr_db, rng) for x in padded])


def run(*arguments, status=0):
    result = CliRunner().invoke(main, ["wifi", *arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def packets(path):
    content, at, found = Path(path).read_bytes(), 24, []
    while at < len(content):
        size, radiotap = struct.unpack_from("<8xI6xH", content, at)
        found.append(content[at + 16 + radiotap : at + 16 + size])
        at += 16 + size
    return found
