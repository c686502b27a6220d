"""A received frame, and the reasons for which one may have no MPDUs."""

from __future__ import annotations

from dataclasses import dataclass

from .._types import Array

SAMPLE_RATE = 20e6

FAILED_FCS = "failed FCS"
CUT_SHORT = "cut short"
TOO_MANY_STREAMS = "more streams than antennas"
WIDE = "wider than 20 MHz"
MULTI_USER = "multi-user"
LATER_FORMAT = "802.11ax or later"
GREENFIELD = "greenfield preamble"
UNKNOWN_MCS = "unsupported MCS"
WIDE_STBC = "STBC of several streams"
NO_DATA = "sounding, with no data"
BAD_LENGTH = "impossible length"


@dataclass(slots=True, eq=False)
class Frame:
    """A PPDU whose header was read.

    mpdus: those that passed their FCS, as bytes that end in it.
    format: "legacy", "ht" or "vht". Later formats are skipped, as "he" or "eht".
    mcs: for "legacy", 0 to 7 stand for 6 to 54 Mbit/s. None if the header does not give one.
    streams: the spatial streams. None if the header does not give them.
    start: the number of its first sample, to within the channel's delays.
    snr_db: at one antenna, over the whole 20 MHz. It is the mean of the antennas' ratios.
    frequency_offset: in Hz.
    short_gi, ldpc, stbc: as in `transmit`.
    aggregated: whether it is an A-MPDU.
    csi: the channel on the 48 or 52 data subcarriers from the lowest up, in the samples' unit, as
        (subcarriers, n_rx, streams). It includes the transmitter's cyclic shifts, and with STBC it
        has two columns. None if the frame was skipped.
    reason: why there are no MPDUs, or None if there are some.
    extension_streams: the further antennas that an HT PPDU sounds, which lengthen its preamble.
    tx_evm_db: the transmitter's EVM, or None where it cannot be told from the receiver's noise.
    psdu: for the package's own use. One that failed its FCS, but of which the decoder is sure.
    """

    mpdus: list[bytes]
    format: str
    mcs: int | None
    streams: int | None
    start: int
    snr_db: float
    frequency_offset: float = 0.0
    short_gi: bool = False
    ldpc: bool = False
    stbc: bool = False
    aggregated: bool = False
    csi: Array | None = None
    reason: str | None = None
    extension_streams: int = 0
    tx_evm_db: float | None = None
    psdu: bytes | None = None

    def __repr__(self) -> str:
        rate = "" if self.mcs is None else f" MCS {self.mcs}, {self.streams} streams,"
        held = self.reason or f"MPDUs of {', '.join(str(len(m)) for m in self.mpdus)} bytes"
        return f"<{self.format}{rate} at sample {self.start}, {self.snr_db:.1f} dB: {held}>"
