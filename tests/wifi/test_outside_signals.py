"""Against another implementation's waveforms, and captures of a commercial access point."""

import json

import numpy as np
from gnuradio.mimodet import wifi
from gnuradio.mimodet.wifi.scrambler import sequence

from support.outside import OUTSIDE, needs_outside
from support.wifi import Air, outside_waveforms

pytestmark = needs_outside


def test_the_transmitter_matches_every_waveform(monkeypatch):
    from gnuradio.mimodet.wifi import payloads

    seeds, first_bits = {bytes(sequence(seed, 7)): seed for seed in range(1, 128)}, []
    descramble = payloads.descramble
    monkeypatch.setattr(
        payloads, "descramble", lambda bits: first_bits.append(bits[0, :7]) or descramble(bits)
    )
    for name, theirs, mpdus, facts in outside_waveforms():
        wifi.receive(theirs)
        ours = wifi.transmit(mpdus, scrambler_seed=seeds[bytes(first_bits[-1])], **facts)
        assert ours.shape == theirs.shape, name
        # They window the samples at the ends of a symbol.
        a, b = (x.reshape(len(x), -1, 80)[..., 1:-1] for x in (ours, theirs))
        assert abs(b - a * np.linalg.norm(b) / np.linalg.norm(a)).max() < 1e-4, name


def test_every_waveform_decodes_through_multipath():
    for n_rx in (1, 2, 3, 4):
        air, modes = Air(n_rx), []
        for _, x, mpdus, facts in outside_waveforms():
            if facts["streams"] == n_rx:
                air.add(x, mpdus, taps=6)
                modes.append(facts)
        frames = wifi.receive(air.heard(45))
        assert [frame.mpdus for frame in frames] == air.sent
        assert [{name: getattr(f, name) for name in modes[0]} for f in frames] == modes


def test_the_captures_give_what_another_receiver_gets():
    for name, count in json.loads((OUTSIDE / "wifi/captures" / "frames.json").read_text()).items():
        y = (
            np.fromfile(OUTSIDE / "wifi/captures" / name, "<i2")
            .astype(np.float32)
            .view(np.complex64)
        )
        frames = [frame for frame in wifi.receive(y) if frame.mpdus]
        assert len(frames) >= count, name
        assert any(frame.short_gi for frame in frames) == ("7.2" in name)
