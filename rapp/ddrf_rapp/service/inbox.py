"""What adapters tell a site. It waits here, bounded, until the site's controller is free to take it."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic
from typing import Literal

from ddrf_rapp.control import notices
from ddrf_rapp.control.clock import real_time
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import Announcement, BudgetMessage, RejectedError, Report
from ddrf_rapp.control.steering import Action, resize
from ddrf_rapp.service.counts import Counts

# An event is refused once as many wait as its limit. The limits differ, so that a flood displaces nothing rarer.
MAX_INBOX = 4096
_COMMON_LIMIT = MAX_INBOX // 2  # for reports, and the empty budgets of eNBs that have departed
_VITAL_LIMIT = 2 * MAX_INBOX  # for the capacity, and the sink's state and budgets
_LAST_LIMIT = 3 * MAX_INBOX  # for the notice that the sink has been read to its end

_RIVAL_SECONDS, _FOUND_LATE_SECONDS = 600.0, 3600.0
_FOUND_LATE = (
    "the store had no budgets, and this broker shows a retained budget only once its eNB has reported. Nobody grows "
    "until all have had time to, but what a silent eNB holds cannot be recovered unless the settings list it"
)

Event = tuple[str, Callable[[], object]]  # what it is about, and the call that passes it on
Wake = Literal["always", "if_awaited", "never"]


class Inbox:
    """The `SitePort` of one site. `wake` asks for the site to be served soon, and `record` keeps an action."""

    def __init__(
        self,
        controller: Controller,
        counts: Counts,
        source: str,
        wake: Callable[[], None],
        record: Callable[[Action, str], None],
    ) -> None:
        self.sink_was_up = False
        self.must_resend = False
        self.unknown_dns: Sequence[str] = ()
        self.growth_waits = False  # only then is an acknowledgement worth a wake-up
        self.is_urgent = False  # something waits that may call for a cut
        self._controller = controller
        self._site = controller.site
        self._counts = counts
        self._source = source
        self._wake = wake
        self._record = record
        self._events: deque[Event] = deque()
        self._rival_at = -math.inf
        self._found_late_at = -math.inf

    def __len__(self) -> int:
        return len(self._events)

    def problems(self) -> list[str]:
        """What an operator should know of the site's sink."""
        problems = []
        if monotonic() - self._rival_at < _RIVAL_SECONDS:
            problems.append("another rApp is publishing budgets for it")
        if monotonic() - self._found_late_at < _FOUND_LATE_SECONDS:
            problems.append(_FOUND_LATE)
        return problems

    def report(self, enb: str, report: Report, retained: bool = False) -> None:
        self._counts.reports.inc()
        may_be_overloaded = report.is_late and self._site.settings.shared_cpu
        self.is_urgent |= may_be_overloaded
        observe = partial(self._controller.observe, enb, report, real_time(), retained)
        self._post(enb, observe, "always" if may_be_overloaded else "if_awaited", _COMMON_LIMIT)

    def offline(self, enb: str, retained: bool = False) -> None:
        self._post(enb, partial(notices.offline, self._site, enb, real_time(), retained), "never")

    def capacity(self, message: Announcement, retained: bool = False) -> None:
        self.is_urgent = True
        self._post("capacity", partial(self._resize, message, retained), limit=_VITAL_LIMIT)

    def rejected(self, adapter: str, kind: str, detail: str, enb: str | None = None) -> None:
        self._counts.reject(adapter, kind, detail, enb)

    def measured_elsewhere(self, dns: Sequence[str]) -> None:
        self.unknown_dns = dns

    def sink_up(self) -> None:
        self.sink_was_up = self.must_resend = True
        self._wake()

    def sink_down(self) -> None:
        self._post("sink", partial(notices.sink_lost, self._site), limit=_VITAL_LIMIT)

    def delivered(self, enb: str, seq: int) -> None:
        self._post(enb, partial(notices.delivered, self._site, enb, seq, real_time()), "if_awaited", _VITAL_LIMIT)

    def applied(self, enb: str, seq: int) -> None:
        self._post(enb, partial(notices.applied, self._site, enb, seq, real_time()), "if_awaited")

    def found(self, enb: str, budget: BudgetMessage, rival: bool) -> None:
        if rival and not self._site.is_observing:
            self._counts.rival_budgets.inc()
            self._rival_at = monotonic()
            self._counts.warn("rival", f"another rApp is publishing budgets for this site, such as {enb}'s")
        # No wake-up: two rApps must not answer each other as fast as the broker lets them.
        # However many eNBs have departed, their empty budgets must not displace one that is held.
        limit = _COMMON_LIMIT if budget.released else _VITAL_LIMIT
        self._post(enb, partial(notices.found, self._site, enb, budget, real_time()), "never", limit)

    def found_all(self) -> None:
        self._post("sink", partial(notices.sink_read, self._site), limit=_LAST_LIMIT)

    def found_late(self) -> None:
        self._post("sink", self._await_unknown_enbs, "never", _VITAL_LIMIT)

    def drain(self) -> None:
        """Pass all that waits to the controller. Only the holder of the site's lock may."""
        for _ in range(len(self._events)):
            subject, call = self._events.popleft()
            try:
                call()
            except RejectedError as error:
                self._counts.reject(self._source, error.kind, str(error), subject)

    def _resize(self, message: Announcement, retained: bool) -> None:
        change = partial(notices.announced, self._site, message, real_time(), retained)
        action = resize(self._site, real_time(), change)
        if action:
            self._record(action, "a message on the capacity topic")

    def _await_unknown_enbs(self) -> None:
        if notices.await_unknown_enbs(self._site, real_time()):
            self._found_late_at = monotonic()
            self._counts.warn("recovery", _FOUND_LATE)

    def _post(self, subject: str, call: Callable[[], object], wake: Wake = "always", limit: int = MAX_INBOX) -> None:
        waiting = len(self._events)
        if waiting >= limit:
            self._counts.reject(self._source, "overflow", "they arrive faster than the site takes them in")
            return
        self._events.append((subject, call))
        # Only now is `growth_waits` read, for the site looks at its inbox after setting that.
        if wake == "always" or (wake == "if_awaited" and self.growth_waits) or waiting > MAX_INBOX // 16:
            self._wake()
