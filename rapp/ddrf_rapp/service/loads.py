"""The load that a site has seen, kept so that it can be charted, and replayed as a trace.

Recent periods are all kept. Of older ones, one in five minutes is kept as it was, since a mean would hide the bursts.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ddrf_policies import Resources
from ddrf_policies.internal import as_stated
from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.messages import Report

COLUMNS = ("time", "enb", "rb", "ue", "mcs")
LASTING_SECONDS = 300.0

_CHARTED = ("demand", "budget", "use")

Load = Sequence[Any]  # an eNB's id, RBs, UEs and MCS, and then what `_CHARTED` names, unless an earlier release kept it


class Moment(NamedTuple):
    """A site's loads at one time. An earlier release did not keep the `capacity`."""

    enbs: Sequence[Load]
    capacity: Sequence[Any] | None = None
    published: bool = True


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

    def sample(self, entry: Mapping[str, Any], reports: Mapping[str, Report], period: float) -> Loads | None:
        """The load at a decision, once half of the eNBs have reported anew. PM comes far less often than decisions."""
        stamps = {name: report.time for name, report in reports.items()}
        if not stamps or 2 * len(stamps.items() - self._stamps.items()) < len(stamps):
            return None
        time = entry["time"]
        lasting = time // LASTING_SECONDS != self._time // LASTING_SECONDS
        self._time = time
        self._stamps = stamps
        enbs = [
            (name, *_reported(reports.get(name)), demand, budget, use)
            for name, _, _, demand, _, budget, use in entry["enbs"]
        ]
        return Loads(time, lasting, period, Moment(enbs, entry["capacity"], entry["published"]))


def trace_rows(time: float, moment: Moment, inferred: bool) -> Iterator[tuple[object, ...]]:
    """The rows of a trace for one time. With `inferred`, use at a cap gives way to the demand inferred from it."""
    stamp = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
    for name, rb, ue, mcs, *charted in moment.enbs:
        if rb is not None:
            wanted = _inferred(rb, *charted) if inferred and charted else rb
            yield stamp, name, round(wanted, 2), ue, round(mcs, 2)


def chart_point(time: float, moment: Moment, enb: str | None) -> dict[str, Any] | None:
    """The demand, budget and use of one eNB, or their sums with the site's capacity."""
    rows = [row[4:] or ((row[1], None, row[2]), None, None) for row in moment.enbs if enb in (None, row[0])]
    if not rows:
        return None
    point = dict(zip(_CHARTED, map(_sum, zip(*rows, strict=True)), strict=True))
    capacity = as_stated(Resources(*moment.capacity)) if moment.capacity and enb is None else None
    return {"time": time, **point, "capacity": capacity, "published": moment.published}


def _reported(report: Report | None) -> tuple[float | None, ...]:
    if report is None:
        return None, None, None
    rb, mcs = one_direction(*report.directed)[:2] if report.directed else (report.rb, report.mcs)
    return (report.rb_used or 0.0) if rb is None else rb, report.ue, mcs or 0.0


def _inferred(rb: float, demand: Sequence[float], budget: Sequence[float], use: Sequence[float | None]) -> float:
    is_use_at_a_cap = rb == use[0] and rb >= 0.95 * budget[0]
    return max(rb, demand[0]) if is_use_at_a_cap else rb


def _sum(amounts: Sequence[Sequence[float | None] | None]) -> dict[str, float | None]:
    columns = ([each[index] for each in amounts if each and each[index] is not None] for index in range(3))
    return {
        name: round(sum(filter(None, known)), 2) if known else None
        for name, known in zip(Resources._fields, columns, strict=True)
    }
