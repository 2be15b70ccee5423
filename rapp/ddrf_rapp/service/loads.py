"""The load that a site has seen, kept so that it can be replayed as a trace.

Recent periods are all kept. Of older ones, one in five minutes is kept as it was, since a mean would hide the bursts.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.standing import Standing
from ddrf_rapp.control.view import SiteView

COLUMNS = ("time", "enb", "rb", "ue", "mcs")
LASTING_SECONDS = 300.0

Load = tuple[str, float, float, float]


class Loads(NamedTuple):
    """A site's loads at one time. Those that are not `lasting` are kept for as many periods as decisions are."""

    time: float
    lasting: bool
    period: float
    enbs: list[Load]


class LoadSampler:
    """Picks the moments at which a site's load is worth keeping."""

    def __init__(self) -> None:
        self._time = 0.0
        self._steady = -float("inf")

    def sample(self, view: SiteView, time: float) -> Loads | None:
        """The site's load, once half of its eNBs have reported anew. PM comes far less often than decisions."""
        heard = {name: enb for name, enb in view.enbs.items() if enb.standing is Standing.REPORTING}
        if not heard or 2 * sum(enb.heard_at > self._steady for enb in heard.values()) < len(heard):
            return None
        lasting = time // LASTING_SECONDS != self._time // LASTING_SECONDS
        self._time = time
        self._steady = view.time
        enbs = [_load(name, enb.demand.report) for name, enb in heard.items() if enb.demand.report]
        return Loads(time, lasting, view.settings.period, enbs)


def trace_rows(time: float, enbs: list[Load]) -> Iterator[tuple[object, ...]]:
    """The rows of a trace for one time."""
    moment = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
    return ((moment, *load) for load in enbs)


def _load(name: str, report: Report) -> Load:
    rb, mcs = one_direction(*report.directed)[:2] if report.directed else (report.rb, report.mcs)
    return name, round((report.rb_used or 0.0) if rb is None else rb, 2), report.ue, round(mcs or 0.0, 2)
