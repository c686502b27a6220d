"""Faults in a recording, against what `mimodet wifi decode` says of them."""

from pathlib import Path

import numpy as np
import pytest
from gnuradio.mimodet import wifi
from gnuradio.mimodet.wifi.formats import ht

from support.recordings import MPDUS, H, at_rate, noise, on_the_air, packets, raw, run


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("files", "told"),
    [
        (lambda y: raw(at_rate(y, 25e6)), "--sample-rate 25e6"),
        (lambda y: raw(at_rate(y, 61.44e6, -15e6)), "--sample-rate 61.44e6 --offset -15e6"),
        (lambda y: raw(at_rate(y, 27.3e6)), "--sample-rate 27.3e6"),
        (lambda y: raw(y.imag + 1j * y.real), "--swap-iq"),
        (lambda y: raw(at_rate(y, 40e6, 7e6).conj()), "--sample-rate 40e6 --offset 7e6 --swap-iq"),
        (lambda y: raw(y, "sc16", "cf32"), "--sample-format sc16"),
        (lambda y: raw(y, "sc16_be", "sc16"), "--sample-format sc16_be"),
        (lambda y: raw(y, "cf32_be", "cf32"), "--sample-format cf32_be"),
        (lambda y: raw([y.T.ravel()], "sc16"), "--interleaved 2"),
        (lambda y: raw([np.vstack([y, 1j * y[::-1]]).T.ravel()]), "--interleaved 4"),
        (lambda y: raw(at_rate(y, 40e6)), "--sample-rate 40e6"),
        (lambda y: raw(y, "cf32", "sc16"), "--sample-format cf32"),
        (lambda y: raw(at_rate(y, 25e6), "sc8", "sc16"), "--sample-format sc8 --sample-rate 25e6"),
    ],
)
def test_the_advice_on_a_wrong_setting_decodes_the_recording(files, told):
    names = files(on_the_air())
    assert f"A trial found frames with {told}\n" in run(
        "decode", *names, "--out", "c.pcap", status=1
    )
    run("decode", *names, *told.split(), "--out", "c.pcap")
    assert packets("c.pcap") == MPDUS


def repeated(mcs, snr_db=40):
    x = np.tile(np.pad(wifi.transmit(MPDUS[0], "ht", mcs), ((0, 0), (400, 400))), 6)
    return 0.1 * (H[:, : len(x)] @ x + 10 ** (-snr_db / 20) * noise(2, x.shape[1]))


@pytest.mark.parametrize(
    ("files", "told"),
    [
        (lambda: raw(np.zeros((1, 9000)), "sc16"), "is silent"),
        (lambda: raw(noise(2, 9000)), "Nothing stands out"),
        (lambda: raw(noise(1, 9000) / 200, "sc8"), "Raise the radio's gain"),
        (lambda: raw(noise(1, 100)), "too few for a frame"),
        (lambda: raw(repeated(15).real), "I or Q alone"),
        (lambda: raw(20 * repeated(15), "sc16"), "is clipped"),
        (lambda: raw(repeated(15, 12)), "6 frames failed their FCS"),
        (lambda: raw(repeated(0)[:, ::2]), "at about 10.0 MS/s"),
        (lambda: raw(at_rate(at_rate(repeated(0), 40e6, 1e7), 10e6)), "off centre"),
        (lambda: raw(repeated(15)[:1]), "Record 2 antennas"),
        (lambda: raw(repeated(15) * [[1], [0]]), "Antenna 2 is silent"),
        (lambda: raw(at_rate(noise(1, 400), 400e6, 100e6) + noise(1, 8000) / 99), "from 4.4 to 5."),
    ],
)
def test_other_causes_are_told_apart(files, told):
    output = run("decode", *files(), "--out", "c.pcap", "--csi", "c.npz", status=1)
    causes = output.partition("nothing was decoded.\n")[2].splitlines()
    assert causes and all(told in cause for cause in causes), output
    assert not list(Path().glob("*c.*"))


def test_a_channel_of_40_mhz_is_named(monkeypatch):
    """Its preamble and signal fields are the same in both halves, and HT-SIG gives the width."""
    pack = ht.HT_SIG.pack
    monkeypatch.setattr(ht.HT_SIG, "pack", lambda **fields: pack(**fields, cbw=1))
    half = repeated(7)
    names = raw(at_rate(half, 50e6, -10e6) + 1j * at_rate(half, 50e6, 10e6))
    arguments = "decode", *names, "--sample-rate", "50M"
    assert "with --offset -10e6" in run(*arguments, status=1)
    assert "6 frames are wider than 20 MHz" in run(*arguments, "--offset", "-10M", status=1)
