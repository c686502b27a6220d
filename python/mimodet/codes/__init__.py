"""Error-correcting codes on arrays."""

from __future__ import annotations

import os
from pathlib import Path

from .._types import Array, PathLike
from ..files.codes import matrices
from . import matrix
from .convolutional import PUNCTURING, ConvolutionalCode
from .ldpc import DEFAULT_ITERATIONS, LdpcCode
from .prototypes import PROTOTYPES

Code = ConvolutionalCode | LdpcCode

DEFAULT_MESSAGE_BITS = 1000
CODES = (*PROTOTYPES, *(f"conv-{rate}" for rate in PUNCTURING))


def code(
    name: PathLike,
    *,
    k: int | None = None,
    tail_biting: bool = False,
    iterations: int | None = None,
) -> Code:
    """Return a code, whose `encode(bits)` and `decode(llrs)` take a word in each row.

    `name` is one of
      "ldpc-N-R"  an 802.11n code, with N of 648, 1296 or 1944 and R of 1/2, 2/3, 3/4 or 5/6;
      "conv-R"    the K = 7 convolutional code, at one of the same rates;
      the path of an .alist file or of AFF3CT's .qc, with the parity checks of your own LDPC code.

    An LDPC decoder gives up after `iterations` (30). A convolutional code is terminated unless
    `tail_biting`, and takes messages of any length unless `k` fixes it.
    """
    if not isinstance(name, (str, os.PathLike)):
        raise ValueError(f"a code is a name or the path of an .alist or .qc file, got {name!r}")
    name = os.fspath(name)
    if name in CODES and name.startswith("conv-"):
        if iterations is not None:
            raise ValueError(f"{name} is decoded in one sweep; iterations are for LDPC codes")
        return ConvolutionalCode(name.removeprefix("conv-"), k=k, tail_biting=tail_biting)
    checks, sent = _checks(name)
    if tail_biting:
        raise ValueError(f"tail_biting is for convolutional codes, and {name} is an LDPC code")
    made = LdpcCode(name, checks, DEFAULT_ITERATIONS if iterations is None else iterations, sent)
    if k not in (None, made.k):
        raise ValueError(f"{name} has k = {made.k}, not {k!r}; leave k out")
    return made


def fixed_length(given: Code | PathLike) -> tuple[Code, int, int]:
    """Return a code or a name as a code whose words have one length, with its k and n."""
    made = given if isinstance(given, Code) else code(given)
    if isinstance(made, LdpcCode):
        return made, made.k, made.n
    k = made.k or DEFAULT_MESSAGE_BITS
    return code(made.name, k=k, tail_biting=made.tail_biting), k, made.coded_bits(k)


def _checks(name: str) -> tuple[matrix.Checks, Array | None]:
    if name in PROTOTYPES:
        return matrix.from_prototype(PROTOTYPES[name], int(name.split("-")[1])), None
    path = Path(name).expanduser()
    if path.is_file():
        ones, sent = matrices.read(path)
        return matrix.Checks(*ones), sent
    if path.suffix.lower() in matrices.SUFFIXES:
        raise FileNotFoundError(f"there is no file {path}")
    raise ValueError(f"a code is an .alist or .qc file, or one of {', '.join(CODES)}; got {name!r}")
