"""The two small interfaces between a site and whatever carries its reports and budgets."""

from collections.abc import Mapping, Sequence
from threading import Event
from typing import Protocol

from ddrf_rapp.control.messages import Announcement, BudgetMessage, Report


class SitePort(Protocol):
    """What an adapter tells a site. No call blocks."""

    def report(self, enb: str, report: Report, retained: bool = False) -> None: ...

    def offline(self, enb: str, retained: bool = False) -> None: ...

    def capacity(self, message: Announcement, retained: bool = False) -> None: ...

    def rejected(self, adapter: str, kind: str, detail: str, enb: str | None = None) -> None: ...

    def measured_elsewhere(self, dns: Sequence[str]) -> None:
        """Counters have come for these objects, which are no eNB's. One may be a cell whose DN is misspelt."""

    def sink_up(self) -> None:
        """The sink can take budgets, and may have lost those that it had."""

    def sink_down(self) -> None: ...

    def delivered(self, enb: str, seq: int) -> None:
        """The sink has taken this budget."""

    def applied(self, enb: str, seq: int) -> None:
        """The eNB has this budget in force."""

    def found(self, enb: str, budget: BudgetMessage, rival: bool) -> None:
        """The sink has a budget that this process did not send; `rival` if another process is sending now."""

    def found_all(self) -> None:
        """The sink has shown every budget that it is going to. This is the answer to `Sink.find_all`."""

    def found_late(self) -> None:
        """The sink shows a budget only to those who know its eNB, so it may have more that are not found yet."""


class Adapter(Protocol):
    """A source, a sink or both, shared by the sites that chose it."""

    def run(self, stop: Event) -> None:
        """Work until `stop` is set. Returning sooner ends the service."""

    def problem(self) -> str | None:
        """Why it cannot work at present."""


class Sink(Adapter, Protocol):
    def send(self, site: str, budgets: Mapping[str, BudgetMessage]) -> None:
        """Return at once. Only each eNB's newest budget has to get through."""

    def clear(self, site: str, enbs: Sequence[str]) -> None:
        """Drop the empty budgets of these departed eNBs, if the sink could fill up with such."""

    def find_all(self, site: str) -> None:
        """Call the site's `found_all` once none of its budgets can still be on its way to us."""
