"""What a SigMF metadata file says of its samples, after version 1.2 of the specification."""

from __future__ import annotations

import calendar
import json
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, TypeVar

import numpy as np

from ... import limits
from ..archives import explained

T = TypeVar("T")
Time = tuple[int, float]  # whole seconds since 1970 in UTC, and the fraction of a second

_LARGEST = 2**63 - 1  # the specification's bound on every count
_DATATYPE = re.compile(r"([cr])(f16|f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
_DATETIME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):([0-5]\d|60)(\.\d+)?(?:Z|([+-])(\d\d):?(\d\d))?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Capture:
    """The samples from `start` on, with the time of its first and its frequency in Hz."""

    start: int
    time: Time | None = None
    frequency: float | None = None


@dataclass(frozen=True)
class Metadata:
    """One file. `part` is the type of I and of Q; `headers` has the bytes before a sample."""

    part: np.dtype[Any]
    channels: int
    sample_rate: float | None
    captures: tuple[Capture, ...]
    headers: dict[int, int]
    trailing_bytes: int = 0
    dataset: str | None = None


def later(time: Time, seconds: float) -> Time:
    """Add to a time. One float would resolve today's date only to a quarter of a microsecond."""
    whole, fraction = divmod(time[1] + seconds, 1.0)
    return (time[0] + int(whole), fraction) if fraction < 1 else (time[0] + int(whole) + 1, 0.0)


def format_time(time: Time) -> str:
    """Return a time as SigMF writes it, with every digit that its fraction needs."""
    whole = datetime(1970, 1, 1) + timedelta(seconds=time[0])
    return f"{whole.isoformat()}{np.format_float_positional(time[1], min_digits=6)[1:]}Z"


def _parse_time(name: str, text: Any) -> Time:
    try:
        if not (match := _DATETIME.fullmatch(text)):
            raise ValueError
        year, month, day, hour, minute, second = map(int, match.groups()[:6])
        whole = calendar.timegm(datetime(year, month, day, hour, minute).timetuple()) + second
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be like 2024-05-01T12:00:00.5Z, got {text!r}") from None
    if match[8]:
        whole -= int(f"{match[8]}60") * (60 * int(match[9]) + int(match[10]))
    return later((whole, 0.0), float(match[7] or 0))


def _rate(name: str, value: Any) -> float:
    if (rate := limits.real_number(name, value)) <= 0:
        raise ValueError(f"{name} must be above 0, got {value!r}")
    return rate


def _whole(name: str, value: Any) -> int:
    return limits.whole_number(name, value, 0, _LARGEST)


def _count(entry: dict[str, Any], key: str) -> int:
    return _whole(key, entry.get(key, 0))


def _optional(
    entry: dict[str, Any], key: str, parse: Callable[[str, Any], T], name: str
) -> T | None:
    """A field that the samples can be read without."""
    try:
        return None if entry.get(key) is None else parse(key, entry[key])
    except (ValueError, OverflowError) as error:
        warnings.warn(f"{name}: {error}; it is ignored", stacklevel=2)
        return None


def parse_json(content: bytes, section: str, name: str) -> dict[str, Any]:
    """Return a JSON object that has the object `section`."""
    try:
        try:
            document = json.loads(content)
        except UnicodeDecodeError:  # free text in a code page; the fields that matter are ASCII
            document = json.loads(content.decode("latin-1"))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is not valid JSON ({error}); mend it, or copy it again") from None
    if not isinstance(document, dict) or not isinstance(document.get(section), dict):
        raise ValueError(f'{name} is damaged, or is not SigMF: it has no "{section}" object')
    return document


def _timed_by_index(captures: list[Capture], indices: list[Any], rate: float) -> list[Capture]:
    """Time the captures that have only a `global_index`, since its jumps are lost samples."""
    pairs = [
        (capture, 0 if index is None and capture.start == 0 else index)
        for capture, index in zip(captures, indices, strict=True)
    ]
    known = [(c.time, index) for c, index in pairs if c.time is not None and index is not None]
    time, origin = known[0] if known else ((0, 0.0), 0)
    timed = []
    for capture, index in pairs:
        if index is not None and capture.time is not None:
            time, origin = capture.time, index
        elif index is not None:
            capture = replace(capture, time=later(time, (index - origin) / rate))
        timed.append(capture)
    return timed


def _captures(
    entries: Any, offset: int, rate: float | None, name: str
) -> tuple[tuple[Capture, ...], dict[int, int]]:
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise ValueError('"captures" must be a list of objects')
    ordered = sorted(entries, key=lambda entry: _count(entry, "core:sample_start"))
    if ordered != entries and any(entry.get("core:header_bytes") for entry in entries):
        raise ValueError("captures with headers must be in the order of their core:sample_start")
    starts = [_count(entry, "core:sample_start") for entry in ordered]
    # The specification counts from `offset` in one place, and from the file's start in another.
    if starts and starts[0] >= offset:
        starts = [start - offset for start in starts]
    merged: dict[int, dict[str, Any]] = {0: {}}
    headers = {0: 0}
    for start, entry in zip(starts, ordered, strict=True):
        merged[start] = merged.get(start, {}) | entry
        if size := _count(entry, "core:header_bytes"):
            headers[start] = headers.get(start, 0) + size
    captures = [
        Capture(
            start,
            _optional(entry, "core:datetime", _parse_time, name),
            _optional(entry, "core:frequency", limits.real_number, name),
        )
        for start, entry in merged.items()
    ]
    indices = [_optional(entry, "core:global_index", _whole, name) for entry in merged.values()]
    if rate and any(index is not None for index in indices):
        captures = _timed_by_index(captures, indices, rate)
    return tuple(captures), headers


def parse_metadata(content: bytes, name: str) -> Metadata:
    """Read the content of a .sigmf-meta file, which messages call `name`."""
    document = parse_json(content, "global", name)
    fields = document["global"]
    datatype, dataset = fields.get("core:datatype"), fields.get("core:dataset")
    with explained(f"cannot read {name}", "", OverflowError):
        if not (match := _DATATYPE.fullmatch(str(datatype))):
            raise ValueError(f"core:datatype must be like cf32_le or ci16_be, got {datatype!r}")
        channels = limits.whole_number(
            "core:num_channels", fields.get("core:num_channels", 1), 1, limits.MAX_RX
        )
        if match[1] == "r":
            raise ValueError(
                f"complex samples are needed, and it has {channels} real channels ({datatype}); "
                "if they are I and Q, core:datatype must begin with c"
            )
        if not isinstance(dataset, str | None):
            raise ValueError(f"core:dataset must be a file's name, got {dataset!r}")
        rate = _optional(fields, "core:sample_rate", _rate, name)
        captures, headers = _captures(
            document.get("captures") or [], _count(fields, "core:offset"), rate, name
        )
        trailing_bytes = _count(fields, "core:trailing_bytes")
    part = np.dtype(f"{'>' if match[3] == 'b' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
    return Metadata(part, channels, rate, captures, headers, trailing_bytes, dataset)
