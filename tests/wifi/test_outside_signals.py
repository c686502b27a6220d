"""Against another implementation's waveforms, and captures of a commercial access point."""

import json

import numpy as np
from gnuradio.mimodet import wifi

from support.outside import OUTSIDE, needs_outside
from support.wifi import Air, outside_waveforms, reference_waveforms

pytestmark = needs_outside


def mismatch(ours, theirs):
    """Return the largest error, apart from the scale."""
    return abs(theirs - ours * np.linalg.norm(theirs) / np.linalg.norm(ours)).max()


def test_the_transmitter_matches_every_waveform():
    seeds = list(range(1, 128))  # theirs are not listed, but recur
    for name, theirs, mpdus, facts in outside_waveforms():
        for seed in seeds:
            ours = wifi.transmit(mpdus, **facts, scrambler_seed=seed)
            assert ours.shape == theirs.shape, name
            # They window the samples at the ends of a symbol.
            error = mismatch(*(x.reshape(len(x), -1, 80)[..., 1:-1] for x in (ours, theirs)))
            if error < 1e-4:
                break
        assert error < 1e-4, name
        seeds.insert(0, seed)


def test_the_transmitter_matches_the_reference_generator():
    made = [
        row for row in reference_waveforms() if not row[0].startswith(("expanded", "extension"))
    ]
    assert len(made) == 35
    for name, theirs, mpdus, facts in made:
        assert mismatch(wifi.transmit(mpdus, **facts), theirs) < 1e-4, name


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


def test_the_reference_generators_ppdus_decode_through_multipath():
    air = Air(4)
    for _, x, mpdus, _ in reference_waveforms():
        air.add(x, mpdus, taps=6)
    assert [frame.mpdus for frame in wifi.receive(air.heard(40))] == air.sent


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
