"""Finds how a recording should have been read, by decoding its strongest segments in other ways."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.recordings.iq import IqRecording
from . import frame
from .frame import SAMPLE_RATE, Frame
from .measurements import Measurements
from .receiver import MAX_ANTENNAS
from .tuning import LOWEST_RATE, OCCUPIED, Tuning, baseband
from .unchecked import UncheckedReceiver

# In MS/s: the rates that are tried blindly, and what USRPs give when they are asked for round ones.
_RATES = (20, 25, 40, 30.72, 50, 61.44, 23.04, 30, 32, 100 / 3, 56, 60, 80, 100, 22, 24, 28, 200)
_CLOCKS = (122.88, 125, 153.6, 184.32, 245.76, 250)
_COMMON = [1e6 * rate for rate in _RATES]
_DIVIDED = [round(1e6 * c / round(c / asked)) for c in _CLOCKS for asked in (20, 25, 40, 50)]
SAME_RATE = 0.003  # a measured rate is this close to the true one
_RATE_STEP = 150e-6  # the receiver follows a clock that is off by half of this
_STEPS = range(-12, 13)
_REACH = 3 << 14  # samples on both sides of a segment's middle; 1500 bytes at 6 Mbit/s are fewer
_FILLED = 0.6  # of the band
_BETTER_DB = 3


def is_certain(ppdu: Frame) -> bool:
    """Tell whether a CRC vouches for a PPDU. The one parity bit of L-SIG passes by chance."""
    return ppdu.format != "legacy" or bool(ppdu.mpdus)


def decode(recording: IqRecording, tuning: Tuning, first: int, stop: int) -> list[Frame]:
    """Return the PPDUs in a part of a recording."""
    receiver = UncheckedReceiver(recording.channels)
    pieces = baseband(recording, tuning, first, stop)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [ppdu for piece in pieces for ppdu in receiver.receive(piece)] + receiver.finish()


class Trial:
    """One way to read a recording, and what it gives around some of its samples.

    Attributes:
        decoded: The PPDUs whose data is free of errors, of which `without_fcs` have no FCS.
        headers: Those, and the PPDUs whose signal field passed a CRC.

    """

    def __init__(self, recording: IqRecording, tuning: Tuning, centres: Sequence[int]) -> None:
        self.recording, self.tuning, self.centres = recording, tuning, centres
        self.ppdus: list[Frame] = []
        reach, spans = round(_REACH * tuning.oversampling), [[0, 0]]
        for centre in centres:
            if centre - reach > spans[-1][1]:
                spans.append([centre - reach, 0])
            spans[-1][1] = min(centre + reach, recording.length)
        for first, stop in spans:
            self.ppdus += decode(recording, tuning, first, stop) if stop else []
        self.decoded = [ppdu for ppdu in self.ppdus if ppdu.mpdus]
        self.headers = list(filter(is_certain, self.ppdus))
        self.without_fcs = sum(bool(ppdu.psdu) for ppdu in self.ppdus)
        self.failed = sum(ppdu.reason == frame.FAILED_FCS for ppdu in self.ppdus)

    def retuned(self, **changes: float) -> Trial:
        """Try the same samples with another sample rate or offset."""
        return Trial(self.recording, replace(self.tuning, **changes), self.centres)  # type: ignore[arg-type]

    def beats(self, other: Trial, factor: float = 1) -> bool:
        """Tell whether this gives over `factor` times as much as another."""
        if self.decoded or other.decoded:
            return len(self.decoded) > factor * len(other.decoded)
        return len(self.headers) > factor * len(other.headers)

    @property
    def snr_db(self) -> float:
        """The mean over `headers`."""
        return sum(ppdu.snr_db for ppdu in self.headers) / max(len(self.headers), 1)


def _rates(given: Tuning, measured: Measurements, blindly: bool) -> list[float]:
    """Return the rates at which the samples may be a 20 MHz channel, the likeliest first."""
    own = [given.oversampling * SAMPLE_RATE, *(given.sample_rate * factor for factor in (1, 2, 4))]
    if not (seen := measured.sample_rate):
        return own + _COMMON if blindly else own[:1]
    known = [*own, *_COMMON, *_DIVIDED, round(seen, -6)]
    near = [rate for rate in known if abs(rate / seen - 1) < SAME_RATE]
    near.append(round(seen, -5 if abs(round(seen, -5) / seen - 1) < SAME_RATE / 4 else -3))
    return near[:1] if near[0] == own[0] or not blindly else near + own[:1] + _COMMON


def _tunings(given: Tuning, measured: Measurements, blindly: bool) -> Iterator[Tuning]:
    """Yield the tunings for a 20 MHz channel that are worth a trial, the likeliest first."""
    edge = OCCUPIED * SAMPLE_RATE / 2
    for number, rate in enumerate(dict.fromkeys(_rates(given, measured, blindly))):
        offsets = [given.offset * SAMPLE_RATE / given.width, 0.0]
        low, high = (rate * each for each in measured.band or (0, 0))
        is_likely = not number and (blindly or measured.sample_rate)
        if high > low and (is_likely or (blindly and 1.4 < (high - low) / edge < 2.4)):
            centres = [round(each, -6) for each in ((low + high) / 2, low + edge, high - edge)]
            offsets += [centre + step for step in (0, -1e6, 1e6) for centre in centres]
        if is_likely and rate < 2 * SAMPLE_RATE:  # a channel may reach over the recording's edge
            offsets += [sign * 1e6 * megahertz for megahertz in range(1, 6) for sign in (1, -1)]
        tunings = (Tuning(rate, offset + 0.0) for offset in dict.fromkeys(offsets))
        yield from (tuning for tuning in tunings if tuning.is_possible)


def _first_with_ppdus(
    recording: IqRecording,
    given: Tuning,
    measured: Measurements,
    blindly: bool,
    known: Tuning | None,
) -> Trial | None:
    """Return the first tuning that finds a PPDU, as it is or with the spectrum mirrored."""
    mirrored = recording.rearranged(replace(recording.layout, swap_iq=not recording.layout.swap_iq))
    tunings = list(_tunings(given, measured, blindly and not known))
    if known:  # another layout has found the channel
        tunings = [
            replace(t, offset=sign * known.offset + 0.0) for t in tunings[:1] for sign in (1, -1)
        ]
    for tuning in dict.fromkeys(tunings):
        for reading, offset in ((recording, tuning.offset), (mirrored, 0.0 - tuning.offset)):
            if (trial := Trial(reading, replace(tuning, offset=offset), measured.centres)).headers:
                return trial
    return None


def _other_layouts(recording: IqRecording, measured: Measurements) -> Iterator[dict[str, Any]]:
    """Yield changes that put the same numbers in another order."""
    layout, stream = recording.layout, recording.streams[0]
    size = stream.part.itemsize
    yield {"skip_bytes": layout.skip_bytes + (-size if layout.skip_bytes // size % 2 else size)}
    if layout.concatenated > 1:
        yield {"concatenated": 1}
    if layout.planar or measured.is_real:
        yield {"planar": not layout.planar}
    # One antenna at twice the rate decodes as two as well, but leaves half of the band empty.
    is_filled = measured.band is None or np.ptp(measured.band) > _FILLED
    most = MAX_ANTENNAS * stream.interleaved // recording.channels if is_filled else 1
    yield from ({"interleaved": n} for n in range(1, most + 1) if n != stream.interleaved)


def _refined(trial: Trial) -> Trial:
    """Take out the CFO that the receiver measured, and search for a rate that is not round."""
    cfo = np.median([ppdu.frequency_offset for ppdu in trial.headers])
    if abs(cfo) > 3e5:  # more than two crystals differ
        trial = trial.retuned(offset=round(trial.tuning.offset + float(cfo), -5))
    if not trial.failed or (rate := trial.tuning.sample_rate) in (*_COMMON, *_DIVIDED):
        return trial
    others = [trial.retuned(sample_rate=round(rate * (1 + _RATE_STEP * k), -2)) for k in _STEPS]
    most = max(len(other.decoded) for other in others)
    best = [other for other in others if len(other.decoded) == most]
    return best[len(best) // 2] if most > 1.1 * len(trial.decoded) else trial


def _is_better(trial: Trial, best: Trial) -> bool:
    """Compare two layouts. A wrong one may decode the lowest rates too, but with distortion."""
    is_interleaved = trial.recording.channels > best.recording.channels
    if is_interleaved and best.tuning.oversampling > 1.5 * trial.tuning.oversampling:
        return not best.beats(trial, 1.5)
    if trial.beats(best) or best.beats(trial):
        return trial.beats(best)
    return trial.snr_db > best.snr_db + _BETTER_DB


def best_trial(
    recording: IqRecording, given: Tuning, measured: Measurements, positions: Sequence[float]
) -> Trial | None:
    """Return the layout and tuning that decode the most, if any finds a PPDU."""
    best, base = _first_with_ppdus(recording, given, measured, True, None), recording
    for change in _other_layouts(recording, measured):
        other = base.rearranged(replace(base.layout, **change))
        # More antennas share the same samples, which leaves each a lower rate.
        shared = (
            best.tuning.oversampling * best.recording.channels if best and best.decoded else np.inf
        )
        if shared < LOWEST_RATE * other.channels:
            continue
        where = list({2 * p % 1 for p in positions}) if change.get("planar") else positions
        trial = _first_with_ppdus(
            other, given, Measurements(other, where), False, best.tuning if best else None
        )
        least = max(trial.failed, 1) if trial and change.get("planar") else 0  # I alone gives a few
        if trial and len(trial.decoded) > least and (not best or _is_better(trial, best)):
            best, base = trial, other
    return best and _refined(best)


def more_antennas(recording: IqRecording, given: Tuning, positions: list[float]) -> Trial | None:
    """Return the first split into consecutive antennas that decodes more spatial streams."""
    for count in range(2, MAX_ANTENNAS // recording.channels + 1):
        other = recording.rearranged(replace(recording.layout, concatenated=count))
        centres = sorted(round(count * position % 1 * other.length) for position in positions)
        trial = Trial(other, given, centres)
        if any((ppdu.streams or 0) > recording.channels for ppdu in trial.decoded):
            return trial
    return None
