"""One site in the service: it takes the controller's steps, and is what operators see and change."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from threading import Lock, Thread
from typing import NamedTuple

from ddrf_policies import InputError
from ddrf_rapp.adapters.mqtt.settings import enb_topic
from ddrf_rapp.adapters.ports import Sink
from ddrf_rapp.control import notices
from ddrf_rapp.control.clock import Now, real_time
from ddrf_rapp.control.controller import Controller, Step
from ddrf_rapp.control.cpu import CpuSample
from ddrf_rapp.control.decision import Decided, Decision
from ddrf_rapp.control.losses import Totals
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.control.settings import LoopSettings, Models
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.control.state import SiteState
from ddrf_rapp.control.status import ServiceNotes, SiteStatus, site_status
from ddrf_rapp.control.steering import Action, expired, resize, resized
from ddrf_rapp.control.week import Week
from ddrf_rapp.service.counts import Counters, Counts
from ddrf_rapp.service.history import action_entry, decision_entry, decision_input, enb_rows
from ddrf_rapp.service.inbox import Inbox
from ddrf_rapp.service.loads import LoadSampler
from ddrf_rapp.service.model_warnings import ModelWarnings
from ddrf_rapp.service.report import SiteReport, site_report
from ddrf_rapp.service.settings import SiteSettings
from ddrf_rapp.service.store import Record, Store
from ddrf_rapp.terms import topic_id

_STATUS_SECONDS = 5.0  # a site takes a step at least so often, so that a long period does not leave its status old
_MOST_LOGGED = 4  # budgets in one line
_SETTINGS = "the settings file"

log = logging.getLogger(__name__)


class Snapshot(NamedTuple):
    """What readers get of a site after one step. It never changes, so any thread may read it with no lock."""

    status: SiteStatus
    settings: LoopSettings
    losses: Totals  # since the start
    reports: dict[str, Report]  # the last one of each eNB that is reporting
    cpu_samples: tuple[CpuSample, ...]


class SiteRunner:
    """Takes a site from its inbox to its sink. Whoever changes it holds `lock`, and readers take its `snapshot`.

    `wake` asks the scheduler to serve the site. `sink` gives the sink, which is built after the sites that it serves.
    `phase` is the part of a period before its first decision.
    """

    def __init__(
        self,
        name: str,
        settings: SiteSettings,
        models: Models,
        store: Store,
        counters: Counters,
        sink: Callable[[], Sink],
        wake: Callable[[], None],
        phase: float,
    ) -> None:
        self.name = name
        self.lock = Lock()
        self.source_problem: Callable[[], str | None] = lambda: None
        self._counts = Counts(counters, name, settings.source)
        self._controller = Controller(settings, models)
        self._site = self._controller.site
        self.inbox = Inbox(self._controller, self._counts, settings.source, wake, self._record)
        self._store = store
        self._sink = sink
        self._wake = wake
        self._phase = phase
        self._warnings = ModelWarnings(name)
        self._sampler = LoadSampler()
        self._cells = {enb: each.cell.dn for enb, each in settings.enbs.items() if each.cell and each.cell.dn}
        self._report_topic = enb_topic(name, "+", "report") if settings.source == "mqtt" else None
        self._started_at = real_time()
        self._asked_at = self._started_at  # when the last decision was called for
        self._decided_at: float | None = None
        self._failure: str | None = None  # since the last decision
        self._due = math.inf
        self._settles_at = math.inf
        self._earlier_losses = Totals()
        self._restore()
        self.refresh()

    # For the scheduler, which holds `lock` from `step` to `record`

    def start(self, now: float) -> None:
        """Set the time of the first decision."""
        self._due = now + self._phase * self.period

    def step(self) -> Step | None:
        """Pass on what has come, and take the controller's step. There is none before the sink has been reached."""
        controller = self._controller
        now = real_time()
        self._settles_at = math.inf
        period_is_up = not self._site.planning and self._is_due(now.steady)
        if not self._take_in(now):
            return None
        if not self._site.planning:
            self._asked_at = now
        try:
            step = controller.step(now, period_is_up, self._decide_aside)
        except Exception as error:
            self.fail(error)
            return controller.propose(now)
        for kind, enb in step.expired:
            self._record(expired(kind, enb), "the clock")
        if step.decision:
            self._count(step.decision)
        return step

    def state_after(self, step: Step) -> SiteState | None:
        """What must be stored before a step's budgets go out, if anything."""
        return self._controller.state(step.budgets) if step.has_news else None

    def publish(self, step: Step, stored: bool) -> None:
        """Send a step's budgets."""
        controller = self._controller
        dispatch = controller.commit(step, stored, real_time())
        self.inbox.growth_waits = controller.is_rolling_out
        self._settles_at = controller.next_settling
        if dispatch.issued:
            self._counts.budgets.inc(len(dispatch.issued))
            log.info("%s: %s", self.name, _described(dispatch.issued))
        if dispatch.send:
            self._sink().send(self.name, dispatch.send)
        if dispatch.clear:
            self._sink().clear(self.name, dispatch.clear)
        may_replan = controller.needs_decision and not (self._site.planning or self._failure)
        if may_replan or (len(self.inbox) and self.inbox.growth_waits):
            self._wake()

    def refresh(self) -> None:
        """Replace the snapshot that readers see."""
        decision = self._site.decision
        problems = [each for each in (self._failure, *self.inbox.problems(), decision and decision.fallback) if each]
        notes = ServiceNotes(
            self.name,
            self._started_at.steady,
            self._decided_at,
            problems,
            self._counts.rejections(),
            self._cells,
            self.inbox.unknown_dns,
            self._report_topic,
        )
        site = self._site
        reports = {member.name: member.samples.report for member in site.reporting() if member.samples.report}
        status = site_status(site, notes, real_time())
        self.snapshot = Snapshot(status, site.settings, site.losses.totals(), reports, tuple(site.cpu_samples))

    def record(self, step: Step) -> Record | None:
        """What the store is to keep of a step's decision. Of a calm period, that is its load alone."""
        decision = step.decision
        if not (decision and decision.targets):
            return None
        reports = self.snapshot.reports
        site = self._site
        self._warnings.check(site, reports, real_time().steady)
        time = self._asked_at.wall
        rows = enb_rows(decision, reports)
        loads = self._sampler.sample(rows, reports, site, time)
        if not isinstance(decision, Decision):
            return Record(None, None, loads)
        return Record(decision_entry(decision, rows, step.moved, site, time), decision_input(decision), loads)

    def fail(self, error: Exception) -> None:
        """Note that serving the site has failed, which must not stop the other sites."""
        self._counts.failures.inc()
        log.debug("%s: failed", self.name, exc_info=error)
        cause = error if isinstance(error, InputError) else repr(error)
        self._failure = f"no decision, and the budgets stay as they are: {cause}"
        self._counts.warn("failure", self._failure)

    @property
    def wake_at(self) -> float:
        """When the site must next be served, if nothing wakes it sooner."""
        due = math.inf if self._site.planning else self._due
        return min(due, self._settles_at, real_time().steady + _STATUS_SECONDS)

    @property
    def period(self) -> float:
        """The seconds between the site's decisions."""
        return self._site.settings.period

    @property
    def is_congested(self) -> bool:
        """Whether anything was short at the site's last decision."""
        return bool(self._site.decision and self._site.decision.congested)

    # For readers

    def status(self) -> SiteStatus:
        """The site as its last step left it."""
        return self.snapshot.status

    def losses(self) -> Totals:
        """All that the site has lost, before this process too."""
        return self._earlier_losses.plus(self.snapshot.losses)

    def report(self, since: float) -> SiteReport:
        """What the site has lost, from the last totals that were kept by the time `since` until now."""
        began, before = self._store.losses(self.name, since) or (self._started_at.wall, self._earlier_losses)
        snapshot = self.snapshot
        model = snapshot.settings.model.name if snapshot.settings.model else "reference"
        return site_report(snapshot.status, self.losses().plus(before, -1), began, real_time().wall, model)

    @property
    def models(self) -> Models:
        """The CPU models that the site's settings name."""
        return self._site.models

    # For operators

    @contextmanager
    def controller(self) -> Iterator[Controller]:
        """The controller, up to date and for this thread alone."""
        with self.lock:
            self.inbox.drain()
            yield self._controller

    def act(self, change: Callable[[ManagedSite], Action], by: str) -> tuple[Action, bool]:
        """Make a change, and return its record and whether it was stored."""
        with self.controller() as controller:
            action = change(controller.site)
            stored = self._store.save({self.name: controller.state()})
            self.refresh()
            self.inbox.is_urgent = True
        self._wake()
        self._record(action, by)
        return action, stored

    def reconfigure(self, settings: SiteSettings, models: Models) -> None:
        """Take reloaded settings and models, and record it if they differ."""
        remodelled = settings.has_other_models(models, self._site.models)

        def change(site: ManagedSite) -> Action:
            action = resize(site, real_time(), lambda: self._controller.configure(settings, models))
            if action:
                self._record(action, _SETTINGS)
            if remodelled:
                self._warnings.remodelled()
            what = "New settings and a new CPU model" if remodelled else "New settings"
            return Action("reload", f"{what} were loaded.")

        if remodelled or settings != self._site.settings:
            self.act(change, _SETTINGS)

    def seed(self, week: Week) -> None:
        """Learn the site's usual load from a day file."""
        enbs = {topic_id(name): loads for name, loads in week.enbs.items()}
        with self.lock:
            self._site.week.merge(week.model_copy(update={"enbs": enbs}))
            self._warnings.expect(enbs)

    def week(self) -> Week:
        """What the site has learnt of its usual load."""
        with self.lock:
            return self._site.week.dump()

    def _restore(self) -> None:
        losses = self._store.losses(self.name, math.inf)
        if losses:
            _, self._earlier_losses = losses
        week = self._store.load_week(self.name)
        if week:
            self._site.week.merge(week)
        saved = self._store.load(self.name)
        if saved:
            was = self._controller.restore(saved, real_time())
            if was != self._site.capacity:
                self._record(resized(was, self._site.capacity, {}), _SETTINGS)

    def _is_due(self, now: float) -> bool:
        period = self.period
        is_due = now >= self._due
        if is_due:
            missed = int((now - self._due) // period)
            self._counts.missed_periods.inc(missed)
            self._due += (missed + 1) * period
        self._due = min(self._due, now + period)  # a reload may have shortened the period
        return is_due

    def _take_in(self, now: Now) -> bool:
        # Read before the inbox is: the sink's budgets must be in the books before any of ours go out.
        connected = self.inbox.sink_was_up
        if self.inbox.must_resend:
            self.inbox.must_resend = False
            notices.sink_up(self._site)
        if connected and notices.await_sink(self._site):
            self._sink().find_all(self.name)
        self.inbox.is_urgent = False
        self.inbox.drain()
        if not connected or self.source_problem():
            notices.source_outage(self._site, now)
        return connected

    def _decide_aside(self, decide: Callable[[], Decided]) -> Future[Decided]:
        """Give a slow decision a thread of its own. In a pool, a few that hang would hold up the others."""
        answer: Future[Decided] = Future()

        def work() -> None:
            try:
                answer.set_result(decide())
            except Exception as error:
                answer.set_exception(error)

        answer.add_done_callback(lambda _: self._wake())
        Thread(target=work, name="plan", daemon=True).start()
        return answer

    def _count(self, decision: Decided) -> None:
        self._counts.decisions.inc()
        self._counts.durations.observe(real_time().steady - self._asked_at.steady)
        self._decided_at = self._asked_at.wall
        self._failure = None
        if decision.fallback:
            self._counts.fallbacks.inc()
            self._counts.warn("fallback", decision.fallback)

    def _record(self, action: Action, by: str) -> None:
        self._store.record({self.name: Record(action_entry(action, by, real_time().wall))})
        level = logging.WARNING if action.harmed else logging.INFO
        log.log(level, "%s: %s by %s: %s", self.name, action.kind, by, action.detail)


def _described(budgets: Mapping[str, BudgetMessage]) -> str:
    first = list(budgets.items())[:_MOST_LOGGED]
    shown = "; ".join(f"{name} {b.rb} RB {b.cpu:.1f} CPU {b.ue} UE ({b.state})" for name, b in first)
    return shown + (f"; and {len(budgets) - len(first)} more" if len(budgets) > len(first) else "")
