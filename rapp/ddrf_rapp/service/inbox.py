"""What adapters tell a site. It waits here, bounded, until the site's controller is free to take it."""

from collections import deque
from collections.abc import Callable
from time import monotonic
from typing import Any, Literal

from ddrf_policies import Resources
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import BudgetMessage, RejectedError, Report
from ddrf_rapp.service.counts import Counts

MAX_INBOX = 4096

_RIVAL_SECONDS = 600.0

Event = tuple[str, Callable[..., object], tuple[Any, ...]]  # what it is about, and a call with its arguments
Wake = Literal["always", "if_awaited", "never"]


class Inbox:
    """The `SitePort` of one site. `wake` asks for the site to be served soon."""

    def __init__(self, controller: Controller, counts: Counts, source: str, wake: Callable[[], None]) -> None:
        self.sink_was_up = self.must_resend = False
        self.growth_waits = False  # only then is an acknowledgement worth a wake-up
        self._controller, self._counts, self._source, self._wake = controller, counts, source, wake
        self._events: deque[Event] = deque()
        self._rival_at = -float("inf")

    def __len__(self) -> int:
        return len(self._events)

    @property
    def has_rival(self) -> bool:
        return monotonic() - self._rival_at < _RIVAL_SECONDS

    def report(self, enb: str, report: Report, retained: bool = False) -> None:
        self._counts.reports += 1
        # Reports may take up half of the inbox only, so that a flood of them displaces nothing rarer.
        arguments = (enb, report, real_time(), retained)
        self._post((enb, self._controller.observe, arguments), "if_awaited", MAX_INBOX // 2)

    def offline(self, enb: str, retained: bool = False) -> None:
        self._post((enb, self._controller.offline, (enb, retained)))

    def capacity(self, capacity: Resources, retained: bool = False) -> None:
        self._post(("capacity", self._controller.planner.set_capacity, (capacity, retained)))

    def rejected(self, adapter: str, kind: str, detail: str) -> None:
        self._counts.reject(adapter, kind, detail)

    def sink_up(self) -> None:
        self.sink_was_up = self.must_resend = True
        self._wake()

    def sink_down(self) -> None:
        self._post(("sink", self._controller.sink_lost, ()), limit=2 * MAX_INBOX)

    def delivered(self, enb: str, seq: int) -> None:
        self._post((enb, self._controller.delivered, (enb, seq, real_time())), "if_awaited", 2 * MAX_INBOX)

    def applied(self, enb: str, seq: int) -> None:
        self._post((enb, self._controller.applied, (enb, seq, real_time())), "if_awaited")

    def found(self, enb: str, budget: BudgetMessage, rival: bool) -> None:
        if rival and not self._controller.planner.observing:
            self._counts.rival_budgets += 1
            self._rival_at = monotonic()
            self._counts.warn("rival", f"another rApp is publishing budgets for this site, such as {enb}'s")
        # No wake-up: two rApps must not answer each other as fast as the broker lets them.
        self._post((enb, self._controller.adopt, (enb, budget, real_time())), wake="never")

    def drain(self) -> None:
        """Only for the holder of the site's lock."""
        for _ in range(len(self._events)):
            subject, call, arguments = self._events.popleft()
            try:
                call(*arguments)
            except RejectedError as error:
                self._counts.reject(self._source, error.kind, f"{subject}: {error}")

    def _post(self, event: Event, wake: Wake = "always", limit: int = MAX_INBOX) -> None:
        waiting = len(self._events)
        if waiting >= limit:
            self._counts.reject(self._source, "overflow", "they arrive faster than the site takes them in")
            return
        self._events.append(event)
        # Only now is `growth_waits` read, for the site looks at its inbox after setting that.
        if wake == "always" or (wake == "if_awaited" and self.growth_waits) or waiting > MAX_INBOX // 16:
            self._wake()
