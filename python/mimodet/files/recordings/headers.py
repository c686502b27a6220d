"""What recorders say of their samples: in a header, or in the file's name."""

from __future__ import annotations

import calendar
import re
import struct
import warnings
import zlib
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from ..archives import explained
from .sigmf_metadata import Capture, Metadata, Time
from .sigmf_storage import Member
from .stream import INT24

_WAV_TYPES = {"PCM_U8": "u1", "PCM_16": "i2", "PCM_32": "i4", "FLOAT": "f4", "DOUBLE": "f8"}
_MOST_METADATA = 1 << 20  # bytes
_GNU_RADIO_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}  # by gr_file_types
_NUMBER = r"(?<![\d.])(\d+(?:\.\d+)?(?:e\d)?)"
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9}


def _utc(*fields: int, milliseconds: int = 0) -> Time | None:
    try:
        return calendar.timegm(datetime(*fields).timetuple()), milliseconds % 1000 / 1e3  # type: ignore[arg-type]
    except ValueError:
        return None


def _hertz(name: str, lowest: float, highest: float, *patterns: str) -> float | None:
    matches = (match for pattern in patterns for match in re.finditer(pattern, name))
    values = (float(match[1]) * _PREFIXES[match[2]] for match in matches)
    return next((float(round(value)) for value in values if lowest <= value <= highest), None)


def in_name(path: Path) -> tuple[float | None, Capture]:
    """Return the sample rate, time and centre frequency in a name, each where it has one."""
    name, gqrx = path.name.lower(), r"^gqrx_\d{8}_\d{6}_"
    if ".complex" in name:  # Universal Radio Hacker writes 2_412GHz
        name = re.sub(r"(-\d+)_(\d+[kmg])", r"\1.\2", name)
    rtl_433 = rf"_{_NUMBER}(m)(?=_\d+k\.)", r"\dm_(\d+)(k)\."
    rate = _hertz(name, 1e4, 1e10, rf"{_NUMBER}([km]?)sps", rf"{gqrx}\d+_(\d+)()", rtl_433[1])
    # A lower frequency is more likely the bandwidth.
    frequency = _hertz(name, 2e8, 1e10, rf"{_NUMBER}([kmg]?)hz", rf"{gqrx}(\d+)()", rtl_433[0])
    date = re.search(r"_(\d{4})(\d\d)(\d\d)_(\d\d)(\d\d)(\d\d)(?:z|_\d+_\d+_fc)", name)
    return rate, Capture(0, _utc(*map(int, date.groups())) if date else None, frequency)


def _auxi(chunks: bytes) -> Capture:
    """Read the chunk `auxi`: SpectraVue's structure, or SDR Console's XML."""
    body = chunks.partition(b"auxi")[2][4:]
    if b"<?xml" in (text := body.replace(b"\0", b""))[:8]:
        fields = {key: int(value) for key, value in re.findall(rb'(\w+)="(\d{1,12})"', text)}
        time = (fields[b"UTCSeconds"], 0.0) if b"UTCSeconds" in fields else None
        return Capture(0, time, fields.get(b"RadioCenterFreq"))
    if len(body) < 36:
        return Capture(0)
    *date, milliseconds, frequency = struct.unpack_from("<2H2x5H16xI", body)
    if (frequency + 2**32) % 1000 == 0:  # the 5 GHz band overflows the field
        frequency += 2**32
    return Capture(0, _utc(*date, milliseconds=milliseconds), frequency)


def _wav(data: Member) -> Metadata:
    """Let libsndfile find the samples. It would stop at the header's length, which may be wrong."""
    try:
        import soundfile
    except (ImportError, OSError):
        raise ValueError("WAV files need soundfile; install it with pip or apt") from None
    try:
        with soundfile.SoundFile(data.within.file) as wav:
            wav.seek(0)  # the only promise of where the file stands
            first = data.within.file.tell()
    except RuntimeError as error:
        why = str(error).rpartition(": ")[2]
        raise ValueError(f"its WAV header is damaged ({why}); copy it again") from None
    if wav.channels % 2:
        raise ValueError(
            f"I and Q take two WAV channels, and it has {wav.channels}; "
            "put I and Q in one file, and record the baseband, not the audio"
        )
    if wav.subtype in _WAV_TYPES:
        part = np.dtype((">" if wav.endian == "BIG" else "<") + _WAV_TYPES[wav.subtype])
    elif wav.subtype == "PCM_24" and wav.endian != "BIG":
        part = INT24
    else:
        raise ValueError(f"its samples are {wav.subtype_info}; save it as 16-bit PCM or as float")
    end = first + wav.frames * wav.channels * part.itemsize
    before, after = data.read(0, first), data.read(end, _MOST_METADATA)
    is_chunk = re.match(rb"[\w ]{4}", after) and int.from_bytes(after[4:8], "little") <= len(after)
    trailing = data.size - end if is_chunk else 0
    # It is 0 if the recorder was killed, and wraps round at 4 GiB.
    stated = {b"RIFF": before[4:8], b"RF64": before[20:28]}.get(before[:4], b"")
    if data.size - trailing > end or int.from_bytes(stated, "little") > data.size:
        warnings.warn(
            f"{data.name} is cut short, or its header has the wrong length; reading all of it",
            stacklevel=2,
        )
    capture = _auxi(before + after[:trailing])
    return Metadata(part, wav.channels // 2, wav.samplerate, (capture,), {0: first}, trailing)


def _is_sdriq(start: bytes) -> bool:
    return start[28:32] == zlib.crc32(start[:28]).to_bytes(4, "little")


def _sdriq(data: Member) -> Metadata:
    """Read SDRangel's header. Its time is in milliseconds, and was in seconds before 6.16.2."""
    rate, frequency, time, bits = struct.unpack("<IQQI", data.read(0, 24))
    seconds, milliseconds = divmod(time, 1000) if time > 2**32 else (time, 0)
    capture = Capture(0, (seconds, milliseconds / 1e3), frequency)
    return Metadata(np.dtype("<i2" if bits == 16 else "<i4"), 1, rate, (capture,), {0: 32})


def _pmt(header: bytes, key: str, layout: str) -> tuple[int, ...]:
    """Return a key's value in a serialised PMT dictionary, or nothing."""
    value = header.partition(b"\x02" + struct.pack(">H", len(key)) + key.encode())[2][1:]
    return struct.unpack_from(layout, value) if len(value) >= struct.calcsize(layout) else ()


def _is_gnu_radio(start: bytes) -> bool:
    return start.startswith(b"\x09\x07\x02\x00") and bool(_pmt(start, "strt", ">Q"))


def _gnu_radio(data: Member) -> Metadata:
    """Read the headers that the File Meta Sink puts before each segment."""
    headers: dict[int, int] = {}
    captures, at, sample = [], 0, 0
    while _is_gnu_radio(start := data.read(at, 256)):
        header = data.read(at, min(length := _pmt(start, "strt", ">Q")[0], _MOST_METADATA))
        keys = ("bytes", ">Q"), ("size", ">I"), ("type", ">I"), ("rx_rate", ">d")
        fields = [value for key in keys for value in _pmt(header, *key)]
        if len(fields) < 4 or not fields[1] or fields[2] not in _GNU_RADIO_TYPES:
            break
        size, item, kind, rate = fields
        part = np.dtype(_GNU_RADIO_TYPES[kind])
        seconds, fraction = _pmt(header, "rx_time", ">5xQxd") or (0, 0)
        channels = max(item // (2 * part.itemsize), 1)
        headers[sample] = headers.get(sample, 0) + length
        captures.append(Capture(sample, (seconds, fraction), *_pmt(header, "rx_freq", ">d")))
        at, sample = at + length + size, sample + size // (2 * part.itemsize * channels)
    if not headers:
        raise ValueError("its GNU Radio header is damaged; copy it again")
    return Metadata(part, channels, rate, tuple(captures), headers)


_CONTAINERS: dict[str, tuple[Callable[[bytes], object], Callable[[Member], Metadata]]] = {
    "WAV": (re.compile(rb"(RIFF|RIFX|RF64)....WAVE|riff\x2e\x91\xcf\x11", re.DOTALL).match, _wav),
    "SDRangel's .sdriq": (_is_sdriq, _sdriq),
    "GNU Radio's metadata file": (_is_gnu_radio, _gnu_radio),
}


def in_header(data: Member) -> tuple[Metadata, str] | None:
    """Return what a file's header says, and its container's name, if it has a known one."""
    start = data.read(0, 256)
    for name, (recognises, read) in _CONTAINERS.items():
        if recognises(start):
            with explained(f"cannot read {data.name}"):
                return read(data), name
    return None
