"""The examples for radios run from their `main`, with a stand-in for the radio block alone."""

import re
import runpy
import shutil
import signal
import sys
from fractions import Fraction

import numpy as np
import pytest
from gnuradio import mimodet, soapy, uhd
from scipy.signal import resample_poly

from support import sdr
from support.graphs import cli, wait_until
from support.problems import ROOT
from support.tshark import dissect
from support.wifi import Air

DATA_FIELD = np.repeat([20, 40], 6)  # microseconds after the start of each PPDU of `traffic`


@pytest.fixture(scope="module")
def compiled_apps(tmp_path_factory):
    folder, names = tmp_path_factory.mktemp("apps"), ("wifi_usrp", "wifi_soapy", "ofdm_usrp")
    grcc, blocks = (sys.executable, shutil.which("grcc")), {"GRC_BLOCKS_PATH": str(ROOT / "grc")}
    cli("-o", folder, *(ROOT / "apps" / f"{n}.grc" for n in names), command=grcc, env=blocks)
    return folder


@pytest.fixture
def run(compiled_apps, tmp_path, monkeypatch, capfd):
    """Run an example until its source has nothing more, and stop it with Enter or Ctrl-C."""

    def run(name, sources, *arguments, interrupt=False):
        def prompt(_):
            wait_until(lambda: sources[0].is_silent)
            (graph,) = graphs
            wait_until(lambda: graph.rx.nitems_read(0) >= sources[0].nitems_written(0) - 1)
            if interrupt:
                handlers[signal.SIGINT]()

        path, handlers, graphs = compiled_apps / f"{name}.py", {}, []
        assert "Not tried on hardware" in path.read_text()
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("builtins.input", prompt)
        monkeypatch.setattr(signal, "signal", handlers.__setitem__)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        example = runpy.run_path(str(path))
        try:
            example["main"](lambda **given: graphs.append(example[name](**given)) or graphs[0])
        except SystemExit as end:
            assert end.code == 0
        return "".join(capfd.readouterr())

    return run


def replace(monkeypatch, module, name, make):
    """Return the list of the stand-ins that are made in place of a radio block."""
    real, made = getattr(module, name), []

    def stand_in(*arguments):
        made.append(radio := make(*arguments))
        setters = [name for name in dir(type(radio)) if name.startswith(("set_", "get_", "has_"))]
        assert [n for n in setters if not hasattr(real, n) and n != "set_msg_handler"] == []
        return radio

    monkeypatch.setattr(module, name, stand_in)
    return made


def traffic(rate):
    """Return 12 PPDUs at a radio's rate, the time at which each starts, and each MPDU's FCS."""
    air = Air().send(6, format="legacy", mcs=4).send(6, format="ht", mcs=11)
    ratio = Fraction(rate / 20e6).limit_denominator(100)
    y = resample_poly(air.heard(35), ratio.numerator, ratio.denominator, axis=1)
    checks = [int.from_bytes(mpdu[-4:], "little") for (mpdu,) in air.sent]
    return y, np.array(air.starts) / 20e6, checks


def captured(path):
    """Return each packet's FCS, frequency and TSFT. Random frames do not dissect to their FCS."""
    content, at, checks = path.read_bytes(), 24, []
    while at < len(content):
        at += 16 + int.from_bytes(content[at + 8 : at + 12], "little")
        checks.append(int.from_bytes(content[at - 4 : at], "little"))
    return checks, *np.array(dissect(path, "wlan_radio.frequency", "radiotap.mactime"), int).T


@pytest.mark.parametrize("interrupt", [False, True])
def test_wifi_on_a_usrp_that_has_another_rate_overflows_and_is_retuned(
    run, monkeypatch, tmp_path, interrupt
):
    y, starts, checks = traffic(125e6 / 6)

    def air(rate):
        cut, resumed, retuned = (round(t * rate) for t in starts[[3, 5, 9]] + [3e-5, -5e-6, -5e-6])
        yield from (y[:, :cut], resumed - cut, y[:, resumed:retuned])
        for channel in range(2):
            made[0].set_center_freq(5.2e9, channel)
        yield y[:, retuned:]

    made = replace(
        monkeypatch, uhd, "usrp_source", lambda _, stream: sdr.UsrpSource(len(stream.channels), air)
    )
    output = run("wifi_usrp", made, "--out=a.pcap", "--gain=25", interrupt=interrupt)
    kept, (found, megahertz, tsft) = [0, 1, 2, *range(5, 12)], captured(tmp_path / "a.pcap")
    assert found == [checks[k] for k in kept] and "Wrote 10 MPDUs to a.pcap" in output
    assert megahertz.tolist() == [5180] * 7 + [5200] * 3 and made[0].on_all("gain") == 25
    assert abs(tsft - (1e6 * (1.1 + starts) + DATA_FIELD)[kept]).max() <= 1


@pytest.mark.parametrize(
    ("rate", "removes_dc", "keys"),
    [(20e6, True, sdr.Source.keys), (125e6 / 6, False, sdr.Source.keys[1:]), (125e6 / 6, True, ())],
)
def test_wifi_on_a_soapy_radio_that_overflows(run, monkeypatch, tmp_path, rate, removes_dc, keys):
    y, starts, checks = traffic(rate)
    cut, resumed = (round(t * rate) for t in starts[[3, 5]] + [3e-5, -5e-6])

    def source(device, item, channels, *_):
        assert (device, item) == ("driver=lime", "fc32")
        pieces = y[:, :cut], resumed - cut, y[:, resumed:]
        return sdr.SoapySource(channels, lambda _: iter(pieces), lambda _: rate, removes_dc, keys)

    made = replace(monkeypatch, soapy, "source", source)
    run("wifi_soapy", made, "--out=a.pcap", "--frequency=2.412G")
    kept, (found, megahertz, tsft) = [0, 1, 2, *range(5, 12)], captured(tmp_path / "a.pcap")
    assert found == [checks[k] for k in kept] and set(megahertz) == {2412}
    assert made[0].on_all("frequency") == 2.412e9 and made[0].on_all("dc_removal") == removes_dc
    has_clock = "rx_time" in keys
    misses = tsft - (1e6 * (1.1 * has_clock + starts) + DATA_FIELD)[kept]
    misses[3:] += 0 if has_clock else 1e6 * (resumed - cut) / rate
    assert abs(misses).max() <= 1


def test_our_link_on_a_usrp_loses_only_the_frames_that_an_overflow_cuts(run, monkeypatch):
    period = mimodet.ofdm_transmitter(2, "16qam", 200, gap=40).frame_samples()

    def air(_):
        while sinks[0].sent.shape[1] < 20 * period:
            yield None
        y = np.array([[1, 0.4j], [0.3, -1]]) @ np.pad(sinks[0].sent, ((0, 0), (period, period)))
        y += 1e-3 * np.random.default_rng(0).normal(size=(*y.shape, 2)) @ [1, 1j]
        cut = 5 * period + 400  # in the fifth frame, and as far into the sixth
        yield from (y[:, :cut], period, y[:, cut + period :])

    sinks = replace(
        monkeypatch, uhd, "usrp_sink", lambda _, s, tag: sdr.UsrpSink(len(s.channels), 20 * period)
    )
    made = replace(
        monkeypatch, uhd, "usrp_source", lambda _, stream: sdr.UsrpSource(len(stream.channels), air)
    )
    output = run("ofdm_usrp", made, "--samp-rate=3M")
    assert re.search(r"\b18 packets received", output), output
    assert abs(sinks[0].sent.view(np.float32)).max() < 1  # which the converter would clip
    assert all(sinks[0].on_all(name) == made[0].on_all(name) for name in ("rate", "frequency"))
