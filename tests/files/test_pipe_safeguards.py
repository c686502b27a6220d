"""The pipe that feeds Wireshark, when its reader or the pipe itself changes."""

import os
import select
import threading

import pytest
from gnuradio.mimodet.files.packets import pipe

from support.graphs import python, wait_until

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")


@pytest.fixture
def feed(tmp_path):
    feed = pipe.Feed(tmp_path / "pipe", b"head")
    yield feed
    feed.close()


def connected(feed, tmp_path):
    end = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    wait_until(lambda: select.select([end], [], [], 1)[0])
    assert os.read(end, 99) == b"head"
    return end


def test_a_reader_that_keeps_up_gets_more_than_the_backlog_holds(feed, tmp_path, monkeypatch):
    monkeypatch.setattr(pipe, "_BACKLOG_BYTES", 250)
    feed.open()
    feed.close()
    feed.open()  # as after a lock
    end = connected(feed, tmp_path)
    for number in range(5):
        feed.write(record := bytes([number]) * 100)
        assert select.select([end], [], [], 2)[0] and os.read(end, 999) == record
    os.close(end)


@pytest.mark.parametrize("noticed_by", ["poll", "write"])
def test_a_reader_that_leaves_is_noticed(feed, tmp_path, monkeypatch, noticed_by):
    """Else the next one would get no header."""
    if noticed_by == "write":
        monkeypatch.setattr(select, "POLLERR", 0)
    feed.open()
    os.close(connected(feed, tmp_path))
    if noticed_by == "write":
        feed.write(b"record")
    wait_until(lambda: feed._pipe is None)
    os.close(connected(feed, tmp_path))


def test_a_file_that_takes_the_pipes_place_is_left_alone(feed, tmp_path):
    (tmp_path / "pipe").unlink()
    (tmp_path / "pipe").write_text("mine")
    feed.open()
    feed.write(b"record")
    feed.close()
    links = [os.path.realpath(f"/proc/self/fd/{number}") for number in range(1024)]
    assert (tmp_path / "pipe").read_text() == "mine" and str(tmp_path / "pipe") not in links


def test_a_slow_reader_gets_the_backlog_at_the_end_and_no_longer_wait(feed, tmp_path, monkeypatch):
    monkeypatch.setattr(pipe, "_LAST_SECONDS", 1000)
    feed.open()
    end = connected(feed, tmp_path)
    feed.write(bytes(1_000_000))
    (closing := threading.Thread(target=feed.close, daemon=True)).start()
    os.set_blocking(end, True)
    wait_until(feed._ending.is_set)
    with os.fdopen(end, "rb") as reader:
        assert len(reader.read()) == 1_000_000 and not feed.dropped
    closing.join()


def test_a_write_to_a_reader_that_has_left_raises_no_signal(tmp_path):
    python(
        """
        import os, pathlib, select, signal
        from gnuradio.mimodet.files.packets.pipe import Feed
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        select.POLLERR = 0  # as if the reader left just after the poll
        feed = Feed(pathlib.Path("pipe"), b"head")
        end = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
        feed.open()
        os.close(end)
        feed.write(b"x")
        feed.close()
        """,
        cwd=tmp_path,
    )
