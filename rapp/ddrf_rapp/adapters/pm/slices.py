"""Reports for the slices of one cell, from counters that only partly tell the slices apart.

A slice's report takes each value from the first of these that it has:

    RBs   its own sub-counter, and nothing else
    UEs   its own sub-counter, or a part of the cell's UEs in proportion to its RBs
    MCS   its own sub-counter, or the cell's, or the one that is stated
    CPU   its own sub-counter, or none

A period may come in several documents. A value that came in the last period is waited for, and no other.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ddrf_rapp.adapters.cells import Cells, Key
from ddrf_rapp.adapters.pm.counters import Counters, PmSettings, mean_mcs, number, sub_counters
from ddrf_rapp.control.messages import Report


class _ValueId(NamedTuple):
    """Names one value of a period: a quantity of the slice `owner`, or of the whole cell if that is None."""

    owner: Key | None
    quantity: str


class _Missing(NamedTuple):
    """Why a slice has no report yet. It is `certain` if no further document is expected to help."""

    cause: str
    certain: bool


@dataclass
class _SlicedPeriod:
    """A sliced cell's values of one period, and the reports and complaints so far. A suspect value is None."""

    time: float
    has_the_cell: bool = False
    values: dict[_ValueId, float | None] = field(default_factory=dict)
    reported: dict[Key, float] = field(default_factory=dict)  # with the UEs of each report
    missing: dict[Key, _Missing] = field(default_factory=dict)
    complained: set[Key] = field(default_factory=set)


class SlicedCell:
    """Makes the reports of one cell's slices. A slice whose counter is missing holds up no other."""

    def __init__(self, settings: PmSettings, slices: Cells, complain: Callable[[Key, str], None]) -> None:
        self._settings = settings
        self._slices = slices
        self._complain = complain
        self._suffixes = {key: settings.suffixes(cell, slices.values()) for key, cell in slices.items()}
        self._period = _SlicedPeriod(0.0)
        self._expected: set[_ValueId] = set()

    def add(self, time: float, seconds: float, counters: Counters, has_the_cell: bool) -> Iterator[tuple[Key, Report]]:
        """Take counters of the period of `seconds` that ends at `time`, and yield the reports that they complete.

        `has_the_cell` is False if they are only from the cell's CU or DU.
        """
        values = self._values(counters)
        if not values and not has_the_cell:
            return
        # An event has only the time of its arrival, so a value that comes again also shows that a period is over.
        repeated = self._period.reported and values.keys() & self._period.values.keys()
        if repeated or abs(time - self._period.time) >= seconds / 2:
            self._start_period(time)
        period = self._period
        if has_the_cell:
            period.has_the_cell = True
        for name, value in values.items():
            if value is not None or name not in period.values:  # a suspect value never replaces a good one
                period.values[name] = value
        for key in self._slices:
            if key in period.reported:
                continue
            outcome = self._report(key, time)
            if isinstance(outcome, Report):
                period.reported[key] = outcome.ue
                period.missing.pop(key, None)
                yield key, outcome
            else:
                period.missing[key] = outcome
                if outcome.certain:
                    self._complain_once(key)

    def _start_period(self, time: float) -> None:
        for key in self._period.missing:
            self._complain_once(key)
        self._expected = {name for name, value in self._period.values.items() if value is not None}
        self._period = _SlicedPeriod(time)

    def _complain_once(self, key: Key) -> None:
        if key not in self._period.complained:
            self._period.complained.add(key)
            self._complain(key, self._period.missing[key].cause)

    def _values(self, counters: Counters) -> dict[_ValueId, float | None]:
        """The values that these counters give, for the whole cell and for each slice."""
        settings = self._settings
        cell = next(iter(self._slices.values()))
        readers: dict[str, tuple[str, Callable[[str | None], float | None]]] = {
            "rb": (settings.rb, lambda text: settings.rbs(text, cell)),
            "ue": (settings.ue, number),
            "cpu": (settings.cpu, settings.cpu_used),
        }
        values: dict[_ValueId, float | None] = {}
        for quantity, (counter, read) in readers.items():
            if counter in counters and quantity != "cpu":
                values[_ValueId(None, quantity)] = read(counters[counter])
            for key in self._slices:
                name = next((name for name in self._names(key, counter) if name in counters), None)
                if name:
                    values[_ValueId(key, quantity)] = read(counters[name])
        for key, each in self._slices.items():
            names = self._names(key, settings.mcs)
            own = _first_known(mean_mcs(counters, name, settings.mcs_table, each.mcs) for name in names)
            if own is not None:
                values[_ValueId(key, "mcs")] = own
            # This is kept for each slice, since empty bins give way to the MCS that the slice states.
            shared = mean_mcs(counters, settings.mcs, settings.mcs_table, each.mcs)
            if shared is not None:
                values[_ValueId(key, "cell's mcs")] = shared
        return values

    def _report(self, key: Key, time: float) -> Report | _Missing:
        rb = self._get(_ValueId(key, "rb"))
        if rb is None:
            return self._missing_rbs(key)
        measured = (_ValueId(key, "mcs"), _ValueId(key, "cell's mcs"))
        mcs = _first_known([*map(self._get, measured), self._slices[key].mcs])
        if mcs is None and rb:  # a slice that sent nothing has no MCS
            cause = f"{self._settings.mcs} is missing, and no MCS is stated"
            return _Missing(cause, certain=not any(map(self._is_awaited, measured)))
        ue = self._ues(key, rb)
        if isinstance(ue, _Missing):
            return ue
        fields = {"time": time, "rb_used": rb, "ue": ue, "mcs": mcs, "cpu_used": self._get(_ValueId(key, "cpu"))}
        return Report.from_fields({name: value for name, value in fields.items() if value is not None})

    def _ues(self, key: Key, rb: float) -> float | _Missing:
        """The slice's own UEs, or its part of those that no slice's sub-counter has claimed."""
        counted = [each for each in self._slices if self._counts_its_ues(each)]
        if key in counted:
            own = self._get(_ValueId(key, "ue"))
            return self._missing_ues(key) if own is None else own
        whole = self._get(_ValueId(None, "ue"))
        if whole is None:
            is_suspect = _ValueId(None, "ue") in self._period.values
            return _Missing(f"{self._settings.ue} is missing or suspect", certain=is_suspect)
        for each in counted:
            if self._is_awaited(_ValueId(each, "ue")):
                return self._missing_ues(each)
        sharers = [each for each in self._slices if each not in counted]
        total = self._rbs_of(sharers)
        if isinstance(total, _Missing):
            return total
        unclaimed = whole - sum(self._get(_ValueId(each, "ue")) or 0 for each in counted)
        # RBs that come unexpectedly late must not have the same UEs counted twice.
        left = unclaimed - sum(self._period.reported.get(each, 0) for each in sharers)
        part = unclaimed * rb / total if total else unclaimed / len(sharers)
        return max(min(part, left), 0.0)

    def _rbs_of(self, sharers: list[Key]) -> float | _Missing:
        """The RBs of these slices together, and of the rest of the cell, whose UEs are not theirs either."""
        rbs = {key: self._get(_ValueId(key, "rb")) for key in self._slices}
        known = {key: rb for key, rb in rbs.items() if rb is not None}
        total = sum(known.get(key, 0.0) for key in sharers)
        unknown = [key for key in sharers if key not in known]
        whole = self._get(_ValueId(None, "rb"))
        if whole is not None:
            return total + max(whole - sum(known.values()), 0.0)
        awaited = next((key for key in unknown if self._is_awaited(_ValueId(key, "rb"))), None)
        return self._missing_rbs(awaited) if awaited else total

    def _missing_rbs(self, key: Key) -> _Missing:
        certain = self._period.has_the_cell and not self._is_awaited(_ValueId(key, "rb"))
        return _Missing(self._cause(key, self._settings.rb), certain)

    def _missing_ues(self, key: Key) -> _Missing:
        return _Missing(self._cause(key, self._settings.ue), not self._is_awaited(_ValueId(key, "ue")))

    def _cause(self, key: Key, counter: str) -> str:
        suffixes = self._suffixes[key]
        if suffixes:
            return f"{counter}.{suffixes[0]} is missing or suspect"
        return f"{counter} has no sub-counter that tells this slice from the others of its cell"

    def _names(self, key: Key, counter: str) -> list[str]:
        return sub_counters(counter, self._suffixes[key])

    def _counts_its_ues(self, key: Key) -> bool:
        return _ValueId(key, "ue") in self._period.values or _ValueId(key, "ue") in self._expected

    def _is_awaited(self, name: _ValueId) -> bool:
        """Whether a value came in the last period, and has yet to come in this one."""
        return name in self._expected and name not in self._period.values

    def _get(self, name: _ValueId) -> float | None:
        return self._period.values.get(name)


def _first_known(values: Iterable[float | None]) -> float | None:
    return next((value for value in values if value is not None), None)
