"""NumPy files on disk: written whole or not at all, read without pickles and within a limit."""

from __future__ import annotations

import contextlib
import json
import lzma
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._types import Array, PathLike

# What the unpackers raise on damaged input, and what NumPy adds to that.
DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)
_DAMAGE = (*DAMAGE, tokenize.TokenError, SyntaxError, TypeError)


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is wholly on disk."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def too_large(what: object, size: int, limit: int) -> ValueError:
    """Return the error for something past a size limit."""
    return ValueError(
        f"{what} claims {size / 2**20:,.0f} MiB, over the limit of {limit / 2**20:,.0f} MiB; "
        "if that is its true size, split it"
    )


def read_bytes(path: Path, limit: int) -> bytes:
    """Return all of a file, unless it is past a size limit."""
    if (size := path.stat().st_size) > limit:
        raise too_large("it", size, limit)
    return path.read_bytes()


@contextlib.contextmanager
def explained(subject: object, mend: str = "", *others: type[Exception]) -> Iterator[None]:
    """Put a subject before the message of any ValueError or other error, and a mend after it."""
    errors: tuple[type[Exception], ...] = (ValueError, *others)
    try:
        yield
    except errors as error:
        raise ValueError(f"{subject}: {error}{'; ' * bool(mend)}{mend}") from None


def _read_npy(file: IO[bytes], stored: int, limit: int) -> Array:
    npy: Any = np.lib.format
    major, _ = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save plain arrays")
    size = math.prod(shape) * dtype.itemsize
    if size > limit:
        raise too_large(f"an array of shape {shape}", size, limit)
    if size > stored:
        raise ValueError(f"an array of shape {shape} is cut short; copy or save the file again")
    file.seek(0)
    array: Array = npy.read_array(file, allow_pickle=False)
    return array


def read_arrays(path: PathLike, limit: int) -> dict[str, Array]:
    """Read an .npz, or an .npy as one array named "", of at most `limit` bytes in all."""
    with Path(path).open("rb") as file, explained(f"cannot read {path}", "", *_DAMAGE):
        if file.peek(6).startswith(b"\x93NUMPY"):
            return {"": _read_npy(file, os.fstat(file.fileno()).st_size, limit)}
        if not zipfile.is_zipfile(file):
            raise ValueError("it is truncated, or is no NumPy file")
        with zipfile.ZipFile(file) as archive:
            members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
            if (size := sum(member.file_size for member in members)) > limit:
                raise too_large("the archive", size, limit)
            return {
                m.filename[:-4]: _read_npy(archive.open(m), m.file_size, limit) for m in members
            }


def check_format(header: Any, name: str, version: int, path: object) -> dict[str, Any]:
    """Return `header` if it declares format `name` at a version this release reads."""
    if not isinstance(header, dict) or header.get("format") != name:
        raise ValueError(f"{path} is not a {name} file: it has no such header")
    if header.get("version") not in range(1, version + 1):
        raise ValueError(
            f"{path} has format version {header.get('version')!r} and this release reads up to "
            f"{version}; upgrade gr-mimodet"
        )
    return header


def parse_header(text: str | bytes) -> Any:
    """Return a JSON header, or None for text that is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def write_headed(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """Write an .npz whose member `header` is JSON text."""
    members: dict[str, Any] = {"header": np.array(json.dumps(header)), **arrays}
    with replacing(path) as file:
        np.savez(file, **members)


def read_headed(
    path: PathLike, name: str, version: int, limit: int
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Read what `write_headed` wrote, checking the format's name and version."""
    arrays = read_arrays(path, limit)
    text = arrays.pop("header", None)
    is_text = text is not None and text.dtype.kind == "U" and text.ndim == 0
    return check_format(parse_header(str(text)) if is_text else None, name, version, path), arrays
