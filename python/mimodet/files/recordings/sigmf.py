"""Reads SigMF recordings of complex samples: single ones, collections, and archives of either.

The package `sigmf` is not used for this: its `read_samples` takes captures' headers for samples.
"""

from __future__ import annotations

import hashlib
import posixpath
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from ... import limits
from ..._types import Array, PathLike
from .sigmf_metadata import Capture, parse_json, parse_metadata
from .sigmf_storage import COLLECTION, DATA, META, Member, archive_members, locate, on_disk
from .stream import Stream

_Find = Callable[[str], Member | None]  # opens a file by its path, on disk or in an archive


def _stream(path: str, meta: Member, find: _Find) -> Stream:
    """One metadata file and its samples."""
    described = parse_metadata(meta.text(), meta.name)
    data_path = path.removesuffix(META) + DATA
    if described.dataset:
        data_path = posixpath.join(posixpath.dirname(path), described.dataset)
    if (data := find(data_path) or find(posixpath.normpath(data_path))) is None:
        raise ValueError(
            f"cannot read {meta.name}: its data file is missing; "
            f"put {posixpath.basename(data_path)} beside it"
        )
    return Stream(data, described, "SigMF")


def _collected(path: str, collection: Member, find: _Find, known: Iterable[str]) -> list[Stream]:
    """The streams of a collection, in its order. `known` lists the files of its archive."""
    entries = parse_json(collection.text(), "collection", collection.name)["collection"]
    entries = entries.get("core:streams")
    if not isinstance(entries, list) or not 0 < len(entries) <= limits.MAX_RX:
        raise ValueError(f"{collection.name} must list 1 to {limits.MAX_RX} core:streams")
    listed: dict[str, Stream] = {}
    for entry in entries:
        fields = dict(zip(("name", "hash"), entry, strict=False)) if type(entry) is list else entry
        if not isinstance(fields, dict) or not isinstance(fields.get("name"), str):
            raise ValueError(f"{collection.name}: a stream needs a name and a hash, got {entry!r}")
        # A name is often the path that the recording had when the collection was written.
        name = fields["name"].replace("\\", "/").removesuffix(META)
        folder, base = posixpath.dirname(path), posixpath.basename(name)
        near = [base, name] if posixpath.isabs(name) else [name, base]
        places = [
            posixpath.normpath(posixpath.join(folder, n + META)) for n in (*near, f"{base}/{base}")
        ]
        elsewhere = [other for other in known if posixpath.basename(other) == base + META]
        found = {place: meta for place in (*places, *elsewhere) if (meta := find(place))}
        if not found:
            raise ValueError(
                f"{collection.name} lists {name}, which is missing; put {base}{META} beside it"
            )
        digest = str(fields.get("hash") or "").lower()
        same = [p for p, meta in found.items() if hashlib.sha512(meta.text()).hexdigest() == digest]
        place = (same or list(found))[0]
        if place in listed or (place not in places and len(same or found) > 1):
            raise ValueError(
                f"{collection.name}: {name} is listed twice, or fits several recordings; "
                "give each stream a name of its own"
            )
        if digest and not same:
            warnings.warn(
                f"{found[place].name} has changed since {collection.name} was written; "
                "check that it is the same recording",
                stacklevel=2,
            )
        listed[place] = _stream(place, found[place], find)
    return list(listed.values())


def described_by(path: Path) -> str | None:
    """The metadata file beside `path` that names it as its `core:dataset`."""
    if not (meta := on_disk(str(path.with_suffix(META)))):
        return None
    try:
        fields = parse_json(meta.text(), "global", meta.name)["global"]
    except ValueError:
        return None
    return meta.name if fields.get("core:dataset") == path.name else None


def streams(path: Path) -> list[Stream]:
    """Open the recording, collection or archive that `locate` found."""
    find: _Find = on_disk
    name, members = described_by(path) or str(path), {}
    if not name.endswith((META, COLLECTION)):
        members = archive_members(path)
        find = members.get
        names = [n for n in members if n.endswith(COLLECTION)]
        names = names or [n for n in members if n.endswith(META)]
        if len(names) != 1:
            raise ValueError(
                f"{path} must hold one recording or one collection, and has "
                f"{', '.join(names) or 'none'}; unpack it, and name the one to read"
            )
        (name,) = names
    if (member := find(name)) is None:
        raise ValueError(f"there is no recording {name}; check the path")
    if name.endswith(COLLECTION):
        return _collected(name, member, find, members)
    return [_stream(name, member, find)]


def common_rate(streams: Iterable[Stream], name: object) -> float | None:
    """Return the sample rate of all streams that give one."""
    rates = {s.meta.sample_rate: s.data.name for s in streams if s.meta.sample_rate}
    if len(rates) > 1:
        listed = ", ".join(f"{rate:.12g} in {file}" for rate, file in rates.items())
        raise ValueError(f"{name} mixes sample rates: {listed}; read each on its own")
    return next(iter(rates), None)


class Recording:
    """A SigMF recording, collection or archive, open for reading.

    Attributes:
        path: The file that the given path stood for.
        channels: How many there are. A collection's follow the order of its streams.
        length: The samples in each channel.
        sample_rate: In Hz, or None if the metadata gives none.
        captures: For each channel, its captures in order. The first starts at sample 0.

    """

    def __init__(self, path: PathLike) -> None:
        try:
            self.path = locate(path)
            self._streams = streams(self.path)
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error}") from None
        self.sample_rate = common_rate(self._streams, self.path)
        self.channels = sum(stream.channels for stream in self._streams)
        self.length = min(stream.length for stream in self._streams)
        self.captures: list[tuple[Capture, ...]] = []
        for stream in self._streams:
            stream.check()
            captures = tuple(c for c in stream.meta.captures if c.start < self.length)
            self.captures += [captures] * stream.meta.channels
        self._warn_of_differences()

    def _warn_of_differences(self) -> None:
        if (longest := max(stream.length for stream in self._streams)) > self.length:
            warnings.warn(
                f"the streams of {self.path} have {self.length} to {longest} samples; "
                f"reading the first {self.length} of each",
                stacklevel=3,
            )
        times = {tuple((c.start, c.time) for c in each if c.time) for each in self.captures}
        if len(times - {()}) > 1:
            warnings.warn(
                f"the streams of {self.path} differ in the times of their captures, so their "
                "samples may not be simultaneous; they are read as stored, without aligning them",
                stacklevel=3,
            )

    def read(self, first: int = 0, count: int | None = None) -> Array:
        """Return `count` samples from `first` on, or as many as are left, as (channels, count).

        They are complex64. Integers are scaled so that their range is -1 to 1.
        """
        left = max(self.length - first, 0)
        parts = [s.read(first, left if count is None else min(count, left)) for s in self._streams]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
