"""One site in the service: when it decides, and how its budgets get out. A failure stays within the site."""

import logging
import math
import random
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from threading import Lock
from time import monotonic
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_rapp.adapters.mqtt.topics import enb_topic
from ddrf_rapp.adapters.ports import Sink
from ddrf_rapp.control.clock import Now, real_time
from ddrf_rapp.control.controller import Controller, Pending, Proposal
from ddrf_rapp.control.decision import Decision
from ddrf_rapp.control.losses import Totals
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.control.steering import Action, resize, resized
from ddrf_rapp.control.values import Models
from ddrf_rapp.control.week import Week
from ddrf_rapp.service.cautions import Cautions
from ddrf_rapp.service.counts import Counts
from ddrf_rapp.service.history import Entry, action_entry, decision_entry
from ddrf_rapp.service.inbox import Inbox
from ddrf_rapp.service.loads import Loads, LoadSampler
from ddrf_rapp.service.planning import start_decision
from ddrf_rapp.service.report import SiteReport, site_report
from ddrf_rapp.service.site_settings import SiteSettings
from ddrf_rapp.service.status.site import Surroundings, site_status
from ddrf_rapp.service.status.views import SiteStatus, SiteSummary
from ddrf_rapp.service.store import Store
from ddrf_rapp.terms import topic_id

_SUMMARY_SECONDS = (10.0, 30.0)  # spread, so that the sites do not all pay in the same period
_SETTINGS = "the settings file"

log = logging.getLogger(__name__)


class Record(NamedTuple):
    """What the store keeps of a decision: its entry in the history, and perhaps the load at that time."""

    entry: Entry
    loads: Loads | None


class SiteRunner:
    """Runs one site's controller for the scheduler and for operators.

    `phase` is the part of a period before its first decision, and `wake` asks the scheduler to serve it. `sink`
    gives the sink, which is built after the sites that it serves.
    """

    def __init__(
        self,
        name: str,
        settings: SiteSettings,
        models: Models,
        store: Store,
        sink: Callable[[], Sink],
        wake: Callable[[], None],
        phase: float,
    ) -> None:
        self.name = name
        self.counts = Counts(name, rejected=Counter({(settings.source, "malformed"): 0}))
        self._controller = Controller(settings, models)
        self._cells = {enb: each.cell.dn for enb, each in settings.enbs.items() if each.cell and each.cell.dn}
        self.inbox = Inbox(self._controller, self.counts, settings.source, wake, self._record)
        self.lock = Lock()
        self.source_problem: Callable[[], str | None] = lambda: None
        self._store = store
        self._sink = sink
        self._wake = wake
        self._phase = phase
        self._due = self._settles_at = math.inf
        self._asked_at: Now | None = None  # when the decision that is to be made next was called for
        self._forecast: Pending | None = None
        self._planning: Future[Decision] | None = None
        self._work_seconds = 0.0  # on this decision, without the time that the batch's other sites took
        self._resend = self._just_decided = False
        self._decided_at: float | None = None
        self._failure: str | None = None
        self._recent: SiteSummary | None = None
        self._refresh_at = 0.0
        self._started_at = monotonic()
        self._sampler = LoadSampler()
        self._cautions = Cautions(name)
        self._waiting_on = enb_topic(name, "+", "report") if settings.source == "mqtt" else None
        self._counted_since, self._earlier_losses = real_time().wall, Totals()
        self._restore()

    # For operators

    @contextmanager
    def controller(self) -> Iterator[Controller]:
        """The controller, up to date and for this thread alone."""
        with self.lock:
            self.inbox.drain()
            yield self._controller

    def act(self, change: Callable[[Controller], Action], by: str) -> tuple[Action, bool]:
        """Make a change, and return its record and whether it was stored."""
        with self.controller() as controller:
            was_observing = controller.observing
            action = change(controller)
            self._planning = None  # a plan that is under way knows nothing of this
            self._resend |= action.kind == "withdraw" or (was_observing and not controller.observing)
            stored = self._store.save({self.name: controller.state()})
            self._recent = None
            self.inbox.is_urgent = True
        self._wake()
        self._record(action, by)
        return action, stored

    def reconfigure(self, settings: SiteSettings, models: Models) -> None:
        """Take reloaded settings and models, and record it if they differ."""
        remodelled = settings.has_other_models(models, self._controller.models)

        def change(controller: Controller) -> Action:
            if action := resize(controller, real_time(), lambda: controller.configure(settings, models)):
                self._record(action, _SETTINGS)
            if remodelled:
                self._cautions.remodelled()
            what = "New settings and a new CPU model" if remodelled else "New settings"
            return Action("reload", f"{what} were loaded.")

        if remodelled or settings != self._controller.settings:
            self.act(change, _SETTINGS)

    def seed(self, week: Week) -> None:
        """Learn from a day file."""
        with self.lock:
            self._controller.seed(week.model_copy(update={"enbs": {topic_id(n): e for n, e in week.enbs.items()}}))
            self._cautions.expect(map(topic_id, week.enbs))

    def day(self) -> str:
        """What the site has learnt of its usual load, as the store keeps it."""
        with self.lock:
            return self._controller.week().model_dump_json()

    def losses(self) -> Totals:
        """All that the site has lost, before this process too."""
        with self.lock:
            return self._earlier_losses.plus(self._controller.losses())

    def report(self, since: float) -> SiteReport:
        """What the site has lost from about then on."""
        began, before = self._store.losses(self.name, since) or (self._counted_since, self._earlier_losses)
        model = self._controller.settings.model
        window = self.losses().plus(before, -1)
        return site_report(
            self.name, window, began, self._controller.capacity.cpu, model.name if model else "reference"
        )

    def status(self) -> SiteStatus:
        """The site as it stands."""
        with self.controller():
            return self._status()

    def recent_summary(self) -> SiteSummary:
        """The site as it stood a little while ago. It is kept up from now on, which a fleet can afford."""
        recent = self._recent = self._recent or self.status().summary
        recent.decided_at = self._decided_at
        recent.problems = list(dict.fromkeys([*self._problems(), *recent.doubts]))
        return recent

    # For the scheduler, which holds `lock` from `take_in` to `record`

    def start(self, now: float) -> None:
        """Set the time of the first decision."""
        self._due = now + self._phase * self._controller.settings.period

    @property
    def wake_at(self) -> float:
        """When the site must next be served, if nothing wakes it sooner."""
        return self._settles_at if self._planning else min(self._due, self._settles_at)

    @property
    def period(self) -> float:
        """The seconds between its decisions."""
        return self._controller.settings.period

    @property
    def is_congested(self) -> bool:
        """Whether anything was short at its last decision."""
        return bool(self._controller.decision and self._controller.decision.congested)

    def take_in(self) -> bool:
        """Pass on what has come, and return whether the site can be served further."""
        self._settles_at = math.inf
        with self._contained():
            now = real_time()
            periodic = not self._planning and self._is_due(now.steady)
            # Read before the inbox is: the sink's budgets must be in the books before any of ours go out.
            connected = self.inbox.sink_was_up
            if self.inbox.must_resend:
                self.inbox.must_resend = False
                self._resend = True
            if connected and self._controller.await_sink():
                self._sink().find_all(self.name)
            self.inbox.is_urgent = False
            self.inbox.drain()
            if not connected or self.source_problem():
                self._controller.deaf(now)
            if not self._planning:
                self._asked_at = now if periodic or self._controller.needs_decision else None
            return connected
        return False

    def forecast(self) -> None:
        """Gather what the policy needs, if a decision is called for."""
        if self._asked_at and not self._planning:
            with self._contained():
                began = monotonic()
                self._forecast = self._controller.prepare(self._asked_at)
                self._work_seconds = monotonic() - began

    def decide(self) -> None:
        """Run the policy, or take the answer of a slow one. The hand-over goes on, although that hangs or fails."""
        with self._contained():
            if pending := self._forecast:
                self._forecast = None
                self._planning = start_decision(partial(self._timed, pending.make), pending.is_quick, self._wake)
            if (answer := self._planning) and answer.done():
                self._planning = None
                self._accept(answer.result())

    def propose(self) -> tuple[Proposal, str | None] | None:
        """Work out the budgets that are safe to send, and the state to store before they are, if that is new."""
        with self._contained():
            proposal = self._controller.propose(real_time())
            return proposal, self._controller.state(proposal.budgets) if proposal.has_news else None
        return None

    def publish(self, proposal: Proposal, stored: bool) -> None:
        """Send the budgets."""
        controller = self._controller
        with self._contained():
            now = real_time()
            budgets = controller.commit(proposal, stored, now)
            self.inbox.growth_waits = controller.in_hand_over
            self._settles_at = controller.next_settling or math.inf
            if budgets:
                self.counts.budgets += len(budgets)
                log.info("%s: %s", self.name, _described(budgets))
            if self._resend:
                budgets = controller.to_resend()
            self._resend = False
            if budgets:
                self._sink().send(self.name, budgets)
            if departed := controller.to_clear(now):
                self._sink().clear(self.name, departed)
            may_replan = controller.needs_decision and not (self._planning or self._failure)
            if may_replan or (len(self.inbox) and self.inbox.growth_waits):
                self._wake()

    def record(self) -> Record | None:
        """After a decision, what the store is to keep of it."""
        controller = self._controller
        decided = self._just_decided
        self._just_decided = False
        with self._contained():
            if decided and (decision := controller.decision) and decision.demands.ids:
                self.counts.overloads = controller.overloads
                reports = controller.reports()
                self._cautions.check(controller, reports, real_time().steady)
                entry = decision_entry(decision, controller, reports, self._decided_at or 0.0)
                controller.drop_scenarios()
                return Record(entry, self._sampler.sample(entry, reports, self.period)) if entry["enbs"] else None
        return None

    def refresh_summary(self) -> None:
        """Keep the recent summary up, if anybody has asked for one."""
        if self._recent and real_time().steady >= self._refresh_at:
            with self._contained():
                self._status()

    def _restore(self) -> None:
        if kept := self._store.losses(self.name, math.inf):
            _, self._earlier_losses = kept
        if week := self._store.load_week(self.name):
            self._controller.seed(week)
        with self._store.reading():
            if saved := self._store.load(self.name):
                was = self._controller.restore(saved, real_time())
                if was != self._controller.capacity:
                    self._record(resized(was, self._controller.capacity, {}), _SETTINGS)

    def _record(self, action: Action, by: str) -> None:
        self._store.record({self.name: action_entry(action, by, real_time().wall)})
        log.log(
            logging.WARNING if action.harmed else logging.INFO,
            "%s: %s by %s: %s",
            self.name,
            action.kind,
            by,
            action.detail,
        )

    def _is_due(self, now: float) -> bool:
        period = self._controller.settings.period
        due = now >= self._due
        if due:
            missed = int((now - self._due) // period)
            self.counts.missed_periods += missed
            self._due += (missed + 1) * period
        self._due = min(self._due, now + period)  # a reload may have shortened the period
        return due

    def _timed(self, make: Callable[[], Decision]) -> Decision:
        began = monotonic()
        decision = make()
        self._work_seconds += monotonic() - began
        return decision

    def _accept(self, decision: Decision) -> None:
        assert self._asked_at
        self._controller.accept(decision)
        self.counts.decided(self._work_seconds)
        self._decided_at = self._asked_at.wall
        self._failure = None
        self._just_decided = True
        if decision.division.fallback:
            self.counts.fallbacks += 1
            self.counts.warn("fallback", decision.division.fallback)

    @contextmanager
    def _contained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.counts.failures += 1
            log.debug("%s: failed", self.name, exc_info=True)
            cause = error if isinstance(error, InputError) else repr(error)
            self._failure = f"no decision, and the budgets stay as they are: {cause}"
            self.counts.warn("failure", self._failure)

    def _status(self) -> SiteStatus:
        known = self._decided_at, self._problems(), self.counts.rejections(), self._cells, self.inbox.strangers
        now = real_time()
        status = site_status(
            self._controller.view(now), Surroundings(self.name, self._started_at, *known, self._waiting_on)
        )
        self._refresh_at = now.steady + random.uniform(*_SUMMARY_SECONDS)
        self._recent = self._recent and status.summary
        return status

    def _problems(self) -> list[str]:
        fallback = self._controller.decision and self._controller.decision.division.fallback
        return [each for each in (self._failure, *self.inbox.problems(), fallback) if each]


def _described(budgets: Mapping[str, BudgetMessage]) -> str:
    shown = [f"{name} {b.rb} RB {b.cpu:.1f} CPU {b.ue} UE ({b.state})" for name, b in list(budgets.items())[:4]]
    return "; ".join(shown) + (f"; and {len(budgets) - 4} more" if len(budgets) > 4 else "")
