"""Users who send to one base station, each through a TDL channel of its own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .. import limits
from .._types import Array
from ..channels.fading import complex_normal
from ..channels.noise import NoiseGenerator
from ..channels.tdl import TdlChannel, parse_model
from .carrier import Carrier
from .grant import SYMBOLS_PER_SLOT, Grant
from .receiver import MAX_ANTENNAS
from .schedule import Schedule
from .transmitter import transmit

MAX_LAYERS = 12  # on the same resource elements
RV_SEQUENCE = 0, 2, 3, 1  # of the transmissions of one transport block in conformance tests
_LEVEL = np.float32(0.1)  # keeps a recording within the full scale of 1


def shared_grants(users: int, layers: int, prbs: int, mcs: int, mcs_table: int = 1) -> list[Grant]:
    """Return grants on the same PRBs, with the least DM-RS that has a port for every layer."""
    if (total := users * layers) > MAX_LAYERS:
        raise ValueError(
            f"{users} users with {layers} layers each are more than the {MAX_LAYERS} layers that "
            "can share a PRB"
        )
    # Few users get a CDM group each, since delay spread does not mix those.
    stride = 2 if users == 2 and layers == 1 else layers
    return [
        Grant(
            rnti=1 + user,
            rb_size=prbs,
            mcs_index=mcs,
            mcs_table=mcs_table,
            dmrs_ports=range(stride * user, stride * user + layers),
            dmrs_symbols=(2, 11) if total <= 4 else (2, 3, 10, 11),
            dmrs_length=1 if total <= 4 else 2,
            dmrs_type=1 if total <= 8 else 2,
            cdm_groups_without_data=2 if total <= 8 else 3,
        )
        for user in range(users)
    ]


def occupied_elements(grants: Iterable[Grant]) -> int:
    """Return the number of resource elements in a slot that any of these grants allocates."""
    grants = list(grants)
    used = np.zeros((SYMBOLS_PER_SLOT, max(grant.subcarriers.stop for grant in grants)), bool)
    for grant in grants:
        used[grant.symbols, grant.subcarriers] = True
    return int(used.sum())


def noise_variance(grants: Sequence[Grant], snr_db: float) -> float:
    """Return the noise variance for an SNR, where each layer arrives with power 1.

    The SNR is the energy of all users at one antenna, over that of the noise on the resource
    elements that are allocated.
    """
    energy = sum(12 * grant.rb_size * grant.n_symbols * grant.n_layers for grant in grants)
    return float(energy / occupied_elements(grants) * 10 ** (-snr_db / 10))


class Cell:
    """One draw of the users' channels. They get the `models` in turn, as they first send."""

    def __init__(
        self, carrier: Carrier, n_rx: int, models: Sequence[str], cfo_hz: float, seed: list[int]
    ) -> None:
        self._carrier, self._models, self._seed = carrier, models, seed
        self._n_rx = limits.whole_number("n_rx", n_rx, 1, MAX_ANTENNAS)
        self._cfo = limits.real_number("cfo_hz", cfo_hz, -1e5, 1e5) / carrier.sample_rate
        for model in models:
            parse_model(model)
        self._channels: dict[tuple[int, int], TdlChannel] = {}
        self._noise = NoiseGenerator([*seed, 0])

    def payload(self, grant: Grant) -> bytes:
        """Draw a transport block."""
        return self._noise.bytes(grant.tb_size)

    def hear(self, sent: Iterable[tuple[Grant, bytes]], slot: int, variance: float) -> Array:
        """Return the (n_rx, slot_samples) samples of a slot, counted through the frames."""
        carrier = self._carrier
        start, heard = slot * carrier.slot_samples, np.zeros((), np.complex64)
        for grant, payload in sent:
            grid = transmit(payload, grant, carrier.n_rb, slot % carrier.slots_per_frame)
            heard = heard + self._channel(grant).apply(carrier.modulate(grid, slot), start)
        if self._cfo:
            cycles = self._cfo * (start + np.arange(carrier.slot_samples))
            heard = heard * np.exp(2j * np.pi * cycles).astype(np.complex64)
        noise = complex_normal(self._noise, self._n_rx, carrier.slot_samples)
        samples: Array = heard + np.float32(variance**0.5) * noise
        return samples

    def _channel(self, grant: Grant) -> TdlChannel:
        if (key := (grant.rnti, grant.n_layers)) not in self._channels:
            number = len(self._channels)
            self._channels[key] = TdlChannel(
                self._models[number % len(self._models)],
                grant.n_layers,
                self._n_rx,
                self._carrier.sample_rate,
                [*self._seed, 1 + number],
            )
        return self._channels[key]


def recorded(
    cell: Cell, schedule: Schedule, slots: range, snr_db: float
) -> Iterator[tuple[Array, list[tuple[Grant, bytes]]]]:
    """Yield each slot's samples, and what was sent. The first slot with grants has the SNR."""
    if not (first := next(filter(None, map(schedule.at, slots)), None)):
        raise ValueError(f"no grant is for slots {slots[0]} to {slots[-1]}; record more slots")
    variance, latest = noise_variance(first, snr_db), dict[tuple[int, int], bytes]()
    for slot in slots:
        sent = []
        for grant in schedule.at(slot):
            process = grant.rnti, grant.harq_id
            if grant.new_data or len(latest.get(process, b"")) != grant.tb_size:
                latest[process] = cell.payload(grant)
            sent.append((grant, latest[process]))
        yield _LEVEL * cell.hear(sent, slot, variance), sent
