"""Captures, as tshark reads them, and the pipe that feeds a reader who may do anything."""

import itertools
import os
import select
import time
import zlib

import pytest
from gnuradio.mimodet.files.packets import pcap, pipe
from gnuradio.mimodet.files.packets.pcap import Reception

from support.graphs import wait_until
from support.tshark import dissect

ACK = bytes.fromhex("d4000000020000000001")
ACK += zlib.crc32(ACK).to_bytes(4, "little")


def written(tmp_path, receptions, mpdu=ACK, nanoseconds=0):
    records = [pcap.record(nanoseconds, pcap.radiotap(how), mpdu) for how in receptions]
    (tmp_path / "c.pcap").write_bytes(pcap.FILE_HEADER + b"".join(records))
    return tmp_path / "c.pcap"


def test_tshark_works_out_the_standards_data_rates(tmp_path):
    rates = {Reception("legacy", k): r for k, r in enumerate((6, 9, 12, 18, 24, 36, 48, 54))}
    rates |= {
        Reception("ht", 0): 6.5,
        Reception("ht", 15, 2): 130,
        Reception("ht", 31, 4, short_gi=True): 288.9,
        Reception("vht", 8, 1): 78,
        Reception("vht", 9, 3, short_gi=True): 288.9,
        Reception("vht", 8, 4): 312,
    }
    found = dissect(written(tmp_path, rates), "wlan_radio.data_rate")
    assert [float(rate) for (rate,) in found] == pytest.approx(list(rates.values()), abs=0.1)


def test_every_flag_arrives(tmp_path):
    flags = list(itertools.product((False, True), repeat=3))
    path = written(tmp_path, [Reception(f, 3, 1, *each) for f in ("ht", "vht") for each in flags])
    ht = [f"radiotap.mcs.{name}" for name in ("index", "gi", "fec", "stbc")]
    vht = [f"radiotap.vht.{name}" for name in ("mcs.0", "gi", "coding.0", "stbc")]
    found = [tuple(filter(None, row)) for row in dissect(path, *ht, *vht)]
    assert found == 2 * [("3", *(str(int(flag)) for flag in each)) for each in flags]


def test_each_optional_field_is_aligned_with_and_without_the_others(tmp_path):
    optional = {
        "snr_db": (24.6, "radiotap.db_antsignal", "25"),
        "frequency": (5.18e9, "wlan_radio.channel", "36"),
        "microseconds": (2**40, "radiotap.mactime", str(2**40)),
        "aggregate": (77, "radiotap.ampdu.reference", "77"),
    }
    subsets = [names for n in range(5) for names in itertools.combinations(optional, n)]
    cases = list(itertools.product((None, "legacy", "ht", "vht"), subsets))
    hows = [Reception(f, **{name: optional[name][0] for name in names}) for f, names in cases]
    path = written(tmp_path, hows, nanoseconds=1714564800_000000050)
    fields = [field for _, field, _ in optional.values()]
    found = dissect(path, *fields, "wlan.fcs.status", "frame.time_epoch", "_ws.malformed")
    for (format, names), row in zip(cases, found, strict=True):
        expected = [text if name in names else "" for name, (_, _, text) in optional.items()]
        if "microseconds" in names:
            expected[2] = str(2**40 + {"ht": 36, "vht": 40}.get(format, 20))
        assert list(row) == [*expected, "1", "1714564800.000000050", ""]


def test_tsft_is_after_the_preamble_as_tshark_works_it_out(tmp_path):
    hows = [Reception("legacy"), Reception("ht", 0, 1, stbc=True)]
    hows += [
        Reception("ht", 8 * k, k + 1, extension_streams=extension)
        for k in range(4)
        for extension in range(4 - k)
    ]
    path = written(tmp_path, [how._replace(microseconds=1000 * k) for k, how in enumerate(hows)])
    fields = "radiotap.mactime", "wlan_radio.preamble", "_ws.expert"
    for k, (tsft, preamble, warnings) in enumerate(dissect(path, *fields)):
        assert int(tsft) == 1000 * k + int(preamble) and not warnings


def test_tsft_is_after_the_vht_sig_b(tmp_path):
    """Wireshark's own figure for a VHT preamble is rough, so these are from the standard."""
    preambles = {(1, False): 40, (2, False): 44, (3, False): 52, (4, False): 52, (1, True): 44}
    hows = [Reception("vht", 0, streams, stbc=stbc, microseconds=0) for streams, stbc in preambles]
    found = dissect(written(tmp_path, hows), "radiotap.mactime")
    assert [int(tsft) for (tsft,) in found] == list(preambles.values())


def test_narrow_channels_and_frames_without_an_fcs(tmp_path):
    how = Reception("legacy", 2, fcs=False, frequency=5.9e9, microseconds=0)
    path = written(tmp_path, [how._replace(channel_width=width) for width in (10e6, 5e6)], ACK[:-4])
    fields = "datarate", "channel.flags.half", "channel.flags.quarter", "mactime", "flags.fcs"
    found = dissect(path, *(f"radiotap.{field}" for field in fields), "wlan.ra")
    address = "02:00:00:00:00:01"
    assert found == [("6", "1", "0", "40", "0", address), ("3", "0", "1", "80", "0", address)]


def test_values_beyond_a_fields_range_are_cut_to_it(tmp_path):
    hows = [Reception(snr_db=snr_db) for snr_db in (-3, 1e9, float("nan"))]
    hows += [Reception(format, 0, 8, stbc=True, microseconds=0) for format in ("ht", "vht")]
    hows += [Reception(frequency=frequency) for frequency in (0.0, 70e9)]
    fields = "radiotap.db_antsignal", "radiotap.mactime", "radiotap.channel.freq"
    found = ["".join(row) for row in dissect(written(tmp_path, hows), *fields)]
    assert found == ["0", "255", "", "48", "68", "", ""]
    for nanoseconds, kept in ((-1, "0.000000000"), (10**30, f"{2**32 - 1}.999999999")):
        path = written(tmp_path, [Reception()], nanoseconds=nanoseconds)
        assert dissect(path, "frame.time_epoch") == [(kept,)]


def test_tshark_notices_a_wrong_fcs(tmp_path):
    path = written(tmp_path, [Reception("legacy")], ACK[:-1] + b"?")
    assert dissect(path, "wlan.fcs.status") == [("0",)]


@pytest.mark.parametrize(
    "how",
    [
        Reception("he"),
        Reception("legacy", 8),
        Reception("vht", 1, 0),
        Reception("ht", extension_streams=4),
    ],
)
def test_a_rate_that_radiotap_lacks_is_refused(how):
    with pytest.raises(ValueError, match="radiotap has no"):
        pcap.radiotap(how)


@pytest.fixture
def feed(tmp_path):
    feed = pipe.Feed(tmp_path / "pipe", b"head")
    yield feed
    feed.close()


def reader(tmp_path):
    return os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)


def take(end, count):
    content = b""
    while len(content) < count:
        assert select.select([end], [], [], 30)[0]
        content += os.read(end, count - len(content))
    return content


def test_each_reader_gets_the_header_and_what_follows_its_coming(feed, tmp_path):
    feed.open()
    for turn in (b"first", b"other"):
        feed.write(b"nobody reads this")
        end = reader(tmp_path)
        assert take(end, 4) == b"head"
        feed.write(turn * 100_000)  # more than the pipe holds, and left half read
        assert take(end, 10) == turn * 2
        os.close(end)
        wait_until(lambda: feed._pipe is None)


def test_a_stalled_reader_loses_whole_records_and_holds_up_nothing(feed, tmp_path, monkeypatch):
    monkeypatch.setattr(pipe, "_BACKLOG_BYTES", 100_000)
    end = reader(tmp_path)
    feed.open()
    for number in range(200):
        feed.write(bytes([number]) * 9000)
    kept = 200 - feed.dropped
    assert 0 < kept < 30
    content = take(end, 4 + 9000 * kept)[4:]
    assert all(len(set(content[at : at + 9000])) == 1 for at in range(0, len(content), 9000))

    feed.write(bytes(90_000))
    began = time.monotonic()
    feed.close()
    assert time.monotonic() - began < 5 and feed.dropped == 201 - kept
    os.close(end)


def test_the_backlog_goes_out_before_the_end_of_the_file(feed, tmp_path):
    end = reader(tmp_path)
    feed.open()
    feed.write(b"last")
    feed.close()
    assert (os.read(end, 99), os.read(end, 99)) == (b"headlast", b"")
    os.close(end)


def test_a_file_is_not_taken_for_a_pipe(tmp_path):
    (tmp_path / "pipe").write_text("mine")
    with pytest.raises(ValueError, match="no named pipe"):
        pipe.Feed(tmp_path / "pipe", b"head")
    assert (tmp_path / "pipe").read_text() == "mine"
