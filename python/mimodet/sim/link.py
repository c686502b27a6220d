"""What is simulated: a link, and the detectors on it. Both can be sent to another machine."""

from __future__ import annotations

import contextlib
import math
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._types import Array
from ..channels.fading import ChannelModel, digest
from ..channels.interference import Interferers
from ..channels.transmitter import checked_evm_db
from ..codes import CODES
from ..codes.ldpc import LdpcCode
from ..codes.modulation import coded_modulation
from ..constellations import bits_per_symbol, stream_points
from ..detectors import detector
from . import model_files
from .counts import Counts

# Where words and draws rarely end together, a cluster is this many draws, so that the one which
# it shares with its neighbour matters little.
_DRAWS_PER_CLUSTER = 8
_FIRST_WORDS = 128  # in a piece; fewer would cost less than making their flowgraph


@dataclass(frozen=True)
class Piece:
    """`vectors` vectors at one SNR, whose draws depend on `number` and the link's seed alone."""

    number: int
    snr_db: float
    vectors: int
    seconds: float | None = None


@dataclass(frozen=True, eq=False)
class Link:
    """Everything between the symbols and the detector but the SNR."""

    constellation: str
    channel: ChannelModel
    coherence: int = 1
    estimation_var: float = 0.0  # of the error on each entry of the H that a detector is told
    normalise: bool = False
    seed: int = 0
    interferers: Interferers = field(default_factory=Interferers)
    modulation: coded_modulation | None = None  # of a coded link
    evm_db: float | None = None  # the transmitter's, of which a detector knows nothing
    noise_var_error_db: float = 0.0  # of the noise level that a detector is told

    @property
    def streams(self) -> tuple[Array, ...]:
        """Each stream's points."""
        return stream_points(self.constellation, self.channel.n_tx)

    @property
    def bits_per_vector(self) -> int:
        """The number of bits in one vector."""
        return sum(map(bits_per_symbol, self.streams))

    @property
    def ebn0_to_snr_db(self) -> float:
        """SNR per receive antenna over Eb/N0, where Eb is a message bit's energy at one antenna."""
        if self.modulation:
            return 10 * math.log10(self.modulation.k / self.modulation.vectors)
        return 10 * math.log10(self.bits_per_vector)

    @property
    def unchanging(self) -> bool:
        """Whether the detector is told the same channel and noise throughout."""
        return self.channel.fixed is not None and not (
            self.estimation_var or self.interferers.count
        )

    @property
    def cluster(self) -> int:
        """The number of vectors in a row whose errors depend on one random draw.

        With a code it is whole codewords.
        """
        draw = 1 if self.unchanging else self.coherence
        if not self.modulation:
            return draw
        word = self.modulation.vectors
        return min(math.lcm(draw, word), math.ceil(_DRAWS_PER_CLUSTER * draw / word) * word)

    def piece_sizes(self, number: int) -> tuple[int, int]:
        """Return the vectors before a piece and in it. Stored results rely on this schedule.

        Pieces grow, so that an easy point ends early and a hard one has little overhead. They hold
        whole channel draws, and the first holds enough of them to stand for the distribution.
        """
        most = max(min(2**25 // (self.channel.n_tx * self.channel.n_rx), 2**19), 256)
        coded = self.modulation
        first, repeats = (_FIRST_WORDS * coded.vectors, 1) if coded else (256, 2)
        growing = [min(first << (k // repeats), most) for k in range(24)]
        sizes = [max(-(-size // self.cluster), 32) * self.cluster for size in growing]
        before = sum(sizes[:number]) + max(number - len(sizes), 0) * sizes[-1]
        return before, sizes[min(number, len(sizes) - 1)]

    def run_piece(self, contender: Contender, piece: Piece) -> Counts:
        """Run one detector over one piece."""
        from .flowgraph import run_piece

        return run_piece(self, contender, piece)

    def describe(self) -> dict[str, Any]:
        """Return the settings, as results store them."""
        channel, interferers = self.channel, self.interferers
        interference = {"interferers": interferers.count, "interference_db": interferers.level_db}
        mismatch = {"evm_db": self.evm_db, "noise_var_error_db": self.noise_var_error_db}
        return {
            "n_tx": channel.n_tx,
            "n_rx": channel.n_rx,
            "constellation": self.constellation,
            "channel": channel.kind,
            "correlation": channel.correlation,
            "k_factor": channel.k_factor,
            "channel_digest": digest(channel.matrices),
            "coherence": self.coherence,
            "csi_error": self.estimation_var,
            "normalise": self.normalise,
            "seed": self.seed,
            **{name: level for name, level in mismatch.items() if level},
            **(interference if interferers.count else {}),
            **(_describe_code(self.modulation) if self.modulation else {}),
        }


def _describe_code(modulation: coded_modulation) -> dict[str, Any]:
    code, sizes = modulation.code, {"k": modulation.k, "n": modulation.n}
    if not isinstance(code, LdpcCode):
        return {"code": code.name, **sizes, "tail_biting": code.tail_biting}
    name = code.name if code.name in CODES else Path(code.name).name  # a file may move
    return {"code": name, **sizes, "code_digest": code.digest, "iterations": code.iterations}


def _value(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return text


def parse_detector(text: str) -> tuple[str, dict[str, Any]]:
    """Read a name and options from text such as `detnet:model=shared:layers=10`."""
    name, *pairs = re.split(r":(?=\w+=)", text.strip())
    return name.lower(), {key: _value(value) for key, _, value in (p.partition("=") for p in pairs)}


@dataclass(frozen=True, eq=False)
class Contender:
    """A detector with its options, written as in `kbest:k=5`.

    It carries the files of each model that an option names. Its digest covers shipped ones too.
    """

    label: str
    name: str
    options: dict[str, Any]
    carried: dict[str, dict[str, bytes]] = field(default_factory=dict, repr=False)
    model_digest: str | None = None
    passes: int = 1

    @classmethod
    def parse(cls, text: str, link: Link, passes: int = 1) -> Contender:
        """Read one detector, and refuse it now if it does not fit the link.

        On a coded link it has `passes`, unless it names its own, as in `mmse:passes=2`.
        It is told a transmitter's EVM as in `auto:evm_db=-25`.
        """
        name, options = parse_detector(text)
        if link.modulation:
            passes = options.pop("passes", passes)
        own = {key: value for key, value in options.items() if key != "evm_db"}
        built = detector(name, link.channel.n_tx, link.channel.n_rx, link.constellation, **own)
        if "evm_db" in options:
            built.check_covariance("evm_db")
            checked_evm_db(options["evm_db"])
        if link.interferers.count:
            built.check_covariance()
        if link.modulation:
            passes = link.modulation.checked_passes(built, passes)
        models = {path.resolve(): model_files.read(path) for path in built.model_paths}
        named = {key: Path(str(value)).expanduser().resolve() for key, value in options.items()}
        carried = {key: models[path] for key, path in named.items() if path in models}
        contents = (content for files in models.values() for content in files.values())
        return cls(text.strip(), name, options, carried, model_files.digest(contents), passes)

    @contextlib.contextmanager
    def local_options(self) -> Iterator[dict[str, Any]]:
        """Give the options with the models in files on this machine."""
        with contextlib.ExitStack() as stack:
            options = dict(self.options)
            for key, files in self.carried.items():
                folder = stack.enter_context(tempfile.TemporaryDirectory())
                options[key] = str(model_files.write(files, Path(folder)))
            yield options
