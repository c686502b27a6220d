"""What a base station knows of one user's transmission in one slot."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .. import limits
from .mcs import MCS_TABLES, transport_block_bits
from .segmentation import segment, select_base_graph

MAX_PRBS = 273
MAX_LAYERS = 4  # of one user
SYMBOLS_PER_SLOT = 14
SUBCARRIERS_PER_PRB = 12
SLOTS_PER_FRAME = {15: 10, 30: 20}  # by the subcarrier spacing in kHz
CDM_GROUPS = {1: 2, 2: 3}  # by the DM-RS type
MAX_TB_SIZE = 1277992 // 8  # 273 PRBs, four layers and the highest MCS

_RANGES = {
    "rnti": (0, 65535),
    "rb_start": (0, MAX_PRBS - 1),
    "rb_size": (1, MAX_PRBS),
    "mcs_index": (0, 31),
    "mcs_table": (1, 3),
    "start_symbol": (0, SYMBOLS_PER_SLOT - 1),
    "n_symbols": (1, SYMBOLS_PER_SLOT),
    "dmrs_type": (1, 2),
    "dmrs_length": (1, 2),
    "cdm_groups_without_data": (1, 3),
    "dmrs_scrambling_id": (0, 65535),
    "n_scid": (0, 1),
    "data_scrambling_id": (0, 1023),
    "rv": (0, 3),
    "harq_id": (0, 15),
    "tb_size_lbrm": (0, MAX_TB_SIZE),
}


def cdm_group(dmrs_type: int, port: int) -> int:
    """Return a DM-RS port's CDM group (TS 38.211, tables 6.4.1.1.3-1 and 6.4.1.1.3-2)."""
    return port // 2 % CDM_GROUPS[dmrs_type]


@dataclass(frozen=True, kw_only=True)
class Grant:
    """One user's PUSCH in one slot. The fields follow the PUSCH PDU of FAPI.

    `tb_size` and `base_graph` are worked out where they are not given. `dataclasses.replace`
    works them out anew for new data, and keeps them for a retransmission (`new_data=False`). A
    retransmission with another allocation, or with a reserved MCS, needs those of the first.

    Unlike FAPI's fields, `mcs_table` counts from 1, and `new_data` is not the toggled NDI bit.
    Users who share a resource element need different DM-RS ports.
    """

    rnti: int = 1  # n_RNTI, which starts the data scrambling (TS 38.211, 6.3.1.1)
    rb_start: int = 0  # the first PRB, counted from common resource block 0
    rb_size: int  # the number of PRBs
    mcs_index: int  # I_MCS (TS 38.214, 6.1.4.1)
    mcs_table: int = 1  # 1: up to 64-QAM, 2: up to 256-QAM, 3: low spectral efficiency
    start_symbol: int = 0  # S (TS 38.214, 6.1.2.1)
    n_symbols: int = 14  # L, which includes the DM-RS symbols
    dmrs_symbols: Sequence[int] = (2, 11)  # every symbol of the slot that has DM-RS
    dmrs_type: int = 1  # the configuration type (TS 38.211, 6.4.1.1.3)
    dmrs_length: int = 1  # 1 for single-symbol and 2 for double-symbol DM-RS
    dmrs_ports: Sequence[int] = (0,)  # one for each of 1 to 4 layers, from 0 to 11
    cdm_groups_without_data: int = 2  # 1 to 3; it sets the DM-RS's power too (TS 38.214, 6.2.2)
    dmrs_scrambling_id: int = 0  # N_ID (TS 38.211, 6.4.1.1.1.1), or else the cell's identity
    n_scid: int = 0  # n_SCID, of the same clause
    data_scrambling_id: int = 0  # n_ID (TS 38.211, 6.3.1.1), or else the cell's identity
    rv: int = 0  # the redundancy version (TS 38.212, 5.4.2.1)
    harq_id: int = 0  # the HARQ process number
    new_data: bool = True  # False for a retransmission
    tb_size: int = 0  # the transport block's size in bytes (TS 38.214, 6.1.4.2)
    base_graph: int = 0  # the LDPC base graph, 1 or 2 (TS 38.212, 6.2.2)
    tb_size_lbrm: int = 0  # TBS_LBRM in bytes (TS 38.212, 5.4.2.1), or 0 for a full buffer
    # The tb_size and base_graph that were worked out, not given. `replace` passes them on.
    _derived: tuple[int, int] = field(default=(0, 0), repr=False, compare=False)

    def __post_init__(self) -> None:
        fields = vars(self)
        for name, (lowest, highest) in _RANGES.items():
            if not (type(fields[name]) is int and lowest <= fields[name] <= highest):
                fields[name] = limits.whole_number(name, fields[name], lowest, highest)
        fields["new_data"] = limits.flag("new_data", self.new_data)
        fields["dmrs_symbols"] = tuple(sorted(_listed("dmrs_symbols", self.dmrs_symbols, 13)))
        fields["dmrs_ports"] = _listed("dmrs_ports", self.dmrs_ports, 11)
        self._check_allocation()
        self._check_dmrs_symbols()
        self._check_dmrs_ports()
        self._size_transport_block()

    @property
    def n_layers(self) -> int:
        """The number of layers, which is that of the DM-RS ports."""
        return len(self.dmrs_ports)

    @property
    def bits_per_symbol(self) -> int:
        """The modulation order Qm."""
        return MCS_TABLES[self.mcs_table][self.mcs_index][0]

    @property
    def code_rate(self) -> float:
        """The target code rate of the MCS. For a reserved MCS, the rate of this transmission."""
        return MCS_TABLES[self.mcs_table][self.mcs_index][1] or 8 * self.tb_size / self.n_coded

    @property
    def n_data(self) -> int:
        """The number of resource elements that carry data, on each layer."""
        without_data = self.cdm_groups_without_data * 12 // CDM_GROUPS[self.dmrs_type]
        return self.rb_size * (12 * self.n_symbols - without_data * len(self.dmrs_symbols))

    @property
    def n_coded(self) -> int:
        """The number of coded bits, G."""
        return self.n_data * self.n_layers * self.bits_per_symbol

    @property
    def subcarriers(self) -> slice:
        """The allocation along the last axis of a resource grid."""
        return slice(12 * self.rb_start, 12 * (self.rb_start + self.rb_size))

    @property
    def symbols(self) -> slice:
        """The allocation along a resource grid's axis of OFDM symbols."""
        return slice(self.start_symbol, self.start_symbol + self.n_symbols)

    def _check_allocation(self) -> None:
        if self.rb_start + self.rb_size > MAX_PRBS:
            raise ValueError(
                f"rb_start={self.rb_start} and rb_size={self.rb_size} reach past the {MAX_PRBS} "
                "PRBs of the widest carrier"
            )
        if self.symbols.stop > SYMBOLS_PER_SLOT:
            raise ValueError(
                f"start_symbol={self.start_symbol} and n_symbols={self.n_symbols} reach past the "
                f"{SYMBOLS_PER_SLOT} symbols of a slot"
            )

    def _check_dmrs_symbols(self) -> None:
        symbols = list(self.dmrs_symbols)
        if symbols[0] < self.start_symbol or symbols[-1] >= self.symbols.stop:
            raise ValueError(
                f"dmrs_symbols={symbols} must lie within symbols {self.start_symbol} to "
                f"{self.symbols.stop - 1}, which start_symbol and n_symbols allocate"
            )
        if len(symbols) > 4:
            raise ValueError(f"dmrs_symbols={symbols} lists more than the 4 that a PUSCH can have")
        if self.dmrs_length == 2 and [first + 1 for first in symbols[::2]] != symbols[1::2]:
            raise ValueError(
                "with dmrs_length=2, dmrs_symbols must list pairs of adjacent symbols, such as "
                f"[2, 3, 10, 11]; got {symbols}"
            )

    def _check_dmrs_ports(self) -> None:
        ports, groups = list(self.dmrs_ports), CDM_GROUPS[self.dmrs_type]
        if len(ports) > MAX_LAYERS:
            raise ValueError(f"dmrs_ports={ports} lists more than a user's {MAX_LAYERS} layers")
        if max(ports) >= (count := 2 * groups * self.dmrs_length):
            raise ValueError(
                f"dmrs_ports={ports} is out of range: dmrs_type={self.dmrs_type} with "
                f"dmrs_length={self.dmrs_length} has ports 0 to {count - 1}"
            )
        needed = 1 + max(cdm_group(self.dmrs_type, port) for port in ports)
        if not needed <= self.cdm_groups_without_data <= groups:
            allowed = " or ".join(map(str, range(needed, groups + 1)))
            raise ValueError(
                f"cdm_groups_without_data must be {allowed} for dmrs_ports={ports} of "
                f"dmrs_type={self.dmrs_type}, got {self.cdm_groups_without_data}"
            )
        if not self.n_data:
            raise ValueError(
                f"n_symbols={self.n_symbols} leaves no room for data beside dmrs_symbols and "
                "cdm_groups_without_data"
            )

    def _size_transport_block(self) -> None:
        size = limits.whole_number("tb_size", self.tb_size or 0, 0, MAX_TB_SIZE)
        graph = limits.whole_number("base_graph", self.base_graph or 0, 0, 2)
        derived_size, derived_graph = self._derived
        if self.new_data:
            size = 0 if size == derived_size else size
            graph = 0 if graph == derived_graph else graph
        order, rate = MCS_TABLES[self.mcs_table][self.mcs_index]
        if rate is None:
            if self.new_data or not (size and graph):
                raise ValueError(
                    f"mcs_index={self.mcs_index} of mcs_table={self.mcs_table} is reserved for "
                    "retransmissions; give new_data=False, and the tb_size and base_graph of the "
                    "first transmission"
                )
        else:
            if not size:
                sizes = self.n_data // self.rb_size, self.rb_size, self.n_layers, order
                size = derived_size = transport_block_bits(*sizes, rate) // 8
            elif self.new_data and size > 3 and 8 * size > self.n_coded:
                raise ValueError(
                    f"tb_size={size} bytes do not fit into the grant's {self.n_coded} coded bits; "
                    "tb_size counts bytes, not bits"
                )
            if not graph:
                graph = derived_graph = select_base_graph(8 * size, rate)
        if size < 3:
            raise ValueError(f"tb_size must be at least 3 bytes, got {size}")
        if 0 < self.tb_size_lbrm < size:
            raise ValueError(f"tb_size_lbrm={self.tb_size_lbrm} is below tb_size={size} bytes")
        segment(size, graph)
        vars(self).update(tb_size=size, base_graph=graph, _derived=(derived_size, derived_graph))


def _listed(name: str, values: Any, highest: int) -> tuple[int, ...]:
    """Return different whole numbers from 0 to `highest`, or refuse them by name."""
    try:
        numbers = tuple(limits.whole_number(name, value, 0, highest) for value in values)
    except (TypeError, ValueError):
        numbers = ()
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(
            f"{name} must list different whole numbers from 0 to {highest}, got {values!r}"
        )
    return numbers


def check_spacing(spacing_khz: Any) -> int:
    """Return a subcarrier spacing in kHz, or refuse it."""
    if spacing_khz not in tuple(SLOTS_PER_FRAME):
        raise ValueError(f"spacing_khz must be 15 or 30, got {spacing_khz!r}")
    return int(spacing_khz)


def check_slot(slot: Any, spacing_khz: Any = 30) -> int:
    """Return the number of a slot within its frame, or refuse it or the spacing."""
    return limits.whole_number("slot", slot, 0, SLOTS_PER_FRAME[check_spacing(spacing_khz)] - 1)


def check_grants(grants: Iterable[Grant], n_rb: int) -> tuple[Grant, ...]:
    """Return the grants of one slot, if they fit into `n_rb` PRBs and can be told apart."""
    if isinstance(grants, Grant) or not isinstance(grants, Iterable):
        raise TypeError(f"grants must be a list of nr.Grant, got {type(grants).__name__}")
    checked = tuple(grants)
    for grant in checked:
        if not isinstance(grant, Grant):
            raise TypeError(f"expected an nr.Grant, got {type(grant).__name__}")
        if grant.rb_start + grant.rb_size > n_rb:
            raise ValueError(
                f"rb_start={grant.rb_start} and rb_size={grant.rb_size} of rnti {grant.rnti} "
                f"reach past the grid's {n_rb} PRBs (n_rb)"
            )
    for a, b in itertools.combinations(checked, 2):
        if not (_overlap(a.subcarriers, b.subcarriers) and _overlap(a.symbols, b.symbols)):
            continue
        users = f"rnti {a.rnti} and rnti {b.rnti} share resource elements"
        if a.dmrs_type != b.dmrs_type:
            raise ValueError(f"{users} but differ in dmrs_type, so their DM-RS are not orthogonal")
        if shared := set(a.dmrs_ports) & set(b.dmrs_ports):
            raise ValueError(
                f"{users} and DM-RS port {min(shared)}; give them different dmrs_ports"
            )
    return checked


def _overlap(a: slice, b: slice) -> bool:
    return bool(a.start < b.stop and b.start < a.stop)
