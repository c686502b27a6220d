"""Why nothing decodes: one slot is tried again with each setting that is often wrong."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import scipy.fft

from .._types import Array
from .grant import SLOTS_PER_FRAME, SYMBOLS_PER_SLOT, Grant, check_grants
from .receiver import TransportBlock, receive
from .resources import dmrs
from .stored import Place, RecordedSlots, Slots

# Table 5.3.2-1 of TS 38.104: the PRBs of each channel bandwidth, by the spacing in kHz.
_WIDTHS = {
    15: (25, 52, 79, 106, 133, 160, 216, 270),
    30: (11, 24, 38, 51, 65, 78, 106, 133, 162, 189, 217, 245, 273),
}
_CELL_IDS = 1008
_SUBCARRIERS_OFF = 0, -1, 1, -2, 2, -3, 3
_FOUND = 4.0  # a match that chance reaches once in nine million
_MOST_DECODED = 6  # of the trials that move the DM-RS
_CODING_GAP_DB = 2.0  # about how far a transport block that passes stays from capacity


@dataclass(frozen=True)
class _Trial:
    """One slot, and the change that was made to its description."""

    change: str
    grid: Array
    grants: tuple[Grant, ...]
    slot: int
    spacing_khz: int

    @property
    def slot_in_frame(self) -> int:
        return self.slot % SLOTS_PER_FRAME[self.spacing_khz]

    def match(self) -> float:
        """Return how well the DM-RS fits the user whom it fits best, in standard deviations."""
        scores = []
        for grant in self.grants:
            pilots = dmrs(grant, self.slot_in_frame)
            heard = self.grid[:, pilots.symbols[:, None], pilots.subcarriers[0]]
            H = np.nan_to_num(heard.astype(complex)) * pilots.values[0].conj()
            # Pilots two apart have nearly one channel, and the same cover code on every port.
            products = np.sum(H[..., 2:] * H[..., :-2].conj(), axis=0)
            scores.append(abs(products.sum()) / (np.linalg.norm(products) or 1))
        return float(max(scores))

    def blocks(self) -> list[TransportBlock]:
        return receive(self.grid, self.grants, self.slot_in_frame, self.spacing_khz, "mmse", 2)

    def decodes(self) -> bool:
        return any(block.payload is not None for block in self.blocks())

    def changed(self, change: str, **fields: Any) -> Iterator[_Trial]:
        """Yield this with other fields in every grant, if that can be. A function maps the old."""
        with contextlib.suppress(ValueError):
            grants = tuple(
                replace(g, **{k: v(getattr(g, k)) if callable(v) else v for k, v in fields.items()})
                for g in self.grants
            )
            if check_grants(grants, self.grid.shape[-1] // 12) != self.grants:
                yield replace(self, change=change, grants=grants)

    def setting(self, name: str, values: Any) -> Iterator[_Trial]:
        for value in values:
            yield from self.changed(f'"{name}": {value}', **{name: value})


def _other_dmrs(given: _Trial, first_slot: int) -> Iterator[_Trial]:
    slots = SLOTS_PER_FRAME[given.spacing_khz]
    for shift in range(1, slots):
        change = f'"slot": {(first_slot + shift) % slots} as the number of the first slot'
        yield replace(given, change=change, slot=given.slot + shift)
    yield from given.setting("n_scid", (0, 1))
    yield from given.setting("dmrs_type", (1, 2))
    for shift, word in ((-1, "earlier (they count from 0)"), (1, "later")):
        moved = lambda symbols, by=shift: [symbol + by for symbol in symbols]  # noqa: E731
        yield from given.changed(f"dmrs_symbols one {word}", dmrs_symbols=moved)
    for shift in range(-min(g.rb_start for g in given.grants), given.grid.shape[-1] // 12):
        change = f"rb_start changed by {shift} (it counts from the carrier's first PRB)"
        yield from given.changed(change, rb_start=lambda start, by=shift: start + by)
    for port in range(4 if len(given.grants) == 1 else 0):
        yield from given.setting("dmrs_ports", [list(range(port, port + given.grants[0].n_layers))])
    for trial in given.setting("dmrs_scrambling_id", range(_CELL_IDS)):
        yield trial
        if trial.match() > _FOUND:
            cell = trial.grants[0].dmrs_scrambling_id
            both = f"dmrs_scrambling_id and data_scrambling_id of {cell}"
            yield from trial.changed(both, data_scrambling_id=cell)


def _other_data(given: _Trial) -> Iterator[_Trial]:
    yield from given.setting("mcs_table", (1, 2, 3))
    yield from given.setting("data_scrambling_id", {0, given.grants[0].dmrs_scrambling_id})
    yield from given.setting("cdm_groups_without_data", (1, 2, 3))
    yield from given.setting("n_symbols", (14, 13, 12))
    yield from given.setting("rv", range(4))
    yield from given.setting("mcs_index", range(29))


def _first_antennas(slots: RecordedSlots, start: int, count: int) -> Array:
    """Return the samples of up to `count` slots on a few antennas, with a peak of 1."""
    length = slots.carrier.slot_samples
    starts = np.arange(start, slots.recording.length, length * slots.step)[:count]
    samples = np.hstack(
        [
            np.nan_to_num(slots.read(round(first), length)[:2], posinf=0, neginf=0)
            for first in starts
        ]
    )
    scaled: Array = samples / (np.abs(samples).max() or 1)
    return scaled


def _retuned(slots: RecordedSlots, start: int) -> dict[str, RecordedSlots]:
    """The cyclic prefixes show the CFO at any timing, but for whole subcarriers."""
    samples, carrier = _first_antennas(slots, start, 20), slots.carrier
    samples -= samples.mean(axis=1, keepdims=True)
    products = samples.conj() * np.roll(samples, -carrier.fft_size, axis=1)
    folded = products.reshape(-1, carrier.slot_samples).sum(axis=0)
    prefixes = np.bincount(carrier.prefix_samples(), minlength=carrier.slot_samples)
    by_timing = scipy.fft.ifft(scipy.fft.fft(folded) * scipy.fft.fft(prefixes).conj())
    fraction = np.angle(by_timing[np.abs(by_timing).argmax()]) / (2 * np.pi)
    offsets = (1e3 * carrier.spacing_khz * (fraction + whole) for whole in _SUBCARRIERS_OFF)
    tunings = (round(slots.cfo_hz + hertz) for hertz in offsets)
    return {f"--cfo {hertz}": replace(slots, cfo_hz=hertz) for hertz in tunings}


def _other_carriers(given: _Trial, slots: RecordedSlots, place: Place) -> Iterator[_Trial]:
    recording, described = slots.recording, slots.described
    swap = not recording.layout.swap_iq
    mirrored = recording.rearranged(replace(recording.layout, swap_iq=swap))
    others = {"--swap-iq" if swap else "--swap-iq left out": replace(slots, recording=mirrored)}
    if (likeliest := recording.in_likeliest_format()) is not recording:
        skip = f" --skip-bytes {likeliest.layout.skip_bytes}" * bool(likeliest.layout.skip_bytes)
        change = f"--sample-format {likeliest.layout.sample_format}{skip}"
        others[change] = replace(slots, recording=likeliest)
    others |= _retuned(slots, place[1])
    frequencies = {0, round(recording.frequency(place[1]) or 0)} - {slots.carrier.frequency}
    settings = [("frequency", hertz) for hertz in frequencies]
    settings += [("spacing_khz", 45 - described.spacing_khz)]
    settings += [("n_rb", n) for n in _WIDTHS[described.spacing_khz] if n >= described.prbs_needed]
    for name, value in settings:
        changed = replace(described, **{name: value})  # type: ignore[arg-type]
        others[f'"{name}": {value}'] = replace(slots, described=changed)
    for change, other in others.items():
        with contextlib.suppress(ValueError):
            ratio = other.described.spacing_khz / described.spacing_khz
            slot = described.slot + int((place[0] - described.slot) * ratio)
            grid, spacing_khz = other.grid((slot, place[1])), other.described.spacing_khz
            yield _Trial(change, grid, given.grants, slot, spacing_khz)


def _other_timing(given: _Trial, slots: RecordedSlots, start: int) -> Iterator[_Trial]:
    """Look for the widest grant's first DM-RS symbol in a frame's worth of samples."""
    carrier, grant = slots.carrier, max(given.grants, key=lambda grant: grant.rb_size)
    count, length = carrier.slots_per_frame, carrier.slot_samples * slots.step
    start = round(start - length)
    spectra = scipy.fft.fft(samples := _first_antennas(slots, start, count + 2))
    for shift in range(count):
        pilots, slot = dmrs(grant, (given.slot + shift) % count), given.slot + shift
        grid = np.zeros((SYMBOLS_PER_SLOT, 12 * carrier.n_rb), np.complex64)
        grid[pilots.symbols[0], pilots.subcarriers[0]] = pilots.values[0, 0]
        wanted = scipy.fft.fft(carrier.modulate(grid), samples.shape[1])
        power = np.sum(np.abs(scipy.fft.ifft(spectra * wanted.conj())) ** 2, axis=0)
        first = start + round(int(power.argmax()) * slots.step)
        back = max(int((first + length / 2 - slots.described.first_sample) // length), 0)
        number, sample = (slot - back) % count, round(first - back * length)
        change = f'"slot": {number} and "first_sample": {sample}{given.change}'
        yield replace(given, change=change, grid=slots.grid((slot, first)), slot=slot)


def _likeliest(trials: Iterable[_Trial]) -> list[_Trial]:
    """Return those whose DM-RS fits about as well as the best one's, in their order."""
    found = [(score, trial) for trial in trials if (score := trial.match()) > _FOUND]
    best = max((score for score, _ in found), default=0)
    return [trial for score, trial in found if score > 0.7 * best][:_MOST_DECODED]


def _required_db(grant: Grant) -> float:
    bits = 8 * grant.tb_size / (grant.n_data * grant.n_layers)
    return 10 * math.log10(2**bits - 1) + _CODING_GAP_DB


def likely_cause(slots: Slots) -> str:
    """Say why no transport block passes. There must be a slot that has grants."""
    described = slots.described
    places = [place for place in slots.places() if described.schedule.at(place[0])][:20]
    powers = [np.nansum(np.abs(slots.grid(place).astype(complex)) ** 2) for place in places]
    if not max(powers) > 0:
        return "The slots that have grants are empty: all their values are 0 or not a number."
    place = next(p for p, power in zip(places, powers, strict=True) if power >= max(powers) / 2)
    grants = described.schedule.at(place[0])
    given = _Trial("", slots.grid(place), grants, place[0], described.spacing_khz)

    moved: Iterable[_Trial]
    if isinstance(slots, RecordedSlots):
        moved = chain(_other_carriers(given, slots, place), _other_timing(given, slots, place[1]))
    else:
        change = "the grid's conjugate (in MATLAB, .' transposes without it)"
        moved = [replace(given, change=change, grid=given.grid.conj())]
    match, likely = given.match(), _likeliest(chain(_other_dmrs(given, described.slot), moved))
    if match < _FOUND and not likely and isinstance(slots, RecordedSlots):
        likely = _likeliest(  # a radio that is not locked to the cell has both wrong
            trial
            for change, other in _retuned(slots, place[1]).items()
            for trial in _other_timing(replace(given, change=f", and {change}"), other, place[1])
        )
    absent = match < _FOUND and any(grant.rb_size > 3 for grant in grants)
    for trial in [*likely, *(() if absent else _other_data(given))]:
        if trial.decodes():
            return f"It decodes with {trial.change}."
    if match < _FOUND and likely:
        return f"The DM-RS is not where the grants say. It is found with {likely[0].change}."
    if match < _FOUND:
        return (
            "No DM-RS of these grants is found. Check dmrs_scrambling_id, dmrs_symbols, dmrs_ports "
            "and the PRBs, and that the signal is a PUSCH without transform precoding"
            + (", centred in the recording." if isinstance(slots, RecordedSlots) else ".")
        )
    block = max(given.blocks(), key=lambda block: block.sinr_db - _required_db(block.grant))
    needed = _required_db(block.grant)
    found = f"The DM-RS is found, and rnti {block.grant.rnti} has an SINR of {block.sinr_db:.1f} dB"
    phases = ' A wrong "frequency" has this effect too.' * isinstance(slots, RecordedSlots)
    if block.sinr_db < needed:
        return (
            f"{found}, where its MCS needs about {needed:.0f} dB. The signal is too weak, or a "
            f"user on the same PRBs is missing from the grants.{phases}"
        )
    return (
        f"{found}, which is enough for its MCS. Check rnti, data_scrambling_id, tb_size and the "
        f"allocation. A PUSCH with UCI, PT-RS or frequency hopping cannot be decoded.{phases}"
    )
