"""Tables, progress bars and interruptions on the terminal."""

from __future__ import annotations

import contextlib
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text


def command_line() -> str:
    """Return the command that is running, as it would be typed."""
    return shlex.join(["mimodet", *sys.argv[1:]])


def print_table(
    heads: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> None:
    """Print a table, whose cells are never read as markup and never cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, head in enumerate(heads):
        table.add_column(
            head, justify="left" if number < text_columns else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextlib.contextmanager
def progress(name: str) -> Iterator[Callable[..., None]]:
    """Show a bar, or in a log a line for each tenth. Call the result with a share and a note."""
    console = Console(stderr=True)
    columns = (
        TextColumn(name, markup=False),
        BarColumn(),
        TextColumn("{task.percentage:3.0f}%"),
        TimeElapsedColumn(),
    )
    tenths = -1
    with Progress(
        *columns,
        TextColumn("{task.description}", markup=False),
        console=console,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=1)

        def update(share: float, note: str = "") -> None:
            nonlocal tenths
            bar.update(task, completed=share, description=note)
            if not console.is_terminal and int(10 * share) > tenths:
                tenths = int(10 * share)
                print(
                    f"{name} [{'#' * tenths:<10}] {share:4.0%} {note}".rstrip(),
                    file=sys.stderr,
                    flush=True,
                )

        yield update


@contextlib.contextmanager
def resumable() -> Iterator[None]:
    """On Ctrl-C, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        print("\nInterrupted. Run the same command again to resume.", file=sys.stderr)
        sys.exit(130)
