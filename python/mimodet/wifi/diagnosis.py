"""Says what is wrong with a recording in which little or nothing decodes, and what mends it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..files.recordings.iq import IqRecording, apparent_format
from ..files.recordings.stream import format_name
from . import corrections, frame, trials
from .frame import SAMPLE_RATE, Frame
from .measurements import Measurements, strongest_segments
from .receiver import MAX_ANTENNAS
from .trials import SAME_RATE, Trial
from .tuning import LOWEST_RATE, Tuning

# The standard's minimum sensitivities (17.3.10.2, 21.3.18.1) over a noise floor of -91 dBm.
_LEGACY_SNR_DB = (9, 10, 12, 14, 17, 21, 25, 26)
_LATER_SNR_DB = (9, 12, 14, 17, 21, 25, 26, 27, 32, 34)
_DB_A_STREAM = 3
_SHORTEST = 480  # samples of an acknowledgement
_CLIPPED = 0.003  # of the values in a strong segment; Gaussian ones clipped at 3 sigma
_DEAD = 1e-4  # of the strongest antenna's power
_EDGE = 0.47  # cycles per sample; a signal that reaches this goes on outside the recording
_FOLLOWED = 32  # MPDUs whose repeats are noted


class PpduCounts:
    """The PPDUs whose signal fields were read, counted as they come."""

    def __init__(self, checks_fcs: bool) -> None:
        self.checks_fcs, self.decoded = checks_fcs, 0
        self.formats: set[str] = set()  # of those
        self.reasons: Counter[str] = Counter()
        self.most_streams = 0  # of the PPDUs that had more than there are antennas
        self.snr_db = self.needed_db = 0.0  # the sums, over the PPDUs that failed their FCS
        self.starts: dict[bytes, list[int]] = {}  # of the first few MPDUs and their repeats

    def add(self, ppdu: Frame) -> None:
        """Count a PPDU."""
        if (reason := ppdu.reason) is None:
            self.decoded += 1
            self.formats.add(ppdu.format)
            if ppdu.mpdus[0] in self.starts or len(self.starts) < _FOLLOWED:
                starts = self.starts.setdefault(ppdu.mpdus[0], [])
                starts += [ppdu.start] * (len(starts) <= MAX_ANTENNAS)
            return
        self.reasons[reason] += 1
        if reason == frame.TOO_MANY_STREAMS:
            self.most_streams = max(self.most_streams, ppdu.streams or 0)
        elif reason == frame.FAILED_FCS:
            table = _LEGACY_SNR_DB if ppdu.format == "legacy" else _LATER_SNR_DB
            self.needed_db += table[(ppdu.mcs or 0) % (8 if ppdu.format == "ht" else 10)]
            self.needed_db += _DB_A_STREAM * ((ppdu.streams or 1) - 1)
            self.snr_db += ppdu.snr_db

    @property
    def mostly_failed(self) -> bool:
        """Whether at most half of the PPDUs that could be tried were decoded."""
        return self.decoded <= self.reasons[frame.FAILED_FCS]

    @property
    def has_losses(self) -> bool:
        """Whether most failed, or more than one PPDU in ten failed."""
        return self.mostly_failed or self.decoded < 9 * (self.reasons[frame.FAILED_FCS] - 1)


def _copies(counts: PpduCounts, length: float) -> int | None:
    """Return N if most MPDUs come again after each Nth of the recording."""
    for count in range(MAX_ANTENNAS, 1, -1):
        gaps = [np.diff(starts) for starts in counts.starts.values() if len(starts) == count]
        evenly_spaced = sum(abs(each - length / count).max() < 8 for each in gaps)
        if evenly_spaced > max(len(counts.starts) / 2, 1):
            return count
    return None


def _remarks(recording: IqRecording, given: Tuning, counts: PpduCounts) -> Iterator[str]:
    """Yield what the user can do about the PPDUs that were skipped, or that are suspect."""
    if count := counts.reasons[frame.TOO_MANY_STREAMS]:
        if trial := trials.more_antennas(recording, given, strongest_segments(recording)):
            yield corrections.describe(recording, given, trial, counts.checks_fcs)
            return
        yield (
            f"{count} frames have more streams than the recording has antennas "
            f"({recording.channels}). Record {counts.most_streams} antennas at once, and give all "
            "their files."
        )
    if copies := _copies(counts, recording.length / given.oversampling):
        yield (
            f"The MPDUs come {copies} times, at equal intervals. If a file holds {copies} antennas "
            f"one after another, give --concatenated {copies}"
        )
    if count := counts.reasons[frame.WIDE]:
        yield f"{count} frames are wider than 20 MHz. Set the access point's channel to 20 MHz."
    if count := counts.reasons[frame.LATER_FORMAT]:
        yield f"{count} frames are 802.11ax or later. Set the access point to 802.11n or ac."
    if given.width < SAMPLE_RATE and counts.formats - {"legacy"}:
        yield (
            f"802.11n and ac have no {given.width / 1e6:g} MHz channels, so the rate is likely "
            f"wrong, and the times with it. Give --sample-rate {given.oversampling * 20:.8g}e6"
        )


def _levels(measured: Measurements) -> Iterator[str]:
    if measured.not_finite > 0.001:
        yield f"{measured.not_finite:.1%} of the samples are not finite. Check what wrote the file."
        return
    if measured.is_real:
        yield (
            "The values are those of one real signal, as when MATLAB's fwrite drops the imaginary "
            "part, or I and Q have a file each. Write I and Q in turn, to one file. If all of Q "
            "follows all of I, give --planar"
        )
        return
    powers = measured.samples.var(axis=1)
    for number, (samples, power) in enumerate(zip(measured.samples, powers, strict=True)):
        name = f"Antenna {number + 1}" if len(powers) > 1 else "The recording"
        parts = np.abs(samples.view(float))
        # A constant envelope is often near its peak too, but as often just below.
        clipped, near = (np.mean(parts >= share * parts.max()) for share in (0.99, 0.98))
        if power <= _DEAD * powers.max():
            yield f"{name} is silent. Check its cable, its port and its gain."
        elif min(samples.real.var(), samples.imag.var()) < _DEAD * power:
            yield f"{name} has I or Q alone. Record complex samples."
        elif len(np.unique(parts[: 1 << 14])) <= 4 and clipped < 0.9:
            yield f"{name} uses only the lowest bits of its samples. Raise the radio's gain."
        elif clipped > max(_CLIPPED, 20 / len(parts), 0.8 * near):
            yield (
                f"{name} is clipped: {clipped:.1%} of its values are at the limit where it is "
                "strongest. Lower the radio's gain."
            )


def _failures(counts: PpduCounts) -> str:
    failed = counts.reasons[frame.FAILED_FCS]
    snr_db, needed_db = counts.snr_db / failed, counts.needed_db / failed
    text = f"{failed} frames failed their FCS, at a mean SNR of {snr_db:.0f} dB"
    if snr_db < needed_db:
        return (
            f"{text}, and their rates need up to {needed_db:.0f} dB. Move closer, or raise the "
            "radio's gain."
        )
    return (
        f"{text}, which is enough for their rates. So they were damaged after the preamble: check "
        "that the radio lost no samples, that its gain is fixed, that the sample rate is exact, "
        "and that nothing interferes."
    )


def _signal(measured: Measurements, given: Tuning, counts: PpduCounts) -> str:
    """Describe what is there, where no setting helps."""
    seen, megahertz = measured.sample_rate, given.sample_rate / 1e6
    fits = seen and abs(seen / SAMPLE_RATE / given.oversampling - 1) < 3 * SAME_RATE
    low, high = measured.band or (0, 0)
    lies = f"The strongest signal lies from {low * megahertz:.1f} to {high * megahertz:.1f} MHz"
    if seen and not fits and seen < LOWEST_RATE * SAMPLE_RATE:
        return (
            f"The symbols are those of Wi-Fi sampled at about {seen / 1e6:.1f} MS/s. Record at 20 "
            "MS/s or more."
        )
    if fits and (low < -_EDGE) != (high > _EDGE) and abs(low + high) > 0.2:
        return f"{lies}, off centre. Tune the radio to the middle of the channel."
    # One or two can be chance, as L-SIG has a single parity bit.
    if counts.reasons[frame.FAILED_FCS] > (0 if fits else 2):
        return _failures(counts)
    if fits and counts.reasons[frame.CUT_SHORT]:
        return "The recording ends within a frame. Record for longer."
    if fits:
        return (
            "There are Wi-Fi symbols, but no preamble could be read. The signal is too weak or "
            "distorted, or the recording is shorter than a frame."
        )
    if megahertz < LOWEST_RATE * 20:
        return (
            f"{megahertz:.8g} MS/s holds only channels of {given.width / 1e6:g} MHz, and there is "
            "none. For ordinary Wi-Fi, record at 20 MS/s or more."
        )
    if seen:
        return (
            f"{lies}. It is OFDM with {seen * 3.2 / given.sample_rate:.3g} us symbols, where Wi-Fi "
            "has 3.2 us, and it has no Wi-Fi preamble at any sample rate."
        )
    if measured.band is None:
        return (
            "Nothing stands out from the noise. Check the antenna, the gain and the radio's "
            "frequency, and record for longer than the 0.1 s between beacons."
        )
    if given.is_assumed and high - low > 0.75:
        return (
            "The strongest signal fills the recording's band, and shows no OFDM symbols at 8 MS/s "
            "or more. If the radio ran slower, as an RTL-SDR does, record at 20 MS/s or more. "
            "Otherwise it may be 802.11b, which is not decoded."
        )
    return (
        f"{lies}, and it is not OFDM. It may be Bluetooth, or 802.11b, in which many 2.4 GHz "
        "networks send beacons. Neither is decoded; record an 802.11a/g/n/ac transmission."
    )


def _causes(recording: IqRecording, given: Tuning, counts: PpduCounts) -> tuple[list[str], bool]:
    """Return the causes of the losses, each with its mend, and whether it was misread.

    Other tunings and layouts are searched for only if most PPDUs failed, since that takes seconds.
    """
    likeliest = recording.in_likeliest_format()
    if likeliest.length < _SHORTEST * given.oversampling:
        return [f"The recording has {recording.length} samples, too few for a frame."], False
    positions = strongest_segments(likeliest)
    measured = Measurements(likeliest, positions)
    if not (measured.samples.var(axis=1).any() or measured.not_finite):
        return ["The recording is silent: all its samples are the same. Check the radio."], False
    if counts.mostly_failed:
        trial = trials.best_trial(likeliest, given, measured, positions)
    else:
        trial = None if likeliest is recording else Trial(likeliest, given, measured.centres)
    centres = [centre * recording.length // likeliest.length for centre in measured.centres]
    as_given = Trial(recording, given, centres)
    if trial and trial.beats(as_given, 1.5 if likeliest is recording else 1):
        return [corrections.describe(recording, given, trial, counts.checks_fcs)], True
    failed = counts.reasons[frame.FAILED_FCS] + counts.reasons[frame.CUT_SHORT]
    causes = list(_levels(measured))
    if counts.mostly_failed and not causes and counts.reasons.total() <= 2 * failed:
        causes.append(_signal(measured, given, counts))
    if counts.checks_fcs and as_given.without_fcs:
        others = causes * (as_given.failed > as_given.without_fcs)
        return [corrections.describe(recording, given, as_given, True), *others], False
    if not counts.decoded and (changes := list(corrections.layout_changes(recording, likeliest))):
        cause, options = (" and ".join(each) for each in zip(*changes, strict=True))
        causes.insert(0, f"It seems that {cause}: give {options}. Even so, nothing decodes.")
    return causes, False


def advice(recording: IqRecording, given: Tuning, counts: PpduCounts) -> list[str]:
    """Return what is wrong with a recording that gave these counts, each with its mend."""
    apparent = [apparent_format(stream) for stream in recording.streams]
    if len(set(apparent)) > 1:  # no option helps, since each serves all the files
        return [
            f"{stream.data.name} is read as {format_name(stream.part)}, and its bytes suggest "
            f"{looks[0]}{', out of step by some bytes' * bool(looks[1])}. Correct its ending or "
            "its metadata, or copy it again."
            for stream, looks in zip(recording.streams, apparent, strict=True)
            if looks
        ]
    is_suspect = counts.has_losses or apparent[0]
    causes, was_misread = _causes(recording, given, counts) if is_suspect else ([], False)
    return causes if was_misread else [*causes, *_remarks(recording, given, counts)]
