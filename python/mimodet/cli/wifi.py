"""`mimodet wifi`. Its commands import the receiver late, since every other would wait for it."""

from __future__ import annotations

import itertools
import shlex
from pathlib import Path

import click

from .. import limits
from ..files.archives import explained
from ..files.recordings.iq import IqRecording
from ..files.recordings.sigmf_metadata import Capture
from ..files.recordings.sigmf_storage import pair
from ..files.recordings.sigmf_writer import Writer
from ..files.recordings.stream import Layout
from ..sim.link import parse_detector
from . import display, options
from .recordings import check_outputs, hertz, layout_options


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
    type=hertz,
    metavar="HZ",
    help="The recording's, as in 25e6.  [default: by its header or name, or else 20e6]",
)
@click.option(
    "--offset",
    type=hertz,
    default="0",
    metavar="HZ",
    help="How far the channel lies above the recording's centre.",
)
@click.option(
    "--channel-width",
    type=hertz,
    metavar="HZ",
    help="20e6, 10e6 for 802.11p, or 5e6.  [default: the widest that the sample rate holds]",
)
@click.option(
    "--no-fcs", is_flag=True, help="Also keep MPDUs without a valid FCS that are free of errors."
)
@layout_options
@click.option("--overwrite", is_flag=True, help="Replace the outputs if they are there.")
def decode(
    files: tuple[Path, ...],
    out: Path | None,
    csi: Path | None,
    detector: str,
    sample_rate: float | None,
    offset: float,
    channel_width: float | None,
    no_fcs: bool,
    layout: Layout,
    overwrite: bool,
) -> None:
    """Decode the Wi-Fi frames in a recording, and count them by format and MCS.

    FILE is SigMF, WAV, .sdriq, raw samples, or an array from NumPy or MATLAB. Several files are the
    antennas of one recording. Where nothing decodes, this says what is wrong, and writes no file.
    Ctrl-C keeps what has been decoded.
    """
    from ..wifi.receiver import MAX_ANTENNAS, Receiver
    from ..wifi.tuning import checked_tuning
    from ..wifi.unchecked import UncheckedReceiver
    from . import wifi_decode

    out, csi = (path and path.expanduser() for path in (out, csi))
    name, settings = parse_detector(detector)
    with options.plain_warnings():
        recording = IqRecording(files, layout)
        with explained(files[0], "if an array's rows follow one another in time, flatten it"):
            limits.whole_number("the number of antennas", recording.channels, 1, MAX_ANTENNAS)
        check_outputs([path for path in (out, csi) if path], recording.files, overwrite)
        rate = recording.sample_rate if sample_rate is None else sample_rate
        tuning = checked_tuning(rate, offset, channel_width)
        receiver = (UncheckedReceiver if no_fcs else Receiver)(recording.channels, name, **settings)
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
    check_outputs([meta, data], [], overwrite)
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
