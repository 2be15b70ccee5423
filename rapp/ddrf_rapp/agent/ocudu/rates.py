"""The PRBs behind a bit rate, for FDD cells, whose metrics do not count them."""

from typing import Literal

from ddrf_rapp.adapters.mcs import BITS_PER_ELEMENT

# What control and reference signals leave of a PRB's 168 resource elements, as measured on a DU with default settings.
_DATA_ELEMENTS = {"dl": 116, "ul": 132}


def prbs_for(bit_rate: float, mcs: float, direction: Literal["dl", "ul"], table: str, scs: int) -> float:
    """The mean PRBs in a slot that carry `bit_rate` on one layer."""
    efficiencies = BITS_PER_ELEMENT[table]
    bits_per_prb = efficiencies[min(round(mcs), len(efficiencies) - 1)] * _DATA_ELEMENTS[direction]
    slots_per_second = 1000 * scs / 15
    return bit_rate / (bits_per_prb * slots_per_second)
