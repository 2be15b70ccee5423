"""The load that a site has seen, kept so that it can be charted, and replayed as a trace.

Recent periods are all kept. Of older ones, one in five minutes is kept as it was, since a mean would hide the bursts.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from statistics import median_low
from typing import Any, NamedTuple, TypedDict

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import as_stated
from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.service.history import Entry

COLUMNS = ("time", "enb", "rb", "ue", "mcs")
LASTING_SECONDS = 300.0

_NEIGHBOURS = 3
_GAP = 2.5  # times the usual spacing
_SHORTEST_GAP = 2.0  # seconds


Amounts = Mapping[str, float | None]


class EnbLoad(TypedDict):
    """What an eNB reported, unless it is not reporting, and what a chart shows of it."""

    id: str
    rb: float | None
    ue: float | None
    mcs: float | None
    demand: Amounts
    budget: Amounts | None
    use: Amounts | None


class Moment(TypedDict):
    """A site's loads at one time, and whether its budgets were `published` then."""

    enbs: list[EnbLoad]
    capacity: Amounts | None
    published: bool


class Loads(NamedTuple):
    """A moment to be kept. Those that are not `lasting` are kept for as many periods as decisions are."""

    time: float
    lasting: bool
    period: float
    moment: Moment


class LoadSampler:
    """Picks the moments at which a site's load is worth keeping."""

    def __init__(self) -> None:
        self._time = 0.0
        self._stamps: dict[str, float] = {}

    def sample(self, rows: list[Entry], reports: Mapping[str, Report], site: ManagedSite, time: float) -> Loads | None:
        """The load at a decision, once half of the eNBs have reported anew. PM comes far less often than decisions."""
        stamps = {name: report.time for name, report in reports.items()}
        if not stamps or 2 * len(stamps.items() - self._stamps.items()) < len(stamps):
            return None
        lasting = time // LASTING_SECONDS != self._time // LASTING_SECONDS
        self._time = time
        self._stamps = stamps
        enbs = [_load(row, reports.get(row["id"])) for row in rows]
        moment = Moment(enbs=enbs, capacity=as_stated(site.capacity), published=not site.is_observing)
        return Loads(time, lasting, site.settings.period, moment)


def trace_rows(time: float, moment: Moment, inferred: bool) -> Iterator[tuple[object, ...]]:
    """The rows of a trace for one time. With `inferred`, use at a cap gives way to the demand inferred from it."""
    stamp = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
    for load in moment["enbs"]:
        if load["rb"] is not None:
            wanted = _inferred(load["rb"], load) if inferred else load["rb"]
            yield stamp, load["id"], round(wanted, 2), load["ue"], round(load["mcs"] or 0.0, 2)


def chart_points(moments: Sequence[tuple[float, Moment]], enb: str | None, step: float) -> list[dict[str, Any]]:
    """One point for each `step` of seconds, which is its moment of the highest demand, so that no peak is lost.

    A point that is `after_gap` follows a time of which nothing is known.
    """
    charted = (_chart_point(time, moment, enb) for time, moment in moments)
    points = [point for point in charted if point]
    spacing = np.diff([point["time"] for point in points]).tolist()
    peaks: list[dict[str, Any]] = []
    for index, point in enumerate(points):
        point["after_gap"] = index > 0 and _is_gap(spacing, index - 1)
        if not peaks or point["time"] // step != peaks[-1]["time"] // step:
            peaks.append(point)
        elif (point["demand"]["cpu"] or 0) > (peaks[-1]["demand"]["cpu"] or 0):
            peaks[-1] = point | {"after_gap": peaks[-1]["after_gap"]}
    return peaks


def _is_gap(spacing: list[float], index: int) -> bool:
    """Whether a time between two moments is far longer than those around it. Older moments are kept further apart."""
    sides = (spacing[max(index - _NEIGHBOURS, 0) : index], spacing[index + 1 : index + 1 + _NEIGHBOURS])
    usual = max((median_low(side) for side in sides if side), default=math.inf)
    return spacing[index] > max(_GAP * usual, _SHORTEST_GAP)


def _chart_point(time: float, moment: Moment, enb: str | None) -> dict[str, Any] | None:
    """The demand, budget and use of one eNB, or their sums with the site's capacity."""
    loads = [load for load in moment["enbs"] if enb in (None, load["id"])]
    if not loads:
        return None
    return {
        "time": time,
        "demand": _sum([load["demand"] for load in loads]),
        "budget": _sum([load["budget"] for load in loads]),
        "use": _sum([load["use"] for load in loads]),
        "capacity": moment["capacity"] if enb is None else None,
        "published": moment["published"],
    }


def _load(row: Entry, report: Report | None) -> EnbLoad:
    rb = ue = mcs = None
    if report:
        rb, mcs = one_direction(*report.directed)[:2] if report.directed else (report.rb, report.mcs or 0.0)
        rb = (report.rb_used or 0.0) if rb is None else rb
        ue = report.ue
    return EnbLoad(id=row["id"], rb=rb, ue=ue, mcs=mcs, demand=row["demand"], budget=row["budget"], use=row["use"])


def _inferred(rb: float, load: EnbLoad) -> float:
    use, budget = load["use"], load["budget"]
    is_use_at_a_cap = use and budget and rb == use["rb"] and rb >= 0.95 * (budget["rb"] or 0)
    return max(rb, load["demand"]["rb"] or 0) if is_use_at_a_cap else rb


def _sum(amounts: Sequence[Amounts | None]) -> dict[str, float | None]:
    totals: dict[str, float | None] = {}
    for name in Resources._fields:
        given = (each[name] for each in amounts if each)
        known = [amount for amount in given if amount is not None]
        totals[name] = round(sum(known), 2) if known else None
    return totals
