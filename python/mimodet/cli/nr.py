"""`mimodet nr`. Its commands import the receiver late, since every other would wait for it."""

from __future__ import annotations

import contextlib
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .. import limits
from ..files.recordings.sigmf_metadata import Capture
from ..files.recordings.sigmf_storage import pair
from ..files.recordings.sigmf_writer import Writer
from ..files.recordings.stream import Layout
from ..sim.link import parse_detector
from . import display, options
from .ber import print_results
from .recordings import check_outputs, hertz, layout_options

if TYPE_CHECKING:
    from ..nr.grants_file import GrantsFile

_ALIKE = ("users", "layers", "prbs", "mcs", "mcs_table", "spacing_khz")
_FREQUENCY = 3.5e9

scenario = options.together(
    click.option(
        "--users",
        type=click.IntRange(1, 12),
        default=2,
        help="Number of users, all on the same PRBs.",
    ),
    click.option("--layers", type=click.IntRange(1, 4), default=1, help="Layers of each user."),
    click.option(
        "--prbs", type=click.IntRange(1, 273), default=51, help="The carrier's width in PRBs."
    ),
    click.option("--mcs", type=click.IntRange(0, 28), default=14, help="The MCS index."),
    click.option(
        "--mcs-table",
        type=click.IntRange(1, 3),
        default=1,
        help="The MCS table of TS 38.214: 1 goes up to 64-QAM, 2 to 256-QAM, and 3 has low rates.",
    ),
    click.option("--spacing-khz", type=int, default=30, help="The subcarrier spacing: 15 or 30."),
    click.option(
        "--grants",
        type=options.FILE,
        help="A JSON file of grants, in place of the six options above.",
    ),
    click.option("--n-rx", type=click.IntRange(1, 64), default=4, help="Receive antennas."),
    click.option(
        "--channel",
        default="TDLB100-400,TDLC300-100",
        metavar="LIST",
        help="Channel models, given to the users in turn. Each is TDLA30, TDLB100 or TDLC300, "
        "with the maximum Doppler shift in Hz.",
    ),
    click.option(
        "--cfo",
        type=hertz,
        default="0",
        metavar="HZ",
        help="Every user's carrier frequency offset.",
    ),
    click.option("--seed", type=click.IntRange(0, 2**63), default=0, help="The random seed."),
)


def _take_scenario(given: dict[str, Any]) -> tuple[GrantsFile, tuple[str, ...]]:
    """Return the grants and the channel models that the `scenario` options describe."""
    from ..channels.tdl import parse_model
    from ..nr.grant import check_spacing
    from ..nr.grants_file import GrantsFile, read_grants
    from ..nr.schedule import Schedule
    from ..nr.simulation import shared_grants

    limits.real_number("--cfo", given["cfo"], -1e5, 1e5)
    parsed = map(parse_model, given["channel"].split(","))
    models = tuple(f"{profile}-{doppler_hz:g}" for profile, doppler_hz in parsed)
    if given["grants"]:
        for name in filter(options.typed, _ALIKE):
            raise ValueError(f"--grants takes the place of --{name.replace('_', '-')}; give one")
        return read_grants(given["grants"].expanduser()), models
    grants = shared_grants(*(given[name] for name in _ALIKE[:-1]))
    spacing_khz = check_spacing(given["spacing_khz"])
    return GrantsFile(Schedule(given["prbs"], grants), spacing_khz, given["prbs"]), models


@click.group()
def nr() -> None:
    """Simulate and decode the 5G NR uplink (PUSCH)."""


@nr.command()
@click.option("--out", type=options.FILE, required=True, help="The SigMF recording's name.")
@scenario
@click.option(
    "--snr",
    type=float,
    default=15.0,
    metavar="DB",
    help="The SNR of all users together, at one antenna.",
)
@click.option("--slots", type=click.IntRange(1), default=20, help="Slots to record.")
@click.option("--overwrite", is_flag=True, help="Replace a recording of that name.")
def simulate(out: Path, snr: float, slots: int, overwrite: bool, **given: Any) -> None:
    """Write a recording of users who send at once, and their grants, to try `decode` on."""
    import dataclasses

    from ..nr.carrier import Carrier
    from ..nr.simulation import Cell, recorded

    described, models = _take_scenario(given)
    frequency = _FREQUENCY if described.frequency is None else described.frequency
    n_rb = described.n_rb or described.prbs_needed
    described = dataclasses.replace(described, n_rb=n_rb, frequency=frequency, first_sample=0)
    carrier = Carrier(n_rb, described.spacing_khz, None, frequency)
    cell = Cell(carrier, given["n_rx"], models, given["cfo"], [given["seed"]])
    snr, (meta, data) = limits.real_number("--snr", snr, -50, 200), pair(out.expanduser())
    listed = meta.with_suffix(".grants.json")
    check_outputs([meta, data, listed], [given["grants"]] if given["grants"] else [], overwrite)
    writer, blocks = Writer(meta, given["n_rx"], carrier.sample_rate, overwrite=overwrite), 0
    numbers = range(described.slot, described.slot + slots)
    with display.progress("simulate") as update:
        for done, (samples, sent) in enumerate(recorded(cell, described.schedule, numbers, snr)):
            writer.write(list(samples), [] if done else [Capture(0, frequency=frequency)])
            if not done:
                described.write(listed)
            blocks += len(sent)
            update((done + 1) / slots)
    click.echo(
        f"Wrote {slots} slots with {blocks} transport blocks, at {carrier.sample_rate / 1e6:g} "
        f"MS/s, to {meta}, and their grants to {listed}"
    )
    click.echo(f"Next: mimodet nr decode {shlex.quote(str(meta))}")


@nr.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.FILE)
@click.option(
    "--grants",
    type=options.FILE,
    help="The JSON file of grants.  [default: beside FILE, ending in .grants.json or .json]",
)
@click.option("--out", type=options.FILE, help="A JSON Lines file for the transport blocks.")
@click.option("--detector", default="auto", help="A soft detector, such as mmse or kbest:k=8.")
@click.option(
    "--passes", type=int, help="The most iterations between detector and decoder.  [default: 8]"
)
@click.option(
    "--sample-rate",
    type=hertz,
    metavar="HZ",
    help="The recording's sample rate, as in 30.72e6.  [default: from the file]",
)
@click.option(
    "--cfo",
    type=hertz,
    default="0",
    metavar="HZ",
    help="How far the carrier's centre lies above the recording's centre frequency.",
)
@layout_options
@click.option(
    "--grid-axes",
    metavar="NAMES",
    help="The order of a resource grid's axes, from slot, rx, symbol, subcarrier, and part "
    "for real and imaginary parts.  [default: from its shape]",
)
@click.option("--overwrite", is_flag=True, help="Replace the output if it is there.")
def decode(
    files: tuple[Path, ...],
    grants: Path | None,
    out: Path | None,
    detector: str,
    passes: int | None,
    sample_rate: float | None,
    cfo: float,
    layout: Layout,
    grid_axes: str | None,
    overwrite: bool,
) -> None:
    """Decode the PUSCH in a recording or a resource grid, and count its blocks by user.

    FILE is an I/Q recording, with a file for each antenna or one for all, or a resource grid from
    NumPy or MATLAB. Where nothing decodes, this says what is likely wrong, and writes no file.
    """
    from ..nr.receiver import Receiver
    from . import nr_decode

    files = tuple(path.expanduser() for path in files)
    grants = grants.expanduser() if grants else nr_decode.grants_beside(files[0])
    with options.plain_warnings():
        slots, inputs = nr_decode.open_slots(files, grants, sample_rate, cfo, layout, grid_axes)
        out = out and out.expanduser()
        check_outputs([out] if out else [], [*inputs, grants], overwrite)
        name, settings = parse_detector(detector)
        settings |= {} if passes is None else {"passes": passes}
        nr_decode.decode(slots, Receiver(slots.described.spacing_khz, name, **settings), out)


@nr.command()
@scenario
@click.option(
    "--detector",
    "detectors",
    multiple=True,
    default=["auto"],
    metavar="LIST",
    help="Soft detectors, comma-separated. Write mmse:passes=1 for one without iteration.",
)
@click.option(
    "--snr",
    type=options.decibels,
    metavar="DB",
    help="The SNR of all users together, at one antenna: -4,0,2.5 or start:stop:step.",
)
@click.option("--ebn0", type=options.decibels, metavar="DB", help="Eb/N0, in place of --snr.")
@click.option(
    "--transmissions",
    type=click.IntRange(1, 16),
    default=1,
    help="The most HARQ transmissions of a transport block. Each counts as a block.",
)
@click.option(
    "--block-errors",
    type=options.count,
    default="100",
    metavar="N",
    help="Stop a point at this many failed blocks; 0 for no limit.",
)
@click.option(
    "--slots",
    type=options.count,
    default="1000",
    metavar="N",
    help="Stop a point at this many slots with new data; 0 for no limit.",
)
@click.option(
    "--seconds", type=float, default=0.0, help="Stop a point after this much work; 0 for no limit."
)
@click.option("--label", default="", help="A name for this run in plots.")
@options.workers
@click.option(
    "--out", type=options.FOLDER, required=True, help="Folder for results.csv and the plot."
)
def bler(snr: list[float] | None, ebn0: list[float] | None, out: Path, **given: Any) -> None:
    """Sweep the block error rate over TDL channels. All detectors see the same slots.

    If it is interrupted, the same command resumes it.
    """
    from ..sim.plots import plot_rows
    from ..sim.sweep import Sweep
    from ..sim.uplink import SlotLimits, Uplink

    if (snr is None) == (ebn0 is None):
        raise ValueError("give one of --snr and --ebn0")
    described, models = _take_scenario(given)
    if described.schedule.dynamic or not all(g.new_data for g in described.schedule.configured):
        raise ValueError("a sweep repeats one slot, so its grants can have no slot or new_data")
    link = Uplink(
        described.schedule.configured,
        described.n_rb or described.prbs_needed,
        described.spacing_khz,
        given["n_rx"],
        models,
        given["cfo"],
        given["transmissions"],
        given["seed"],
    )
    seconds = limits.real_number("--seconds", given["seconds"], 0)
    if not (given["slots"] or seconds):
        raise ValueError("a point without errors would never end; give --slots or --seconds")
    stop = SlotLimits(None, given["slots"] or None, seconds or None, given["block_errors"] or None)
    texts = ",".join(given["detectors"]).strip(",").split(",")
    snrs = snr or [round(db + link.ebn0_to_snr_db, 9) for db in ebn0 or ()]
    sweep = Sweep(link, [link.contender(text) for text in texts], snrs, stop, given["label"])
    with (
        display.resumable(),
        contextlib.closing(options.take_workers(given)) as workers,
        display.progress("sweep") as update,
    ):
        results = sweep.run(out, workers, display.command_line(), update)
    print_results(results, snr is None)
    plot_rows(out / "bler.png", [(given["label"], results.rows())], "bler", snr is None)
    click.echo(f"Wrote {out / 'results.csv'} and {out / 'bler.png'}")
