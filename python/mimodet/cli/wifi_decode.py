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
from ..files.recordings.iq import IqRecording
from ..wifi import alignment, diagnosis
from ..wifi.frame import SAMPLE_RATE, Frame
from ..wifi.receiver import Receiver
from ..wifi.tuning import Tuning, baseband
from . import display

_ORDER = ("legacy", "ht", "vht", "he", "eht")


def _describe(recording: IqRecording, tuning: Tuning) -> str:
    """Say how the recording is read, and what of that is assumed."""
    seconds, rate = recording.length / tuning.sample_rate, tuning.sample_rate / 1e6
    narrow = {10e6: ", for a 10 MHz channel (802.11p)", 5e6: ", for a 5 MHz channel"}
    return (
        f"Reading {seconds:.4g} s from {recording.channels} antenna{'s' * (recording.channels > 1)}"
        f" as {recording.description}, at {rate:.8g} MS/s{' (assumed)' * tuning.is_assumed}"
        + narrow.get(tuning.width, "")
    )


class _Results:
    """Counts PPDUs, and hands them to the files that were asked for."""

    def __init__(self, recording: IqRecording, tuning: Tuning, checks_fcs: bool) -> None:
        self.capture: IO[bytes] | None = None
        self.csi: CsiWriter | None = None
        self.counts, self.mpdus = diagnosis.PpduCounts(checks_fcs), 0
        self._recording, self._tuning = recording, tuning
        self._rows: dict[tuple[int, int, int], Counter[str]] = defaultdict(Counter)
        self._snr_db: dict[tuple[int, int, int], float] = defaultdict(float)

    def add(self, ppdu: Frame) -> None:
        self.counts.add(ppdu)
        self.mpdus += len(mpdus := ppdu.mpdus)
        key = _ORDER.index(ppdu.format), ppdu.streams or 0, -1 if ppdu.mcs is None else ppdu.mcs
        self._rows[key].update(frames=1, good=int(bool(mpdus)), mpdus=len(mpdus))
        self._snr_db[key] += ppdu.snr_db

        sample, rate = ppdu.start * self._tuning.oversampling, self._tuning.sample_rate
        time = self._recording.nanoseconds(sample, rate)
        if self.csi and ppdu.csi is not None:
            self.csi.add(ppdu.csi, time, ppdu.snr_db, len(mpdus))
        if self.capture and mpdus:
            centre = self._recording.frequency(sample)
            how = pcap.Reception(
                ppdu.format,
                ppdu.mcs or 0,
                ppdu.streams or 1,
                ppdu.short_gi,
                ppdu.ldpc,
                ppdu.stbc,
                ppdu.extension_streams,
                fcs=ppdu.psdu is None,
                snr_db=ppdu.snr_db,
                frequency=centre + self._tuning.offset if centre else None,
                microseconds=max(round((time - self._recording.nanoseconds(0, rate)) / 1000), 0),
                aggregate=self.counts.decoded if ppdu.aggregated else None,
                channel_width=self._tuning.width,
            )
            header = pcap.radiotap(how)
            self.capture.writelines(pcap.record(time, header, mpdu) for mpdu in mpdus)

    def print(self) -> None:
        rows = []
        for key, counts in sorted(self._rows.items()):
            format, streams, mcs = _ORDER[key[0]], key[1] or "", "" if key[2] < 0 else str(key[2])
            if format == "legacy" and mcs:
                mcs += f" ({pcap.LEGACY_MBITS[key[2]] * self._tuning.width / SAMPLE_RATE:g} Mbit/s)"
            numbers = (counts[name] for name in ("frames", "good", "mpdus"))
            snr_db = self._snr_db[key] / counts["frames"]
            rows.append((format, mcs, streams, *numbers, f"{snr_db:.0f} dB"))
        if rows:
            heads = "format", "MCS", "streams", "frames", "decoded", "MPDUs", "SNR"
            display.print_table(heads, rows, text_columns=2)
        if reasons := self.counts.reasons.most_common():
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


def _receive(
    recording: IqRecording, tuning: Tuning, receiver: Receiver, results: _Results
) -> float:
    """Decode the recording, and return the share of it that was done before any Ctrl-C."""
    share = 0.0
    with _interruption() as interrupted, display.progress("decode") as update:
        for samples in baseband(recording, tuning):
            if interrupted.is_set():
                break
            for ppdu in receiver.receive(samples):
                results.add(ppdu)
            share += samples.shape[1] * tuning.oversampling / recording.length
            if share < 1:
                update(share, f"{results.mpdus} MPDUs")
        else:
            share = 1
        for ppdu in receiver.finish():
            results.add(ppdu)
        update(share, f"{results.mpdus} MPDUs")
    return share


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
    recording: IqRecording,
    tuning: Tuning,
    receiver: Receiver,
    out: Path | None,
    csi: Path | None,
) -> None:
    """Decode, write the outputs and report. Where nothing decodes, raise the causes."""
    click.echo(_describe(recording, tuning))
    recording, notes = alignment.align(recording, tuning)
    for line in notes:
        click.echo(line)
    results = _Results(recording, tuning, not receiver.decoder.keeps_psdus)
    results.csi = CsiWriter(csi) if csi else None
    with archives.replacing(out) if out else contextlib.nullcontext() as results.capture:
        if results.capture:
            results.capture.write(pcap.FILE_HEADER)
        share = _receive(recording, tuning, receiver, results)
        results.print()
        if share == 1 and results.counts.mostly_failed:
            click.echo("Looking for what is wrong", err=True)
        advice = diagnosis.advice(recording, tuning, results.counts) if share == 1 else []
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
