"""`mimodet export`."""

from __future__ import annotations

from pathlib import Path

import click

from .. import limits
from ..constellations import constellation_points
from ..models.shipped import fitted_alphabet
from ..optional import need
from . import options
from .models import open_model


@click.command()
@click.argument("model")
@options.constellation(required=False)
@options.sizes
@click.option("--layers", type=int, help="End the graph at this layer.")
@click.option("--out", type=options.FILE, required=True, help="The .onnx file to write.")
def export(
    model: str,
    constellation: str | None,
    n_tx: int | None,
    n_rx: int | None,
    layers: int | None,
    out: Path,
) -> None:
    """Write MODEL, an .npz file or a name such as shared-qpsk, as ONNX for one size.

    The size may be left out if the model was trained on only one.
    """
    if out.suffix.lower() != ".onnx" or model.lower().endswith(".onnx"):
        raise ValueError("export reads an .npz or a shipped model, and --out must end in .onnx")
    found = open_model(model, constellation)
    trained = found.recipe if found.recipe and found.recipe.get("mix") == "none" else {}
    n_tx = n_tx or found.n_tx or trained.get("n_tx")
    n_rx = n_rx or found.n_rx or trained.get("n_rx")
    if n_tx is None or n_rx is None:
        raise ValueError(
            "these weights serve any size, but an ONNX graph has one; give --n-tx and --n-rx"
        )
    limits.antennas(n_tx, n_rx)
    fitted_alphabet(
        found, n_tx, n_rx, constellation_points(constellation) if constellation else found.points
    )
    need("torch", "export")
    need("onnx", "export")
    from ..training.export import export as write
    from ..training.export import first_layers

    write(found if layers is None else first_layers(found, layers), n_tx, n_rx, out)
    click.echo(f"Wrote {out}, for {n_tx} streams and {n_rx} antennas")
