"""Names the options by which a trial's reading of a recording differs from the user's."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ..files.recordings.iq import IqRecording
from ..files.recordings.stream import format_name
from .trials import Trial
from .tuning import WIDTHS, Tuning, widest_channel

_WIDTH_NAMES = {20e6: "", 10e6: ", as in 802.11p", 5e6: ", at a quarter of the clock"}
_NO_FCS = "frames that are free of errors have no valid FCS, as when a generator sends random bytes"

Change = tuple[str, str]  # a cause, and the option that mends it


def _mega(hertz: float) -> str:
    return f"{hertz / 1e6:.8g}"


def layout_changes(given: IqRecording, better: IqRecording) -> Iterator[Change]:
    """Yield the differences in how the bytes are taken as samples."""
    old, new, stream = given.layout, better.layout, better.streams[0]
    was, name = format_name(given.streams[0].part), format_name(stream.part)
    if name != was:
        source = {"SigMF": " as core:datatype says", "WAV": " as the header says"}
        told = "" if old.sample_format else source.get(stream.origin, "")
        yield f"the samples are {name}, not {was}{told}", f"--sample-format {name}"
    if new.skip_bytes != old.skip_bytes:
        cause = "a header or lost bytes have put I and Q out of step"
        yield cause, f"--skip-bytes {new.skip_bytes}"
    if (count := stream.interleaved) != given.streams[0].interleaved:
        held = "one antenna" if count == 1 else f"{count} antennas, sample by sample"
        is_described = count == 1 < stream.meta.channels
        mend = "core:num_channels set to 1" if is_described else f"--interleaved {count}"
        yield f"a file holds {held}", mend
    if (count := new.concatenated) != old.concatenated:
        held = f"holds {count} antennas," if count > 1 else "does not hold antennas"
        yield f"a file {held} one after another", f"--concatenated {count}"
    if new.planar != old.planar:
        planar = "all of I comes before all of Q", "--planar"
        yield planar if new.planar else ("I and Q alternate", "no --planar")


def _tuning_changes(given: Tuning, better: Tuning) -> Iterator[Change]:
    if better.sample_rate != given.sample_rate:
        rate = _mega(better.sample_rate)
        cause = f"the sample rate is {rate} MS/s, not {_mega(given.sample_rate)}"
        yield cause, f"--sample-rate {rate}e6"
    is_chosen = given.width != widest_channel(given.sample_rate)
    if better.width != (given.width if is_chosen else widest_channel(better.sample_rate)):
        width = _mega(better.width)
        cause = f"the channel is {width} MHz wide{_WIDTH_NAMES[better.width]}"
        yield cause, f"--channel-width {width}e6"
    if better.offset != given.offset:
        offset = _mega(better.offset)
        yield f"the channel lies {offset} MHz from the centre", f"--offset {offset}e6"


def _equivalents(given: Tuning, trial: Trial) -> list[Tuning]:
    """Return the tunings that give the trial's samples, the likeliest first.

    A 10 MHz channel at 20 MS/s is a 20 MHz channel at 40 MS/s, sample for sample.
    """
    found = trial.tuning
    widths = WIDTHS if all(ppdu.format == "legacy" for ppdu in trial.headers) else [found.width]
    scaled = [
        Tuning(found.oversampling * width, found.offset * width / found.width, width)
        for width in widths
    ]
    same_rate = [t for t in scaled if abs(t.sample_rate / given.sample_rate - 1) < 1e-9]
    same_rate = [replace(tuning, sample_rate=given.sample_rate) for tuning in same_rate]
    is_chosen = given.width != widest_channel(given.sample_rate)
    other_rate = [t for t in scaled if t.width == given.width and is_chosen] or scaled[:1]
    if same_rate and same_rate[0].width in (other_rate[0].width, given.width):
        return same_rate
    return other_rate + same_rate if given.is_assumed else same_rate + other_rate


def describe(recording: IqRecording, given: Tuning, trial: Trial, checks_fcs: bool) -> str:
    """Return the causes, and all the options that give what the trial gave."""
    likeliest, *others = _equivalents(given, trial)
    changes = [*layout_changes(recording, trial.recording), *_tuning_changes(given, likeliest)]
    if (swap := trial.recording.layout.swap_iq) != recording.layout.swap_iq:
        swapped = "I and Q are swapped, or the spectrum is mirrored", "--swap-iq"
        changes.append(swapped if swap else ("I and Q are not swapped", "no --swap-iq"))
    changes += [(_NO_FCS, "--no-fcs")] * (checks_fcs and trial.without_fcs > 0)
    causes, options = zip(*changes, strict=True)
    cause = ", and ".join(causes)
    text = f"{cause[0].upper()}{cause[1:]}. A trial found frames with {' '.join(options)}"
    for other in others:
        causes, options = zip(*_tuning_changes(given, other), strict=True)
        text += (
            f"\nThe samples are the same if instead {', and '.join(causes)}: {' '.join(options)}"
        )
    return text
