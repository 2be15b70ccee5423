"""The interfaces between a site and the adapters that carry its reports and budgets.

A site sees only a `Sink`, and an adapter only a `SitePort`, so a new transport needs no change to the control loop.
"""

from collections.abc import Mapping, Sequence
from threading import Event
from typing import Protocol

from ddrf_rapp.control.messages import Announcement, BudgetMessage, Report


class SitePort(Protocol):
    """What an adapter tells a site. No call blocks."""

    def report(self, enb: str, report: Report, retained: bool = False) -> None:
        """Hand over an eNB's report. `retained` marks one that a broker had stored, which may be old."""

    def offline(self, enb: str, retained: bool = False) -> None:
        """Tell the site that an eNB has announced that it is offline."""

    def capacity(self, message: Announcement, retained: bool = False) -> None:
        """Hand over an announcement of the site's capacity."""

    def rejected(self, adapter: str, kind: str, detail: str, enb: str | None = None) -> None:
        """Count input that could not be used. `kind` is a fixed word for metrics, and `detail` is for people."""

    def measured_elsewhere(self, dns: Sequence[str]) -> None:
        """Name the measured objects that match no eNB. One may be a cell whose DN is misspelt in the settings."""

    def sink_up(self) -> None:
        """The sink can take budgets, and may have lost those that it had."""

    def sink_down(self) -> None:
        """The sink can take no budgets until the next `sink_up`."""

    def delivered(self, enb: str, seq: int) -> None:
        """The sink has confirmed the delivery of budget `seq`."""

    def applied(self, enb: str, seq: int) -> None:
        """The eNB has budget `seq` in force. A `seq` of 0 acknowledges nothing."""

    def found(self, enb: str, budget: BudgetMessage, rival: bool) -> None:
        """The sink has a budget that this process did not send; `rival` if another process is sending now."""

    def found_all(self) -> None:
        """Answer `Sink.find_all`: the sink has shown every budget that it is going to."""

    def found_late(self) -> None:
        """The sink shows a budget only to those who know its eNB, so it may have more that are not found yet."""


class Adapter(Protocol):
    """A source, a sink or both, shared by the sites that chose it."""

    def run(self, stop: Event) -> None:
        """Work until `stop` is set. Returning sooner ends the service."""

    def problem(self) -> str | None:
        """Why the adapter cannot work at present, or None if it can."""


class Sink(Adapter, Protocol):
    """An adapter that carries budgets to eNBs."""

    def send(self, site: str, budgets: Mapping[str, BudgetMessage]) -> None:
        """Start to deliver budgets, and return at once. Only each eNB's newest has to get through."""

    def clear(self, site: str, enbs: Sequence[str]) -> None:
        """Drop the empty budgets of these departed eNBs, if the sink could fill up with such."""

    def find_all(self, site: str) -> None:
        """Call the site's `found_all` once none of its budgets can still be on its way to us."""
