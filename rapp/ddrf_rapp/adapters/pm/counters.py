"""Which PM counters mean what, and how their text becomes a cell's RBs, UEs, MCS and CPU.

The default names are those of TS 28.552. Vendors differ, so each is a setting. A missing value is None, and never zero,
since zero would read as an idle cell.
"""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from typing import Literal

from pydantic import Field, field_validator

from ddrf_profiling.internal import MAX_MCS
from ddrf_profiling.tables import is_a_cqi
from ddrf_rapp.adapters.cells import Cell, SliceId
from ddrf_rapp.adapters.mcs import TABLES, nearest_index
from ddrf_rapp.terms import Closed

Counters = Mapping[str, str | None]  # the text of each counter by its name, and None where it is suspect

_RANKS = range(1, 9)
_INDICES = range(MAX_MCS + 1)
_BIN_SUFFIX = re.compile(r"(\.(?:Bin)?\d{1,2}){1,3}", re.IGNORECASE)
_SLICE_SUFFIXES = ("{sst:02x}{sd}", "{sst:03d}-{sd}")  # as in RRU.PrbUsedDl.01000110 and RRU.PrbUsedDl.001-000110
_SUFFIX_FORMAT = re.compile(r"(?:[\w.:-]|\{(?:(?:sst|sd_number)(?::0\d[dx])?|sd|SD|mcc|mnc)\})+")
_QOS_SUFFIX = re.compile(r"\d{1,3}|.*(?:qci|5qi|qos).*", re.IGNORECASE)
_ROUNDING = 1.05  # by which a counter may exceed the size of its cell
_IDLE_MCS = 28.0  # a cell that sent nothing has all bins empty, and may start at any MCS

_Bins = list[tuple[tuple[int, int], str | None]]  # the table (0 if it is not told) and the index, and the count


class PmSettings(Closed):
    """Which counters give a cell's RBs, UEs, MCS and CPU, and in which units."""

    granularity: float = Field(900.0, gt=0, le=86_400, description="Seconds between measurements.")
    rb: str = Field("RRU.PrbUsedDl", description="The counter of PRBs used.")
    rb_unit: Literal["count", "percent"] | None = Field(
        None, description="By default percent for `RRU.PrbTot*` and with `rb_over`, and otherwise a count."
    )
    rb_over: str | None = Field(None, description="A counter to divide `rb` by, which gives the part of the cell.")
    ue: str = Field("RRC.ConnMean", description="The counter of UEs.")
    ue_over: str | None = Field(None, description="A counter to divide `ue` by, such as its number of samples.")
    mcs: str = Field("CARR.PDSCHMCSDist", description="The counter of MCS: a mean, or a distribution.")
    mcs_table: Literal["qam64", "qam256"] = Field("qam64", description="The MCS table that your CPU model counts in.")
    cpu: str = Field("VR.VCpuUsageMean", description="The counter of CPU, on the cell's DU or on the cell.")
    cpu_factor: float = Field(
        1.0, gt=0, le=1e4, description="Turns that into percent of one core: its number of cores."
    )
    slice_suffix: str | None = Field(
        None, description="How a slice's sub-counters end, as in `{sst}-{sd}`. By default, two usual spellings."
    )

    @field_validator("slice_suffix")
    @classmethod
    def _spells_a_slice(cls, given: str | None) -> str | None:
        if given is not None and not (_SUFFIX_FORMAT.fullmatch(given) and "{sst" in given and "{sd" in given.lower()):
            raise ValueError('needs {sst}, and {sd}, {SD} or {sd_number}, as in "{sst}-{sd}"')
        return given

    @field_validator("mcs")
    @classmethod
    def _is_no_cqi(cls, given: str) -> str:
        if is_a_cqi(given):
            raise ValueError(f"{given} is a CQI, and no MCS; state the MCS instead")
        return given

    @property
    def in_percent(self) -> bool:
        """Whether the RB counter is a percentage of the cell, and not a number of PRBs."""
        if self.rb_unit:
            return self.rb_unit == "percent"
        return self.rb.startswith("RRU.PrbTot") or self.rb_over is not None

    def wants(self, counter: str) -> bool:
        """Whether a name is that of one of the settings' counters, or of a sub-counter of one."""
        if counter in (self.rb_over, self.ue_over):
            return True
        return f"{counter}.".startswith((f"{self.rb}.", f"{self.ue}.", f"{self.mcs}.", f"{self.cpu}."))

    def rb_names(self, cell: Cell) -> list[str]:
        """The names of a cell's RB counter, best first: its slice's sub-counter, and then the whole cell's."""
        return [*sub_counters(self.rb, self.suffixes(cell, [cell])), self.rb]

    def suffixes(self, cell: Cell, slices: Iterable[Cell]) -> list[str]:
        """The endings of the sub-counters that count this one of a cell's `slices`, and none of the others.

        They spell the S-NSSAI. Operators who share a cell may use the same one, and are then told apart by their PLMN.
        """
        ours = cell.slice_id
        others = {each.slice_id for each in slices} - {ours}
        spellings = (self.slice_suffix,) if self.slice_suffix else _SLICE_SUFFIXES
        own = [_spelt(each, ours) for each in spellings]
        if all(_spelt(spellings[0], other) != own[0] for other in others):
            return own
        return [_plmn_suffix(ours)] if all(other.plmn != ours.plmn for other in others) else []

    def unknown_slices(self, counters: Iterable[str], slices: Collection[Cell]) -> list[str]:
        """The sub-counters of RBs that are of none of these `slices`, nor of their PLMNs, nor of a QoS class."""
        known: set[str] = set()
        for cell in slices:
            known.update(suffix.lower() for suffix in (*self.suffixes(cell, [cell]), _plmn_suffix(cell.slice_id)))
        endings = {name: name.removeprefix(f"{self.rb}.") for name in counters if name.startswith(f"{self.rb}.")}
        return [name for name, end in endings.items() if end.lower() not in known and not _QOS_SUFFIX.fullmatch(end)]

    def divided(self, counters: Counters) -> dict[str, str | None]:
        """The counters, with RBs and UEs and their sub-counters divided by `rb_over` and `ue_over`."""
        quotients = dict(counters)
        for counter, over, factor in (
            (self.rb, self.rb_over, 100 if self.in_percent else 1),
            (self.ue, self.ue_over, 1),
        ):
            if over is None:
                continue
            divisor = number(counters.get(over), most=math.inf)
            for name, text in counters.items():
                if name != over and f"{name}.".startswith(f"{counter}."):
                    value = number(text, most=math.inf)
                    quotients[name] = str(factor * value / divisor) if divisor and value is not None else None
        return quotients

    def rbs(self, text: str | None, cell: Cell) -> float | None:
        """The RBs that a value of the RB counter stands for. None if the cell cannot have so many."""
        value = number(text)
        if value and self.in_percent:
            value = value / 100 * cell.prbs
        if value is None or value > _ROUNDING * cell.prbs:
            return None
        return min(value, cell.prbs)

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


def number(text: str | None, most: float = 1e9) -> float | None:
    """A counter's value, or None unless it is a plausible number."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if math.isfinite(value) and 0 <= value <= most else None


def mean_mcs(counters: Counters, name: str, in_table: str, stated: float | None) -> float | None:
    """The mean MCS as an index of `in_table`, from the counter `name`, a mean or a distribution. None if unknown.

    A distribution's bins are by rank, table and index (TS 28.552), or by index alone. If all are empty, the result is
    None where an MCS is `stated`, so that the caller uses that one.
    """
    listed = (counters.get(name) or "").split(",")
    bins = _listed_bins(listed) if len(listed) > 1 else _named_bins(counters, name)
    if not bins:
        mean = number(listed[0])
        return mean if mean is not None and mean <= MAX_MCS else None
    known = []
    for (table, index), text in bins:
        count = number(text)
        mcs = nearest_index(index, TABLES[table], in_table) if table else index
        if count is not None and mcs is not None:
            known.append((mcs, count))
    total = sum(count for _, count in known)
    if total:
        return min(sum(mcs * count for mcs, count in known) / total, MAX_MCS)
    return _IDLE_MCS if known and stated is None else None


def sub_counters(counter: str, suffixes: Iterable[str]) -> list[str]:
    """The names that a sub-counter may have, since nodes write hex digits in either case."""
    spellings = (each for suffix in suffixes for each in (suffix, suffix.lower(), suffix.upper()))
    return [f"{counter}.{each}" for each in dict.fromkeys(spellings)]


def _spelt(spelling: str, slice_id: SliceId) -> str:
    plmn, sst, sd = slice_id
    return spelling.format(sst=sst, sd=sd, SD=sd.upper(), sd_number=int(sd, 16), mcc=plmn[:3], mnc=plmn[3:])


def _plmn_suffix(slice_id: SliceId) -> str:
    return slice_id.plmn[:3] + slice_id.plmn[3:].rjust(3, "F")  # as in RRU.PrbUsedDl.226F04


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
