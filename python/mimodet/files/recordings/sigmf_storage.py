"""Where the files of a SigMF recording are: in a folder, or in an archive."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import posixpath
import shutil
import tarfile
import tempfile
import warnings
import weakref
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ... import limits
from ..._types import Array, PathLike
from ..archives import DAMAGE, too_large

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_COPY_BYTES = 1 << 22


def expanded(path: PathLike) -> Path:
    """Put the home folder for ~. Pathlib would refuse a file with a name like ~x."""
    return Path(os.path.expanduser(Path(path)))  # noqa: PTH111


def pair(path: PathLike) -> tuple[Path, Path]:
    """Return the metadata file and the data file of the recording that is written as `path`."""
    base = str(expanded(path)).removesuffix(META).removesuffix(DATA)
    return Path(base + META), Path(base + DATA)


def locate(path: PathLike) -> Path:
    """Return the metadata file, collection or archive that `path` stands for."""
    given, meta = expanded(path), pair(path)[0]
    if meta.is_file():
        if given.name.endswith((COLLECTION, *_ARCHIVES)) and given.is_file():
            warnings.warn(f"reading {meta}, not {given}; rename one to choose", stacklevel=2)
        return meta
    if given.is_file() and not given.name.endswith(DATA):
        return given
    for ending in (COLLECTION, *_ARCHIVES):
        if (whole := Path(f"{given}{ending}")).is_file():
            return whole
    raise ValueError(f"there is no recording {meta}, nor a collection or archive; check the path")


class OpenFile:
    """A file that stays open for as long as something refers to it."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        weakref.finalize(self, file.close)


@dataclass(frozen=True)
class Member:
    """A file, as `size` bytes from `offset` on in an open one. Messages call it `name`."""

    name: str
    within: OpenFile
    offset: int
    size: int

    def read_into(self, array: Array, first: int) -> None:
        """Fill a contiguous array with the bytes from `first` on."""
        rest, position = array.reshape(-1).view(np.uint8).data, self.offset + first
        while len(rest):
            if not (count := os.preadv(self.within.file.fileno(), [rest], position)):
                raise ValueError(f"{self.name} was cut short while it was being read")
            rest, position = rest[count:], position + count

    def read(self, first: int, count: int) -> bytes:
        """Return `count` bytes from `first` on, or as many as there are."""
        self.read_into(content := np.empty(max(min(count, self.size - first), 0), np.uint8), first)
        return content.tobytes()

    def text(self) -> bytes:
        """Return all of a metadata file."""
        if self.size > limits.MAX_TEXT_BYTES:
            raise too_large(self.name, self.size, limits.MAX_TEXT_BYTES)
        return self.read(0, self.size)


def on_disk(path: str) -> Member | None:
    """Open a file, if it is there."""
    if not Path(path).is_file():
        return None
    opened = OpenFile(Path(path).open("rb"))  # noqa: SIM115
    return Member(path, opened, 0, os.fstat(opened.file.fileno()).st_size)


def _unpack(source: IO[bytes], name: str, scratch: OpenFile) -> Member:
    """Append to the scratch file. Reading to the end makes the unpacker test its checksum."""
    offset, folder = scratch.file.seek(0, os.SEEK_END), tempfile.gettempdir()
    with source:
        while chunk := source.read(_COPY_BYTES):
            if shutil.disk_usage(folder).free < 4 * _COPY_BYTES:
                raise ValueError(
                    f"there is no room to unpack {name} in {folder}; set TMPDIR to a larger disk"
                )
            scratch.file.write(chunk)
    scratch.file.flush()
    return Member(name, scratch, offset, scratch.file.tell() - offset)


def _scratch() -> OpenFile:
    return OpenFile(tempfile.TemporaryFile())


def _zip_members(path: Path) -> dict[str, Member]:
    scratch = _scratch()
    with zipfile.ZipFile(path) as archive:
        return {
            entry.filename: _unpack(archive.open(entry), f"{entry.filename} in {path}", scratch)
            for entry in archive.infolist()
            if not entry.is_dir()
        }


def _tar_members(path: Path, opened: OpenFile) -> dict[str, Member]:
    members = {}
    opened.file.seek(0)
    with tarfile.open(fileobj=opened.file, mode="r:") as archive:
        for entry in archive.getmembers():
            name = f"{entry.name} in {path}"
            if entry.isfile() and not entry.issparse():
                members[entry.name] = Member(name, opened, entry.offset_data, entry.size)
            elif (entry.isfile() or entry.islnk()) and (content := archive.extractfile(entry)):
                members[entry.name] = _unpack(content, name, _scratch())
    return members


def archive_members(path: Path) -> dict[str, Member]:
    """Return an archive's files by name. A plain tar is read in place; others are unpacked once."""
    opened = OpenFile(path.open("rb"))
    start = opened.file.read(262)
    if start.endswith(b"ustar"):  # a tar begins with a file's name, which can look like anything
        start = b""
    try:
        for magic, decompress in _COMPRESSIONS.items():
            if start.startswith(magic):
                opened = _unpack(decompress(path), str(path), _scratch()).within
        members = _zip_members(path) if start.startswith(b"PK") else _tar_members(path, opened)
    except (*DAMAGE, tarfile.TarError, KeyError, UnicodeError) as error:
        raise ValueError(
            f"cannot read {path}: it is damaged, or is no SigMF archive ({error}); "
            f"copy it again, or name the recording's {META} file"
        ) from None
    return {
        posixpath.normpath(name): member
        for name, member in members.items()
        if not posixpath.basename(name).startswith("._")  # macOS keeps attributes in these
    }
