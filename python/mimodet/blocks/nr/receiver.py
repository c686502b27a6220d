"""The NR uplink receiver block."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ... import limits
from ..._types import Array
from ...nr.carrier import MAX_FREQUENCY, Carrier
from ...nr.receiver import Receiver
from ...nr.report import report
from ...nr.stream import Decoded, SlotStream
from ..receiver.base import Batching, ReceiverBlock
from ..receiver.radio import Radio
from ..runtime.publisher import Publisher
from ..runtime.vectors import u8vectors
from .grants import GrantPort

_LENGTH, _SLOT = pmt.intern("packet_len"), pmt.intern("slot")
_PIECE_SAMPLES, _BATCH_SAMPLES = 1 << 18, 1 << 21  # of all antennas


class nr_receiver(ReceiverBlock[Decoded]):
    """The 5G NR PUSCH: a sample stream for each antenna in, transport blocks on "pdus" out.

    "crc" has a dictionary for every transmission, passed or not: `slot`, `rnti`, `harq_id`, `rv`,
    `tb_size`, `passed`, `transmissions`, `passes`, `sinr_db`, `timing_offset_us` and `cfo_hz`. A
    PDU has the same as its metadata. Retransmissions are combined.

    A message on "grants" is a dictionary of the fields of an `nr.Grant`, or a vector of such. With
    `slot` it holds in that slot, and without it becomes the user's configured grant. Slots are
    numbered through the frames. The block follows these tags on its first input:
        slot: the number of the slot that begins at this sample.
        rx_time: a jump marks lost samples, which are counted so that the timing holds.
        rx_freq: the carrier's frequency, unless `frequency` gives it.

    Arguments:
        n_rx: 1 to 64 antennas, on one clock.
        n_rb, spacing_khz, sample_rate, frequency: as in `nr.Carrier`.
        grants: the configured grants, which hold in every slot: `nr.Grant`s or dictionaries.
        slot, first_sample: that slot begins at this sample. With None, wait for a `slot` tag.
        points: RNTIs. Each gets an output with its equalised points, tagged with `packet_len`.
        detector: as in `nr.Receiver`, and so are further `options`, such as `passes`.

    """

    further_tags = ("slot",)

    def __init__(
        self,
        n_rx: int,
        n_rb: int,
        grants: Any = (),
        *,
        spacing_khz: int = 30,
        sample_rate: float | None = None,
        frequency: float | None = None,
        slot: int = 0,
        first_sample: int | None = 0,
        points: Sequence[int] = (),
        detector: str = "auto",
        **options: Any,
    ) -> None:
        carrier = Carrier(n_rb, spacing_khz, sample_rate, frequency or 0)
        self._follows_radio = frequency is None
        self._receiver = Receiver(spacing_khz, detector, **options)
        self._slots = slots = SlotStream(carrier, n_rx, self._receiver, grants, slot, first_sample)
        if not isinstance(points, Sequence | np.ndarray):
            raise ValueError(f"points must list RNTIs, got {points!r}")
        self._shown = [limits.whole_number("an RNTI in points", rnti, 0, 65535) for rnti in points]
        piece, batch = (size // max(slots.n_rx, 2) for size in (_PIECE_SAMPLES, _BATCH_SAMPLES))
        super().__init__(
            "nr_receiver",
            slots,
            Batching(piece, batch, seconds=0, workers=1),  # HARQ needs the slots in order
            [(np.complex64, 1)] * len(self._shown),
            message_port="pdus",
            sample_rate=carrier.sample_rate,
        )
        self._grants, self._crc = GrantPort(self, slots.schedule), Publisher(self, "crc")
        self._counts: Counter[tuple[int | None, bool]] = Counter()
        self._missed = 0

    def counts(self, rnti: int | None = None) -> dict[str, int]:
        """Return the transmissions so far that `passed` and `failed`, of one user or of all."""
        return {"passed": self._counts[rnti, True], "failed": self._counts[rnti, False]}

    def losses(self) -> dict[str, int]:
        """Return the radio's `gaps` and `lost_samples`, and the slots `abandoned` at a stop.

        `dropped_grants` were bad. `missed_grants` came late, or their slot was lost.
        """
        losses = {name: n for name, n in super().losses().items() if name != "second_attempts"}
        losses["dropped_grants"] = self._grants.dropped
        return losses | {"missed_grants": self._slots.missed}

    def set_grants(self, grants: Any) -> None:
        """Replace the configured grants."""
        self._slots.schedule.configure(grants)

    def set_detector(self, detector: str, **options: Any) -> None:
        """Use another detector from the next slot on."""
        self._receiver.set_detector(detector, **options)

    def take_grant(self, message: Any) -> None:
        """Called by the scheduler for each message."""
        self._grants.put(message)

    def start(self) -> bool:
        """Called by the scheduler at each start, and after `unlock`."""
        self._crc.open()
        return super().start()

    def stop(self) -> bool:
        """Called by the scheduler at the end, and before `unlock`."""
        stopped = super().stop()
        self._crc.close()
        if not self._slots.aligned:
            self._logger.warn("no slot tag has come, so nothing was decoded; give first_sample")
        return stopped

    def restarted(self) -> None:
        """Go back to the timing of the parameters."""
        super().restarted()
        self._slots.restart()

    def advance(self, inputs: list[Array], outputs: list[Array]) -> tuple[int, int]:
        """Read the grants before the samples."""
        self._grants.read()
        return super().advance(inputs, outputs)

    def tagged(self, key: str, value: Any) -> None:
        """Begin a slot."""
        try:
            self._slots.begin_slot(pmt.to_python(value))
        except (TypeError, ValueError, RuntimeError):
            self.warn(f"ignoring a slot tag: expected the slot's number, got {value}")

    def resumed(self, radio: Radio) -> None:
        """Count the samples that were lost, and follow the radio's frequency."""
        slots, old = self._slots, self._slots.carrier
        if radio.lost is None:
            self.warn("rx_time does not show how many samples were lost; send a slot tag")
        slots.skip(radio.lost or 0)
        if radio.rate and not math.isclose(radio.rate, old.sample_rate, rel_tol=1e-5):
            self.warn(
                f"the samples come at {radio.rate / 1e6:g} MS/s, and sample_rate is "
                f"{old.sample_rate / 1e6:g} MS/s; set it, or resample"
            )
        if self._follows_radio and 0 <= (frequency := radio.frequency or 0) <= MAX_FREQUENCY:
            slots.carrier = Carrier(old.n_rb, old.spacing_khz, old.sample_rate, frequency)

    def deliver(self, result: Decoded) -> None:
        """Publish each transmission's outcome, and queue its points if they are wanted."""
        for slot, block in result:
            facts, rnti = pmt.to_pmt(report(slot, block)), block.grant.rnti
            self._crc.publish([facts])
            if block.payload is not None:
                self.publish([pmt.cons(facts, *u8vectors([block.payload]))])
            self._counts.update((who, block.payload is not None) for who in (rnti, None))
            for outbox in (o for o, r in zip(self.outboxes, self._shown, strict=True) if r == rnti):
                points = block.symbols().reshape(-1, 1)
                tags = (_LENGTH, len(points)), (_SLOT, slot)
                outbox.put(points, [(key, [0], [pmt.from_long(value)]) for key, value in tags])
        if self._slots.missed > self._missed:
            self._missed = self._slots.missed
            self.warn(
                f"{self._missed} grants so far came after their slot, or their slot was lost; "
                "they count as failed"
            )
