"""What is likely wrong with a recording in which little or nothing decodes.

A wrong setting is found by trial: the loudest stretches are decoded again with others.
"""

from __future__ import annotations

import dataclasses
import itertools
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..files.recordings.antennas import Antennas
from ..files.recordings.raw import FORMATS, RawFile
from . import frame
from .frame import SAMPLE_RATE, Frame
from .receiver import MAX_ANTENNAS, receive
from .survey import STRETCH, Survey
from .tuning import EDGE, LOWEST_RATE, Tuner, Tuning

# The rates in MS/s that common radios' clocks give.
_RATES = (20, 25, 40, 30.72, 50, 61.44, 23.04, 30, 32, 100 / 3, 56, 60, 80, 100, 22, 24, 28, 200)
_MARGIN = 1 << 13  # samples on both sides of a stretch, for frames that lie across its ends
_CHECKED = (None, frame.WIDE, frame.TOO_MANY_STREAMS)  # the reasons of frames that passed a CRC
_UNCHECKED = (frame.FAILED_FCS, frame.CUT_SHORT)  # those that another signal often gets by chance
_SAME_RATE = 0.003
_FILLED = 0.6  # of the band
_SHORTEST = 480  # samples of an acknowledgement
_CLIPPED = 0.003  # of the values in a loud stretch; Gaussian ones clipped at 3 sigma
_DEAD = 1e-4  # of the strongest antenna's power


class Tally:
    """The frames whose headers were read, counted as they come."""

    def __init__(self) -> None:
        self.decoded = 0
        self.reasons: Counter[str] = Counter()
        self.most_streams = 0  # of the frames that had more than there are antennas
        self.failed_snr_db = 0.0  # the sum, over the frames that failed their FCS

    def add(self, received: Frame) -> None:
        """Count a frame."""
        if received.reason is None:
            self.decoded += 1
            return
        self.reasons[received.reason] += 1
        if received.reason == frame.TOO_MANY_STREAMS:
            self.most_streams = max(self.most_streams, received.streams or 0)
        elif received.reason == frame.FAILED_FCS:
            self.failed_snr_db += received.snr_db

    @property
    def is_poor(self) -> bool:
        """Whether at most one in five of the frames that could be tried was decoded."""
        return 4 * self.decoded <= self.reasons[frame.FAILED_FCS]


def skipped(tally: Tally, antennas: int) -> Iterator[str]:
    """Yield what the user can do about the frames that were skipped."""
    if count := tally.reasons[frame.TOO_MANY_STREAMS]:
        yield (
            f"{count} frames have more streams than the recording has antennas ({antennas}). "
            f"Record {tally.most_streams} antennas at once, and give all their files."
        )
    if count := tally.reasons[frame.WIDE]:
        yield f"{count} frames are wider than 20 MHz. Set the access point's channel to 20 MHz."
    if count := tally.reasons[frame.LATER_FORMAT]:
        yield f"{count} frames are 802.11ax or later. Set the access point to 802.11n or ac."


def _levels(recording: Antennas, survey: Survey) -> Iterator[str]:
    if survey.not_finite:
        yield f"{survey.not_finite} samples are not finite. Check the sample format."
        return
    for number, (samples, power) in enumerate(zip(survey.loudest, survey.power, strict=True)):
        name = f"Antenna {number + 1}" if recording.channels > 1 else "The recording"
        parts = np.abs(samples.view(float))
        clipped = np.mean(parts >= 0.99 * parts.max())
        if power <= _DEAD * survey.power.max():
            yield f"{name} is silent. Check its cable, its port and its gain."
        elif min(samples.real.var(), samples.imag.var()) < _DEAD * samples.var():
            yield f"{name} has I or Q alone. Record complex samples."
        elif len(np.unique(parts[: 1 << 14])) <= 4:
            yield f"{name} uses only the lowest bits of its samples. Raise the radio's gain."
        elif clipped > _CLIPPED and clipped * len(parts) > 20:
            yield (
                f"{name} is clipped: {clipped:.1%} of its values are at the limit where it is "
                "loudest. Lower the radio's gain."
            )


def _tunings(given: Tuning, survey: Survey) -> Iterator[Tuning]:
    """Yield the settings that are worth a trial, the likeliest first."""
    yield given
    rates, band = [1e6 * rate for rate in _RATES], survey.band
    if seen := survey.sample_rate:  # which is good to about 0.1%
        near = [rate for rate in rates if abs(rate / seen - 1) < _SAME_RATE]
        rounded = [round(seen, digits) for digits in (-6, -5, -4)]
        rates = [] if abs(given.sample_rate / seen - 1) < _SAME_RATE else near + rounded + rates
    for rate in dict.fromkeys([given.sample_rate, *rates]):
        if rate < LOWEST_RATE:
            continue
        offsets = [0.0]
        if band and (
            rate == given.sample_rate or 0.7 < (band[1] - band[0]) * rate / EDGE / 2 < 1.2
        ):
            # Channels lie whole megahertz from a radio's frequency, as a rule.
            sign = -1 if given.swap_iq else 1
            centres = (sum(band) / 2 * rate, band[0] * rate + EDGE, band[1] * rate - EDGE)
            offsets += [
                sign * (round(centre, -6) + step) for step in (0, -1e6, 1e6) for centre in centres
            ]
            offsets.append(sign * round(centres[0], -5))
        for offset in dict.fromkeys(offsets):
            if abs(offset) <= (tuning := Tuning(rate, offset + 0.0, given.swap_iq)).widest_offset:
                yield tuning


def _found(recording: Antennas, tuning: Tuning, firsts: list[int]) -> int:
    """Count the frames in some stretches that a checksum vouches for."""
    tuner, count = Tuner(recording, tuning), 0
    for first in firsts:
        start = max(int(first / tuner.step) - _MARGIN, 0)
        stop = min(int((first + STRETCH) / tuner.step) + _MARGIN, tuner.length)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frames = receive(tuner.read(start, stop - start), "mmse")
        count += sum(each.reason in _CHECKED for each in frames)
    return count


def _megahertz(hertz: float) -> str:
    return f"{hertz / 1e6:.8g}"


def _changes(given: Tuning, better: Tuning) -> Iterator[tuple[str, str]]:
    """Yield each difference, as its cause and its option."""
    if better.sample_rate != given.sample_rate:
        rate = _megahertz(better.sample_rate)
        cause = f"the sample rate is {rate} MS/s, not {_megahertz(given.sample_rate)}"
        yield cause, f"--sample-rate {rate}e6"
    if better.offset != given.offset:
        offset = _megahertz(better.offset)
        yield f"the channel lies {offset} MHz from the centre", f"--offset {offset}e6"
    if better.swap_iq != given.swap_iq:
        swapped = "I and Q are swapped", "--swap-iq"
        yield swapped if better.swap_iq else ("I and Q are not swapped", "no --swap-iq")


def _better_tuning(recording: Antennas, given: Tuning, survey: Survey) -> Tuning | None:
    def mirrored(tuning: Tuning) -> Tuning:
        return dataclasses.replace(tuning, offset=0.0 - tuning.offset, swap_iq=not tuning.swap_iq)

    least = 2 * _found(recording, given, survey.firsts)
    for tuning in dict.fromkeys(_tunings(given, survey)):
        for trial in (tuning, mirrored(tuning)):
            if _found(recording, trial, survey.firsts) > least:
                return trial
    return None


def _raw_files(recording: Antennas) -> list[RawFile]:
    """Return the files if all are raw. SigMF says for itself how it is to be read."""
    raws = [part for part in recording.parts if isinstance(part, RawFile)]
    return raws if len(raws) == len(recording.parts) else []


def _reopened(raws: list[RawFile], sample_format: str, interleaved: int) -> Antennas:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Antennas([raw.path for raw in raws], sample_format, interleaved)


def _interleaving(recording: Antennas, given: Tuning, survey: Survey) -> int | None:
    """Return the number of antennas in each file, if another one is better.

    One antenna at twice the rate decodes as two as well, but leaves half of the band empty.
    """
    if not (raws := _raw_files(recording)) or not survey.band or np.ptp(survey.band) < _FILLED:
        return None
    used, least = raws[0].channels, 2 * _found(recording, given, survey.firsts)
    for count in range(1, MAX_ANTENNAS // len(raws) + 1):
        firsts = [first * used // count for first in survey.firsts]
        if count != used and _found(_reopened(raws, raws[0].format, count), given, firsts) > least:
            return count
    return None


def _readings(recording: Antennas) -> Iterator[tuple[Antennas, list[tuple[str, str]]]]:
    """Yield the recording in the formats that it may have, each with what would be changed."""
    yield recording, []
    if not (raws := _raw_files(recording)):
        return
    used = raws[0].format
    likely = raws[0].apparent_format, f"{used}_be", used.removesuffix("_be")
    for other in FORMATS:
        if other != used and (other in likely or raws[0].guessed):
            change = f"the samples are {other}, not {used}", f"--sample-format {other}"
            yield _reopened(raws, other, raws[0].channels), [change]


def _signal(survey: Survey, given: Tuning, tally: Tally) -> str:
    """Describe what is there, where no setting helps."""
    if (seen := survey.sample_rate) and abs(seen / given.sample_rate - 1) > 3 * _SAME_RATE:
        mend = "Give the exact --sample-rate" if seen > LOWEST_RATE else "Record at 20 MS/s or more"
        return f"The symbols are those of Wi-Fi sampled at about {seen / 1e6:.1f} MS/s. {mend}."
    low, high = (edge * given.sample_rate / 1e6 for edge in survey.band or (0, 0))
    lies = f"The strongest signal lies from {low:.1f} to {high:.1f} MHz"
    if high - low > 30:
        return (
            f"{lies}: a wider channel, or several. Choose 20 MHz of it with --offset, and set the "
            "access point's channel to 20 MHz."
        )
    if seen and survey.band and abs((low + high) / 2 - given.offset / 1e6) > 2:
        return f"{lies}, off centre. Tune the radio to the middle of the channel."
    # One or two can be chance, as a legacy header has a single parity bit.
    if (failed := tally.reasons[frame.FAILED_FCS]) > 2:
        return (
            f"{failed} frames failed their FCS, at a mean SNR of {tally.failed_snr_db / failed:.0f}"
            " dB. The lowest rate needs about 5 dB, and the highest over 30. Move closer, and check"
            " the radio's gain and frequency, and that it lost no samples."
        )
    if survey.band is None:
        return (
            "Nothing stands out from the noise. Check the antenna, the gain and the radio's "
            "frequency, and record for longer than the 0.1 s between beacons."
        )
    return (
        f"{lies}, and no frame in it decodes. A Wi-Fi channel is 17 or 18 MHz wide. Check the "
        "radio's frequency and --sample-rate. 802.11b, in which many 2.4 GHz networks send "
        "beacons, is not decoded."
    )


def diagnose(recording: Antennas, given: Tuning, tally: Tally) -> list[str]:
    """Return the likely causes of a poor tally, each with its mend."""
    if recording.length < _SHORTEST * given.sample_rate / SAMPLE_RATE:
        return [f"The recording has {recording.length} samples, too few for a frame."]
    survey = Survey(recording)
    if not (survey.power.any() or survey.not_finite):
        return ["The recording is silent: all its samples are the same. Check the radio's set-up."]
    if count := _interleaving(recording, given, survey):
        held = "one antenna" if count == 1 else f"{count} antennas, sample by sample"
        return [f"A file holds {held}. A trial found frames with --interleaved {count}"]
    for reading, changes in _readings(recording):
        surveyed = survey if reading is recording else Survey(reading)
        if changes and _found(reading, given, surveyed.firsts):
            better: Tuning | None = given
        else:
            better = _better_tuning(reading, given, surveyed)
        if better:
            causes, options = zip(*itertools.chain(changes, _changes(given, better)), strict=True)
            cause = ", and ".join(causes)
            return [f"{cause[0].upper()}{cause[1:]}. A trial found frames with {' '.join(options)}"]
    levels = list(_levels(recording, survey))
    unchecked = sum(tally.reasons[reason] for reason in _UNCHECKED)
    were_skipped = tally.reasons.total() > 2 * unchecked
    return levels if levels or were_skipped else [_signal(survey, given, tally)]
