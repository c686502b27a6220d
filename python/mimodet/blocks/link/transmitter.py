"""The MIMO-OFDM transmitter block."""

from __future__ import annotations

from typing import Any

import numpy as np
from gnuradio import gr

from ... import limits
from ..._types import Array
from ...link.frame import SYMBOL_LEN, Frame
from ..ofdm.bursts import PduQueue, closing_tag, opening_tags
from ..runtime.base import Block, Port
from ..runtime.outbox import Outbox, Tags

_SAMPLES_AT_A_TIME = 1 << 16


class ofdm_transmitter(Block):
    """Bytes in; one sample stream for each antenna out.

    Every `packet_bytes` bytes become a frame, followed by `gap` silent OFDM symbols of 80 samples.
    `amplitude` is each antenna's RMS during a frame.

    With `input="pdus"`, the bytes come as PDUs on the message port "pdus", and each PDU becomes a
    burst of as many frames as it needs, the last filled with zeros. On every antenna a burst has
    the tags that gr-uhd's sink reads: `tx_sob` and `packet_len` on its first sample, `tx_eob` on
    its last, and `tx_time` if the PDU's metadata has it.
    """

    def __init__(
        self,
        n_tx: int,
        constellation: Any,
        packet_bytes: int,
        *,
        gap: int = 4,
        amplitude: float = 0.2,
        input: str = "stream",
    ) -> None:
        self._frame = frame = Frame(n_tx, constellation, packet_bytes)
        self._period = frame.samples + limits.whole_number("gap", gap, 0, 100_000) * SYMBOL_LEN
        self._amplitude = limits.real_number("amplitude", amplitude, 1e-9)
        self._bursts = limits.one_of("input", input, ("stream", "pdus")) == "pdus"
        inputs: list[Port] = [] if self._bursts else [(np.uint8, 1)]
        super().__init__("ofdm_transmitter", inputs, [(np.complex64, 1)] * frame.n_tx, 0)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._pdus = PduQueue(self)
        self.restarted()
        if self._bursts:
            self._pdus.listen()

    def frame_samples(self) -> int:
        """Return the number of samples from one frame's start to the next one's."""
        return self._period

    def restarted(self) -> None:
        """Begin a packet."""
        self._bytes = np.empty(0, np.uint8)  # those that are not yet in a frame
        self._outboxes = [Outbox(port) for port in range(self._frame.n_tx)]

    def take_pdu(self, pdu: Any) -> None:
        """Called by the scheduler for each message."""
        self._pdus.put(pdu)

    def dropped(self) -> int:
        """Return the messages so far that were bad, or came while 64 MiB were waiting."""
        return self._pdus.dropped

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Ask for no input while output is waiting, so that the last frame gets out."""
        return [0 if self._outboxes[0] else 1] * ninputs

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Make frames if none is waiting, and put out what fits."""
        size, consumed = self._frame.packet_bytes, 0
        most = max(_SAMPLES_AT_A_TIME // self._period, 1) * size
        if self._outboxes[0]:
            pass
        elif not self._bursts:
            consumed = min(len(inputs[0]), most)
            self._bytes = np.concatenate([self._bytes, inputs[0][:consumed, 0]])
            self._queue(len(self._bytes) // size * size, [])
        elif len(self._bytes) or self._pdus:
            self._queue_burst(most)
        sent = [box.send(self, out) for box, out in zip(self._outboxes, outputs, strict=True)]
        return consumed, sent[0]

    def _queue_burst(self, most: int) -> None:
        size, tags = self._frame.packet_bytes, list[Tags]()
        if not len(self._bytes):
            data, when = self._pdus.get()
            self._bytes = np.pad(data, (0, -len(data) % size))
            tags += opening_tags(len(self._bytes) // size * self._period, when)
        if len(self._bytes) <= most:
            tags.append(closing_tag(len(self._bytes) // size * self._period))
        self._queue(most, tags)

    def _queue(self, count: int, tags: list[Tags]) -> None:
        packets, self._bytes = np.split(self._bytes, [count])
        if len(packets):
            frames = self._frame.modulate(packets.reshape(-1, self._frame.packet_bytes))
            for antenna, outbox in enumerate(self._outboxes):
                samples = np.zeros((len(frames), self._period), np.complex64)
                samples[:, : self._frame.samples] = self._amplitude * frames[:, antenna]
                outbox.put(samples.reshape(-1, 1), tags)
