"""Faults in a recording, against what `mimodet wifi decode` says of them."""

from pathlib import Path

import numpy as np
import pytest
from gnuradio.mimodet import wifi
from gnuradio.mimodet.wifi.formats import ht

from support.recordings import (
    MPDUS,
    H,
    at_rate,
    noise,
    on_the_air,
    packets,
    raw,
    run,
    sigmf,
    stored,
)
from support.recordings import traffic as faded_traffic
from support.tshark import dissect


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def advice(*arguments, decodes=False):
    """Return the lines that follow the table. They must be the only advice."""
    output = run("decode", *arguments, status=int(not decodes))
    return output.partition("keeps them\n" if decodes else "nothing was decoded.\n")[2].splitlines()


def lost(count):
    return lambda content: content[count:]


def saved(array):
    np.save("x.npy", array)
    return ["x.npy"]


def planar(y):
    return [np.append(row.real, row.imag).view(complex) for row in y]


def repeated(mcs, snr_db=40, format="ht"):
    x = np.tile(np.pad(wifi.transmit(MPDUS[0], format, mcs), ((0, 0), (400, 400))), 6)
    return 0.1 * (H[:, : len(x)] @ x + 10 ** (-snr_db / 20) * noise(2, x.shape[1]))


def filtered(y, rate, offset=0):
    """As a radio gives it that passes only what its sample rate holds."""
    return at_rate(at_rate(y, 80e6, offset), rate / 4)


OUT_OF_STEP, SWAPPED = "I and Q out of step", "I and Q are swapped"
# A fault, the cause that is named, and all the options that are advised.
MISREAD = [
    (lambda y: raw(at_rate(y, 25e6)), "is 25 MS/s, not 20", "--sample-rate 25e6"),
    (lambda y: raw(at_rate(y, 40e6)), "is 40 MS/s, not 20", "--sample-rate 40e6"),
    (lambda y: raw(at_rate(y, 27.3e6)), "is 27.3 MS/s", "--sample-rate 27.3e6"),
    (lambda y: raw(at_rate(y, 20.48e6)), "is 20.48 MS/s", "--sample-rate 20.48e6"),
    (lambda y: sigmf(y, "cf32", "cf32_le", 25e6), "is 20 MS/s, not 25", "--sample-rate 20e6"),
    (lambda y: raw(at_rate(y, 61.44e6, -15e6)), "-15 MHz", "--sample-rate 61.44e6 --offset -15e6"),
    (lambda y: raw(at_rate(y, 25e6, 2.5e6)), "2.5 MHz", "--sample-rate 25e6 --offset 2.5e6"),
    (lambda y: raw(at_rate(y, 20e6, 4e6)), "lies 4 MHz from the centre", "--offset 4e6"),
    (lambda y: raw(y.imag + 1j * y.real), SWAPPED, "--swap-iq"),
    (
        lambda y: raw(at_rate(y, 40e6, 7e6).conj()),
        SWAPPED,
        "--sample-rate 40e6 --offset 7e6 --swap-iq",
    ),
    (lambda y: raw(y, "sc16", "cf32"), "are sc16, not cf32", "--sample-format sc16"),
    (lambda y: raw(y, "cf32", "sc16"), "are cf32, not sc16", "--sample-format cf32"),
    (lambda y: raw(y, "cf64", "cfile"), "are cf64, not cf32", "--sample-format cf64"),
    (lambda y: raw(y, "sc16_be", "sc16"), "are sc16_be", "--sample-format sc16_be"),
    (lambda y: raw(y, "cf32_be", "cf32"), "are cf32_be", "--sample-format cf32_be"),
    (
        lambda y: raw(at_rate(y, 25e6), "sc8", "sc16"),
        "sc8",
        "--sample-format sc8 --sample-rate 25e6",
    ),
    (lambda y: sigmf(y, "sc16", "cf32_le"), "cf32 as core:datatype says", "--sample-format sc16"),
    (lambda y: sigmf(y, "cf32", "ci16_le"), "sc16 as core:datatype says", "--sample-format cf32"),
    (lambda y: sigmf(y, "cu8", "ci8"), "sc8 as core:datatype says", "--sample-format cu8"),
    (lambda y: raw(y, "sc8", change=lost(1)), OUT_OF_STEP, "--skip-bytes 1"),
    (lambda y: raw(y, "sc16", "dat", lost(1)), OUT_OF_STEP, "--skip-bytes 3"),
    (
        lambda y: raw(at_rate(y, 40e6), change=lost(4)),
        OUT_OF_STEP,
        "--skip-bytes 4 --sample-rate 40e6",
    ),
    (lambda y: raw(y, "cf32", "bb", lambda c: b"head:" + c), OUT_OF_STEP, "--skip-bytes 5"),
    (lambda y: raw([y.T.ravel()], "sc16"), "2 antennas, sample by sample", "--interleaved 2"),
    (lambda y: raw([np.vstack([y, 1j * y[::-1]]).T.ravel()]), "4 antennas", "--interleaved 4"),
    (lambda y: sigmf(y, "sc16", "ci16_le", channels=1), "2 antennas", "--interleaved 2"),
    (lambda y: raw([y.ravel()]), "2 antennas, one after another", "--concatenated 2"),
    (
        lambda y: saved(stored(y.T, "sc16").view("<u4")),
        "sc16",
        "--sample-format sc16 --interleaved 2",
    ),
    (lambda y: raw(planar(y)), "All of I comes before all of Q", "--planar"),
]


@pytest.mark.parametrize(("files", "cause", "options"), MISREAD)
def test_the_advised_options_decode_a_misread_recording(files, cause, options):
    names = files(on_the_air())
    (told,) = advice(*names, decodes="--concatenated" in options)
    assert cause in told and told.endswith(f". A trial found frames with {options}")
    run("decode", *names, *options.split(), "--out", "c.pcap")
    assert packets("c.pcap") == MPDUS


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("--swap-iq", "with no --swap-iq"),
        ("--planar", "with no --planar"),
        ("--skip-bytes 4", "with --skip-bytes 0"),
        ("--concatenated 2 --planar", "with no --planar"),
        ("--interleaved 2", "with --interleaved 1"),
        ("--offset 3e6", "with --offset 0e6"),
    ],
)
def test_a_needless_option_is_named(options, told):
    assert told in advice(*raw(on_the_air()), *options.split())[0]


def test_too_many_channels_in_sigmf_are_named():
    (told,) = advice(*sigmf(repeated(4)[:1], "cf32", "cf32_le", channels=2))
    assert told == "A file holds one antenna. A trial found frames with core:num_channels set to 1"


def test_a_rate_that_is_not_round_is_found_closely_enough_for_long_ppdus():
    sent, y = faded_traffic(4, size=1500, mcs=3)
    names = raw(at_rate(y, 21.7391e6))
    run("decode", *names, *advice(*names)[0].split()[-2:], "--out", "c.pcap")
    assert packets("c.pcap") == sent


def ofdm(fft_len, count):
    symbols = np.fft.ifft(noise(count, fft_len) * (abs(np.fft.fftfreq(fft_len)) < 0.3))
    return np.hstack([symbols[:, -fft_len // 8 :], symbols]).reshape(1, -1)


def with_gaps(y):
    """Lose a few samples in the Data field of each of `repeated`'s PPDUs."""
    return np.delete(y.reshape(2, 6, -1), np.s_[-600:-570], axis=2).reshape(2, -1)


def real_only(y):
    return np.ascontiguousarray(y.real).view(complex)


def not_finite(y):
    return np.where(np.arange(y.shape[1]) % 50, y, np.nan)


# A fault that no option mends, and what is said of it.
UNMENDABLE = [
    (lambda: raw(np.zeros((1, 9000)), "sc16"), "is silent"),
    (lambda: raw(np.zeros((1, 9000)), "cu8", "sc16"), "all its samples are the same"),
    (lambda: raw(noise(2, 9000)), "Nothing stands out"),
    (lambda: raw(noise(1, 9000) / 200, "sc8"), "Raise the radio's gain"),
    (lambda: raw(noise(1, 100)), "too few for a frame"),
    (lambda: raw(not_finite(noise(1, 2000))), "2.0% of the samples are not finite"),
    (lambda: raw(repeated(15).real), "I or Q alone"),
    (lambda: raw(real_only(repeated(7)[:1]), "cf64", "bin"), "fwrite drops the imaginary part"),
    (lambda: raw(20 * repeated(15), "sc16"), "is clipped"),
    (lambda: raw(repeated(15, 12)), "their rates need up to 30 dB. Move closer"),
    (lambda: raw(with_gaps(repeated(2))), "check that the radio lost no samples"),
    (lambda: raw(repeated(0)[:1, :2200]), "ends within a frame"),
    (lambda: raw(repeated(0)[:1, 1000:4000]), "no preamble could be read"),
    (lambda: raw(repeated(0)[:1, ::2]), "at about 10.0 MS/s"),
    (lambda: raw(filtered(repeated(4)[:1], 2.4e6), "cu8", "bin"), "as an RTL-SDR does"),
    (lambda: raw(filtered(repeated(4)[:1], 20e6, 10e6)), "off centre"),
    (lambda: [*raw(noise(1, 3000)), "--sample-rate", "10M"], "holds only channels of 10 MHz"),
    (lambda: raw(repeated(15)[:1]), "Record 2 antennas"),
    (lambda: raw(repeated(15) * [[1], [0]]), "Antenna 2 is silent"),
    (lambda: raw(at_rate(noise(1, 400), 400e6, 100e6) + noise(1, 8000) / 99), "from 4.4 to 5."),
    (lambda: raw(ofdm(512, 16)), "OFDM with 25.6 us symbols"),
    (
        lambda: raw(np.exp(0.5j * np.sign(noise(1, 300).real).repeat(20, 1).cumsum(1) / 10)),
        "Bluetooth",
    ),
]


@pytest.mark.parametrize(("files", "told"), UNMENDABLE)
def test_other_causes_are_told_apart(files, told):
    causes = advice(*files(), "--out", "c.pcap", "--csi", "c.npz")
    assert causes and all(told in cause for cause in causes)
    assert not list(Path().glob("*c.*"))


def test_a_wrong_format_is_named_even_where_there_is_no_wifi():
    first, second = advice(*raw(noise(1, 3000) / 9, "sc16", "cf32"))
    assert "give --sample-format sc16. Even so" in first and "Nothing stands out" in second


def test_causes_are_named_where_only_some_ppdus_are_lost():
    y = np.hstack([repeated(0), repeated(0), repeated(7)])[:1]
    assert advice(*raw(y, "sc16"), decodes=True) == []
    assert "is clipped" in advice(*raw(20 * y, "sc16"), decodes=True)[0]
    assert "--sample-format cf32" in advice(*sigmf(y, "cf32", "ci32_le"), decodes=True)[0]
    names = [*raw(y), "b.cf32"]
    Path(raw(y, "sc16")[0]).rename("b.cf32")
    (told,) = advice(*names, decodes=True)
    assert told.startswith("b.cf32 is read as cf32, and its bytes suggest sc16")


def test_antennas_that_follow_one_another_are_noticed_by_their_repeats():
    y = faded_traffic(4, n_rx=3)[1]
    assert advice(*raw([y.ravel()]), decodes=True)[0].endswith("give --concatenated 3")
    assert advice(*raw([np.append(y[0], y[1, 200:])]), decodes=True) == []


@pytest.mark.parametrize(("width", "rate"), [(10e6, 10e6), (10e6, 12.5e6), (5e6, 5e6)])
def test_half_and_quarter_clocked_channels(width, rate):
    x = repeated(2, format="legacy")
    output = run(
        "decode", *raw(at_rate(x, 20e6 * rate / width)), f"--sample-rate={rate}", "--out=c"
    )
    assert (
        f"for a {width / 1e6:g} MHz channel" in output and f"({0.6 * width / 1e6:g} Mbit" in output
    )
    rates, times = np.array(dissect("c", "radiotap.datarate", "frame.time_relative"), float).T
    assert rates.tolist() == 6 * [0.6 * width / 1e6]
    assert np.diff(times) * width == pytest.approx(x.shape[1] / 6, abs=2)


def test_a_narrow_channel_and_a_higher_rate_are_told_apart_where_they_can_be():
    names = raw(at_rate(repeated(2, format="legacy"), 40e6))
    narrow, faster = "as in 802.11p", "--sample-rate 40e6"
    for given, order in (([], (faster, narrow)), (["--sample-rate=20e6"], (narrow, faster))):
        assert all(a in b for a, b in zip(order, advice(*names, *given), strict=True))
    assert "Decoded 6" in run("decode", *names, "--channel-width", "10M")
    (told,) = advice(*raw(on_the_air()), "--sample-rate", "10M", decodes=True)
    assert told.startswith("802.11n and ac have no 10 MHz") and told.endswith("--sample-rate 20e6")


def test_a_channel_of_40_mhz_is_named(monkeypatch):
    """Its preamble and signal fields are the same in both halves, and HT-SIG gives the width."""
    pack = ht.HT_SIG.pack
    monkeypatch.setattr(ht.HT_SIG, "pack", lambda **fields: pack(**fields, cbw=1))
    half = repeated(7)
    names = raw(at_rate(half, 50e6, -10e6) + 1j * at_rate(half, 50e6, 10e6))
    arguments = *names, "--sample-rate", "50M"
    assert advice(*arguments)[0].endswith("with --offset -10e6")
    (told,) = advice(*arguments, "--offset", "-10M")
    assert told.startswith("6 frames are wider than 20 MHz")
