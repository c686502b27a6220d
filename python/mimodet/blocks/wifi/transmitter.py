"""The Wi-Fi transmitter block."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from ... import limits
from ..._types import Array
from ...wifi.aggregation import passes, with_fcs
from ...wifi.formats import checked_mode
from ...wifi.scrambler import PERIOD
from ...wifi.transmitter import modulate
from ..ofdm.bursts import PduQueue, closing_tag, opening_tags
from ..runtime.base import BUFFER_ITEMS, Block
from ..runtime.outbox import Outbox

_IDLE_SECONDS = 0.001  # the scheduler calls a source that has nothing again at once


class wifi_transmitter(Block):
    """802.11a/g/n/ac at 20 MS/s: PDUs on "pdus" in, a sample stream for each antenna out.

    Each PDU is an MPDU, and becomes a burst: a PPDU and `gap` zeros. There are no samples between
    bursts. On every antenna a burst has the tags that gr-uhd's sink reads: `tx_sob` and
    `packet_len` on its first sample, `tx_eob` on its last, and `tx_time` if the PDU's metadata
    has it. There is an output for each stream, and two with `stbc`.

    Arguments:
        format, mcs, streams, short_gi, ldpc, stbc: as in `wifi.transmit`.
        add_fcs: append the FCS. Otherwise a PDU must end in it, as the receiver's do.
        gap: in samples. The default is a SIFS.
        amplitude: each antenna's RMS during a PPDU. Peaks are about four times that.

    """

    def __init__(
        self,
        format: str = "ht",
        mcs: int = 0,
        *,
        streams: int | None = None,
        short_gi: bool = False,
        ldpc: bool = False,
        stbc: bool = False,
        add_fcs: bool = False,
        gap: int = 320,
        amplitude: float = 0.2,
    ) -> None:
        self._mode = mode = checked_mode(format, mcs, streams, short_gi, ldpc, stbc)
        self._add_fcs, self._gap = bool(add_fcs), limits.whole_number("gap", gap, 0, 10_000_000)
        self._scale = limits.real_number("amplitude", amplitude, 1e-9) * mode.n_sts**0.5
        super().__init__("wifi_transmitter", [], [(np.complex64, 1)] * mode.n_sts, BUFFER_ITEMS)
        self._pdus = PduQueue(self)
        self._pdus.listen()
        self._seed = 0
        self.restarted()

    def restarted(self) -> None:
        """Drop the rest of a burst."""
        self._outboxes = [Outbox(port) for port in range(self._mode.n_sts)]

    def take_pdu(self, pdu: Any) -> None:
        """Called by the scheduler for each message."""
        self._pdus.put(pdu)

    def dropped(self) -> int:
        """Return the messages so far that were bad, or came while 64 MiB were waiting."""
        return self._pdus.dropped

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Make a PPDU if none is waiting, and put out what fits."""
        if self._outboxes[0]:
            pass
        elif self._pdus:
            octets, when = self._pdus.get()
            self._queue(octets.tobytes(), when)
        else:
            time.sleep(_IDLE_SECONDS)
        sent = [box.send(self, out) for box, out in zip(self._outboxes, outputs, strict=True)]
        return 0, sent[0]

    def _queue(self, mpdu: bytes, when: Any) -> None:
        if self._add_fcs:
            mpdu = with_fcs(mpdu)
        elif not passes(mpdu):
            self.warn(
                "sending a PDU that does not end in its FCS, which receivers drop; set add_fcs"
            )
        self._seed = self._seed % PERIOD + 1
        try:
            frame = modulate(self._mode, [mpdu], None, self._seed)
        except ValueError as error:
            self._pdus.drop(str(error))
            return
        burst = np.pad(self._scale * frame, ((0, 0), (0, self._gap)))
        tags = [*opening_tags(burst.shape[1], when), closing_tag(burst.shape[1])]
        for outbox, samples in zip(self._outboxes, burst, strict=True):
            outbox.put(samples[:, None], tags)
