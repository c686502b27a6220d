"""PPDUs whose data has no FCS, as waveform generators make them."""

import numpy as np
import pytest
from gnuradio.mimodet import wifi
from gnuradio.mimodet.wifi.formats import VHT
from gnuradio.mimodet.wifi.unchecked import UncheckedReceiver

from support.recordings import MPDUS, at_rate, noise, on_the_air, packets, raw, run, traffic
from support.tshark import dissect


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kept(y):
    receiver = UncheckedReceiver(len(y))
    ppdus = receiver.receive(y.astype(np.complex64)) + receiver.finish()
    assert receiver.decoder.budget.spent == 0
    return [mpdu for ppdu in ppdus for mpdu in ppdu.mpdus]


def advice(*arguments):
    return run("decode", *arguments, status=1).partition("nothing was decoded.\n")[2].splitlines()


@pytest.mark.parametrize(
    "mode", [{"format": "legacy"}, {"mcs": 12, "ldpc": True}, {"format": "vht", "mcs": 7}]
)
def test_the_advice_names_the_option_that_keeps_them(mode):
    sent, y = traffic(4, n_rx=2, snr_db=45, fcs=False, **mode)
    (told,) = advice(*(names := raw(y)))
    assert "no valid FCS" in told and told.endswith("found frames with --no-fcs")
    assert "FCS" not in run("decode", *names, "--no-fcs", "--out", "c.pcap")
    assert packets("c.pcap") == sent


def test_other_causes_are_named_with_it():
    sent, y = traffic(6, n_rx=2, fcs=False)
    names = raw(at_rate([y[0, 900:], y[1, :-900]] * np.ones((2, 1)), 25e6))
    assert advice(names[0])[0].endswith("with --sample-rate 25e6 --no-fcs")
    assert advice(names[0], "--no-fcs")[0].endswith("with --sample-rate 25e6")
    assert "Aligned" in run("decode", *names, "--no-fcs", "--sample-rate=25M", "--out=c")
    assert packets("c") == sent
    weak = traffic(6, snr_db=12, fcs=False, mcs=7)[1]
    names = raw(np.hstack([traffic(1, fcs=False, mcs=0)[1], weak]))
    first, second = advice(*names)
    assert first.endswith("--no-fcs") and "Move closer" in second
    assert "--no-fcs" not in run("decode", *names, "--no-fcs")


def test_the_capture_says_which_mpdus_have_an_fcs():
    sent, y = traffic(3, n_rx=2, fcs=False)
    names = raw(np.hstack([on_the_air(), y]))
    assert run("decode", *names).endswith("with --no-fcs\n")
    run("decode", *names, "--no-fcs", "--out", "c.pcap")
    assert packets("c.pcap") == MPDUS + sent
    assert dissect("c.pcap", "radiotap.flags.fcs") == 5 * [("1",)] + 3 * [("0",)]


def test_a_psdu_is_split_only_if_it_is_a_whole_a_mpdu(monkeypatch):
    def received(*arguments, **mode):
        x = np.pad(wifi.transmit(*arguments, **mode), ((0, 0), (400, 400)))
        return kept(x + noise(*x.shape) / 100)

    mpdus = [b"one MPDU", b"and another"]
    ampdu = wifi.aggregation.aggregate(mpdus, 4095)
    assert received(mpdus) == mpdus and received(ampdu) == [ampdu]
    monkeypatch.setattr(wifi.aggregation, "aggregate", lambda *_, **__: b"junk" + ampdu)
    (psdu,) = received(mpdus, VHT.name)
    assert psdu.startswith(b"junk" + ampdu)


@pytest.mark.parametrize("ldpc", [False, True])
def test_nothing_wrong_is_kept(ldpc):
    """A short gap or burst changes few of the coded bits, and yet spoils the data."""
    rng = np.random.default_rng(0)
    for fault in ("noise", "zeros", "lost", "burst"):
        snr_db = 18 if fault == "noise" else 35
        sent, y = traffic(40, snr_db=snr_db, size=600, fcs=False, mcs=4, ldpc=ldpc)
        places = rng.integers(0, y.shape[1] - 99, (30, 1)) + np.arange(90)
        if fault == "lost":
            y = np.delete(y, places, 1)
        elif fault != "noise":
            y[0, places] = (y[0, places] + noise(30, 90)) * (fault == "burst")
        found = kept(y)
        assert set(found) <= set(sent) and 10 <= len(found) < 40, fault
