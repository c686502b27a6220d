"""What a radio's stream tags say of its samples.

gr-uhd sends `rx_time`, `rx_rate` and `rx_freq` together: at the start, after an overflow, and after
a retune, at which no samples need be lost. gr-soapy does likewise, with `rx_time` only if
the radio has a clock.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ..._types import Array
from ..recordings.tags import FREQUENCY, RATE, TIME, number_in, time_in

KEYS = TIME, RATE, FREQUENCY
_NONE = pmt.PMT_NIL


@dataclass(frozen=True)
class Radio:
    """Holds from the sample numbered `item` on. What no tag has given is None."""

    item: int = 0
    time: Fraction | None = None  # of that sample, in seconds
    rate: float | None = None
    frequency: float | None = None
    lost: int | None = 0  # the samples missing just before it, or None if they cannot be counted

    def tagged(self, item: int, tags: dict[str, Any]) -> Radio:
        """Return the state after these tags on one sample, which is this one if nothing is new."""
        expected, parts, lost = self.time_of(item), time_in(tags.get(TIME, _NONE)), None
        time = None if parts is None else parts[0] + Fraction(parts[1])
        if TIME not in tags or item == self.item:
            time, lost = expected if time is None else time, 0
        elif time is not None and expected is not None and self.rate:
            lost = round((time - expected) * self.rate)
        rate = number_in(tags.get(RATE, _NONE))
        rate = rate if rate and rate > 0 else self.rate
        frequency = number_in(tags.get(FREQUENCY, _NONE))
        frequency = self.frequency if frequency is None else frequency
        news = lost != 0 or (item == self.item and time != self.time)
        if news or (rate, frequency) != (self.rate, self.frequency):
            return Radio(item, time, rate, frequency, None if lost and lost < 0 else lost)
        return self

    def restarted(self, item: int) -> Radio:
        """Return the state of a stream that begins anew at this sample."""
        return replace(self, item=item, time=None, lost=0)

    def time_of(self, item: int) -> Fraction | None:
        """Return the radio's time at a sample, if it is known."""
        if self.time is None or not self.rate:
            return None
        return self.time + (item - self.item) / Fraction(self.rate)

    def time_tags(self, items: Array) -> Iterator[Any]:
        """Return the times at samples as gr-uhd writes them: whole seconds, and the fraction."""
        if not len(items) or (first := self.time_of(int(items[0]))) is None:
            return iter(())
        seconds, fractions = np.divmod(float(first % 1) + (items - items[0]) / self.rate, 1)
        seconds = np.maximum(seconds.astype(np.int64) + first // 1, 0)
        parts = map(pmt.from_uint64, seconds.tolist()), map(pmt.from_double, fractions.tolist())
        return map(pmt.make_tuple, *parts)
