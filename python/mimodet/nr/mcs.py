"""The MCS tables and the transport block size of TS 38.214, 5.1.3 and 6.1.4."""

from __future__ import annotations

import bisect
import math

# Tables 5.1.3.1-1 to 5.1.3.1-3: the target code rates times 1024 of each modulation order Qm, in
# the order of the MCS index.
_RATES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    3: {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
}

# MCS_TABLES[table][index] is Qm and the code rate. The last indices of a table are reserved for
# retransmissions: they give each modulation order once more, with no rate.
MCS_TABLES: dict[int, list[tuple[int, float | None]]] = {
    table: [
        *((order, rate / 1024) for order, rates in orders.items() for rate in rates),
        *((order, None) for order in orders),
    ]
    for table, orders in _RATES.items()
}

# Table 5.1.3.2-1, in bits.
# fmt: off
_SMALL_SIZES = (
    24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120, 128, 136, 144, 152, 160, 168, 176, 184,
    192, 208, 224, 240, 256, 272, 288, 304, 320, 336, 352, 368, 384, 408, 432, 456, 480, 504, 528,
    552, 576, 608, 640, 672, 704, 736, 768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192,
    1224, 1256, 1288, 1320, 1352, 1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088,
    2152, 2216, 2280, 2408, 2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496,
    3624, 3752, 3824,
)
# fmt: on


def transport_block_bits(
    data_per_prb: int, prbs: int, layers: int, bits_per_symbol: int, rate: float
) -> int:
    """Return the TBS for a number of data resource elements in each PRB (6.1.4.2)."""
    n_info = min(156, data_per_prb) * prbs * rate * bits_per_symbol * layers
    if n_info <= 3824:
        step = 2 ** max(3, math.floor(math.log2(n_info)) - 6)
        return _SMALL_SIZES[bisect.bisect_left(_SMALL_SIZES, n_info // step * step)]
    step = 2 ** (math.floor(math.log2(n_info - 24)) - 5)
    quantised = max(3840, step * math.floor((n_info - 24) / step + 0.5))
    code_blocks = 1
    if rate <= 1 / 4:
        code_blocks = math.ceil((quantised + 24) / 3816)
    elif quantised > 8424:
        code_blocks = math.ceil((quantised + 24) / 8424)
    return 8 * code_blocks * math.ceil((quantised + 24) / (8 * code_blocks)) - 24
