"""The Wi-Fi receiver block."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pmt

from ... import limits
from ...wifi.frame import SAMPLE_RATE, Frame
from ...wifi.resampling import ResamplingReceiver
from ..receiver.base import Batching, ReceiverBlock
from ..receiver.radio import Radio, time_tag
from ..runtime.vectors import u8vector

_START, _SNR, _OFFSET, _EVM, _TIME = map(
    pmt.intern, ("start", "snr_db", "frequency_offset", "tx_evm_db", "rx_time")
)
_PIECE_SAMPLES = 1 << 19  # of all antennas
# A batch costs as much as 40 PPDUs, so it waits until it is full or this old.
_BATCH_SAMPLES, _BATCH_SECONDS = 1 << 21, 0.025


class wifi_receiver(ReceiverBlock[list[Frame]]):
    """802.11a/g/n/ac at 20 MS/s: a sample stream for each antenna in, PDUs on "frames" out.

    Each PDU is an MPDU that passed its FCS, and ends in it. Its metadata has `format`, `mcs`,
    `streams`, `short_gi`, `ldpc`, `stbc`, `aggregated`, `start`, `snr_db` and `frequency_offset`,
    as in `wifi.Frame`, and `extension_streams` and `tx_evm_db` where there are any. The MPDUs of an
    A-MPDU have the same `start`, which counts all the samples that the block has had.

    The samples may have any scale from 1e-9 to 1e9, DC, tones and impulses. The block follows a
    radio's tags on the first input:
        rx_time: a jump marks lost samples, and ends the PPDU that it cuts. PDUs get `rx_time`,
            the time of their PPDU's first sample.
        rx_rate: from 18 MS/s up, the samples are resampled. Lower rates are taken for the slower
            clocks of 802.11p. PDUs get `sample_rate` unless it is 20e6.
        rx_freq: PDUs get it as `center_frequency`.

    Arguments:
        n_rx: 1 to 8 antennas, on one clock. A PPDU needs one for each of its streams.
        detector: the name of any that has LLRs. Further `options` are its own.
        sample_rate: for a radio that sends no tags. It acts as an `rx_rate` on the first sample.
        live: skip second attempts at failed PPDUs when there is no time for them. Turn it off
            for files and simulations, which can wait.
        workers: the threads that decode. The default is one for each core, up to eight.

    """

    def __init__(
        self,
        n_rx: int,
        detector: str = "auto",
        *,
        sample_rate: float = SAMPLE_RATE,
        live: bool = True,
        workers: int | None = None,
        **options: Any,
    ) -> None:
        self._receiver = receiver = ResamplingReceiver(n_rx, detector, **options)
        piece, batch = (size // max(receiver.n_rx, 2) for size in (_PIECE_SAMPLES, _BATCH_SAMPLES))
        batching = Batching(piece, batch, _BATCH_SECONDS, workers)
        super().__init__(
            "wifi_receiver", receiver, batching, message_port="frames", sample_rate=SAMPLE_RATE
        )
        self.limit_second_attempts(receiver.decoder.budget, live)
        self.set_sample_rate(sample_rate)

    def counts(self) -> dict[str, int]:
        """Return the PPDUs so far that were `found`, and of those `decoded`, `failed`, `skipped`.

        `mpdus` are the PDUs sent, and `bad_headers` further preambles with no readable header.
        """
        return self._receiver.counts()

    def set_detector(self, detector: str, **options: Any) -> None:
        """Use another detector from the next PPDUs on."""
        self._receiver.decoder.set_detector(detector, options)

    def set_sample_rate(self, sample_rate: float) -> None:
        """Take this for the rate from the next sample on, until an `rx_rate` tag gives another."""
        self.new_rates.append(limits.real_number("sample_rate", sample_rate, 1e6, 1e9))

    def resumed(self, radio: Radio) -> None:
        """Resample from the radio's rate."""
        self._receiver.retune(radio.item, radio.rate or SAMPLE_RATE)

    def deliver(self, result: list[Frame]) -> None:
        """Publish a PDU for each MPDU."""
        self.publish(self._pdus(result))

    def _pdus(self, frames: list[Frame]) -> Iterator[Any]:
        claimed, add = self.radio.rate or SAMPLE_RATE, pmt.acons
        rate, step = self._receiver.true_rate(claimed), self._receiver.step(claimed)
        radio, clock = replace(self.radio, rate=rate), rate / step / SAMPLE_RATE
        for frame in (frame for frame in frames if frame.mpdus):
            mode = frame.format, frame.mcs, frame.streams, frame.short_gi, frame.ldpc, frame.stbc
            facts = _facts(*mode, frame.aggregated, frame.extension_streams, rate, radio.frequency)
            start = radio.item + round((frame.start - radio.item) * step)
            facts = add(_START, pmt.from_long(start), facts)
            facts = add(_SNR, pmt.from_double(frame.snr_db), facts)
            facts = add(_OFFSET, pmt.from_double(frame.frequency_offset * clock), facts)
            if frame.tx_evm_db is not None:
                facts = add(_EVM, pmt.from_double(frame.tx_evm_db), facts)
            if (time := radio.time_of(start)) is not None:
                facts = add(_TIME, time_tag(time), facts)
            for mpdu in frame.mpdus:
                yield pmt.cons(facts, u8vector(mpdu))


@functools.lru_cache(maxsize=1024)
def _facts(*values: Any) -> Any:
    """Return the metadata that many PPDUs share, without entries of the usual value."""
    always = "format", "mcs", "streams", "short_gi", "ldpc", "stbc", "aggregated"
    usual = {"extension_streams": 0, "sample_rate": SAMPLE_RATE, "center_frequency": None}
    facts = zip([*always, *usual], values, strict=True)
    return pmt.to_pmt({key: value for key, value in facts if value != usual.get(key)})
