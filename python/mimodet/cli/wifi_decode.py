"""The work of `mimodet wifi decode`."""

from __future__ import annotations

import contextlib
import shlex
import signal
import sys
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import click

from ..files import archives
from ..files.arrays.csi import CsiWriter
from ..files.packets import pcap
from ..files.recordings.antennas import Antennas
from ..files.recordings.raw import RawFile
from ..wifi import diagnosis
from ..wifi.frame import SAMPLE_RATE, Frame
from ..wifi.receiver import Receiver
from ..wifi.tuning import HIGHEST_RATE, LOWEST_RATE, Tuner, Tuning
from . import display

_ORDER = ("legacy", "ht", "vht", "he", "eht")


def checked_tuning(
    recording: Antennas, sample_rate: float | None, offset: float, swap: bool
) -> Tuning:
    """Return the options as a tuning, or refuse those under which no channel fits."""
    rate = sample_rate if sample_rate is not None else recording.sample_rate or SAMPLE_RATE
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        mend = "record at 20 MS/s or more" if 1e4 < rate < LOWEST_RATE else "give it in Hz, as 25e6"
        raise ValueError(
            f"the sample rate is {rate / 1e6:g} MS/s, and a 20 MHz channel needs "
            f"{LOWEST_RATE / 1e6:g} to {HIGHEST_RATE / 1e6:g}; {mend}"
        )
    tuning = Tuning(rate, offset, swap)
    if abs(offset) > tuning.widest_offset:
        raise ValueError(
            f"at {rate / 1e6:g} MS/s a whole channel lies within {tuning.widest_offset / 1e6:.3g} "
            f"MHz of the centre, and --offset is {offset / 1e6:g} MHz; it counts from the centre"
        )
    return tuning


def describe(recording: Antennas, tuning: Tuning, is_given: bool) -> str:
    """Say how the recording is read, and what of that is assumed."""
    raws = [part for part in recording.parts if isinstance(part, RawFile)]
    formats = dict.fromkeys(raw.format + " (by its look)" * raw.guessed for raw in raws)
    seconds, rate = recording.length / tuning.sample_rate, tuning.sample_rate / 1e6
    return (
        f"Reading {seconds:.4g} s from {recording.channels} antenna{'s' * (recording.channels > 1)}"
        f" as {' and '.join(formats) or 'SigMF'}, at {rate:.8g} MS/s"
        + ("" if is_given or recording.sample_rate else " (assumed)")
    )


class _Results:
    """Counts frames, and hands them to the files that were asked for."""

    def __init__(self, recording: Antennas, tuning: Tuning, step: float) -> None:
        self.capture: IO[bytes] | None = None
        self.csi: CsiWriter | None = None
        self.tally, self.mpdus = diagnosis.Tally(), 0
        self._recording, self._tuning, self._step = recording, tuning, step
        self._rows: dict[tuple[int, int, int], Counter[str]] = defaultdict(Counter)
        self._snr_db: dict[tuple[int, int, int], float] = defaultdict(float)

    def add(self, frame: Frame) -> None:
        self.tally.add(frame)
        self.mpdus += len(frame.mpdus)
        key = _ORDER.index(frame.format), frame.streams or 0, -1 if frame.mcs is None else frame.mcs
        self._rows[key].update(frames=1, good=int(bool(frame.mpdus)), mpdus=len(frame.mpdus))
        self._snr_db[key] += frame.snr_db

        sample = frame.start * self._step
        time = self._recording.nanoseconds(sample, self._tuning.sample_rate)
        if self.csi and frame.csi is not None:
            self.csi.add(frame.csi, time, frame.snr_db, len(frame.mpdus))
        if self.capture and frame.mpdus:
            centre = self._recording.frequency(sample)
            how = pcap.Reception(
                frame.format,
                frame.mcs or 0,
                frame.streams or 1,
                frame.short_gi,
                frame.ldpc,
                frame.stbc,
                snr_db=frame.snr_db,
                frequency=centre + self._tuning.offset if centre else None,
                microseconds=max(round(1e6 * sample / self._tuning.sample_rate), 0),
                aggregate=self.tally.decoded if frame.aggregated else None,
            )
            header = pcap.radiotap(how)
            self.capture.writelines(pcap.record(time, header, mpdu) for mpdu in frame.mpdus)

    def print(self) -> None:
        rows = []
        for key, counts in sorted(self._rows.items()):
            format, streams, mcs = _ORDER[key[0]], key[1] or "", "" if key[2] < 0 else str(key[2])
            if format == "legacy" and mcs:
                mcs += f" ({pcap.LEGACY_MBITS[key[2]]} Mbit/s)"
            numbers = (counts[name] for name in ("frames", "good", "mpdus"))
            snr_db = self._snr_db[key] / counts["frames"]
            rows.append((format, mcs, streams, *numbers, f"{snr_db:.0f} dB"))
        if rows:
            heads = "format", "MCS", "streams", "frames", "decoded", "MPDUs", "SNR"
            display.print_table(heads, rows, text_columns=2)
        if reasons := self.tally.reasons.most_common():
            click.echo(f"Not decoded: {'; '.join(f'{count} {why}' for why, count in reasons)}")


@contextlib.contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Turn a first Ctrl-C into an event, so that no output is cut within a frame."""
    event = threading.Event()

    def note(*_: object) -> None:
        event.set()
        signal.signal(signal.SIGINT, before)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, before)


def _receive(tuner: Tuner, receiver: Receiver, results: _Results) -> float:
    """Decode the recording, and return the share of it that was done before any Ctrl-C."""
    done = 0
    with _interruption() as interrupted, display.progress("decode") as update:
        for samples in tuner.pieces():
            done += samples.shape[1]
            frames = receiver.receive(samples)
            if is_last := done == tuner.length or interrupted.is_set():
                frames += receiver.finish()
            for frame in frames:
                results.add(frame)
            update(done / tuner.length, f"{results.mpdus} MPDUs")
            if is_last:
                break
    return done / tuner.length


def _save_csi(writer: CsiWriter, path: Path) -> None:
    shapes = writer.save()
    listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
    click.echo(f"Wrote the channels to {path}, as (matrices, antennas, streams): {listed}")
    if writer.left_out:
        click.echo(f"The last {writer.left_out} frames' channels did not fit its limit of 4 GiB")
    click.echo(
        f"Compare detectors on them: mimodet ber --channel-file {shlex.quote(str(path))} "
        "--detector zf,mmse,auto --constellation 64qam --snr 15:35:5 --out results/room"
    )


def decode(
    recording: Antennas,
    tuning: Tuning,
    receiver: Receiver,
    out: Path | None,
    csi: Path | None,
) -> None:
    """Decode, write the outputs and report. Where nothing decodes, raise the likely causes."""
    tuner = Tuner(recording, tuning)
    results = _Results(recording, tuning, tuner.step)
    results.csi = CsiWriter(csi) if csi else None
    with archives.replacing(out) if out else contextlib.nullcontext() as results.capture:
        if results.capture:
            results.capture.write(pcap.FILE_HEADER)
        share = _receive(tuner, receiver, results)
        results.print()
        advice = list(diagnosis.skipped(results.tally, recording.channels))
        if share == 1 and results.tally.is_poor:
            click.echo("Looking for what is wrong", err=True)
            advice = diagnosis.diagnose(recording, tuning, results.tally) + advice
        if share == 1 and not results.mpdus:
            raise ValueError("\n".join(["nothing was decoded.", *advice]))
        if not results.mpdus:
            raise click.Abort
    click.echo(
        f"Wrote {results.mpdus} MPDUs to {out}"
        if out
        else f"Decoded {results.mpdus} MPDUs; --out capture.pcap keeps them"
    )
    if csi and results.csi:
        _save_csi(results.csi, csi)
    for line in advice:
        click.echo(line)
    if share < 1:
        click.echo(f"Interrupted after {share:.0%} of the recording", err=True)
        sys.exit(130)
