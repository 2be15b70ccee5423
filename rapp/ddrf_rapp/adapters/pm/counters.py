"""Which counters mean what, and what their values say of a cell. A missing value is never read as zero."""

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

Counters = Mapping[str, str | None]

_RANKS = range(1, 9)
_INDICES = range(MAX_MCS + 1)
_BINS = re.compile(r"(\.(?:Bin)?\d{1,2}){1,3}", re.IGNORECASE)
_IDLE_MCS = 28.0  # a cell that sent nothing has all bins empty, and may start at any MCS


class PmSettings(Closed):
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
        return self.rb_unit == "percent" if self.rb_unit else self.rb.startswith("RRU.PrbTot")

    def wants(self, counter: str) -> bool:
        """Whether it is one of our counters, or a sub-counter of one."""
        return f"{counter}.".startswith((f"{self.rb}.", f"{self.ue}.", f"{self.mcs}.", f"{self.cpu}."))

    def rb_names(self, cell: Cell) -> list[str]:
        """The sub-counter of the cell's slice, and last the counter of the whole cell."""
        return [*sub_counters(self.rb, _s_nssai(cell.slice_id)), self.rb]

    def rbs(self, text: str | None, cell: Cell) -> float | None:
        """The RBs that a value of the RB counter stands for."""
        value = number(text)
        return min(value, 100) / 100 * cell.prbs if value and self.in_percent else value

    def cpu_used(self, text: str | None) -> float | None:
        """The percent of one core that a value of the CPU counter stands for."""
        value = number(text)
        return value and min(value * self.cpu_factor, 1e9)

    def mcs_names(self) -> Iterator[str]:
        """Every bin in both spellings, for a producer that matches names exactly."""
        yield self.mcs
        for bins, prefix in product([*zip(_INDICES), *product(_RANKS, TABLES, _INDICES)], ("", "Bin")):
            yield self.mcs + "".join(f".{prefix}{each}" for each in bins)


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


def mean_mcs(counters: Counters, settings: PmSettings, stated: float | None) -> float | None:
    """From a mean, or from a distribution whose bins are by rank, table and index (TS 28.552), or by index alone."""
    listed = (counters.get(settings.mcs) or "").split(",")
    bins = _listed_bins(listed) if len(listed) > 1 else _named_bins(counters, settings.mcs)
    if not bins:
        return mean if (mean := number(listed[0])) is not None and mean <= MAX_MCS else None
    known = []
    for (table, index), count in ((key, number(text)) for key, text in bins):
        mcs = nearest_index(index, TABLES[table], settings.mcs_table) if table else index
        if count is not None and mcs is not None:
            known.append((mcs, count))
    if total := sum(count for _, count in known):
        return min(sum(mcs * count for mcs, count in known) / total, MAX_MCS)
    return _IDLE_MCS if known and stated is None else None


def number(text: str | None) -> float | None:
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) and 0 <= value <= 1e9 else None


Bins = list[tuple[tuple[int, int], str | None]]  # the table (0 if it is not told) and the index, and the count


def _listed_bins(counts: list[str]) -> Bins:
    """The index changes fastest, then the table, then the rank."""
    if len(counts) <= len(_INDICES):
        return [((0, index), count) for index, count in enumerate(counts)]
    if len(counts) % (len(TABLES) * len(_INDICES)):
        return []
    return [(key[1:], count) for key, count in zip(product(_RANKS, TABLES, _INDICES), counts, strict=False)]


def _named_bins(counters: Counters, name: str) -> Bins:
    """Beside full bins, those with fewer parts are sums for a rank or a table."""
    found = [
        ([int(part) for part in re.findall(r"\d+", counter[len(name) :])], count)
        for counter, count in counters.items()
        if counter.startswith(name) and _BINS.fullmatch(counter, len(name))
    ]
    full = [((parts[1], parts[2]), count) for parts, count in found if len(parts) == 3 and parts[1] in TABLES]
    depth = max((len(parts) for parts, _ in found), default=0)
    return full if depth > 1 else [((0, parts[0]), count) for parts, count in found if parts[0] in _INDICES]
