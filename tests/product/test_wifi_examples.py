"""The Wi-Fi examples, through the real grcc. Those for radios have tests of their own."""

import os
import shutil
import sys

import pytest

from support.graphs import cli, python
from support.problems import ROOT
from support.tshark import dissect


@pytest.fixture(scope="module")
def apps(tmp_path_factory):
    folder = tmp_path_factory.mktemp("apps")
    grcc, environment = (
        (sys.executable, shutil.which("grcc")),
        {"GRC_BLOCKS_PATH": str(ROOT / "grc")},
    )
    cli("-o", folder, *(ROOT / "apps").glob("wifi_*.grc"), command=grcc, env=environment)
    return folder


def test_the_replay_gives_the_packets_that_the_command_gives(apps):
    cli("wifi", "simulate", "--out", "room", "--frames", 60, cwd=apps)
    cli("wifi", "decode", "room", "--out", "command.pcap", cwd=apps)
    output = cli("wifi_replay.py", command=(sys.executable,), cwd=apps, timeout=120)
    fields = "wlan.fcs", "wlan.fcs.status", "wlan_radio.data_rate", "radiotap.mactime"
    (replayed,), expected = apps.glob("wifi-*.pcap"), dissect(apps / "command.pcap", *fields)
    assert len(expected) > 70 and dissect(replayed, *fields) == expected
    assert f"Wrote {len(expected)} MPDUs to {replayed.name}" in output

    fields = "wlan.fc.type_subtype", "wlan_radio.ifs", "_ws.expert"
    found = dissect(replayed, *fields)
    before_acks = [int(gap) for subtype, gap, _ in found if int(subtype, 0) == 0x1D]
    assert len(before_acks) > 10 and all(abs(gap - 16) <= 1 for gap in before_acks)  # a SIFS
    assert not any(warnings for *_, warnings in found)


def test_the_loopback_follows_its_controls_and_feeds_its_pipe(apps):
    python(
        """
        import threading, time
        from pathlib import Path
        from PyQt5 import Qt
        application = Qt.QApplication([])
        from wifi_loopback import snippets_main_after_init, wifi_loopback
        graph = wifi_loopback()
        snippets_main_after_init(graph)
        graph.start()
        copy = lambda: Path("piped.pcap").write_bytes(Path("wifi.pipe").read_bytes())
        (reader := threading.Thread(target=copy)).start()

        def wait():
            application.processEvents()
            time.sleep(0.01)

        def lost(snr_db, detector):
            graph.set_snr_db(snr_db)
            graph.set_detector(detector)
            changed_at = graph.channel.nitems_written(0)
            while graph.rx._delivered <= changed_at:  # a busy machine may have left a backlog
                wait()
            before = graph.rx.counts()
            while (now := graph.rx.counts())["found"] < before["found"] + 150:
                wait()
            return (now["failed"] - before["failed"]) / (now["found"] - before["found"])

        rates = lost(24, "zf"), lost(24, "auto"), lost(40, "zf")
        graph.stop()
        graph.wait()
        reader.join()
        assert rates[0] > rates[1] > rates[2] and "% lost" in graph.status, (rates, graph.status)
        """,
        cwd=apps,
        env={**os.environ, "QT_QPA_PLATFORM": "offscreen"},
    )
    found = dissect(apps / "piped.pcap", "radiotap.mcs.index", "wlan.fcs.status", "_ws.malformed")
    assert len(found) > 150 and set(found) == {("15", "1", "")}
