"""`mimodet train`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ..channels.fading import ChannelModel, digest
from ..models.file import ARCHITECTURES
from ..models.listnet import ListModel, find_listnet
from ..models.recipe import MIXES, Recipe
from ..optional import need
from . import display, options, train_listnet
from .models import open_model


def _recipe(
    base: dict[str, Any], channel: ChannelModel | None, given: dict[str, Any]
) -> tuple[Recipe, ChannelModel | None]:
    """Lay the given options over a stored recipe, or over the defaults."""
    merged = {"architecture": "robust", **base, **{k: v for k, v in given.items() if v is not None}}
    if "constellation" not in merged:
        raise ValueError("give a --constellation, or the --recipe of an existing model")
    if channel:
        merged |= {"n_tx": channel.n_tx, "n_rx": channel.n_rx, "channel": channel.kind}
        merged |= {
            "correlation": channel.correlation,
            "k_factor": channel.k_factor,
            "channel_digest": digest(channel.matrices),
        }
    elif merged.get("channel") == "file":
        raise ValueError("this recipe was trained on a channel file; give it with --channel-file")
    elif merged.get("n_tx"):
        channel = ChannelModel(
            *(merged[key] for key in ("channel", "n_tx", "n_rx", "correlation", "k_factor"))
        )
    elif merged["architecture"] in ("robust", "shared"):
        merged = {
            "mix": "wide" if merged["architecture"] == "robust" else "mild",
            "mix_share": 1.0,
            **merged,
        }
    return Recipe.of(**merged), channel


def _train_listnet(
    capture: Path | None, base: ListModel | None, given: dict[str, Any], threads: int, out: Path
) -> None:
    train_listnet.refuse_others(given, capture)
    if out.suffix != ".npz" or out.exists():
        raise ValueError(f"--out must be a new file that ends in .npz, got {out}; choose another")
    need("torch", "training").set_num_threads(threads)
    if capture:
        train_listnet.fit_capture(capture, base, given, out)
    else:
        train_listnet.train_anew(base, given, out)


@click.command()
@click.option(
    "--architecture",
    type=click.Choice([*ARCHITECTURES, "listnet"]),
    help="The network.  [default: robust]",
)
@click.option(
    "--capture",
    type=options.FILE,
    help="Fit listnet to this file's y, H, noise_var and known symbols x.",
)
@click.option(
    "--noise-var",
    type=float,
    help="The capture's noise variance.  [default: the file's, or that of y - Hx]",
)
@options.constellation(required=False)
@click.option(
    "--recipe",
    metavar="MODEL",
    help="Start from the recipe in a model: a file, or a name such as shared-qpsk.",
)
@options.channel
@click.option(
    "--snr",
    type=options.decibels,
    metavar="LOW:HIGH",
    help="SNR range per receive antenna.  [default: from the channel]",
)
@click.option(
    "--mix",
    type=click.Choice(MIXES),
    help="Also train on other sizes: well-conditioned (mild) or of all kinds (wide).",
)
@click.option("--mix-share", type=float, help="The share of batches from --mix.")
@click.option("--layers", type=int, help="Layers.")
@click.option(
    "--hidden", type=int, help="Hidden neurons for each I or Q of a stream, or in all for fullycon."
)
@click.option("--state", type=int, help="Values that a layer hands to the next, for each I or Q.")
@click.option(
    "--restarts",
    type=int,
    help="Further runs of a robust network, each with one likely value fixed.",
)
@click.option("--steps", type=options.count, metavar="N", help="Batches to train on.")
@click.option("--batch", type=int, help="Vectors in a batch.")
@click.option("--learning-rate", type=float, help="Adam's peak rate.")
@click.option("--seed", type=int, help="Seed of the first weights and of all data.")
@click.option("--half/--single", default=None, help="Store the matrices as float16, or float32.")
@click.option("--threads", type=click.IntRange(1, 1024), default=1, help="torch threads.")
@click.option("--out", type=options.FILE, required=True, help="The model file (.npz) to write.")
def train(
    capture: Path | None,
    recipe: str | None,
    snr: list[float] | None,
    threads: int,
    out: Path,
    **given: Any,
) -> None:
    """Train a network. If it is interrupted, the same command resumes it.

    docs/training.md gives each architecture's defaults.
    """
    listnet = find_listnet(recipe) if recipe else None
    if capture or listnet or given["architecture"] == "listnet":
        if recipe and not listnet:
            raise ValueError(f"{recipe} is no listnet model; leave out --recipe")
        _train_listnet(capture, listnet, {**given, "snr": snr}, threads, out)
        return
    if given.pop("noise_var") is not None:
        raise ValueError("--noise-var describes a --capture; give one")
    base = {}
    if recipe and not (base := open_model(recipe).recipe or {}):
        raise ValueError(f"{recipe} was not made by `mimodet train`, and has no recipe")
    channel = options.take_channel(given)
    wanted, channel = _recipe(base, channel, {**given, "snr_db": snr and (min(snr), max(snr))})
    if out.suffix != ".npz":
        raise ValueError(
            f"--out must end in .npz, got {out}; `mimodet export` makes ONNX from that"
        )
    if out.exists():
        stored = open_model(str(out)).recipe
        if not stored or Recipe.of(**stored) != wanted:
            raise ValueError(
                f"{out} holds a model of another recipe; choose another --out, or delete it"
            )
        click.echo(f"{out} is already trained to this recipe")
        return

    torch = need("torch", "training")
    from ..training.trainer import Trainer

    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    checkpoint = out.with_suffix(".checkpoint.npz")
    trainer, losses = Trainer(wanted, channel, checkpoint), []
    if trainer.step:
        click.echo(f"Resuming from step {trainer.step} of {trainer.steps}")
    with display.resumable(), display.progress("training") as update:

        def on_step(step: int, loss: float) -> None:
            losses.append(loss)
            del losses[:-100]
            update(step / trainer.steps, f"step {step}, loss {sum(losses) / len(losses):.4f}")

        trainer.run(on_step).save(out)
    checkpoint.unlink()
    wrong, total = trainer.validate()
    click.echo(
        f"Wrote {out}. On validation data, "
        f"{wrong} of {total} decisions are wrong ({wrong / total:.2e})."
    )
