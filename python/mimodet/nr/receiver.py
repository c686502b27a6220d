"""From the resource grid of one slot to its users' transport blocks."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import limits
from .._types import Array
from ..detectors.inputs import numeric
from ..detectors.table import TABLE
from .detection import DetectorChoice, GroupDetector
from .estimation import GroupChannel
from .grant import MAX_PRBS, SYMBOLS_PER_SLOT, Grant, check_grants, check_slot, check_spacing
from .harq import HarqBuffers
from .passes import decode_group
from .regions import groups

MAX_ANTENNAS = 64
MAX_PASSES = 32
DEFAULT_PASSES = 8
DEFAULT_HARQ_MEMORY = 256 << 20
SOFT_DETECTORS = tuple(n for n, kind in TABLE.items() if "llrs" in kind.outputs and n != "fullycon")


@dataclass(frozen=True, eq=False)
class TransportBlock:
    """What was received for one grant."""

    grant: Grant
    payload: bytes | None = field(repr=False)  # None if the CRC fails
    sinr_db: float  # of a layer after an MMSE equaliser, with no user cancelled
    snr_db: float  # the user's power at an antenna, over that of noise and other cells
    timing_offset_us: float  # the mean delay of its channel; positive is late
    cfo_hz: float  # its carrier frequency offset, with its mean Doppler shift
    passes: int  # of detection and decoding, until its CRC passed or the receiver gave up
    transmissions: int  # that HARQ has combined, with this one
    _equalise: Callable[[], Array] = field(repr=False)

    def symbols(self) -> Array:
        """Return the (n_data, layers) symbols after an MMSE equaliser, for a constellation plot."""
        return self._equalise()


class Receiver:
    """A PUSCH receiver that combines retransmissions (HARQ).

    `detector` is the name of any detector with soft output, and `options` are that detector's.
    Users whose CRC fails get up to `passes` passes of detection and decoding. The soft bits of
    failed transport blocks are kept by `rnti` and `harq_id`, in at most `harq_memory` bytes;
    beyond that the oldest are dropped. Several threads may call `receive` at once, each with a slot
    of its own, if a retransmission waits for the result of the transmission before it.
    """

    def __init__(
        self,
        spacing_khz: int = 30,
        detector: str = "auto",
        passes: int = DEFAULT_PASSES,
        harq_memory: int = DEFAULT_HARQ_MEMORY,
        **options: Any,
    ) -> None:
        self.spacing_khz = check_spacing(spacing_khz)
        self.set_detector(detector, **options)
        self.passes = limits.whole_number("passes", passes, 1, MAX_PASSES)
        self._harq = HarqBuffers(limits.whole_number("harq_memory", harq_memory, 0, 1 << 50))

    @property
    def harq_bytes(self) -> int:
        """The memory that the HARQ buffers hold now."""
        return self._harq.nbytes

    def set_detector(self, detector: str, **options: Any) -> None:
        """Use another detector from the next slot on. The HARQ buffers stay."""
        TABLE[limits.one_of("detector", detector, SOFT_DETECTORS)].checked_options(options)
        frozen = ((k, tuple(v) if isinstance(v, list) else v) for k, v in options.items())
        self._choice = DetectorChoice(detector, tuple(frozen))

    def reset(self) -> None:
        """Empty the HARQ buffers."""
        self._harq = HarqBuffers(self._harq.limit)

    def receive(self, grid: Any, grants: Iterable[Grant], slot: int = 0) -> list[TransportBlock]:
        """Decode one slot as `nr.receive` does, and combine each retransmission with its buffer."""
        grid, slot = _checked_grid(grid), check_slot(slot, self.spacing_khz)
        grants = check_grants(grants, grid.shape[2] // 12)
        blocks: dict[int, TransportBlock] = {}
        for users in groups(grants):
            found = self._receive_group(grid, [grants[user] for user in users], slot)
            blocks.update(zip(users, found, strict=True))
        return [blocks[user] for user in range(len(grants))]

    def _receive_group(self, grid: Array, grants: list[Grant], slot: int) -> list[TransportBlock]:
        channel = GroupChannel(grid, grants, slot)
        detector = GroupDetector(channel, grants, self._choice, may_retry=self.passes > 1)
        processes = [self._harq.begin(grant) for grant in grants]
        try:
            passes = decode_group(channel, detector, processes, self.passes)
        finally:
            for process in processes if self._harq.limit else ():
                self._harq.end(process)
        measured, equaliser = channel.measurements(self.spacing_khz), _Equaliser(grid, grants, slot)
        return [
            TransportBlock(
                grants[user],
                process.payload,
                detector.sinr_db(user),
                *measured[user],
                passes[user],
                process.transmissions,
                functools.partial(equaliser.symbols, user),
            )
            for user, process in enumerate(processes)
        ]


@dataclass
class _Equaliser:
    """Works only when asked, so that a result holds no more than the slot's grid."""

    grid: Array
    grants: list[Grant]
    slot: int
    found: list[tuple[Array, Array]] | None = None

    def symbols(self, user: int) -> Array:
        if self.found is None:
            channel = GroupChannel(self.grid, self.grants, self.slot)
            self.found = GroupDetector(channel, self.grants, DetectorChoice("mmse")).equalised()
        return self.found[user][0].copy()


def receive(
    grid: Any,
    grants: Iterable[Grant],
    slot: int = 0,
    spacing_khz: int = 30,
    detector: str = "auto",
    passes: int = DEFAULT_PASSES,
    **options: Any,
) -> list[TransportBlock]:
    """Decode one slot, and return a transport block for each grant.

    `grid` is (n_rx, 14, subcarriers) at any scale, and its subcarrier 0 is the first of common
    resource block 0. `slot` is the number of the slot within its frame. Nothing is kept for a
    retransmission; `Receiver` does that, and describes `detector` and `passes`.
    """
    return Receiver(spacing_khz, detector, passes, 0, **options).receive(grid, grants, slot)


def _checked_grid(grid: Any) -> Array:
    is_wide = getattr(grid, "dtype", None) != np.complex64
    values = numeric("grid", grid, np.complex128 if is_wide else np.complex64)
    shape = values.shape
    if len(shape) != 3 or shape[1] != SYMBOLS_PER_SLOT or shape[2] % 12 or not values.size:
        raise ValueError(
            f"expected grid of shape (n_rx, {SYMBOLS_PER_SLOT}, 12 * PRBs), got {shape}"
            + ("; for one antenna, give grid[None]" if len(shape) == 2 else "")
        )
    if shape[0] > MAX_ANTENNAS or shape[2] > 12 * MAX_PRBS:
        raise ValueError(
            f"grid can have up to {MAX_ANTENNAS} antennas and {12 * MAX_PRBS} subcarriers, got "
            f"{shape}; leave out the FFT's guard bands"
        )
    if is_wide and not 1e-20 < np.vdot(values, values).real < 1e20:  # near the limits of float32
        parts = np.abs(values.view(float))
        values = (values.view(float) / (parts[parts < np.inf].max(initial=0) or 1)).view(complex)
    return values.astype(np.complex64)  # a copy, which the results may keep
