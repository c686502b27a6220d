"""The JSON file that describes a carrier and its grants. docs/nr.md has the format."""

from __future__ import annotations

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import limits
from ..files import archives, text
from .carrier import MAX_FREQUENCY
from .grant import MAX_PRBS, check_spacing
from .schedule import Schedule, check_names, check_slot_count, fields_of, grant_from

FORMAT, VERSION = "mimodet-nr-grants", 1
_SETTINGS = ("spacing_khz", "n_rb", "frequency", "slot", "first_sample")
_STRING = r'("(?:[^"\\]|\\.)*")'


@dataclass(frozen=True)
class GrantsFile:
    """A schedule, and where it lies in a recording. What is None is taken from the recording."""

    schedule: Schedule
    spacing_khz: int = 30
    n_rb: int | None = None
    frequency: float | None = None  # in Hz, for the phase compensation
    slot: int = 0  # the number of the first slot
    first_sample: int = 0  # at which that slot begins

    @property
    def prbs_needed(self) -> int:
        """The width of the narrowest carrier that holds every grant."""
        return max(grant.rb_start + grant.rb_size for grant in self.schedule.listed())

    def write(self, path: Path) -> None:
        """Write the file, with a line for each grant."""
        settings = {name: getattr(self, name) for name in _SETTINGS}
        head = {"format": FORMAT, "version": VERSION}
        head |= {name: value for name, value in settings.items() if value is not None}
        entries = [fields_of(grant) for grant in self.schedule.configured]
        for slot, grants in self.schedule.dynamic.items():
            entries += [{"slot": slot, **fields_of(grant)} for grant in grants]
        for entry in entries:  # left in, these would not follow a change that a user makes
            sizes = {name: entry.pop(name) for name in ("tb_size", "base_graph")}
            if not entry["new_data"] or _sizes(entry) != sizes:
                entry.update(sizes)
        lines = ",\n".join(f"    {json.dumps(entry)}" for entry in entries)
        start = json.dumps(head, indent=2).removesuffix("\n}")
        with archives.replacing(path) as file:
            file.write(f'{start},\n  "grants": [\n{lines}\n  ]\n}}\n'.encode())


def _sizes(entry: dict[str, Any]) -> dict[str, int]:
    grant = grant_from({name: value for name, value in entry.items() if name != "slot"})
    return {"tb_size": grant.tb_size, "base_graph": grant.base_graph}


def _value(value: Any) -> Any:
    """Read a number in quotes, such as the "0x4601" in which logs give an RNTI."""
    if isinstance(value, list):
        return [_value(item) for item in value]
    if isinstance(value, str):
        word = value.strip().lower()
        with contextlib.suppress(ValueError):
            return int(word, 16) if word.startswith("0x") else json.loads(word)
    return value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"{twice!r} is given twice in one object; keep one")
    return {name: _value(value) for name, value in pairs if value is not None}


def _documents(source: str) -> Iterator[Any]:
    """Parse JSON or JSON Lines, with the comments and last commas that people type."""

    def blank(match: re.Match[str]) -> str:
        return match[1] or re.sub(r"[^\n]", " ", match[0])

    source = re.sub(rf"{_STRING}|//[^\n]*", blank, source)
    source = re.sub(rf"{_STRING}|,(?=\s*[\]}}])", blank, source)
    decoder, at, start = json.JSONDecoder(object_pairs_hook=_object), 0, re.compile(r"\S")
    while found := start.search(source, at):
        try:
            document, at = decoder.raw_decode(source, found.start())
        except json.JSONDecodeError as error:
            raise ValueError(f"it is not JSON: {error}") from None
        yield document


def _described(content: Any, name: str | None) -> dict[str, Any]:
    """Return the full form for a list of grants, one grant, or a file with an entry by name."""
    if not isinstance(content, dict):
        return {"grants": content}
    if content and all(isinstance(each, dict) and "grants" in each for each in content.values()):
        if name not in content and len(content) > 1:
            raise ValueError(f"it describes {', '.join(content)}; choose one with --variable")
        return dict(content.get(name) or next(iter(content.values())))
    is_grant = not {"grants", "format"} & set(content) and {"rb_size", "mcs_index"} & set(content)
    return {"grants": [content]} if is_grant else content


def _parse(content: dict[str, Any]) -> GrantsFile:
    check_names(content, ("format", "version", "grants", *_SETTINGS), "the file")
    entries = content.get("grants")
    entries = [entries] if isinstance(entries, dict) else entries
    if not (isinstance(entries, list) and entries):
        raise ValueError('it must list grants, as in {"grants": [{"rb_size": 51, "mcs_index": 9}]}')
    n_rb, frequency = content.get("n_rb"), content.get("frequency")
    n_rb = None if n_rb is None else limits.whole_number("n_rb", n_rb, 1, MAX_PRBS)
    schedule = Schedule(n_rb or MAX_PRBS)
    for number, entry in enumerate(entries, 1):
        try:
            if isinstance(entry, dict) and "slot" in entry:
                slot = check_slot_count(entry.pop("slot"))
                schedule.add(grant_from(entry), slot)
            else:
                schedule.configure([*schedule.configured, entry])
        except ValueError as error:
            raise ValueError(f"grant {number}: {error}") from None
    return GrantsFile(
        schedule,
        check_spacing(content.get("spacing_khz", 30)),
        n_rb,
        None if frequency is None else limits.real_number("frequency", frequency, 0, MAX_FREQUENCY),
        check_slot_count(content.get("slot", min(schedule.dynamic, default=0))),
        limits.whole_number("first_sample", content.get("first_sample", 0), -(2**31), 2**53),
    )


def read_grants(path: Path, name: str | None = None) -> GrantsFile:
    """Read a file of grants. `name` chooses among several that are stored under their names."""
    if not path.is_file():
        raise ValueError(f"there is no file {path}; name the grants' JSON file with --grants")
    if (size := path.stat().st_size) > limits.MAX_TEXT_BYTES:
        raise archives.too_large(path, size, limits.MAX_TEXT_BYTES)
    try:
        try:
            source = text.decode(path.read_bytes())
        except ValueError:
            raise ValueError("it is not JSON, nor any text") from None
        documents = list(_documents(source))
        content = _described(documents[0] if len(documents) == 1 else documents, name)
        header = {"format": FORMAT, "version": VERSION} | content
        archives.check_format(header, FORMAT, VERSION, "it")
        return _parse(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"cannot read {path}: {error}") from None
