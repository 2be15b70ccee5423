"""Which counters mean what, and what their values say of a cell or its slices. A missing value is never zero.

    RBs   its own sub-counter, and nothing else
    UEs   its own sub-counter, or a part of the cell's UEs in proportion to its RBs
    MCS   its own sub-counter, or the cell's, or the one that is stated
    CPU   its own sub-counter, or none

A period may come in several documents. A value that came in the last period is waited for, and no other.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Literal, NamedTuple

from pydantic import Field

from ddrf_profiling.internal import MAX_MCS
from ddrf_rapp.adapters.cells import Cell, Cells, Key, SliceId
from ddrf_rapp.adapters.mcs import TABLES, nearest_index
from ddrf_rapp.control.messages import Report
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


class _Name(NamedTuple):
    """Which value is meant. Without an `owner`, it is that of the whole cell."""

    owner: Key | None
    quantity: str


class _Lack(NamedTuple):
    """Why a slice has no report yet. It is `certain` if no further document is expected to help."""

    cause: str
    certain: bool


@dataclass
class _Period:
    """What has come of one period, and what has been made of it. None is a value that is suspect."""

    time: float
    has_the_cell: bool = False
    values: dict[_Name, float | None] = field(default_factory=dict)
    reported: dict[Key, float] = field(default_factory=dict)  # with the UEs of each report
    lacks: dict[Key, _Lack] = field(default_factory=dict)
    complained: set[Key] = field(default_factory=set)


class SlicedCell:
    """Makes the reports of one cell's slices. One whose counter is missing is complained of, and the others go on."""

    def __init__(self, settings: PmSettings, slices: Cells, complain: Callable[[Key, str], None]) -> None:
        self._settings = settings
        self._slices = slices
        self._complain = complain
        self._suffixes = {key: own_suffix(cell, slices.values()) for key, cell in slices.items()}
        self._period = _Period(0.0)
        self._expected: set[_Name] = set()

    def add(self, time: float, seconds: float, counters: Counters, has_the_cell: bool) -> Iterator[tuple[Key, Report]]:
        """The reports that these counters complete. `has_the_cell` is False if they are only from its CU or DU."""
        values = self._values(counters)
        if not values and not has_the_cell:
            return
        # An event has only the time of its arrival, so a value that comes again also shows that a period is over.
        repeated = self._period.reported and values.keys() & self._period.values.keys()
        if repeated or abs(time - self._period.time) >= seconds / 2:
            self._start_period(time)
        period = self._period
        period.has_the_cell |= has_the_cell
        period.values |= {name: value for name, value in values.items() if value is not None or self._get(name) is None}
        for key in self._slices:
            if key in period.reported:
                continue
            outcome = self._report(key, time)
            if isinstance(outcome, Report):
                period.reported[key] = outcome.ue
                period.lacks.pop(key, None)
                yield key, outcome
            else:
                period.lacks[key] = outcome
                if outcome.certain:
                    self._complain_once(key)

    def _start_period(self, time: float) -> None:
        for key in self._period.lacks:
            self._complain_once(key)
        self._expected = {name for name, value in self._period.values.items() if value is not None}
        self._period = _Period(time)

    def _complain_once(self, key: Key) -> None:
        if key not in self._period.complained:
            self._period.complained.add(key)
            self._complain(key, self._period.lacks[key].cause)

    def _values(self, counters: Counters) -> dict[_Name, float | None]:
        settings = self._settings
        cell = next(iter(self._slices.values()))
        readers: dict[str, tuple[str, Callable[[str | None], float | None]]] = {
            "rb": (settings.rb, lambda text: settings.rbs(text, cell)),
            "ue": (settings.ue, number),
            "cpu": (settings.cpu, settings.cpu_used),
        }
        values: dict[_Name, float | None] = {}
        for quantity, (counter, read) in readers.items():
            if counter in counters and quantity != "cpu":
                values[_Name(None, quantity)] = read(counters[counter])
            for key in self._slices:
                if name := next((name for name in self._names(key, counter) if name in counters), None):
                    values[_Name(key, quantity)] = read(counters[name])
        for key, each in self._slices.items():
            sources = (settings.model_copy(update={"mcs": name}) for name in self._names(key, settings.mcs))
            means = (mean_mcs(counters, source, each.mcs) for source in sources)
            if (own := next((mean for mean in means if mean is not None), None)) is not None:
                values[_Name(key, "mcs")] = own
            # This is kept for each slice, since empty bins give way to the MCS that the slice states.
            if (shared := mean_mcs(counters, settings, each.mcs)) is not None:
                values[_Name(key, "cell's mcs")] = shared
        return values

    def _report(self, key: Key, time: float) -> Report | _Lack:
        rb = self._get(_Name(key, "rb"))
        if rb is None:
            return self._lack_of_rbs(key)
        measured = (_Name(key, "mcs"), _Name(key, "cell's mcs"))
        mcs = next((each for each in (*map(self._get, measured), self._slices[key].mcs) if each is not None), None)
        if mcs is None and rb:  # a slice that sent nothing has no MCS
            cause = f"{self._settings.mcs} is missing, and no MCS is stated"
            return _Lack(cause, certain=not any(map(self._is_awaited, measured)))
        ue = self._ues(key, rb)
        if isinstance(ue, _Lack):
            return ue
        fields = {"time": time, "rb_used": rb, "ue": ue, "mcs": mcs, "cpu_used": self._get(_Name(key, "cpu"))}
        return Report.from_fields({name: value for name, value in fields.items() if value is not None})

    def _ues(self, key: Key, rb: float) -> float | _Lack:
        """The slice's own UEs, or its part of those that no slice's sub-counter has claimed."""
        counted = [each for each in self._slices if self._counts_its_ues(each)]
        if key in counted:
            own = self._get(_Name(key, "ue"))
            return self._lack_of_ues(key) if own is None else own
        whole = self._get(_Name(None, "ue"))
        if whole is None:
            return _Lack(f"{self._settings.ue} is missing or suspect", _Name(None, "ue") in self._period.values)
        for each in counted:
            if self._is_awaited(_Name(each, "ue")):
                return self._lack_of_ues(each)
        sharers = [each for each in self._slices if each not in counted]
        total = self._rbs_of(sharers)
        if isinstance(total, _Lack):
            return total
        unclaimed = whole - sum(self._get(_Name(each, "ue")) or 0 for each in counted)
        # RBs that come unexpectedly late must not have the same UEs counted twice.
        left = unclaimed - sum(self._period.reported.get(each, 0) for each in sharers)
        part = unclaimed * rb / total if total else unclaimed / len(sharers)
        return max(min(part, left), 0.0)

    def _rbs_of(self, sharers: list[Key]) -> float | _Lack:
        """The RBs of these slices together. If one has none, the counter of the whole cell tells what they come to."""
        known = {key: rb for key in self._slices if (rb := self._get(_Name(key, "rb"))) is not None}
        total = sum(known.get(key, 0.0) for key in sharers)
        unknown = [key for key in sharers if key not in known]
        if unknown and (whole := self._get(_Name(None, "rb"))) is not None:
            return total + max(whole - sum(known.values()), 0.0)
        awaited = next((key for key in unknown if self._is_awaited(_Name(key, "rb"))), None)
        return self._lack_of_rbs(awaited) if awaited else total

    def _lack_of_rbs(self, key: Key) -> _Lack:
        certain = self._period.has_the_cell and not self._is_awaited(_Name(key, "rb"))
        return _Lack(self._missing(key, self._settings.rb), certain)

    def _lack_of_ues(self, key: Key) -> _Lack:
        return _Lack(self._missing(key, self._settings.ue), not self._is_awaited(_Name(key, "ue")))

    def _missing(self, key: Key, counter: str) -> str:
        if suffix := self._suffixes[key]:
            return f"{counter}.{suffix} is missing or suspect"
        return f"{counter} has no sub-counter that tells this slice from the others of its cell"

    def _names(self, key: Key, counter: str) -> list[str]:
        suffix = self._suffixes[key]
        return sub_counters(counter, suffix) if suffix else []

    def _counts_its_ues(self, key: Key) -> bool:
        return _Name(key, "ue") in self._period.values or _Name(key, "ue") in self._expected

    def _is_awaited(self, name: _Name) -> bool:
        return name in self._expected and name not in self._period.values

    def _get(self, name: _Name) -> float | None:
        return self._period.values.get(name)
