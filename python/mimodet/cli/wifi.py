"""`mimodet wifi`. Its commands import the receiver late, since every other would wait for it."""

from __future__ import annotations

import itertools
import shlex
from collections.abc import Sequence
from pathlib import Path

import click

from .. import limits
from ..files.recordings.antennas import Antennas
from ..files.recordings.raw import FORMATS
from ..files.recordings.sigmf_metadata import Capture
from ..files.recordings.sigmf_storage import pair
from ..files.recordings.sigmf_writer import Writer
from ..sim.link import parse_detector
from . import display, options

_PREFIXES = {"k": "e3", "M": "e6", "G": "e9"}


def _hertz(text: str) -> float:
    """Read 25e6, or 25M as GNU Radio's programs do."""
    text = str(text).strip().replace("\u2212", "-")
    try:
        return limits.real_number("Hz", float(text[:-1] + _PREFIXES.get(text[-1:], text[-1:])))
    except ValueError:
        raise click.BadParameter(f"expected hertz, as in 25e6 or 25M, got {text!r}") from None


def _check_outputs(outputs: Sequence[Path], inputs: Sequence[Path], overwrite: bool) -> None:
    """Refuse outputs that would take the place of something else."""
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise ValueError(f"{outputs[0]} is named for two outputs; give each a name of its own")
    for path in filter(Path.exists, outputs):
        if any(other.exists() and path.samefile(other) for other in inputs):
            raise ValueError(f"{path} is an input; choose another name for the output")
        if not path.is_file():
            raise ValueError(f"{path} is there and is no plain file; choose another name")
        if not overwrite:
            raise ValueError(f"{path} is already there; choose another name, or give --overwrite")


@click.group()
def wifi() -> None:
    """Decode recordings of 802.11a/g/n/ac for Wireshark."""


@wifi.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.FILE)
@click.option("--out", type=options.FILE, help="A PCAP file for the MPDUs that pass their FCS.")
@click.option(
    "--csi", type=options.FILE, help="An .npz file for each frame's channel, for `mimodet ber`."
)
@click.option("--detector", default="auto", help="A soft detector, with options as in kbest:k=32.")
@click.option(
    "--sample-rate",
    type=_hertz,
    metavar="HZ",
    help="The recording's, as in 25e6.  [default: SigMF's, or else 20e6]",
)
@click.option(
    "--sample-format",
    type=click.Choice(list(FORMATS)),
    help="Of raw files.  [default: by their ending, or else by their content]",
)
@click.option(
    "--interleaved",
    type=click.IntRange(1, 8),
    default=1,
    metavar="N",
    help="The antennas in each raw file, whose samples take turns.",
)
@click.option(
    "--offset",
    type=_hertz,
    default="0",
    metavar="HZ",
    help="How far the channel lies above the recording's centre.",
)
@click.option(
    "--swap-iq", is_flag=True, help="For recordings with Q first, or a mirrored spectrum."
)
@click.option("--overwrite", is_flag=True, help="Replace the outputs if they are there.")
def decode(
    files: tuple[Path, ...],
    out: Path | None,
    csi: Path | None,
    detector: str,
    sample_rate: float | None,
    sample_format: str | None,
    interleaved: int,
    offset: float,
    swap_iq: bool,
    overwrite: bool,
) -> None:
    """Decode the 20 MHz Wi-Fi frames in a recording, and count them by format and MCS.

    FILE is a SigMF recording, or raw cf32, sc16 or sc8 samples. Several files are the antennas of
    one recording. Where nothing decodes, this says what is likely wrong, and writes no file.
    """
    from ..wifi.receiver import MAX_ANTENNAS, Receiver
    from . import wifi_decode

    out, csi = (path and path.expanduser() for path in (out, csi))
    name, settings = parse_detector(detector)
    with options.plain_warnings():
        recording = Antennas(files, sample_format, interleaved)
        limits.whole_number("the number of antennas", recording.channels, 1, MAX_ANTENNAS)
        inputs = [*files, *(p for part in recording.parts for p in (part.path, *pair(part.path)))]
        _check_outputs([path for path in (out, csi) if path], inputs, overwrite)
        tuning = wifi_decode.checked_tuning(recording, sample_rate, offset, swap_iq)
        receiver = Receiver(recording.channels, name, **settings)
        click.echo(wifi_decode.describe(recording, tuning, sample_rate is not None))
        wifi_decode.decode(recording, tuning, receiver, out, csi)


@wifi.command()
@click.option("--out", type=options.FILE, required=True, help="The SigMF recording's name.")
@click.option("--n-rx", type=int, default=2, help="Receive antennas, up to 8.")
@click.option("--snr", type=float, default=35.0, metavar="DB", help="Mean SNR at one antenna.")
@click.option("--frames", type=click.IntRange(1), default=200, help="Frames to send.")
@click.option("--seed", type=click.IntRange(0, 2**63), default=0, help="Seed of all draws.")
@click.option("--overwrite", is_flag=True, help="Replace a recording of that name.")
def simulate(out: Path, n_rx: int, snr: float, frames: int, seed: int, overwrite: bool) -> None:
    """Write a recording of made-up traffic, to try `decode` on.

    It has beacons, UDP datagrams and acknowledgements in the legacy, HT and VHT formats, with as
    many streams as there are antennas, up to four. Each frame fades anew.
    """
    from ..wifi import simulation
    from ..wifi.frame import SAMPLE_RATE
    from ..wifi.receiver import MAX_ANTENNAS

    limits.whole_number("--n-rx", n_rx, 1, MAX_ANTENNAS)
    snr, (meta, data) = limits.real_number("--snr", snr, -50, 200), pair(out)
    _check_outputs([meta, data], [], overwrite)
    writer, sent = Writer(out, n_rx, SAMPLE_RATE, overwrite=overwrite), 0
    captures = [Capture(0, frequency=simulation.FREQUENCY)]
    traffic = itertools.islice(simulation.simulate(n_rx, snr, seed), frames)
    with display.progress("simulate") as update:
        for done, (samples, mpdus) in enumerate(traffic, 1):
            writer.write(list(samples), captures)
            captures, sent = [], sent + len(mpdus)
            update(done / frames)
    milliseconds = 1e3 * writer.length / SAMPLE_RATE
    click.echo(f"Wrote {frames} frames with {sent} MPDUs, {milliseconds:.1f} ms, to {meta}")
    click.echo(f"Next: mimodet wifi decode {shlex.quote(str(meta))} --out capture.pcap")
