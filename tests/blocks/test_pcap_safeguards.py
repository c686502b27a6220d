"""What keeps a capture whole while it is written, and what the sink says when it cannot."""

import os
import threading

import pmt
import pytest
from gnuradio import gr, mimodet
from gnuradio.mimodet.blocks.wifi import metadata
from gnuradio.mimodet.blocks.wifi import pcap as sinks
from gnuradio.mimodet.files.packets import pipe
from gnuradio.pdu import pdu_remove

from support.graphs import post, wait_until

HEADER, RECORD = 24, 16 + 9 + 100
PACKET = pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(100, 0))


@pytest.fixture
def running():
    """Start a flowgraph around a sink, and return what stops it."""
    graphs = []

    def stop():
        while graphs:
            graphs[-1].stop()
            graphs.pop().wait()

    def start(sink):
        graphs.append(graph := gr.top_block())
        graph.msg_connect(pdu_remove(pmt.PMT_NIL), "pdus", sink, "frames")
        graph.start()
        return stop

    yield start
    stop()


def open_files(folder):
    links = (os.path.realpath(f"/proc/self/fd/{number}") for number in range(1024))
    return [link for link in links if link.startswith(str(folder))]


def test_the_file_is_valid_from_the_start_and_each_packet_is_written_at_once(tmp_path, running):
    path = tmp_path / "c.pcap"
    stop = running(sink := mimodet.wifi_pcap_sink(path))
    wait_until(lambda: sink._thread)
    assert path.stat().st_size == HEADER
    post(sink, PACKET, port="frames")
    wait_until(lambda: sink.packets() and not sink.backlog())
    assert path.stat().st_size == HEADER + RECORD
    stop()
    assert not open_files(tmp_path)


def test_a_long_backlog_is_written_in_pieces(tmp_path, running, monkeypatch):
    sink, sizes = mimodet.wifi_pcap_sink(tmp_path / "c.pcap"), []
    flush, handle, gate = sink._flush, sink.handle, threading.Event()
    monkeypatch.setattr(sink, "_flush", lambda: (sizes.append(len(sink._unwritten)), flush()))
    monkeypatch.setattr(sink, "handle", lambda *given: gate.wait() and handle(*given))
    stop = running(sink)
    post(sink, *[PACKET] * 300, port="frames")
    wait_until(lambda: len(sink._backlog) == 300)
    gate.set()
    stop()
    assert [size for size in sizes if size > 1] == [sinks._MOST_UNWRITTEN] * 2 + [44]


def test_one_pdu_sent_twice_is_dated_and_marked_anew(tmp_path, running):
    stop = running(sink := mimodet.wifi_pcap_sink(tmp_path / "c.pcap"))
    for count in (1, 2):
        post(sink, PACKET, port="frames")
        wait_until(lambda count=count: sink.packets() == count)
        sink.set_frequency(2.412e9)
    stop()
    assert (tmp_path / "c.pcap").stat().st_size == HEADER + 2 * RECORD + 5  # the channel's field


def test_a_pipe_alone_makes_no_file_and_its_losses_are_told_once(tmp_path, running, monkeypatch):
    monkeypatch.setattr(pipe, "_BACKLOG_BYTES", 200_000)
    monkeypatch.setattr(pipe, "_LAST_SECONDS", 0.01)
    sink, warned = mimodet.wifi_pcap_sink(pipe=tmp_path / "pipe"), []
    monkeypatch.setattr(sink, "warn", warned.append)
    end, stop = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), running(sink)
    large = pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(150_000, 0))
    post(sink, large, large, PACKET, port="frames")
    wait_until(lambda: sink.packets() == 3 and not sink.backlog())
    assert warned == ["the pipe's reader is too slow, and has lost 1 packets"]
    stop()
    os.close(end)
    assert "lost 3 packets" in warned[1] and sink.error is None
    assert [path.name for path in tmp_path.iterdir()] == ["pipe"]


def test_a_file_that_cannot_be_made_is_logged(tmp_path, running, capfd):
    sink = mimodet.wifi_pcap_sink(tmp_path / "c.pcap")
    (tmp_path / "c.pcap").touch()
    running(sink)()
    assert "nothing is written to the file" in "".join(capfd.readouterr())


def test_a_folder_that_is_a_file_or_is_read_only_is_refused(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match="cannot write"):
        mimodet.wifi_pcap_sink(tmp_path / "file" / "c.pcap")
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(ValueError, match="cannot write"):
        mimodet.wifi_pcap_sink(tmp_path / "c.pcap")


def test_a_ppdu_that_began_before_the_first_sample_has_the_time_0():
    _, reception = metadata.MetadataReader().read(pmt.to_pmt({"start": -900}), 0, pytest.fail)
    assert reception.microseconds == 0
