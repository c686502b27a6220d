"""Reads how and when an MPDU was received from its PDU's metadata."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

import pmt

from ...files.packets.pcap import Reception
from ...wifi.frame import SAMPLE_RATE
from ..recordings.tags import number_in, time_in

_SECOND = 10**9
_YEAR_2000 = 946_684_800 * _SECOND  # a radio's clock that shows less was not set to the date

# How each entry is read. One that cannot be read raises, or gives None.
_READERS: dict[str, Callable[[Any], Any]] = {
    "format": pmt.symbol_to_string,
    **dict.fromkeys(("mcs", "streams", "extension_streams", "start"), pmt.to_long),
    **dict.fromkeys(("short_gi", "ldpc", "stbc", "aggregated"), pmt.to_bool),
    **dict.fromkeys(("sample_rate", "center_frequency"), number_in),
    "snr_db": pmt.to_double,
    "rx_time": time_in,
}
# `wifi_receiver` puts these before a rest that many PPDUs share, and that is read only once.
_OWN = {"start", "snr_db", "rx_time", "frequency_offset", "tx_evm_db"}
_NAMES = {pmt.intern(name): name for name in (*_READERS, *_OWN)}


def _entries(metadata: Any, own: bool = True) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return what can be read, and a warning for each entry that cannot."""
    found: dict[str, Any] = {}
    warnings: tuple[str, ...] = ()
    while metadata is not pmt.PMT_NIL:
        try:
            name = _NAMES.get(pmt.caar(metadata))
        except ValueError:  # it is no dictionary
            break
        if own and name not in _OWN:
            shared, more = _shared_entries(metadata)
            return shared | found, warnings + more
        if name in _READERS and name not in found:
            if (entry := _read(name, value := pmt.cdar(metadata))) is None:
                warnings += (f"cannot read {name} {value}; the packet is written without it",)
            else:
                found[name] = entry
        metadata = pmt.cdr(metadata)
    return found, warnings


def _read(name: str, value: Any) -> Any:
    try:
        return _READERS[name](value)
    except (ValueError, TypeError, RuntimeError):
        return None


_shared_entries = functools.lru_cache(maxsize=256)(functools.partial(_entries, own=False))


class MetadataReader:
    """Dates packets by the receiver's clock, so that the gaps between them are true.

    That clock is `rx_time` where a radio gives it, and else the count of samples. Unless it shows
    the date, it is tied to the computer's at the first packet, and again if it runs backwards. A
    count of samples misses what an overflow lost, so it is also tied again when a second late.
    """

    def __init__(self) -> None:
        self._last: int | None = None  # the receiver's clock at the last packet, in nanoseconds
        self._offset = 0  # from that clock to the computer's

    def read(
        self, metadata: Any, frequency: float, warn: Callable[[str], None]
    ) -> tuple[int, Reception]:
        """Return nanoseconds since 1970, and the reception. `frequency` serves if it has none."""
        found, warnings = _entries(metadata)
        for warning in warnings:
            warn(warning)
        start, rate = found.pop("start", None), found.pop("sample_rate", None) or SAMPLE_RATE
        if rx_time := found.pop("rx_time", None):
            clock = rx_time[0] * _SECOND + round(rx_time[1] * _SECOND)
        else:
            clock = None if start is None else max(round(start / rate * _SECOND), 0)
        if "mcs" not in found:
            found.pop("format", None)
        found["frequency"] = found.pop("center_frequency", None) or frequency
        found["aggregate"] = start if found.pop("aggregated", False) else None
        if clock is None:
            return time.time_ns(), Reception(**found)
        microseconds = round(clock / 1000)
        return self._date(clock, bool(rx_time)), Reception(**found, microseconds=microseconds)

    def _date(self, clock: int, is_rx_time: bool) -> int:
        if clock >= _YEAR_2000:
            return clock
        offset = time.time_ns() - clock
        is_late = not is_rx_time and offset > self._offset + _SECOND
        if self._last is None or clock < self._last or is_late:
            self._offset = offset
        self._last = clock
        return clock + self._offset
