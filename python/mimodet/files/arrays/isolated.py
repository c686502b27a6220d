"""Runs SciPy and h5py in a process of their own, since both can crash or loop on a damaged file."""

from __future__ import annotations

import io
import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ... import limits
from .variables import MemoryBudget, Unreadable, Variable, Variables, flatten

_REFUSED = 3
# An empty stand-in for the package spares the child from importing all of it.
_PROGRAM = """
import sys, types
sys.modules["mimodet"] = package = types.ModuleType("mimodet")
package.__path__ = [sys.argv[1]]
from mimodet.files.arrays.isolated import convert
convert(sys.argv[2])
"""


def convert(request: str) -> None:
    """In the child: write a line of JSON that lists the variables, then each array as .npy."""
    path, is_hdf5, needed, also = json.loads(request)
    arguments = Path(path), MemoryBudget(limits.MAX_DATA_BYTES), needed, also
    try:
        if is_hdf5:
            from . import hdf5

            tree, from_matlab = hdf5.read(*arguments)
        else:
            from . import matlab

            tree, from_matlab = matlab.read(*arguments), True
        found = flatten(tree)
    except ModuleNotFoundError as error:
        print(f"this kind of file needs {error.name}; install it with pip or apt", file=sys.stderr)
        sys.exit(_REFUSED)
    except Exception as error:  # either library raises almost anything on a damaged file
        kind = "an HDF5" if is_hdf5 else "a .mat"
        print(f"{error} (as {kind} file; if it is damaged, save it again)", file=sys.stderr)
        sys.exit(_REFUSED)
    listing = {
        name: entry.cell_axes if isinstance(entry, Variable) else [entry.reason, entry.holds]
        for name, entry in found.items()
    }
    sys.stdout.buffer.write(json.dumps([from_matlab, listing]).encode() + b"\n")
    for entry in found.values():
        if isinstance(entry, Variable):
            np.save(buffer := io.BytesIO(), entry.array.view(entry.array.dtype.str))
            sys.stdout.buffer.write(buffer.getbuffer())


def read(
    path: Path, is_hdf5: bool, needed: Sequence[str], also: Sequence[str]
) -> tuple[Variables, bool]:
    """Return the variables of a .mat or HDF5 file, and whether MATLAB or Octave wrote it."""
    request = json.dumps([str(path.resolve()), is_hdf5, needed, also])
    command = [sys.executable, "-c", _PROGRAM, str(Path(__file__).parents[2]), request]
    seconds = 20 + path.stat().st_size / 5e5  # a file of many small cells is the slowest
    try:
        done = subprocess.run(command, capture_output=True, timeout=seconds, check=False, cwd="/")
    except subprocess.TimeoutExpired:
        raise ValueError("it seems to be damaged; save it again") from None
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        raise ValueError(
            lines[-1] if done.returncode == _REFUSED else "it is damaged; save it again"
        )
    stream = io.BytesIO(done.stdout)
    from_matlab, listing = json.loads(stream.readline())
    found: Variables = {
        name: Unreadable(*entry) if isinstance(entry, list) else Variable(np.load(stream), entry)
        for name, entry in listing.items()
    }
    return found, from_matlab
