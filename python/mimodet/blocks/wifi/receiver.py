"""The Wi-Fi receiver block."""

from __future__ import annotations

import functools
import time
from typing import Any

import pmt

from ...wifi.demapping import Demapper
from ...wifi.frame import SAMPLE_RATE, Frame
from ...wifi.receiver import Receiver
from ..receiver.base import Batching, ReceiverBlock
from ..runtime.vectors import u8vector

_FRAMES, _START, _SNR, _OFFSET = map(pmt.intern, ("frames", "start", "snr_db", "frequency_offset"))
_PIECE_SAMPLES = 1 << 18  # of all antennas
# A batch costs as much as 40 frames, so it waits until it is full or this old.
_BATCH_SAMPLES, _BATCH_SECONDS = 1 << 21, 0.025
_FRAMES_AT_A_TIME = 32
_RETRY_SECONDS, _RETRY_SHARE = 5.0, 0.1


class wifi_receiver(ReceiverBlock[list[Frame]]):
    """802.11a/g/n/ac at 20 MS/s: a sample stream for each antenna in, PDUs on "frames" out.

    Each PDU is an MPDU that passed its FCS, and ends in it. Its metadata has `format`, `mcs`,
    `streams`, `short_gi`, `ldpc`, `stbc`, `aggregated`, `start`, `snr_db` and `frequency_offset`,
    as in `wifi.Frame`. The MPDUs of an A-MPDU have the same `start`, which counts all the
    samples that the block has had.

    The samples may have any scale from 1e-9 to 1e9, DC, tones and impulses. An `rx_time` tag on
    the first input marks lost samples, and ends the frame that it cuts.

    A second try at a disturbed frame takes 10 ms or more. So that a radio is kept up with, these
    get a tenth of the stream's time, and five seconds in hand, which lost samples forfeit.

    Arguments:
        n_rx: 1 to 8 antennas, on one clock. A frame needs one for each of its streams.
        detector: the name of any that has LLRs. Further `options` are its own.

    """

    def __init__(self, n_rx: int, detector: str = "auto", **options: Any) -> None:
        self._receiver = Receiver(n_rx, detector, **options)
        antennas = max(self._receiver.n_rx, 2)
        batching = Batching(_PIECE_SAMPLES // antennas, _BATCH_SAMPLES // antennas, _BATCH_SECONDS)
        super().__init__("wifi_receiver", self._receiver, batching)
        self.message_port_register_out(_FRAMES)

    def counts(self) -> dict[str, int]:
        """Return the frames so far that were `found`, and of those `decoded`, `failed`, `skipped`.

        `mpdus` are the PDUs sent, and `bad_headers` further preambles with no readable header.
        """
        return self._receiver.counts()

    def set_detector(self, detector: str, **options: Any) -> None:
        """Use another detector from the next frames on."""
        self._receiver.decoder.demapper = Demapper(self._receiver.n_rx, detector, options)

    def took(self, samples: int, gap: bool) -> None:
        """Second tries earn time with each sample, and forfeit it at a gap."""
        budget = self._receiver.decoder.budget
        earned = _RETRY_SHARE * samples / SAMPLE_RATE
        budget.seconds = min(budget.seconds + earned, 0 if gap else _RETRY_SECONDS)

    def deliver(self, result: list[Frame]) -> None:
        """Publish a PDU for each MPDU."""
        publish, add = self.message_port_pub, pmt.dict_add
        for number, frame in enumerate(frame for frame in result if frame.mpdus):
            flags = frame.short_gi, frame.ldpc, frame.stbc, frame.aggregated
            facts = _mode_facts(frame.format, frame.mcs, frame.streams, *flags)
            facts = add(facts, _START, pmt.from_long(frame.start))
            facts = add(facts, _SNR, pmt.from_double(frame.snr_db))
            facts = add(facts, _OFFSET, pmt.from_double(frame.frequency_offset))
            for mpdu in frame.mpdus:
                publish(_FRAMES, pmt.cons(facts, u8vector(mpdu)))
            if number % _FRAMES_AT_A_TIME == _FRAMES_AT_A_TIME - 1:
                time.sleep(0)  # or the workers would stand idle for the GIL


@functools.cache
def _mode_facts(*values: Any) -> Any:
    names = "format", "mcs", "streams", "short_gi", "ldpc", "stbc", "aggregated"
    return pmt.to_pmt(dict(zip(names, values, strict=True)))
