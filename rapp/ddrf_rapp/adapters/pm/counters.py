"""Which PM counters mean what, and how their text becomes a cell's RBs, UEs, MCS and CPU.

The default names are those of TS 28.552. Vendors differ, so each is a setting. A missing value is None, and never zero,
since zero would read as an idle cell.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Literal

from pydantic import Field

from ddrf_profiling.internal import MAX_MCS
from ddrf_rapp.adapters.cells import Cell, SliceId
from ddrf_rapp.adapters.mcs import TABLES, nearest_index
from ddrf_rapp.terms import Closed

Counters = Mapping[str, str | None]  # the text of each counter by its name, and None where it is suspect

_RANKS = range(1, 9)
_INDICES = range(MAX_MCS + 1)
_BIN_SUFFIX = re.compile(r"(\.(?:Bin)?\d{1,2}){1,3}", re.IGNORECASE)
_IDLE_MCS = 28.0  # a cell that sent nothing has all bins empty, and may start at any MCS

_Bins = list[tuple[tuple[int, int], str | None]]  # the table (0 if it is not told) and the index, and the count


class PmSettings(Closed):
    """Which counters give a cell's RBs, UEs, MCS and CPU, and in which units."""

    granularity: float = Field(900.0, gt=0, le=86_400, description="Seconds between measurements.")
    rb: str = Field("RRU.PrbUsedDl", description="The counter of PRBs used.")
    rb_unit: Literal["count", "percent"] | None = Field(None, description="By default percent for `RRU.PrbTot*` alone.")
    ue: str = Field("RRC.ConnMean", description="The counter of UEs.")
    mcs: str = Field("CARR.PDSCHMCSDist", description="The counter of MCS: a mean, or a distribution.")
    mcs_table: Literal["qam64", "qam256"] = Field("qam64", description="The MCS table that your CPU model counts in.")
    cpu: str = Field("VR.VCpuUsageMean", description="The counter of CPU, on the cell's DU or on the cell.")
    cpu_factor: float = Field(
        1.0, gt=0, le=1e4, description="Turns that into percent of one core: its number of cores."
    )

    @property
    def in_percent(self) -> bool:
        """Whether the RB counter is a percentage of the cell, and not a number of PRBs."""
        if self.rb_unit:
            return self.rb_unit == "percent"
        return self.rb.startswith("RRU.PrbTot")

    def wants(self, counter: str) -> bool:
        """Whether a name is that of one of the four counters, or of a sub-counter of one."""
        return f"{counter}.".startswith((f"{self.rb}.", f"{self.ue}.", f"{self.mcs}.", f"{self.cpu}."))

    def rb_names(self, cell: Cell) -> list[str]:
        """The names of a cell's RB counter, best first: its slice's sub-counter, and then the whole cell's."""
        return [*sub_counters(self.rb, _s_nssai(cell.slice_id)), self.rb]

    def rbs(self, text: str | None, cell: Cell) -> float | None:
        """The RBs that a value of the RB counter stands for."""
        value = number(text)
        if value and self.in_percent:
            return min(value, 100) / 100 * cell.prbs
        return value

    def cpu_used(self, text: str | None) -> float | None:
        """The percent of one core that a value of the CPU counter stands for."""
        value = number(text)
        return value and min(value * self.cpu_factor, 1e9)

    def mcs_names(self) -> Iterator[str]:
        """The MCS counter and each of its bins in both spellings, for a producer that matches names exactly."""
        yield self.mcs
        by_index = [(index,) for index in _INDICES]
        by_rank_table_and_index = product(_RANKS, TABLES, _INDICES)
        for parts, prefix in product([*by_index, *by_rank_table_and_index], ("", "Bin")):
            yield self.mcs + "".join(f".{prefix}{part}" for part in parts)


def number(text: str | None) -> float | None:
    """A counter's value, or None unless it is a plausible number."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) and 0 <= value <= 1e9 else None


def mean_mcs(counters: Counters, settings: PmSettings, stated: float | None) -> float | None:
    """The mean MCS, from a counter that is a mean or a distribution. None if it cannot be told.

    A distribution's bins are by rank, table and index (TS 28.552), or by index alone. If all are empty, the result is
    None where an MCS is `stated`, so that the caller uses that one.
    """
    listed = (counters.get(settings.mcs) or "").split(",")
    bins = _listed_bins(listed) if len(listed) > 1 else _named_bins(counters, settings.mcs)
    if not bins:
        mean = number(listed[0])
        return mean if mean is not None and mean <= MAX_MCS else None
    known = []
    for (table, index), text in bins:
        count = number(text)
        mcs = nearest_index(index, TABLES[table], settings.mcs_table) if table else index
        if count is not None and mcs is not None:
            known.append((mcs, count))
    total = sum(count for _, count in known)
    if total:
        return min(sum(mcs * count for mcs, count in known) / total, MAX_MCS)
    return _IDLE_MCS if known and stated is None else None


def own_suffix(cell: Cell, slices: Iterable[Cell]) -> str | None:
    """The ending of the sub-counters that count this one of a cell's `slices`, and none of the others.

    It is the S-NSSAI. Operators who share a cell may use the same one, and are then told apart by their PLMN.
    """
    ours = cell.slice_id
    others = {each.slice_id for each in slices} - {ours}
    if all(_s_nssai(other) != _s_nssai(ours) for other in others):
        return _s_nssai(ours)
    if all(other.plmn != ours.plmn for other in others):
        return ours.plmn[:3] + ours.plmn[3:].rjust(3, "F")  # as in RRU.PrbUsedDl.226F04
    return None


def sub_counters(counter: str, suffix: str) -> list[str]:
    """The names that a sub-counter may have, since nodes write hex digits in either case."""
    return [f"{counter}.{suffix.lower()}", f"{counter}.{suffix.upper()}"]


def _s_nssai(slice_id: SliceId) -> str:
    return f"{slice_id.sst:02x}{slice_id.sd}"


def _listed_bins(counts: list[str]) -> _Bins:
    """The bins of a distribution that is one list. The index changes fastest, then the table, then the rank."""
    if len(counts) <= len(_INDICES):
        return [((0, index), count) for index, count in enumerate(counts)]
    if len(counts) % (len(TABLES) * len(_INDICES)):
        return []
    return [(key[1:], count) for key, count in zip(product(_RANKS, TABLES, _INDICES), counts, strict=False)]


def _named_bins(counters: Counters, name: str) -> _Bins:
    """The bins of a distribution that has a sub-counter for each, such as `name.1.2.27` or `name.Bin27`."""
    found = []
    for counter, count in counters.items():
        if counter.startswith(name) and _BIN_SUFFIX.fullmatch(counter, len(name)):
            parts = [int(part) for part in re.findall(r"\d+", counter[len(name) :])]
            found.append((parts, count))
    if all(len(parts) == 1 for parts, _ in found):
        return [((0, parts[0]), count) for parts, count in found if parts[0] in _INDICES]
    # A full bin has a rank, a table and an index. Those with fewer parts are sums for a rank or a table.
    return [((parts[1], parts[2]), count) for parts, count in found if len(parts) == 3 and parts[1] in TABLES]
