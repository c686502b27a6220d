"""`mimodet plot`."""

from __future__ import annotations

from pathlib import Path

import click

from ..sim.plots import plot_rows
from ..sim.results import RATES, read_csv
from . import options


@click.command()
@click.argument("results", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option(
    "--metric",
    type=click.Choice(list(RATES)),
    default="ber",
    help="The rate to plot; bler is for coded links, and the only one for the NR uplink.",
)
@click.option("--ebn0", is_flag=True, help="Plot against Eb/N0.")
@click.option("--out", type=options.FILE, required=True, help="A .png, .pdf or .svg file.")
def plot(results: tuple[Path, ...], metric: str, ebn0: bool, out: Path) -> None:
    """Overlay the RESULTS of `mimodet ber`, given as folders or CSV files."""
    runs, tables = [], [read_csv(path) for path in results]
    if not options.typed("metric") and not all("ber" in rows[0] for rows in tables):
        metric = "bler"
    for path, rows in zip(results, tables, strict=True):
        if "ber" not in rows[0] and metric != "bler":
            raise ValueError(f"{path} counts transport blocks and no bits; use --metric bler")
        if metric not in rows[0]:
            kind = "a coded" if "code" in rows[0] else "an uncoded"
            raise ValueError(f"{path} is of {kind} link, which has no {metric}; use --metric ber")
        place = path.resolve().parent if path.name == "results.csv" else path.resolve()
        runs.append((rows[0]["label"] or (place.name if results[1:] else ""), rows))
    plot_rows(out, runs, metric, ebn0)
    click.echo(f"Wrote {out}")
