"""The `mimodet` command."""

from __future__ import annotations

import errno
from typing import Any

import click

from .. import __version__
from . import ber, detect, doctor, export, grc, models, nr, paper, plot, train, wifi


class _Commands(click.Group):
    """Shows a refusal as one message, without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except OSError as error:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            mend = "; free some space, then run the same command again" if full else ""
            raise click.ClickException(f"{error}{mend}") from None
        except (ValueError, ImportError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException(
                "out of memory; use smaller sizes or a smaller file"
            ) from None


@click.group(
    cls=_Commands,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(__version__, prog_name="gr-mimodet")
def main() -> None:
    """MIMO detection for GNU Radio."""


for _command in (
    ber.ber,
    detect.detect,
    doctor.doctor,
    grc.grc,
    export.export,
    models.models,
    nr.nr,
    paper.paper,
    plot.plot,
    train.train,
    wifi.wifi,
):
    main.add_command(_command)
