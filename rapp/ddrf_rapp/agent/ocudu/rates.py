"""The PRBs behind a bit rate, for FDD cells, whose metrics do not count them."""

from typing import Literal

# 3GPP TS 38.214, tables 5.1.3.1-1 and 5.1.3.1-2: for each modulation order, the code rates (times 1024) by rising MCS.
_CODE_RATES: dict[str, dict[int, tuple[float, ...]]] = {
    "qam64": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "qam256": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}
_BITS_PER_ELEMENT = {
    table: [order * rate / 1024 for order, rates in orders.items() for rate in rates]
    for table, orders in _CODE_RATES.items()
}
# What control and reference signals leave of a PRB's 168 resource elements, as measured on a DU with default settings.
_DATA_ELEMENTS = {"dl": 116, "ul": 132}


def prbs_for(bit_rate: float, mcs: float, direction: Literal["dl", "ul"], table: str, scs: int) -> float:
    """The mean PRBs in a slot that carry `bit_rate` on one layer."""
    efficiencies = _BITS_PER_ELEMENT[table]
    bits_per_prb = efficiencies[min(round(mcs), len(efficiencies) - 1)] * _DATA_ELEMENTS[direction]
    slots_per_second = 1000 * scs / 15
    return bit_rate / (bits_per_prb * slots_per_second)
