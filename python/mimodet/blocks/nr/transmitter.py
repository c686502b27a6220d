"""The NR uplink transmitter block."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pmt

from ... import limits
from ..._types import Array
from ...nr.carrier import Carrier
from ...nr.grant import MAX_LAYERS, SYMBOLS_PER_SLOT, Grant
from ...nr.schedule import LiveSchedule, Schedule, check_slot_count
from ...nr.transmitter import transmit
from ..ofdm.bursts import PduQueue
from ..runtime.base import BUFFER_ITEMS, Block
from ..runtime.outbox import Outbox
from .grants import GrantPort

_IDLE_SECONDS = 0.001  # the scheduler calls a source that has nothing again at once
_SLOT = pmt.intern("slot")


class nr_transmitter(Block):
    """One user's 5G NR PUSCH: transport blocks on "pdus" in, a sample stream for each layer out.

    Each grant of new data takes the next PDU, which is padded with zeros to its `tb_size`. A grant
    with `new_data=False` repeats the last transport block of its `harq_id`. Slots without a grant
    are zeros. Each slot's first sample has the tag `slot`, with its number.

    The port "grants" is that of `nr_receiver`. Other users' grants are ignored, so one source can
    feed all blocks.

    Arguments:
        n_tx: the outputs, 1 to 4. A grant with fewer layers leaves the last ones silent.
        n_rb, spacing_khz, sample_rate, frequency: as in `nr.Carrier`.
        grants: the configured grants, which hold in every slot: `nr.Grant`s or dictionaries.
        rnti: the user. The default is that of the first of `grants`, or 1.
        slot: the number of the first slot.
        continuous: never pause, as a radio needs, and send random bytes where no PDU waits.
            Otherwise the stream pauses until there is a grant, and a PDU for it.
        amplitude: each antenna's RMS if all PRBs are granted. Peaks are about four times that.

    """

    def __init__(
        self,
        n_tx: int,
        n_rb: int,
        grants: Any = (),
        *,
        rnti: int | None = None,
        spacing_khz: int = 30,
        sample_rate: float | None = None,
        frequency: float = 0.0,
        slot: int = 0,
        continuous: bool = False,
        amplitude: float = 0.2,
    ) -> None:
        self._n_tx = limits.whole_number("n_tx", n_tx, 1, MAX_LAYERS)
        self._carrier = carrier = Carrier(n_rb, spacing_khz, sample_rate, frequency)
        self._schedule = LiveSchedule(carrier.n_rb, grants, carrier.slots_per_frame)
        first = next((grant.rnti for grant in self._schedule.configured), 1)
        self._rnti = limits.whole_number("rnti", first if rnti is None else rnti, 0, 65535)
        self.set_grants(self._schedule.configured)
        self._first_slot = check_slot_count(slot)
        self._continuous = limits.flag("continuous", continuous)
        occupancy = 12 * carrier.n_rb / carrier.fft_size
        self._scale = limits.real_number("amplitude", amplitude, 1e-9) / occupancy**0.5
        super().__init__("nr_transmitter", [], [(np.complex64, 1)] * self._n_tx, BUFFER_ITEMS)
        self._pdus, self._grants = PduQueue(self), GrantPort(self, self._schedule)
        self._pdus.listen()
        self._padding = np.random.default_rng(self._rnti)
        self._harq: dict[int, bytes] = {}  # the last transport block of each process
        self.restarted()

    def restarted(self) -> None:
        """Begin again with the first slot."""
        self._outboxes = [Outbox(port) for port in range(self._n_tx)]
        self._slot = self._first_slot

    def set_grants(self, grants: Any) -> None:
        """Replace the configured grants."""
        configured = Schedule(self._carrier.n_rb, grants).configured
        if configured and not self._mine(configured):
            raise ValueError(f"none of the grants is for rnti={self._rnti}")
        for grant in self._mine(configured):
            self._check_layers(grant)
        self._schedule.configure(configured)

    def take_pdu(self, pdu: Any) -> None:
        """Called by the scheduler for each message on "pdus"."""
        self._pdus.put(pdu)

    def take_grant(self, message: Any) -> None:
        """Called by the scheduler for each message on "grants"."""
        self._grants.put(message)

    def dropped(self) -> int:
        """Return the PDUs and grants so far that could not be used."""
        return self._pdus.dropped + self._grants.dropped

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Make a slot if none is waiting, and put out what fits."""
        if not (self._outboxes[0] or self._queue_slot()):
            time.sleep(_IDLE_SECONDS)
        sent = [box.send(self, out) for box, out in zip(self._outboxes, outputs, strict=True)]
        return 0, sent[0]

    def _mine(self, grants: Any) -> list[Grant]:
        return [grant for grant in grants if grant.rnti == self._rnti]

    def _check_layers(self, grant: Grant) -> None:
        if grant.n_layers > self._n_tx:
            raise ValueError(f"dmrs_ports has {grant.n_layers} layers, and n_tx is {self._n_tx}")

    def _queue_slot(self) -> bool:
        """Make the next slot, unless the stream must pause."""
        schedule, carrier, slot = self._schedule, self._carrier, self._slot
        self._grants.read()
        for number, late in schedule.missed(slot):
            for _ in self._mine(late):
                self._grants.drop(f"it is for slot {number} and came in {slot}; send it earlier")
        grants = self._mine(schedule.at(slot))
        # Any user's dynamic grant keeps the stream going, so that the users' streams can be added.
        is_due = schedule.dynamic or grants
        if not (self._continuous or (is_due and self._has_pdus_for(grants))):
            return False
        schedule.take(slot)
        grid = np.zeros((self._n_tx, SYMBOLS_PER_SLOT, 12 * carrier.n_rb), np.complex64)
        for grant in grants:
            try:
                self._check_layers(grant)
                layers = transmit(
                    self._payload(grant), grant, carrier.n_rb, slot % carrier.slots_per_frame
                )
                grid[: len(layers)] += np.float32(self._scale) * layers
            except ValueError as error:
                self._grants.drop(str(error))
        tags = [(_SLOT, [0], [pmt.from_long(slot)])]
        for outbox, samples in zip(self._outboxes, carrier.modulate(grid, slot), strict=True):
            outbox.put(samples[:, None], tags)
        self._slot += 1
        return True

    def _has_pdus_for(self, grants: list[Grant]) -> bool:
        return bool(self._pdus) or not any(grant.new_data for grant in grants)

    def _payload(self, grant: Grant) -> bytes:
        if grant.new_data:
            self._harq[grant.harq_id] = self._next_pdu(grant.tb_size)
        elif len(self._harq.get(grant.harq_id, b"")) != grant.tb_size:
            raise ValueError(
                f"harq_id {grant.harq_id} has no transport block of tb_size={grant.tb_size} to "
                "send again"
            )
        return self._harq[grant.harq_id]

    def _next_pdu(self, tb_size: int) -> bytes:
        while self._pdus:
            if len(octets := self._pdus.get()[0]) <= tb_size:
                return bytes(octets.tobytes().ljust(tb_size, b"\0"))
            self._pdus.drop(f"it has {len(octets)} bytes, and the grant's tb_size is {tb_size}")
        return self._padding.bytes(tb_size)
