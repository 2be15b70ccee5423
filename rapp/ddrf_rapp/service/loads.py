"""The load that a site has seen, kept so that it can be replayed as a trace.

Recent periods are all kept. Of older ones, one in five minutes is kept as it was, since a mean would hide the bursts.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from ddrf_profiling.internal import one_direction
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.roster import Standing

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
    def __init__(self) -> None:
        self._time, self._steady = 0.0, -float("inf")

    def sample(self, controller: Controller, time: float, steady: float) -> Loads | None:
        """None until half of the eNBs have reported anew, since PM comes far less often than decisions."""
        observations, members = controller.estimator.observations, controller.roster.members
        heard = {name: each.heard_at for name, each in members.items() if each.standing is Standing.REPORTING}
        if not heard or 2 * sum(at > self._steady for at in heard.values()) < len(heard):
            return None
        lasting = time // LASTING_SECONDS != self._time // LASTING_SECONDS
        self._time, self._steady = time, steady
        enbs = [_load(name, observations[name].report) for name in heard if name in observations]
        return Loads(time, lasting, controller.settings.period, enbs)


def trace_rows(time: float, enbs: list[Load]) -> Iterator[tuple[object, ...]]:
    moment = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
    return ((moment, *load) for load in enbs)


def _load(name: str, report: Report) -> Load:
    rb, mcs = one_direction(*report.directed)[:2] if report.directed else (report.rb, report.mcs)
    return name, round((report.rb_used or 0.0) if rb is None else rb, 2), report.ue, round(mcs or 0.0, 2)
