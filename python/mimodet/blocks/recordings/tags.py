"""The tags with which a radio marks the start of its stream, a retuning or an overflow.

As gr-uhd sends them, `rx_time` is a tuple of whole seconds (uint64) and their fraction (double),
and `rx_freq` and `rx_rate` are doubles in Hz.
"""

from __future__ import annotations

import math
from typing import Any

import pmt

from ...files.recordings.sigmf_metadata import Capture, Time, later

TIME, FREQUENCY, RATE = "rx_time", "rx_freq", "rx_rate"
_YEAR_10000 = 253_402_300_800  # in seconds since 1970; SigMF's years have four digits


def capture_tags(capture: Capture, rate: float | None) -> list[tuple[Any, Any]]:
    """Return the keys and values for a capture's first sample."""
    tags = []
    if capture.time is not None and capture.time[0] >= 0:
        whole, fraction = pmt.from_uint64(capture.time[0]), pmt.from_double(capture.time[1])
        tags.append((pmt.intern(TIME), pmt.make_tuple(whole, fraction)))
    if capture.frequency is not None:
        tags.append((pmt.intern(FREQUENCY), pmt.from_double(capture.frequency)))
    if rate is not None:
        tags.append((pmt.intern(RATE), pmt.from_double(rate)))
    return tags


def number_in(value: Any) -> float | None:
    """Return a PMT's finite real number, if it is one."""
    if pmt.is_uint64(value):
        return float(pmt.to_uint64(value))
    if pmt.is_integer(value) or pmt.is_real(value):
        number: float = pmt.to_double(value)
        return number if math.isfinite(number) else None
    return None


def time_in(value: Any) -> Time | None:
    """Return the time in a tuple or a pair of seconds and their fraction, or in one number."""
    parts = [value, pmt.from_double(0)]
    if pmt.is_tuple(value) and pmt.length(value) == 2:
        parts = [pmt.tuple_ref(value, 0), pmt.tuple_ref(value, 1)]
    elif pmt.is_pair(value):
        parts = [pmt.car(value), pmt.cdr(value)]
    seconds, fraction = map(number_in, parts)
    if seconds is None or fraction is None:
        return None
    time = later(later((0, 0.0), seconds), fraction)
    return time if 0 <= time[0] < _YEAR_10000 else None
