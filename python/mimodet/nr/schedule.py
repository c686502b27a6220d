"""Which grants hold in which slot.

Slots are numbered through the frames: slots_per_frame * SFN + the slot within the frame.
"""

from __future__ import annotations

import dataclasses
import difflib
import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import limits
from .grant import Grant, check_grants

FIELDS = tuple(field.name for field in dataclasses.fields(Grant) if not field.name.startswith("_"))
FRAMES = 1024  # after which the SFN starts again
_LISTS = ("dmrs_symbols", "dmrs_ports")
_MOST_WAITING = 4096  # slots with dynamic grants


def check_names(names: Iterable[Any], known: Iterable[str], what: str) -> None:
    """Refuse a name that is not known, since it would be a setting that does nothing."""
    known = list(known)
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(str(name).lower(), known, 1)
            mend = f"did you mean {near[0]}?" if near else f"it may have {', '.join(known)}"
            raise ValueError(f"{what} has no field {name!r}; {mend}")


def grant_from(fields: Any) -> Grant:
    """Return a Grant for its fields. A list of one number may be that number, as MATLAB writes."""
    if isinstance(fields, Grant):
        return fields
    if not isinstance(fields, Mapping):
        raise ValueError(f"a grant must be a dictionary of its fields, got {fields!r}")
    check_names(fields, FIELDS, "a grant")
    if missing := [name for name in ("rb_size", "mcs_index") if name not in fields]:
        raise ValueError(f"a grant needs {' and '.join(missing)}")
    lists = {name: [fields[name]] for name in _LISTS if isinstance(fields.get(name), numbers.Real)}
    return Grant(**{**fields, **lists})


def fields_of(grant: Grant) -> dict[str, Any]:
    """Return what `grant_from` takes, in types that JSON and PMT have."""
    fields = {name: getattr(grant, name) for name in FIELDS}
    return fields | {name: np.array(fields[name]).tolist() for name in _LISTS}


def check_slot_count(slot: Any) -> int:
    """Return a slot's number through the frames, or refuse it."""
    return limits.whole_number("slot", slot, 0, 2**53)


class Schedule:
    """Configured grants, which hold in every slot, and dynamic ones, which hold in one.

    In its slot, a dynamic grant takes the place of the same user's configured grant, and of any
    that it would collide with.
    """

    def __init__(self, n_rb: int, grants: Any = ()) -> None:
        self._n_rb = n_rb
        self.dynamic: dict[int, tuple[Grant, ...]] = {}
        self.configure(grants)

    def configure(self, grants: Any) -> None:
        """Replace the configured grants."""
        listed = [grants] if isinstance(grants, Grant | Mapping) else grants
        if not isinstance(listed, Iterable) or isinstance(listed, str):
            raise ValueError(f"grants must be a list of nr.Grant or dictionaries, got {grants!r}")
        self.configured = check_grants(map(grant_from, listed), self._n_rb)

    def listed(self) -> list[Grant]:
        """Return every grant."""
        return [*self.configured, *itertools.chain(*self.dynamic.values())]

    def add(self, grant: Grant, slot: int | None = None) -> None:
        """Add a dynamic grant. Without a slot, make it its user's configured grant."""
        if slot is None:
            self.configure([*self.others(grant.rnti), grant])
        elif grant not in (earlier := self.dynamic.get(slot, ())):
            self.dynamic[slot] = check_grants([*earlier, grant], self._n_rb)

    def others(self, rnti: int) -> list[Grant]:
        """Return the configured grants of all users but one."""
        return [grant for grant in self.configured if grant.rnti != rnti]

    def at(self, slot: int) -> tuple[Grant, ...]:
        """Return the grants of a slot."""
        if not (dynamic := self.dynamic.get(slot)):
            return self.configured
        users = {grant.rnti for grant in dynamic}
        free = (g for g in self.configured if g.rnti not in users and self._fit([*dynamic, g]))
        return (*dynamic, *free)

    def _fit(self, grants: list[Grant]) -> bool:
        try:
            check_grants(grants, self._n_rb)
        except ValueError:
            return False
        return True


class LiveSchedule(Schedule):
    """A schedule that is told its grants while the slots go by, and forgets those that are over.

    Slot numbers may start again with the SFN, so a grant can be up to 512 frames ahead.
    """

    def __init__(self, n_rb: int, grants: Any, slots_per_frame: int) -> None:
        super().__init__(n_rb, grants)
        self._period = FRAMES * slots_per_frame
        self._none_before: int | None = None  # no dynamic grant is for an earlier slot than this

    def tell(self, fields: Mapping[str, Any]) -> None:
        """Take a grant's fields, with `slot` for a dynamic one.

        Without `slot`, an `rb_size` of 0 ends the configured grant of that `rnti`.
        """
        fields = dict(fields)
        if (slot := fields.pop("slot", None)) is not None:
            key = check_slot_count(slot) % self._period
            if key not in self.dynamic and len(self.dynamic) >= _MOST_WAITING:
                raise ValueError(f"the grants of {_MOST_WAITING} slots are waiting; send it later")
            self.add(grant_from(fields), key)
            self._none_before = None
        elif isinstance(size := fields.get("rb_size"), int) and size == 0:
            self.configure(self.others(fields.get("rnti", 1)))
        else:
            self.add(grant_from(fields))

    def at(self, slot: int) -> tuple[Grant, ...]:
        """Return the grants of a slot."""
        return super().at(slot % self._period)

    def take(self, slot: int) -> tuple[Grant, ...]:
        """Return the grants of a slot, which is then over."""
        grants = self.at(slot)
        self.dynamic.pop(slot % self._period, None)
        if self._none_before == slot:
            self._none_before = slot + 1
        return grants

    def missed(self, slot: int) -> list[tuple[int, tuple[Grant, ...]]]:
        """Remove the dynamic grants of the slots before this one, and return them in order."""
        if self._none_before == slot:
            return []
        self._none_before, period = slot, self._period
        ages = sorted(((slot - key) % period for key in self.dynamic), reverse=True)
        over = [slot - age for age in ages if 0 < age <= period // 2]
        return [(n if n >= 0 else n + period, self.dynamic.pop(n % period)) for n in over]
