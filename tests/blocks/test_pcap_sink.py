"""The PCAP sink in flowgraphs. tshark reads what it wrote, and what came through its pipe."""

import os
import time
import zlib
from types import SimpleNamespace

import pmt
import pytest
from gnuradio import gr, mimodet
from gnuradio.mimodet.blocks.wifi import metadata
from gnuradio.mimodet.files.packets.pcap import Reception
from gnuradio.pdu import pdu_remove

from support.graphs import post, python, wait_until
from support.tshark import dissect


def pdu(number, size=0, **entries):
    """A data frame with this sequence number."""
    body = b"\x08" + bytes(21) + (number << 4).to_bytes(2, "little") + bytes(size)
    body += zlib.crc32(body).to_bytes(4, "little")
    return pmt.cons(pmt.to_pmt(entries), pmt.init_u8vector(len(body), list(body)))


def graph_with(sink):
    graph = gr.top_block()
    graph.msg_connect(pdu_remove(pmt.PMT_NIL), "pdus", sink, "frames")
    return graph


def feed(graph, sink, messages):
    """Start, send, and stop at once."""
    graph.start()
    post(sink, *messages, port="frames")
    graph.stop()
    graph.wait()


def test_the_file_and_the_pipe_hold_the_same_frames_with_their_metadata(tmp_path):
    sink = mimodet.wifi_pcap_sink(tmp_path / "c.pcap", pipe=tmp_path / "pipe", frequency=2.437e9)
    end, graph = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), graph_with(sink)
    vht = {"format": "vht", "mcs": 7, "streams": 3, "aggregated": True, "start": 4000}
    ht = {"format": "ht", "mcs": 15, "streams": 2, "short_gi": True, "snr_db": 30.2, "start": 200}
    began = time.time()
    feed(graph, sink, [pdu(1, **ht), pdu(2, **vht), pdu(3, **vht), pdu(4, format="ht", mcs="x")])
    assert os.read(end, 1 << 16) == (tmp_path / "c.pcap").read_bytes() and os.read(end, 1) == b""
    os.close(end)

    sink.set_frequency(5.18e9)
    feed(graph, sink, [pdu(5, format="legacy", mcs=7)])  # a second start adds to the file
    fields = ["wlan.seq", "wlan_radio.data_rate", "wlan_radio.channel", "radiotap.mactime"]
    fields += ["radiotap.ampdu.reference", "radiotap.db_antsignal", "wlan.fcs.status"]
    found = dissect(tmp_path / "c.pcap", *fields, "frame.time_epoch")
    assert [row[:-1] for row in found] == [
        ("1", "144.444", "6", "50", "", "30", "1"),
        ("2", "195", "6", "252", "4000", "", "1"),
        ("3", "195", "6", "252", "4000", "", "1"),
        ("4", "", "6", "", "", "", "1"),
        ("5", "54", "36", "", "", "", "1"),
    ]
    times = [float(row[-1]) for row in found]
    assert began <= min(times) <= max(times) <= time.time() + 1e-3
    assert times[1] - times[0] == pytest.approx(190e-6, abs=1e-6) and times[2] == times[1]


def test_the_radios_time_and_frequency_date_the_packets_and_set_their_channel(tmp_path):
    sink, legacy = (
        mimodet.wifi_pcap_sink(tmp_path / "c.pcap", frequency=2.412e9),
        {"format": "legacy", "mcs": 0},
    )
    timed = [pdu(k, start=0, **legacy, center_frequency=f) for k, f in enumerate((5.18e9, 0.0))]
    for k, fraction in enumerate((0.25, 0.500000123)):
        rx_time = pmt.make_tuple(pmt.from_uint64(1714564800), pmt.from_double(fraction))
        timed[k] = pmt.cons(
            pmt.dict_add(pmt.car(timed[k]), pmt.intern("rx_time"), rx_time), pmt.cdr(timed[k])
        )
    feed(graph_with(sink), sink, [*timed, pdu(2, start=2500, sample_rate=25e6, **legacy)])
    found = dissect(
        tmp_path / "c.pcap", "wlan_radio.channel", "radiotap.mactime", "frame.time_epoch"
    )
    assert found[0] == ("36", "1714564800250020", "1714564800.250000000")
    assert found[1] == ("1", "1714564800500020", "1714564800.500000123")
    assert found[2][:2] == ("1", "120")


@pytest.mark.parametrize(
    ("key", "received", "dates"),
    [
        ("rx_time", [(5, 100.0), (5.5, 100.1), (6, 109.0)], [100, 100.5, 101]),
        ("start", [(5, 100.0), (5.5, 100.1), (6, 101.9)], [100, 100.5, 101]),
        ("start", [(5, 100.0), (6, 109.0), (6.5, 109.1)], [100, 109, 109.5]),  # an untagged gap
        ("rx_time", [(5, 100.0), (0, 102.0), (0.5, 102.1)], [100, 102, 102.5]),  # a clock reset
    ],
)
def test_a_clock_without_a_date_is_tied_to_the_computers(monkeypatch, key, received, dates):
    reader, found = metadata.MetadataReader(), []
    for clock, now in received:
        monkeypatch.setattr(
            metadata, "time", SimpleNamespace(time_ns=lambda now=now: round(now * 1e9))
        )
        entries = {key: float(clock) if key == "rx_time" else round(20e6 * clock)}
        found.append(reader.read(pmt.to_pmt(entries), 0, pytest.fail)[0] / 1e9)
    assert found == dates


def test_an_entry_that_cannot_be_read_is_named_and_left_out():
    warned, entries = [], {"start": "x", "rx_time": -1.0, "snr_db": 3.0, "sample_rate": 0.0}
    _, reception = metadata.MetadataReader().read(pmt.to_pmt(entries), 0, warned.append)
    assert reception == Reception(frequency=0, snr_db=3)
    assert sorted(text.split()[2] for text in warned) == ["rx_time", "start"]


def test_entries_are_read_in_any_order_and_the_first_of_a_name_counts():
    shared = pmt.to_pmt({"format": "ht", "mcs": 3, "snr_db": 1.0, "other": 0, "start": 40})
    for snr_db in (7.0, 8.0):
        entries = pmt.acons(pmt.intern("snr_db"), pmt.from_double(snr_db), shared)
        _, reception = metadata.MetadataReader().read(entries, 0, pytest.fail)
        assert reception == Reception("ht", 3, frequency=0, snr_db=snr_db, microseconds=2)


@pytest.mark.parametrize("given", [pmt.PMT_T, pmt.list2(pmt.PMT_T, pmt.PMT_F), pmt.to_pmt((1, 2))])
def test_metadata_that_is_no_dictionary_says_nothing(given):
    assert metadata.MetadataReader().read(given, 0, pytest.fail)[1] == Reception(frequency=0)


@pytest.mark.parametrize("reader", ["none", "stalled", "gone"])
def test_no_reader_holds_up_the_flowgraph_or_the_file(tmp_path, reader):
    sink = mimodet.wifi_pcap_sink(tmp_path / "c.pcap", pipe=tmp_path / "pipe")
    graph, message = graph_with(sink), pdu(1, 4000)
    end = None if reader == "none" else os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    graph.start()
    for turn in (1, 2):
        post(sink, *[message] * 50, port="frames")
        wait_until(lambda turn=turn: sink.packets() == 50 * turn)
        if (reader, turn) == ("gone", 1):
            os.close(end)
    graph.stop()
    graph.wait()
    assert (tmp_path / "c.pcap").stat().st_size == 24 + 100 * (16 + 9 + 4028) and not sink.error
    if reader == "stalled":
        os.close(end)


def test_a_file_is_replaced_only_when_asked_and_not_before_the_start(tmp_path):
    path = tmp_path / "c.pcap"
    late = mimodet.wifi_pcap_sink(path)
    path.write_text("mine")
    with pytest.raises(ValueError, match="set overwrite"):
        mimodet.wifi_pcap_sink(path)
    feed(graph_with(late), late, [pdu(1)])
    asked = mimodet.wifi_pcap_sink(path, overwrite=True)
    assert isinstance(late.error, FileExistsError) and path.read_text() == "mine"
    feed(graph_with(asked), asked, [pdu(1)])
    assert path.stat().st_size == 24 + 16 + 9 + 28


def test_wrong_places_are_refused(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    (tmp_path / "file").touch()
    for arguments, told in (
        ({}, "give a path"),
        ({"path": tmp_path / "fifo", "overwrite": True}, "give it as pipe"),
        ({"pipe": tmp_path / "file"}, "no named pipe"),
        ({"path": tmp_path / "no" / "c.pcap"}, "cannot write"),
        ({"pipe": tmp_path / "no" / "pipe"}, "no folder"),
    ):
        with pytest.raises(ValueError, match=told):
            mimodet.wifi_pcap_sink(**arguments)


def test_a_full_disk_or_a_wrong_message_leaves_a_valid_file(tmp_path):
    done = python(
        """
        import resource, time, pmt
        from gnuradio import gr, mimodet
        from gnuradio.pdu import pdu_remove
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        graph, sink = gr.top_block(), mimodet.wifi_pcap_sink("c.pcap")
        graph.msg_connect(pdu_remove(pmt.PMT_NIL), "pdus", sink, "frames")
        graph.start()
        packet = pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(30_000, 0))
        for message in [packet, pmt.PMT_T, *[packet] * 4]:
            sink.to_basic_block()._post(pmt.intern("frames"), message)
        while sink.packets() < 5:
            time.sleep(0.01)
        graph.stop()
        graph.wait()
        assert "expected a PDU" in str(sink.error), sink.error
        """,
        cwd=tmp_path,
    )
    assert "c.pcap ends here" in done.stdout + done.stderr
    assert dissect(tmp_path / "c.pcap", "frame.len") == [("30009",)] * 3
