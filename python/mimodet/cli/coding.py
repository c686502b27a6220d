"""The options of `mimodet ber` that make its link a coded one."""

from __future__ import annotations

from typing import Any

import click

from .. import codes, limits
from ..codes.modulation import MAX_PASSES, coded_modulation
from ..sim.link import parse_detector
from . import options

DEFAULT_BLOCK_ERRORS = 100  # which puts a rate within a fifth of the truth, 19 times in 20
_MOST_MESSAGE_BITS = 1 << 20  # the source's buffer must hold several messages
_NEED_A_CODE = ("passes", "iterations", "message_bits", "tail_biting", "block_errors", "blocks")


def pass_counts(text: str) -> list[int]:
    """Read `3` or `1,2,3`."""
    counts = [int(part) if part.strip().isdecimal() else part for part in text.split(",")]
    return list(dict.fromkeys(limits.whole_number("passes", n, 1, MAX_PASSES) for n in counts))


code = options.together(
    click.option(
        "--code",
        metavar="NAME",
        help="ldpc-N-R, with N of 648, 1296 or 1944; conv-R; or an .alist or .qc file. R is 1/2, "
        "2/3, 3/4 or 5/6.",
    ),
    click.option(
        "--passes",
        type=pass_counts,
        metavar="LIST",
        help="Passes of detector and LDPC decoder: 3, or 1,2,3 for a curve each.  [default: 1]",
    ),
    click.option("--iterations", type=int, help="LDPC iterations in each pass.  [default: 30]"),
    click.option(
        "--message-bits",
        type=click.IntRange(1, _MOST_MESSAGE_BITS),
        help="Length of a convolutional code's messages.  [default: 1000]",
    ),
    click.option("--tail-biting", is_flag=True, help="Send no tail with a convolutional code."),
)
stops = options.together(
    click.option(
        "--block-errors",
        type=options.count,
        metavar="N",
        help="With a code, stop a point at this many wrong messages; 0 for no limit.  "
        f"[default: {DEFAULT_BLOCK_ERRORS}, in place of the default of --errors]",
    ),
    click.option(
        "--blocks",
        type=options.count,
        metavar="N",
        help="With a code, stop a point at this many messages, in place of --vectors.",
    ),
)


def take_modulation(given: dict[str, Any], n_tx: int) -> coded_modulation | None:
    """Return the coded modulation that the options describe, if any."""
    if given["code"] is None:
        for name in filter(options.typed, _NEED_A_CODE):
            raise ValueError(f"--{name.replace('_', '-')} is for a coded link; give --code too")
        return None
    made = codes.code(
        given["code"],
        k=given["message_bits"],
        tail_biting=given["tail_biting"],
        iterations=given["iterations"],
    )
    return coded_modulation(made, n_tx, given["constellation"])


def take_stops(given: dict[str, Any], modulation: coded_modulation) -> tuple[int, int, int]:
    """Return a coded link's limits on bit errors, vectors and block errors. 0 is none."""
    errors, vectors, block_errors = given["errors"], given["vectors"], given["block_errors"]
    if not options.typed("errors"):
        errors, block_errors = 0, DEFAULT_BLOCK_ERRORS if block_errors is None else block_errors
    if given["blocks"] is not None:
        if options.typed("vectors"):
            raise ValueError("--blocks takes the place of --vectors; give one of them")
        vectors = given["blocks"] * modulation.vectors
    return errors, vectors, block_errors or 0


def with_passes(detectors: list[str], passes: list[int] | None) -> list[tuple[str, int]]:
    """Return each curve's label and passes. Where there are several, the label says which."""
    counts = passes or [1]
    curves = []
    for text in detectors:
        if len(counts) == 1 or "passes" in parse_detector(text)[1]:
            curves.append((text, counts[0]))
        else:
            curves += [(f"{text.strip()}:passes={count}", count) for count in counts]
    return curves
