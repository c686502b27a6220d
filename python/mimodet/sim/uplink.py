"""The NR uplink as a link that a sweep can run.

A draw is a new channel for every user, over which each sends one transport block, again and again
until it passes or has had its `transmissions`. Every transmission counts as a block, so 1 - BLER
is the throughput as a share of the highest. A user who is done sends further data, which is not
counted, for as long as another is not.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import json
import math
import re
import time
from dataclasses import dataclass
from typing import Any

from ..channels.fading import ChannelModel
from ..nr.carrier import Carrier
from ..nr.grant import Grant
from ..nr.receiver import DEFAULT_PASSES, Receiver
from ..nr.schedule import fields_of
from ..nr.simulation import MAX_LAYERS, RV_SEQUENCE, Cell, noise_variance, occupied_elements
from .counts import Counts
from .link import Contender, Link, Piece, parse_detector
from .sweep import Limits

_MODULATIONS = {2: "qpsk", 4: "16qam", 6: "64qam", 8: "256qam"}
_ROUND_TRIP_MS = 5  # between two transmissions: the period of the TDD patterns of TS 38.104
_FIRST_DRAWS, _MOST_DRAWS = 8, 64  # in a piece


class SlotLimits(Limits):
    """Limits whose `vectors` are draws, which users know as slots with new data."""

    def reached(self, counts: Counts) -> str:
        """Name the limit that has been reached, if any."""
        return super().reached(counts).replace("vectors", "slots")


def _constellation(layers: list[str]) -> str:
    return "/".join(layers) if len(set(layers)) > 1 else layers[0]


@dataclass(frozen=True, eq=False)
class Uplink:
    """Everything but the SNR and the receiver. The users get the channel `models` in turn."""

    grants: tuple[Grant, ...]
    n_rb: int
    spacing_khz: int
    n_rx: int
    models: tuple[str, ...]
    cfo_hz: float = 0.0
    transmissions: int = 1
    seed: int = 0

    @functools.cached_property
    def carrier(self) -> Carrier:
        """The carrier, at its usual sample rate."""
        return Carrier(self.n_rb, self.spacing_khz)

    @property
    def ebn0_to_snr_db(self) -> float:
        """SNR over Eb/N0, where Eb is a bit's energy at one antenna, with that of the DM-RS."""
        bits = sum(8 * grant.tb_size for grant in self.grants)
        return 10 * math.log10(bits / occupied_elements(self.grants))

    def _layers(self) -> list[str]:
        return [_MODULATIONS[g.bits_per_symbol] for g in self.grants for _ in range(g.n_layers)]

    def contender(self, text: str) -> Contender:
        """Read a detector and its options, among which may be `passes`."""
        name, options = parse_detector(text)
        passes = options.pop("passes", DEFAULT_PASSES)
        passes = Receiver(self.spacing_khz, name, passes, **options).passes
        # A link with the same layers finds the model files, which Dask's workers must be sent.
        layers = self._layers()[:MAX_LAYERS]
        channel = ChannelModel("iid", len(layers), max(len(layers), self.n_rx))
        alone = re.sub(r":passes=[^:]*", "", text)
        found = Contender.parse(alone, Link(_constellation(layers), channel))
        return dataclasses.replace(found, label=text.strip(), passes=passes)

    def describe(self) -> dict[str, Any]:
        """Return the settings, as results store them."""
        grants, layers = self.grants, self._layers()
        listed = json.dumps([fields_of(grant) for grant in grants], sort_keys=True)
        return {
            "n_tx": len(layers),
            "n_rx": self.n_rx,
            "constellation": _constellation(layers),
            "channel": "/".join(self.models),
            "seed": self.seed,
            "code": "NR PUSCH",
            "k": 8 * sum(grant.tb_size for grant in grants) // len(grants),
            "n": sum(grant.n_coded for grant in grants) // len(grants),
            "uplink": {
                "users": len(grants),
                "n_rb": self.n_rb,
                "spacing_khz": self.spacing_khz,
                "cfo_hz": self.cfo_hz,
                "transmissions": self.transmissions,
                "grants_digest": int(hashlib.sha256(listed.encode()).hexdigest()[:8], 16),
            },
        }

    def piece_sizes(self, number: int) -> tuple[int, int]:
        """Return the draws before a piece and in it. Stored results rely on this schedule."""
        sizes = [min(_FIRST_DRAWS << min(k // 2, 8), _MOST_DRAWS) for k in range(number + 1)]
        return sum(sizes[:-1]), sizes[-1]

    def run_piece(self, contender: Contender, piece: Piece) -> Counts:
        """Count a piece's draws, which are the same at every SNR and for every detector."""
        began, total = time.monotonic(), Counts()
        first = self.piece_sizes(piece.number)[0]
        with contender.local_options() as options:
            receiver = Receiver(self.spacing_khz, contender.name, contender.passes, **options)
            for draw in range(first, first + piece.vectors):
                total += self.run_draw(receiver, piece.snr_db, draw)
                if piece.seconds and time.monotonic() - began > piece.seconds:
                    break
        return dataclasses.replace(total, seconds=time.monotonic() - began)

    def run_draw(self, receiver: Receiver, snr_db: float, draw: int) -> Counts:
        """Count the transmissions of one transport block from each user."""
        carrier = self.carrier
        cell = Cell(carrier, self.n_rx, self.models, self.cfo_hz, [self.seed, draw])
        variance = noise_variance(self.grants, snr_db)
        sent = [(grant, cell.payload(grant)) for grant in self.grants]
        waiting, blocks, errors, passes = set(range(len(sent))), 0, 0, 0
        receiver.reset()
        for number in range(self.transmissions):
            slot = draw + number * _ROUND_TRIP_MS * carrier.slots_per_frame // 10
            grid = carrier.demodulate(cell.hear(sent, slot, variance), slot)
            results = receiver.receive(grid, [g for g, _ in sent], slot % carrier.slots_per_frame)
            blocks += len(waiting)
            passes += sum(results[user].passes for user in waiting)
            waiting = {user for user in waiting if results[user].payload != sent[user][1]}
            errors += len(waiting)
            if not waiting:
                break
            again = {"rv": RV_SEQUENCE[(number + 1) % len(RV_SEQUENCE)], "new_data": False}
            sent = [
                (dataclasses.replace(grant, **again), sent[user][1])  # type: ignore[arg-type]
                if user in waiting
                else (grant, cell.payload(grant))
                for user, grant in enumerate(self.grants)
            ]
        return Counts(
            vectors=1,
            draws=1,
            blocks=blocks,
            block_errors=errors,
            block_squares=errors**2,
            passes=passes,
        )
