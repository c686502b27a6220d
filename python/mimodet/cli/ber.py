"""`mimodet ber`."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path
from typing import Any

import click

from .. import limits
from ..channels.interference import Interferers
from ..channels.noise import checked_error_db
from ..channels.transmitter import checked_evm_db
from ..detectors import DETECTORS
from ..sim.link import Contender, Link
from ..sim.plots import plot_rows
from ..sim.results import RATES, Results
from . import coding, display, options


def print_results(results: Results, ebn0: bool) -> None:
    """Print a sweep's table, and what it does not show."""
    x = "ebn0_db" if ebn0 else "snr_db"
    rows = results.rows()
    rate = "bler" if results.coded else "ber"
    unit = RATES[rate]
    heads = [f"{unit} errors", f"{unit}s", rate.upper(), "95% interval"]
    further = {"ber": ("BER", ".2e"), "mean_passes": ("mean passes", ".2f")}
    further = {
        key: each for key, each in further.items() if rows and key in rows[0].keys() - {rate}
    }
    heads += [head for head, _ in further.values()]
    display.print_table(
        ("detector", "Eb/N0" if ebn0 else "SNR", *heads, "stop"),
        (
            (
                r["detector"],
                f"{r[x]:g}",
                r[f"{unit}_errors"],
                r[f"{unit}s"],
                f"{r[rate]:.2e}",
                f"{r[f'{rate}_low']:.1e} to {r[f'{rate}_high']:.1e}",
                *(format(r[key], style) for key, (_, style) in further.items()),
                r["stopped_by"],
            )
            for r in rows
        ),
    )
    if skipped := dict.fromkeys(p.detector for p in results.points if p.stopped_by == "skipped"):
        click.echo(
            f"Higher SNRs were skipped after a point without errors for: {', '.join(skipped)}"
        )
    notes = {
        "budget_hits": "searches ran out of nodes (the option max_nodes)",
        "erasures": "vectors were erased: their channel is zero, or unknown to fullycon",
    }
    for column, note in notes.items():
        for label in results.settings["detectors"]:
            if total := sum(row[column] for row in rows if row["detector"] == label):
                click.echo(f"{label}: {total} {note}")


@click.command()
@click.option(
    "--detector",
    "detectors",
    multiple=True,
    required=True,
    metavar="LIST",
    help="Detectors to compare, comma-separated, with options as in kbest:k=5. They are "
    f"{', '.join(DETECTORS)}.",
)
@options.constellation(required=True)
@click.option(
    "--snr",
    type=options.decibels,
    metavar="DB",
    help="SNR per receive antenna: -4,0,2.5 or start:stop:step, both ends included.",
)
@click.option("--ebn0", type=options.decibels, metavar="DB", help="Eb/N0, in place of --snr.")
@coding.code
@options.channel
@click.option(
    "--coherence",
    type=click.IntRange(1, 10**9),
    default=1,
    help="Vectors that share a channel matrix.",
)
@click.option(
    "--csi-error", type=float, default=0.0, help="Variance of the error on each entry of the CSI."
)
@click.option(
    "--evm-db",
    type=float,
    help="The transmitter's EVM in dB. A detector allows for it only if it has the option "
    "evm_db, as in auto:evm_db=-25.",
)
@click.option(
    "--noise-var-error-db",
    type=float,
    default=0.0,
    help="Tell the detectors a noise level that is this many dB too high.",
)
@click.option(
    "--interferers",
    type=int,
    default=0,
    help="Interfering transmitters. Detectors get the covariance of interference and noise.",
)
@click.option(
    "--interference-db",
    type=float,
    help="The total power of the interferers, relative to the wanted signal.  [default: 0]",
)
@click.option("--normalise", is_flag=True, help="Scale every matrix to the same power.")
@click.option(
    "--errors",
    type=options.count,
    default="1000",
    metavar="N",
    help="Stop a point at this many bit errors; 0 for no limit.",
)
@click.option(
    "--vectors",
    type=options.count,
    default="1e6",
    metavar="N",
    help="Stop a point at this many vectors; 0 for no limit.",
)
@coding.stops
@click.option(
    "--seconds", type=float, default=0.0, help="Stop a point after this much work; 0 for no limit."
)
@click.option("--seed", type=click.IntRange(0, 2**63), default=0, help="The random seed.")
@click.option("--label", default="", help="A name for this run in plots.")
@options.workers
@click.option(
    "--out", type=options.FOLDER, required=True, help="Folder for results.csv and the plots."
)
def ber(
    detectors: tuple[str, ...],
    snr: list[float] | None,
    ebn0: list[float] | None,
    out: Path,
    **given: Any,
) -> None:
    """Measure error rates against SNR. All detectors see the same symbols, channels and noise.

    For a square QAM on each stream, write --constellation qpsk/16qam.
    With --code it counts wrong messages too, and its bits are those of the messages.
    If it is interrupted, the same command resumes it.
    """
    from ..sim.sweep import Limits, Sweep

    if (snr is None) == (ebn0 is None):
        raise ValueError("give one of --snr and --ebn0")
    if (channel := options.take_channel(given)) is None:
        raise ValueError("give --n-tx and --n-rx, or a --channel-file")
    estimation_var, seconds = (
        limits.real_number(name, given[name], 0) for name in ("csi_error", "seconds")
    )
    link = Link(
        given["constellation"],
        channel,
        given["coherence"],
        estimation_var,
        given["normalise"],
        given["seed"],
        Interferers.checked(given["interferers"], given["interference_db"], channel.n_rx),
        coding.take_modulation(given, channel.n_tx),
        checked_evm_db(given["evm_db"]),
        checked_error_db(given["noise_var_error_db"]),
    )
    errors, vectors, block_errors = given["errors"], given["vectors"], 0
    if link.modulation:
        errors, vectors, block_errors = coding.take_stops(given, link.modulation)
    stop = Limits(errors or None, vectors or None, seconds or None, block_errors or None)
    if not (stop.vectors or stop.seconds):
        raise ValueError("a point without errors would never end; give --vectors or --seconds")
    # Commas separate the detectors, except within a list of onnxruntime providers.
    texts = re.split(r",(?![^:,]*Provider)", ",".join(detectors).strip(","))
    contenders = [
        Contender.parse(text, link, passes)
        for text, passes in coding.with_passes(texts, given["passes"])
    ]
    snrs = snr or [round(db + link.ebn0_to_snr_db, 9) for db in ebn0 or ()]
    sweep = Sweep(link, contenders, snrs, stop, given["label"])
    with (
        display.resumable(),
        contextlib.closing(options.take_workers(given)) as workers,
        display.progress("sweep") as update,
    ):
        results = sweep.run(out, workers, display.command_line(), update)
    print_results(results, snr is None)
    plots = [out / f"{rate}.png" for rate in ["bler"] * results.coded + ["ber"]]
    for path in plots:
        plot_rows(path, [(given["label"], results.rows())], path.stem, snr is None)
    click.echo(f"Wrote {', '.join(map(str, [out / 'results.csv', *plots[:-1]]))} and {plots[-1]}")
