"""A site's past load from Prometheus, as the rows of a trace."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime

from ddrf_policies import InputError
from ddrf_profiling.internal import one_direction
from ddrf_rapp.adapters.http import HttpError
from ddrf_rapp.adapters.prometheus import Assembler, Fault, Prometheus, PrometheusSettings
from ddrf_rapp.agent.reporter import STARVED_THROTTLING
from ddrf_rapp.control.messages import Report
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.settings import SiteSettings

_PAGE_STEPS = 1000  # Prometheus allows 11,000, but a whole fleet's series come with each
_BAD_QUERY = (400, 422)
_MOST_GAPS_NAMED = 3


def pages_of(times: range) -> list[range]:
    """Split the times of a trace into runs that are each short enough for one range query."""
    return [times[first : first + _PAGE_STEPS] for first in range(0, len(times), _PAGE_STEPS)]


class PrometheusTrace:
    """Reads one site's reports with the service's own queries, a page at a time, and counts the faults in them."""

    def __init__(self, source: PrometheusSettings, sites: Mapping[str, SiteSettings], site: str) -> None:
        self._site = site
        self._prometheus = Prometheus(source, sites[site].stale_seconds)
        self._stale_seconds = sites[site].stale_seconds
        self._steps = 0
        self._empty: list[range] = []  # the runs of steps that have no row
        self._limited = 0  # rows whose CPU is left blank
        self._faults: Counter[tuple[str, str]] = Counter()

        # The assembler is told of the other sites too, so that it does not take their series for this one's.
        others = {name: each for name, each in sites.items() if each.source == "prometheus"}
        self._assembler = Assembler(source, {site: sites[site]} | others, self._count_fault)

        fields = source.queries.keys() | source.constants.keys()
        self._extras = [name for name in ("cpu_used", "rb_used", "ue_used") if name in fields and name != source.load]
        self.header = ["time", "enb", "rb", "ue", "mcs", *(name.replace("cpu_used", "cpu") for name in self._extras)]

    def rows(self, times: range) -> list[tuple[object, ...]]:
        """A row for each eNB of the site at each of these epoch seconds, wherever Prometheus has its load."""
        try:
            page = self._prometheus.between(times[0], times[-1], times.step)
        except HttpError as error:
            kind = InputError if error.status in _BAD_QUERY else RunError
            raise kind(str(error)) from error
        reports = [
            (time, enb, report)
            for time, answers in page.items()
            for owner, enb, report in self._assembler.reports(answers, time, times.step)
            if owner == self._site
        ]
        self._note_empty(times, {time for time, _, _ in reports})
        return [self._row(*each) for each in reports]

    def faults(self) -> list[str]:
        """What was wrong with the site's series so far, in words: the whole site's first, then the most frequent."""
        faults = self._gaps()
        if self._limited:
            faults.append(f"{self._limited} row(s) have a blank cpu, since the eNB was starved and needed more")
        return faults + [f"{name}: {why}, in {count} step(s)" for (name, why), count in self._faults.most_common()]

    def _note_empty(self, times: range, filled: set[float]) -> None:
        self._steps += len(times)
        for time in times:
            if time not in filled:
                goes_on = self._empty and self._empty[-1].stop == time
                self._empty.append(range(self._empty.pop().start if goes_on else time, time + times.step, times.step))

    def _gaps(self) -> list[str]:
        """A sentence on the parts of the window that have no load, unless that is none or all of it."""
        # A step that is shorter than the scrapes only repeats a sample, and has no row for that reason.
        gaps = [gap for gap in self._empty if (len(gap) + 1) * gap.step > self._stale_seconds]
        empty = sum(map(len, gaps))
        if empty in (0, self._steps):
            return []
        longest = sorted(gaps, key=len, reverse=True)[:_MOST_GAPS_NAMED]
        spans = ", ".join(f"from {_stamp(gap[0])} to {_stamp(gap[-1])}" for gap in longest)
        more = f", and in {len(gaps) - len(longest)} more gap(s)" if len(gaps) > len(longest) else ""
        return [f"{self._site} has no load in {empty} of {self._steps} steps: {spans}{more}"]

    def _row(self, time: float, enb: str, report: Report) -> tuple[object, ...]:
        rb, mcs = one_direction(*report.directed)[:2] if report.directed else (report.rb, report.mcs)
        if rb is None:
            rb = report.rb_used
        extras = {name: getattr(report, name) for name in self._extras}
        was_limited = report.is_late or (report.throttled or 0.0) >= STARVED_THROTTLING
        if was_limited and report.cpu_used is not None:  # it shows the limit, and not what the load costs
            extras["cpu_used"] = None
            self._limited += 1
        return _stamp(time), enb, rb, report.ue, mcs, *extras.values()

    def _count_fault(self, fault: Fault) -> None:
        if fault.site == self._site:
            detail = "its series is stale" if fault.kind == "stale" else fault.detail
            self._faults[fault.enb or self._site, detail] += 1


def _stamp(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%FT%TZ}"
