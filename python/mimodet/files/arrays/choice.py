"""Which of a file's variables is meant. One that cannot be read is never passed over."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable

import numpy as np

from .contents import Contents
from .variables import PART_NAMES, Unreadable, Variable, Variables, join_parts

_OPTION = "--variable (variable= in Python)"
_CHANNEL_LIKE = re.compile(r"^[Hh]($|[_A-Z\d])|^H[a-z]{1,4}$|(?i:chan|csi|gains)")
_MOST_LISTED = 20


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def listing(found: Variables) -> str:
    """Return the names and shapes, for a message."""
    entries = [
        f"{name or 'one unnamed array'} "
        + (f"{v.array.shape}" if isinstance(v, Variable) else f"({v.reason.partition(';')[0]})")
        for name, v in found.items()
    ]
    more = [f"and {len(entries) - _MOST_LISTED} more"] * (len(entries) > _MOST_LISTED)
    return ", ".join(entries[:_MOST_LISTED] + more) or "no variables"


def _is_real(entry: Variable | Unreadable) -> bool:
    return isinstance(entry, Variable) and entry.array.dtype.kind != "c"


def _joined(real: Variable | Unreadable, imag: Variable | Unreadable) -> Variable | Unreadable:
    for part in (real, imag):
        if isinstance(part, Unreadable):
            return Unreadable(f"has a part that {part.reason}", part.holds)
    assert isinstance(real, Variable) and isinstance(imag, Variable)
    if not (_is_real(real) and _is_real(imag) and real.array.shape == imag.array.shape):
        shapes = f"{real.array.shape} and {imag.array.shape}"
        return Unreadable(f"needs two real parts of one shape, and they have {shapes}")
    return Variable(join_parts(real.array, imag.array), real.cell_axes)


def _pairs(found: Variables) -> dict[str, tuple[str, str]]:
    """Return names such as H_re and H_im, realH and imagH, or H.i and H.q, by their stem."""
    lower, pairs = {name.lower(): name for name in found}, {}
    for name in filter(lambda name: _is_real(found[name]), found):
        leaf = _leaf(name)
        parent = name.removesuffix(leaf)
        for real, imag in PART_NAMES:
            forms = []
            if leaf.lower().endswith(real):
                forms.append((stem := leaf[: -len(real)], stem + imag))
            if leaf.lower().startswith(real) and len(real) > 1:
                forms.append((stem := leaf[len(real) :], imag + stem))
            for stem, other in forms:
                if not (partner := lower.get((parent + other).lower())):
                    continue
                # One letter may be chance, as in Hr for a relay, unless the shapes agree too.
                if len(real) > 1 or isinstance(_joined(found[name], found[partner]), Variable):
                    whole = (parent + stem.strip("_- ")).rstrip(".")
                    pairs[whole or f"{name},{partner}"] = name, partner
    return pairs


def with_parts_joined(found: Variables) -> Variables:
    """Return the variables, with one complex array in place of each pair of parts."""
    joined = dict(found)
    for stem, (real, imag) in _pairs(found).items():
        if stem not in found and real in joined and imag in joined:
            joined[stem] = _joined(joined.pop(real), joined.pop(imag))
    return joined


def _look_up(found: Variables, name: str) -> Variable | Unreadable | None:
    dotted = name.strip(" /").replace("/", ".").replace("(", "{").replace(")", "}")
    for spelling in (name, dotted):
        if spelling in found:
            return found[spelling]
    if len(parts := name.split(",")) == 2:
        real, imag = (_look_up(found, part) for part in parts)
        return _joined(real, imag) if real and imag else None
    if not (indexed := re.fullmatch(r"(.*?)\{(\d+)\}([^{]*)", dotted)):
        return None
    stem, index = indexed[1] + indexed[3], int(indexed[2])
    whole = found.get(stem)
    if not isinstance(whole, Variable):
        return found.get(f"{stem}{{{index}}}")
    element = whole.array.shape[: whole.array.ndim - whole.cell_axes]
    cells = whole.array.reshape((*element, -1), order="F")
    return Variable(cells[..., index - 1]) if 1 <= index <= cells.shape[-1] else None


def named(contents: Contents, name: str) -> Variable:
    """Return `H`, `link.H`, `group/H`, `H{2}`, `users(2).H`, or the two parts `Hr,Hi`."""
    found = contents.variables
    entry = _look_up(found, name) or _look_up(with_parts_joined(found), name)
    if entry is None:
        raise ValueError(f"{contents.path} has no variable {name!r}; it has {listing(found)}")
    if isinstance(entry, Unreadable):
        raise ValueError(f"cannot read {name or 'the array'} of {contents.path}: it {entry.reason}")
    if _is_real(entry):
        others = [f"{name}{mark}{word}" for mark in ("_", "") for word in ("im", "imag")]
        others += [imag for real, imag in _pairs(found).values() if real == name]
        if other := next((other for other in others if other in found), None):
            warnings.warn(
                f"{contents.path}: {name} is read as real; if {other} is its imaginary part, "
                f"name the variable as {name},{other}",
                stacklevel=2,
            )
    return entry


def called(found: Variables, *names: str) -> list[str]:
    """Return the variable with one of these names, or else the fields that have one."""
    top = [name for name in names if name in found]
    return top[:1] or [name for name in found if _leaf(name) in names]


def _may_be_matrices(name: str, entry: Variable | Unreadable) -> bool:
    if isinstance(entry, Variable):
        shape = entry.array.shape[: entry.array.ndim - entry.cell_axes]
        return len(shape) > 1 and max(shape) > 1
    return entry.holds == "numbers" or (
        entry.holds == "unknown" and bool(_CHANNEL_LIKE.search(_leaf(name)))
    )


def _stands_out(found: Variables, matrices: list[str]) -> str | None:
    """Return the only plain matrix at the top of a file, if the rest look like its settings."""
    arrays = {name: entry for name in matrices if isinstance(entry := found[name], Variable)}
    plain = [name for name, entry in arrays.items() if "." not in name and not entry.cell_axes]
    if len(plain) != 1:
        return None
    name = plain[0]
    rivals = [other for other in matrices if other != name]
    alike = [other for other in rivals if _CHANNEL_LIKE.search(_leaf(other))]
    if _CHANNEL_LIKE.search(name):
        # An object beside it is more likely the model that made it.
        objects = [o for o in alike if getattr(found[o], "holds", None) == "unknown"]
        return name if alike == objects else None
    settings = all(
        _is_real(found[other])
        and (not _is_real(found[name]) or np.squeeze(arrays[other].array).ndim < 2)
        for other in rivals
    )
    return name if settings and not alike else None


def channel_name(contents: Contents, taken: Iterable[str] = ()) -> str:
    """Return the name of the channel: H, or else a field called H, or else the only matrix."""
    found = with_parts_joined(contents.variables)
    for name in taken:
        found.pop(name, None)
    if "H" in found:
        return "H"
    found = {name: v for name, v in found.items() if name.startswith("H.")} or found
    matrices = [name for name in found if "{" not in name and _may_be_matrices(name, found[name])]
    fields = [name for name in called(found, "H") if "{" not in name]
    if not fields and (plain := _stands_out(found, matrices)):
        return plain
    arrays = [name for name, entry in found.items() if isinstance(entry, Variable)]
    # A field called H does not silently displace a matrix at the top that is named as a channel.
    fields += [m for m in matrices if fields and "." not in m and _CHANNEL_LIKE.search(m)]
    candidates = fields or matrices or arrays
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise ValueError(
            f"{contents.path} holds no numbers: it has {listing(found)}; save a numeric array"
        )
    raise ValueError(
        f"it is ambiguous which variable of {contents.path} is the channel: {listing(found)}; "
        f"choose one with {_OPTION}"
    )
