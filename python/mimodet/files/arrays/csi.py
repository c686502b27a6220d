"""Writes the channels of received frames as an .npz that `read_channels` reads, in flat memory."""

from __future__ import annotations

import json
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ... import limits
from ..._types import Array
from ..archives import replacing
from ..recordings.sigmf_storage import OpenFile

FORMAT, VERSION = "mimodet-csi", 1
_MOST_BYTES = limits.MAX_DATA_BYTES - (1 << 20)  # of what can be read back, less the headers
_COLUMNS = {"time": "<i8", "streams": "u1", "carriers": "u1", "snr_db": "<f4", "mpdus": "<u2"}


class _DiskArray:
    """An array that grows on disk, along its first axis."""

    def __init__(self, folder: Path, dtype: str, shape: tuple[int, ...]) -> None:
        self.rows, self._dtype, self._shape = 0, np.dtype(dtype), shape
        self._scratch = OpenFile(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115

    def append(self, rows: Any) -> int:
        self.rows += len(rows)
        return self._scratch.file.write(np.asarray(rows, self._dtype).tobytes())

    def save(self, archive: zipfile.ZipFile, name: str) -> None:
        npy: Any = np.lib.format
        shape = (self.rows, *self._shape)
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            npy.write_array_header_1_0(
                member, {"descr": self._dtype.str, "fortran_order": False, "shape": shape}
            )
            self._scratch.file.seek(0)
            shutil.copyfileobj(self._scratch.file, member)


class CsiWriter:
    """Gathers frames' channels by their number of streams. `save` makes the file.

    Attributes:
        left_out: The frames that came after the file had reached the size that can be read.

    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.left_out = 0
        self._path, self._size, self._n_rx = path, 0, 0
        self._columns = {
            name: _DiskArray(path.parent, dtype, ()) for name, dtype in _COLUMNS.items()
        }
        self._matrices: dict[int, _DiskArray] = {}

    def add(self, H: Array, nanoseconds: int, snr_db: float, mpdus: int) -> None:
        """Add a frame's (subcarriers, n_rx, streams) channel, unless it is not finite."""
        if not np.isfinite(H).all():
            return
        if self._size > _MOST_BYTES:
            self.left_out += 1
            return
        subcarriers, self._n_rx, streams = H.shape
        if streams not in self._matrices:
            self._matrices[streams] = _DiskArray(self._path.parent, "<c8", H.shape[1:])
        self._size += self._matrices[streams].append(H)
        values = nanoseconds, streams, subcarriers, snr_db, mpdus
        for column, value in zip(self._columns.values(), values, strict=True):
            self._size += column.append([value])

    def save(self) -> dict[str, tuple[int, int, int]]:
        """Write the file, and return the shape of each array of matrices, by its name."""
        # `mimodet ber` takes H unasked, so H is the largest problem that the antennas can solve.
        main = max(self._matrices, key=lambda streams: (streams <= self._n_rx, streams))
        names = {main: "H"} | {n: f"H{n}" for n in sorted(self._matrices) if n != main}
        with replacing(self._path) as file, zipfile.ZipFile(file, "w") as archive:
            with archive.open("header.npy", "w") as member:
                np.save(member, np.array(json.dumps({"format": FORMAT, "version": VERSION})))
            for streams, name in names.items():
                self._matrices[streams].save(archive, name)
            for name, column in self._columns.items():
                column.save(archive, name)
        return {name: (self._matrices[n].rows, self._n_rx, n) for n, name in names.items()}
