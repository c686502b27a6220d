"""Aligns antennas that start at different times, by the PPDUs that each has on its own."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..files.recordings.iq import IqRecording
from . import trials
from .frame import SAMPLE_RATE, Frame
from .modes import GUARD
from .tuning import Tuning, baseband
from .unchecked import UncheckedReceiver

_TOLERANCE = 6  # samples; paths and cyclic shifts move a PPDU's start by up to this
_ENOUGH = 8  # PPDUs in common, at which the search ends
_MOST_PIECES, _MOST_IN_ONE_FILE = 128, 8  # 1.7 s and 0.1 s at 20 MS/s
_MOST_COMPARED = 256
_SAME_CFO = 2e3  # Hz


class _Match(NamedTuple):
    """How an antenna compares with the reference."""

    lag: int  # how many samples later it has the same PPDUs
    common: int  # PPDUs
    cfo: float  # its CFO less the reference's, or 0 if that may be chance


def _match(reference: Sequence[Frame], other: Sequence[Frame]) -> _Match | None:
    """Let each pair of PPDUs that may be the same vote for its lag."""
    if not other:
        return None
    sides = reference[:: len(reference) // _MOST_COMPARED + 1], other
    (start, mode, content, cfo), theirs = (
        np.array([_identity(p) for p in side]).T for side in sides
    )
    is_unknown = np.outer(content, theirs[2]) == 0
    is_same = (content[:, None] == theirs[2]) & ~is_unknown
    rows, columns = np.nonzero((mode[:, None] == theirs[1]) & (is_same | is_unknown))
    if not len(rows):
        return None
    order = np.argsort(lags := theirs[0][columns] - start[rows])
    lags, cfos = lags[order], (theirs[3][columns] - cfo[rows])[order]
    # The CFO tells transmitters apart where the MPDUs do not.
    votes = np.cumsum([0, *(1 + (abs(cfos) < _SAME_CFO) + 2 * is_same[rows, columns][order])])
    centres = np.append(0, lags)
    low, high = (lags.searchsorted(centres + side * (_TOLERANCE + 0.5)) for side in (-1, 1))
    scores = votes[high] - votes[low]
    # A generator's repeated PPDUs fit at every multiple of their period.
    best = 0 if scores[0] > 0.6 * scores.max() else scores.argmax()
    lag, cfos = round(np.median(lags[low[best] : high[best]])), cfos[low[best] : high[best]]
    if best and len(cfos) < min(map(len, sides)) / 4:  # so few may be chance
        return None
    offset = float(np.median(cfos))
    is_real = abs(offset) > max(_SAME_CFO, 2 * np.median(abs(cfos - offset))) and len(cfos) > 3
    return _Match(lag * (abs(lag) > _TOLERANCE), len(cfos), offset * is_real)


def _identity(ppdu: Frame) -> tuple[float, ...]:
    mode = hash((ppdu.format, ppdu.mcs, ppdu.streams)) % 2**31
    return ppdu.start, mode, hash(ppdu.mpdus[0]) % 2**31 if ppdu.mpdus else 0, ppdu.frequency_offset


def _search(recording: IqRecording, tuning: Tuning) -> Iterator[tuple[list[list[Frame]], int]]:
    """Yield each antenna's PPDUs in ever more of the recording, and the samples searched."""
    receivers = [UncheckedReceiver(1) for _ in range(recording.channels)]
    found: list[list[Frame]] = [[] for _ in receivers]
    most, done = _MOST_PIECES if recording.streams[1:] else _MOST_IN_ONE_FILE, 0
    for number, piece in enumerate(itertools.islice(baseband(recording, tuning), most), 1):
        for ppdus, receiver, samples in zip(found, receivers, piece, strict=True):
            ppdus += filter(trials.is_certain, receiver.receive([samples]))
        done += piece.shape[1]
        if number.bit_count() == 1:
            yield found, done
    for ppdus, receiver in zip(found, receivers, strict=True):
        ppdus += filter(trials.is_certain, receiver.finish())
    yield found, done


def _distinct_mpdus(recording: IqRecording, tuning: Tuning, stop: int) -> int:
    ppdus = trials.decode(recording, tuning, 0, stop)
    return len({mpdu for ppdu in ppdus for mpdu in ppdu.mpdus})


def align(recording: IqRecording, tuning: Tuning) -> tuple[IqRecording, list[str]]:
    """Return the recording with its antennas aligned, and what the user should know of them."""
    if recording.channels == 1:
        return recording, []
    for found, done in _search(recording, tuning):
        reference = max(found, key=len)
        matches = [_match(reference, ppdus) for ppdus in found]
        searched = round(done * tuning.oversampling)
        if all(match and match.common >= _ENOUGH for match in matches):
            break
    sources, best, notes = recording.sources, found.index(reference), []
    names = [f"Antenna {k}" if s.channels > 1 else s.data.name for k, s in enumerate(sources, 1)]
    base = names[best]
    for name, source, ppdus, match in zip(names, sources, found, matches, strict=True):
        is_other_file = source is not sources[best]
        if is_other_file and not ppdus and len(reference) >= _ENOUGH:
            notes.append(f"No frame was found in {name}. Decode its file alone to learn why.")
        elif is_other_file and match and match.cfo:
            notes.append(
                f"{name} is tuned {abs(match.cfo) * tuning.width / SAMPLE_RATE / 1e3:.0f} kHz away "
                f"from {base}, so the two share no clock. Decode each file on its own, or record "
                "all antennas with one radio."
            )
        elif not match and len(ppdus) >= _ENOUGH / 2:
            notes.append(
                f"{name} and {base} have no frame in common in their first "
                f"{searched / tuning.sample_rate:.2g} s, and could not be aligned. Several files, "
                "or an array's rows, are taken as antennas; decode other recordings one at a time."
            )
    # A few weak PPDUs can suggest a small lag, which one file's channels are unlikely to have.
    lags = [
        match.lag if match and abs(match.lag) > GUARD * (source is sources[best]) else 0
        for source, match in zip(sources, matches, strict=True)
    ]
    if not any(lags):
        return recording, notes
    starts = [round((max(lags) - lag) * tuning.oversampling) for lag in lags]
    late = ", ".join(
        f"{name} starts {1e6 * start / tuning.sample_rate:.6g} us ({start} samples) late"
        for name, start in zip(names, starts, strict=True)
        if start
    )
    aligned = recording.rearranged(starts=starts)
    if not (after := _distinct_mpdus(aligned, tuning, searched + max(starts))):
        return recording, notes
    if after < _distinct_mpdus(recording, tuning, searched):
        return recording, [
            f"The antennas are not aligned, since less would decode: {late}.",
            *notes,
        ]
    return aligned, [f"Aligned the antennas: {late}.", *notes]
