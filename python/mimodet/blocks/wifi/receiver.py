"""The Wi-Fi receiver block."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

import numpy as np
import pmt

from ... import limits
from ...wifi.decoded import Decoded
from ...wifi.frame import SAMPLE_RATE
from ...wifi.resampling import ResamplingReceiver
from ..receiver.base import Batching, ReceiverBlock
from ..receiver.radio import Radio
from ..runtime.vectors import u8vectors

_START, _SNR, _OFFSET, _EVM, _TIME = map(
    pmt.intern, ("start", "snr_db", "frequency_offset", "tx_evm_db", "rx_time")
)
_MODE = "format", "mcs", "streams", "short_gi", "ldpc", "stbc", "aggregated", "extension_streams"
_USUAL = {"extension_streams": 0, "sample_rate": SAMPLE_RATE, "center_frequency": None}
_PIECE_SAMPLES = 1 << 19  # of all antennas
# Each batch has a cost of its own in Python, so it waits until it is full or this old.
_BATCH_SAMPLES, _BATCH_SECONDS = 1 << 21, 0.01


class wifi_receiver(ReceiverBlock[Decoded]):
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
        receiver.decoder.keeps_csi = False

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

    def deliver(self, result: Decoded) -> None:
        """Publish a PDU for each MPDU. This holds the GIL, so it loops in `map` alone."""
        ppdus = result if result.held.all() else result[result.held > 0]
        for_each = chain.from_iterable(map(repeat, self._metadata(ppdus), ppdus.held.tolist()))
        mpdus = list(chain.from_iterable(ppdus.mpdus.tolist()))
        self.publish(map(pmt.cons, for_each, u8vectors(mpdus)))

    def _metadata(self, ppdus: Decoded) -> Iterator[Any]:
        claimed = self.radio.rate or SAMPLE_RATE
        rate, step = self._receiver.true_rate(claimed), self._receiver.step(claimed)
        radio, clock = replace(self.radio, rate=rate), rate / step / SAMPLE_RATE
        starts = radio.item + np.rint((ppdus.start - radio.item) * step).astype(np.int64)
        entries: dict[Any, Iterator[Any]] = {
            _START: map(pmt.from_long, starts.tolist()),
            _SNR: map(pmt.from_double, ppdus.snr_db.tolist()),
            _OFFSET: map(pmt.from_double, (ppdus.frequency_offset * clock).tolist()),
        }
        if radio.time is not None:
            entries[_TIME] = radio.time_tags(starts)
        modes = map(operator.attrgetter(*_MODE), ppdus.header.tolist())
        facts: Iterator[Any] = map(_shared_facts, modes, repeat(rate), repeat(radio.frequency))
        for key, values in entries.items():
            facts = map(pmt.acons, repeat(key), values, facts)
        return (
            pmt.acons(_EVM, pmt.from_double(level), each) if level > -np.inf else each
            for each, level in zip(facts, ppdus.tx_evm_db.tolist(), strict=True)
        )


@functools.lru_cache(maxsize=1024)
def _shared_facts(mode: tuple[Any, ...], rate: float, frequency: float | None) -> Any:
    """Return the metadata that many PPDUs share, without entries of the usual value."""
    facts = dict(zip(_MODE, mode, strict=True), sample_rate=rate, center_frequency=frequency)
    return pmt.to_pmt({key: value for key, value in facts.items() if value != _USUAL.get(key)})
