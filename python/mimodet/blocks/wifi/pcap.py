"""Received Wi-Fi frames, for Wireshark."""

from __future__ import annotations

import itertools
import math
import os
from pathlib import Path
from typing import IO, Any

import pmt

from ... import limits
from ..._kernels.runtime import Stop
from ..._types import PathLike
from ...files.packets import pcap
from ...files.packets.pipe import Feed
from ..runtime.messages import MessageBlock
from ..runtime.vectors import u8_bytes
from .metadata import MetadataReader

_MOST_UNWRITTEN = 128  # packets, while more is waiting, since each write gives up the GIL


def _optional_path(path: PathLike | None) -> Path | None:
    return Path(path).expanduser().absolute() if path else None


class wifi_pcap_sink(MessageBlock):
    """Writes the PDUs of `wifi_receiver` to a PCAP file, to a named pipe for Wireshark, or to both.

    Each PDU on the port "frames" is an MPDU with its FCS. Its metadata goes into a radiotap
    header. The file is made when the flowgraph first starts, and is valid at all times. A stop
    waits until all that the receiver has published is written.

    `wireshark -k -i PIPE` shows the packets from the time when it is started. The flowgraph never
    waits for it: it may start late, or quit and come back, and if it falls behind it loses packets.

    Args:
        path: The file, or "" for none.
        pipe: The named pipe, which is made if it is not there, or "" for none.
        frequency: The channel's centre in Hz, for packets without `center_frequency` from the
            radio's `rx_freq` tag. 0 if it is unknown.
        overwrite: Whether to replace a file of that name.

    """

    drain_seconds = math.inf  # a stop waits until all is written

    def __init__(
        self,
        path: PathLike = "",
        *,
        pipe: PathLike = "",
        frequency: float = 0.0,
        overwrite: bool = False,
    ) -> None:
        self._path, self._overwrite = _optional_path(path), overwrite
        pipe_path = _optional_path(pipe)
        self._check(pipe_path)
        self.set_frequency(frequency)
        self._feed = Feed(pipe_path, pcap.FILE_HEADER) if pipe_path else None
        self._file: IO[bytes] | None = None
        self._is_begun, self._packets, self._pipe_losses = False, 0, 0
        self._unwritten: list[bytes] = []
        self._reader = MetadataReader()
        self._metadata, self._time, self._header = None, 0, b""
        super().__init__("wifi_pcap_sink", "frames")

    def _check(self, pipe: Path | None) -> None:
        if self._path == pipe:
            raise ValueError("give a path, a pipe, or both with different names")
        if pipe and not pipe.parent.is_dir():
            raise ValueError(f"there is no folder {pipe.parent} for the pipe; check the path")
        if not self._path:
            return
        if self._path.exists() and not self._path.is_file():
            raise ValueError(f"{self._path} is no plain file; if it is a pipe, give it as pipe")
        if self._path.exists() and not self._overwrite:
            raise ValueError(
                f"{self._path} is already there; choose another path, or set overwrite"
            )
        if not (self._path.parent.is_dir() and os.access(self._path.parent, os.W_OK)):
            raise ValueError(f"cannot write in {self._path.parent}; choose another path")

    def set_frequency(self, frequency: float) -> None:
        """Set the frequency that the next packets are marked with."""
        self._frequency = limits.real_number("frequency", frequency, 0)

    def packets(self) -> int:
        """Return the number of packets that have come."""
        return self._packets

    def start(self) -> bool:
        """Called by the scheduler. A later start adds to the file."""
        if self._feed:
            self._feed.open()
        try:
            if self._path:
                mode = "ab" if self._is_begun else "wb" if self._overwrite else "xb"
                self._file, self._is_begun = self._path.open(mode, buffering=0), True
                if self._file.tell() == 0:
                    self._unwritten.append(pcap.FILE_HEADER)
                    self._flush()
        except OSError as error:  # which would hang the flowgraph
            started, self.error = super().start(), error
            self._logger.error(f"nothing is written to the file: {error}")
            return started
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler. The pipe's reader sees the end of the capture."""
        stopped = super().stop()
        if self._file:
            self._file.close()
            self._file = None
        if self._feed:
            self._feed.close()
            self._note_losses(self._feed)
        return stopped

    def handle(self, message: Any, stop: Stop) -> None:
        """Write one packet."""
        try:
            self._take(message)
        finally:
            if len(self._backlog) <= 1 or len(self._unwritten) >= _MOST_UNWRITTEN:
                self._flush()

    def _take(self, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(mpdu := pmt.cdr(message))):
            raise ValueError(f"expected a PDU of bytes, got {str(message)[:80]}")
        if (metadata := pmt.car(message)) is not self._metadata:  # an A-MPDU's MPDUs share theirs
            self._time, reception = self._reader.read(metadata, self._frequency, self.warn)
            self._header, self._metadata = pcap.radiotap(reception), metadata
            if reception.aggregate is None:
                self._metadata = None
        record = pcap.record(self._time, self._header, u8_bytes(mpdu))
        self._packets += 1
        if self._feed:
            self._feed.write(record)
            self._note_losses(self._feed)
        self._unwritten.append(record)

    def _flush(self) -> None:
        """Add to the file. If that fails, end it after its last whole packet."""
        records, self._unwritten = self._unwritten, []
        if not (file := self._file):
            return
        content, start, done = b"".join(records), file.tell(), 0
        try:
            while done < len(content):
                done += file.write(content[done:])
        except OSError as error:
            self._file = None
            ends = itertools.accumulate(map(len, records), initial=0)
            with file:
                file.truncate(start + max(end for end in ends if end <= done))
            raise OSError(error.errno, f"{error.strerror}; {self._path} ends here") from None

    def _note_losses(self, feed: Feed) -> None:
        if feed.dropped > self._pipe_losses:
            self._pipe_losses = feed.dropped
            self.warn(f"the pipe's reader is too slow, and has lost {feed.dropped} packets")
