"""The stages in which the scheduler serves one site: when it decides, and how its budgets get out."""

import logging
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from time import monotonic

from ddrf_policies import InputError
from ddrf_rapp.adapters.ports import Sink
from ddrf_rapp.control.clock import Now, real_time
from ddrf_rapp.control.controller import Controller, Ended, Pending, Proposal
from ddrf_rapp.control.decision import Decision
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.service.cautions import Cautions
from ddrf_rapp.service.counts import Counts
from ddrf_rapp.service.history import decision_entry
from ddrf_rapp.service.inbox import Inbox
from ddrf_rapp.service.loads import LoadSampler
from ddrf_rapp.service.planning import Forecast, Timed, decide_aside, decide_here
from ddrf_rapp.service.store import Record

_MOST_LOGGED = 4  # budgets in one line

log = logging.getLogger(__name__)


class Stages:
    """Takes a site from its inbox to its sink. The scheduler holds the site's lock from `take_in` to `record`.

    `wake` asks the scheduler to serve the site. `sink` gives the sink, which is built after the sites that it serves.
    """

    def __init__(
        self, controller: Controller, inbox: Inbox, counts: Counts, sink: Callable[[], Sink], wake: Callable[[], None]
    ) -> None:
        self.name = counts.site
        self.cautions = Cautions(self.name)
        self.source_problem: Callable[[], str | None] = lambda: None
        self.decided_at: float | None = None
        self.failure: str | None = None  # since the last decision
        self._controller = controller
        self._inbox = inbox
        self._counts = counts
        self._sink = sink
        self._wake = wake
        self._due = math.inf
        self._settles_at = math.inf
        self._asked_at: Now | None = None  # when the decision that is to be made next was called for
        self._prepared: tuple[Pending, float] | None = None  # with the seconds that it took
        self._planning: Future[Timed] | None = None
        self._resend = False
        self._unrecorded: Decision | None = None
        self._sampler = LoadSampler()

    # When the site is to be served

    def start(self, at: float) -> None:
        """Set the time of the first decision."""
        self._due = at

    @property
    def wake_at(self) -> float:
        """When the site must next be served, if nothing wakes it sooner."""
        return self._settles_at if self._planning else min(self._due, self._settles_at)

    def overtake(self, resend: bool) -> None:
        """Drop a plan that is under way, since it knows nothing of what an operator has just done."""
        self._planning = None
        self._resend |= resend

    # The stages, in their order

    def take_in(self) -> bool:
        """Pass on what has come, and return whether the site can be served further."""
        self._settles_at = math.inf
        now = real_time()
        periodic = not self._planning and self._is_due(now.steady)
        # Read before the inbox is: the sink's budgets must be in the books before any of ours go out.
        connected = self._inbox.sink_was_up
        if self._inbox.must_resend:
            self._inbox.must_resend = False
            self._resend = True
        if connected and self._controller.await_sink():
            self._sink().find_all(self.name)
        self._inbox.is_urgent = False
        self._inbox.drain()
        if not connected or self.source_problem():
            self._controller.deaf(now)
        if not self._planning:
            self._asked_at = now if periodic or self._controller.needs_decision else None
        return connected

    def end_period(self) -> Ended | None:
        """What the forecast needs, if a decision is called for."""
        return self._controller.end_period(self._asked_at) if self._asked_at and not self._planning else None

    def prepare(self, forecast: Forecast) -> None:
        """Gather what the policy needs."""
        began = monotonic()
        pending = self._controller.prepare(forecast.ended, forecast.estimate)
        self._prepared = pending, forecast.seconds + monotonic() - began

    def decide(self) -> None:
        """Run the policy, or take the answer of a slow one. The hand-over goes on, although that hangs or fails."""
        if self._prepared:
            pending, seconds = self._prepared
            self._prepared = None
            if pending.is_quick:
                self._accept(decide_here(pending, seconds))
            else:
                self._planning = decide_aside(pending, seconds, self._wake)
        if (answer := self._planning) and answer.done():
            self._planning = None
            self._accept(answer.result())

    def propose(self) -> tuple[Proposal, str | None]:
        """Work out the budgets that are safe to send, and the state to store before they are, if that is new."""
        proposal = self._controller.propose(real_time())
        return proposal, self._controller.state(proposal.budgets) if proposal.has_news else None

    def publish(self, proposal: Proposal, stored: bool) -> None:
        """Send the budgets."""
        controller = self._controller
        now = real_time()
        budgets = controller.commit(proposal, stored, now)
        self._inbox.growth_waits = controller.in_hand_over
        self._settles_at = controller.next_settling or math.inf
        if budgets:
            self._counts.budgets += len(budgets)
            log.info("%s: %s", self.name, _described(budgets))
        if self._resend:
            budgets = controller.to_resend()
        self._resend = False
        if budgets:
            self._sink().send(self.name, budgets)
        if departed := controller.to_clear(now):
            self._sink().clear(self.name, departed)
        may_replan = controller.needs_decision and not (self._planning or self.failure)
        if may_replan or (len(self._inbox) and self._inbox.growth_waits):
            self._wake()

    def record(self) -> Record | None:
        """After a decision, what the store is to keep of it."""
        controller = self._controller
        decision = self._unrecorded
        self._unrecorded = None
        if not (decision and decision.demands.ids):
            return None
        self._counts.overloads = controller.overloads
        reports = controller.reports()
        self.cautions.check(controller, reports, real_time().steady)
        entry = decision_entry(decision, controller, reports, self.decided_at or 0.0)
        controller.drop_workings()
        if not entry["enbs"]:
            return None
        return Record.of(entry, self._sampler.sample(entry, reports, controller.settings.period))

    def fail(self, error: Exception) -> None:
        """Note that a stage has failed, which must not stop the other sites."""
        self._counts.failures += 1
        log.debug("%s: failed", self.name, exc_info=error)
        cause = error if isinstance(error, InputError) else repr(error)
        self.failure = f"no decision, and the budgets stay as they are: {cause}"
        self._counts.warn("failure", self.failure)

    def _is_due(self, now: float) -> bool:
        period = self._controller.settings.period
        due = now >= self._due
        if due:
            missed = int((now - self._due) // period)
            self._counts.missed_periods += missed
            self._due += (missed + 1) * period
        self._due = min(self._due, now + period)  # a reload may have shortened the period
        return due

    def _accept(self, timed: Timed) -> None:
        assert self._asked_at
        self._controller.accept(timed.decision)
        self._counts.decided(timed.seconds)
        self.decided_at = self._asked_at.wall
        self.failure = None
        self._unrecorded = timed.decision
        if fallback := timed.decision.fallback:
            self._counts.fallbacks += 1
            self._counts.warn("fallback", fallback)


def _described(budgets: Mapping[str, BudgetMessage]) -> str:
    first = list(budgets.items())[:_MOST_LOGGED]
    shown = "; ".join(f"{name} {b.rb} RB {b.cpu:.1f} CPU {b.ue} UE ({b.state})" for name, b in first)
    return shown + (f"; and {len(budgets) - len(first)} more" if len(budgets) > len(first) else "")
