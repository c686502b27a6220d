"""The work of `mimodet nr decode`: opens the slots, decodes them, and prints a table by user."""

from __future__ import annotations

import contextlib
import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from .. import limits
from ..files import archives
from ..files.recordings.iq import IqRecording
from ..files.recordings.stream import Layout
from ..nr.diagnosis import likely_cause
from ..nr.grant import SLOTS_PER_FRAME
from ..nr.grants_file import read_grants
from ..nr.grid_file import read_grids
from ..nr.receiver import MAX_ANTENNAS, Receiver, TransportBlock
from ..nr.report import report
from ..nr.stored import GridSlots, RecordedSlots, Slots
from . import display

FORMAT, VERSION = "mimodet-nr-blocks", 1
_ARRAY_ENDINGS = (".npy", ".npz", ".mat", ".h5", ".hdf5")
_MEANS = {"sinr_db": ".1f", "timing_offset_us": ".2f", "cfo_hz": ".0f", "passes": ".2f"}


def grants_beside(path: Path) -> Path:
    """Return the file of grants that has a recording's name."""
    stems = path.name, path.stem, path.name.partition(".sigmf")[0]
    names = [stem + ending for ending in (".grants.json", ".json") for stem in stems]
    if found := next((name for name in names if (path.parent / name).is_file()), None):
        return path.parent / found
    if not (path.exists() or any(path.parent.glob(f"{path.name}.sigmf*"))):
        raise ValueError(f"there is no file {path}; check the path")
    raise ValueError(
        f"there is no {names[1]} beside {path.name}; name the grants' JSON file with --grants. A "
        "PUSCH cannot be decoded without its grant, which the base station logs"
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def open_slots(
    files: Sequence[Path],
    grants: Path,
    rate: float | None,
    cfo_hz: float,
    layout: Layout,
    axes: str | None,
) -> tuple[Slots, list[Path]]:
    """Open grids or a recording, and say what they are. Return them and the files that are read."""
    variable = layout.variables[0] if len(layout.variables) == 1 else None
    described = read_grants(grants, variable)
    spacing, needed = f"at {described.spacing_khz} kHz", described.prbs_needed
    is_array = len(files) == 1 and files[0].suffix.lower() in _ARRAY_ENDINGS
    if axes and files[1:]:
        raise ValueError("a resource grid is one file, with all antennas; give one at a time")
    if (axes or (is_array and not rate)) and (read := read_grids(files[0], variable, axes, needed)):
        if rate or cfo_hz or layout != Layout(variables=layout.variables) or layout.variables[1:]:
            raise ValueError(f"{files[0]} is a resource grid; leave out the options of recordings")
        count, n_rx, _, subcarriers = read.grids.shape
        if subcarriers < 12 * needed or described.n_rb not in (None, subcarriers // 12):
            raise ValueError(
                f"the grid has {subcarriers // 12} PRBs, and {grants} is for "
                f"{described.n_rb or needed}; check n_rb, rb_start and rb_size"
            )
        click.echo(
            f"Read {read.variable or files[0]} as {read.axes}: {_count(count, 'slot')} of "
            f"{_count(subcarriers // 12, 'PRB')} {spacing}, on {_count(n_rx, 'antenna')}"
        )
        return GridSlots(read.grids, described), [files[0]]

    recording = IqRecording(files, layout)
    limits.whole_number("the number of antennas", recording.channels, 1, MAX_ANTENNAS)
    if not (rate := rate or recording.sample_rate):
        nor = ", and has no resource grid of 14 symbols by 12 subcarriers a PRB" * is_array
        raise ValueError(f"{files[0]} does not give its sample rate{nor}; give --sample-rate")
    rate = limits.real_number("--sample-rate", rate, 1, 1e10)
    cfo_hz = limits.real_number("--cfo", cfo_hz, -rate / 2, rate / 2)
    slots = RecordedSlots(recording, rate, described, cfo_hz)
    carrier = slots.carrier
    compensation = f"for {carrier.frequency / 1e6:.9g} MHz" if carrier.frequency else "off"
    click.echo(
        f"Read {1e3 * recording.length / rate:.1f} ms at {rate / 1e6:g} MS/s on "
        f"{_count(recording.channels, 'antenna')}, as a carrier of {_count(carrier.n_rb, 'PRB')} "
        f"{spacing}, with phase compensation {compensation}"
    )
    return slots, recording.files


@dataclass
class _User:
    """The sums of one user's row."""

    blocks: int = 0
    passed: int = 0
    sums: Counter[str] = field(default_factory=Counter)
    values: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))

    def add(self, block: TransportBlock) -> None:
        self.blocks += 1
        self.passed += block.payload is not None
        self.sums.update({name: getattr(block, name) for name in _MEANS})
        for name in ("rb_size", "mcs_index"):
            self.values[name].add(getattr(block.grant, name))

    def row(self) -> list[Any]:
        spans = ("-".join(map(str, sorted({min(v), max(v)}))) for v in self.values.values())
        means = (format(self.sums[name] / self.blocks, form) for name, form in _MEANS.items())
        bler = f"{1 - self.passed / self.blocks:.3f}"
        return [*spans, self.blocks, self.passed, bler, *means]


def _line(slot: int, block: TransportBlock) -> bytes:
    fields = report(slot, block)
    for name, value in fields.items():
        if isinstance(value, float):
            fields[name] = round(value, 3) if math.isfinite(value) else None
    fields["payload"] = None if block.payload is None else block.payload.hex()
    return f"{json.dumps(fields)}\n".encode()


def decode(slots: Slots, receiver: Receiver, out: Path | None) -> None:
    """Decode every slot that has grants."""
    schedule, there = slots.described.schedule, slots.places()
    if not there:
        raise ValueError(
            "the recording holds no whole slot; check first_sample and the sample rate"
        )
    if not (places := [place for place in there if schedule.at(place[0])]):
        raise ValueError(
            f"the file has slots {there[0][0]} to {there[-1][0]}, and the grants are for slots "
            f'{min(schedule.dynamic)} to {max(schedule.dynamic)}; give the first slot\'s "slot"'
        )
    users: defaultdict[int, _User] = defaultdict(_User)
    per_frame, passed = SLOTS_PER_FRAME[slots.described.spacing_khz], 0
    with archives.replacing(out) if out else contextlib.nullcontext() as file:
        if file:
            file.write(f"{json.dumps({'format': FORMAT, 'version': VERSION})}\n".encode())
        with display.progress("decode") as update:
            for done, place in enumerate(places, 1):
                grants = schedule.at(place[0])
                for block in receiver.receive(slots.grid(place), grants, place[0] % per_frame):
                    users[block.grant.rnti].add(block)
                    passed += block.payload is not None
                    if file:
                        file.write(_line(place[0], block))
                update(done / len(places), f"{passed} passed")
        heads = ["RNTI", "PRBs", "MCS", "blocks", "passed", "BLER", "SINR dB", "timing µs"]
        rows = ([rnti, *user.row()] for rnti, user in sorted(users.items()))
        display.print_table([*heads, "CFO Hz", "passes"], rows, 0)
        if not passed:
            click.echo("Looking for the cause...", err=True)
            raise ValueError(f"no transport block passed its CRC. {likely_cause(slots)}")
    total = _count(sum(user.blocks for user in users.values()), "transport block")
    click.echo(f"{passed} of {total} passed." + (f" Wrote {out}" if out else ""))
    if unheard := len(set(schedule.dynamic) - {slot for slot, _ in there}):
        click.echo(f"The file lacks {_count(unheard, 'slot')} for which there are grants.")
    if passed and (silent := [str(rnti) for rnti, user in users.items() if not user.passed]):
        click.echo(f"Nothing passed from rnti {', '.join(silent)}; check the SINR and the grant.")
