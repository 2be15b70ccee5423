"""One site's thread. Adapters only add to its inbox, so a slow or failing site delays nobody else."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from functools import partial
from threading import Event, Lock
from time import monotonic

from ddrf_policies import POLICIES, InputError, Resources
from ddrf_rapp.control.clock import Now, real_time
from ddrf_rapp.control.controller import Controller, Models
from ddrf_rapp.control.messages import BudgetMessage, RejectedError, Report
from ddrf_rapp.control.planning import Plan, Question, make_plan
from ddrf_rapp.service.counts import Counts
from ddrf_rapp.service.history import action_entry, decision_entry
from ddrf_rapp.service.site_settings import SiteSettings
from ddrf_rapp.service.status import SiteStatus, site_status
from ddrf_rapp.service.store import Store
from ddrf_rapp.turns import TURNS

MAX_INBOX = 4096

_RIVAL_SECONDS = 600.0

log = logging.getLogger(__name__)

Send = Callable[[Mapping[str, BudgetMessage]], None]


class SiteRunner:
    """The `SitePort` of one site. `phase` is the part of a period before its first decision."""

    def __init__(
        self, name: str, settings: SiteSettings, models: Models, store: Store, send: Send, phase: float
    ) -> None:
        self.name, self.counts = name, Counts(name, rejected=Counter({(settings.source, "malformed"): 0}))
        self._controller = Controller(settings, models, partial(store.save, name))
        if saved := store.load(name):
            self._controller.restore(saved, real_time())
        self._source = settings.source
        self.source_problem: Callable[[], str | None] = lambda: None
        self.failure: str | None = None
        self._store, self._send, self._phase = store, send, phase
        self._inbox: deque[tuple[str, Callable[[], None]]] = deque()
        self._lock, self._wake = Lock(), Event()
        self._connected_once = self._resend = self._growth_waits = self._overruled = False
        self._decided_at: float | None = None
        self._rival_at = -float("inf")
        self._recent: SiteStatus | None = None

    # The SitePort

    def report(self, enb: str, report: Report, retained: bool = False) -> None:
        self.counts.reports += 1
        # Reports may take up half of the inbox only, so that a flood of them displaces nothing rarer.
        observe = partial(self._controller.observe, enb, report, real_time(), retained)
        self._post(enb, observe, wake=self._growth_waits, limit=MAX_INBOX // 2)

    def offline(self, enb: str, retained: bool = False) -> None:
        self._post(enb, partial(self._controller.offline, enb, retained))

    def capacity(self, capacity: Resources, retained: bool = False) -> None:
        self._post("capacity", partial(self._controller.set_capacity, capacity, retained))

    def rejected(self, adapter: str, kind: str, detail: str) -> None:
        self.counts.reject(adapter, kind, detail)

    def sink_up(self) -> None:
        self._connected_once = self._resend = True
        self._wake.set()

    def sink_down(self) -> None:
        self._post("sink", self._controller.sink_lost, limit=2 * MAX_INBOX)

    def delivered(self, enb: str, seq: int) -> None:
        self._post(enb, partial(self._controller.delivered, enb, seq, real_time()), self._growth_waits, 2 * MAX_INBOX)

    def applied(self, enb: str, seq: int) -> None:
        self._post(enb, partial(self._controller.applied, enb, seq, real_time()), self._growth_waits)

    def found(self, enb: str, budget: BudgetMessage, rival: bool) -> None:
        if rival and not self._controller.observing:
            self.counts.rival_budgets += 1
            self._rival_at = monotonic()
            self.counts.warn("rival", f"another rApp is publishing budgets for this site, such as {enb}'s")
        # No wake-up: two rApps must not answer each other as fast as the broker lets them.
        self._post(enb, partial(self._controller.adopt, enb, budget, real_time()), wake=False)

    # For operators

    @contextmanager
    def controller(self) -> Iterator[Controller]:
        """The controller, up to date and for this thread alone."""
        with self._lock:
            self._drain()
            yield self._controller

    def act(self, action: str, change: Callable[[Controller], str]) -> tuple[str, bool]:
        """Make a change, and return its sentence and whether it was stored."""
        with self.controller() as controller:
            was_observing, detail = controller.observing, change(controller)
            controller.replan = self._overruled = True
            self._resend |= was_observing and not controller.observing
            stored, self._recent = controller.store({}), None
        self._wake.set()
        self._store.record(self.name, action_entry(action, detail, real_time().wall))
        log.info("%s: %s: %s", self.name, action, detail)
        return detail, stored

    def reconfigure(self, settings: SiteSettings, models: Models) -> None:
        controller = self._controller
        remodelled = any(controller.models.get(path) != models[path] for path in settings.model_paths)

        def change(controller: Controller) -> str:
            controller.configure(settings, models)
            if remodelled:
                controller.drift.by_enb.clear()
            return "New settings" + " and a new CPU model" * remodelled + " were loaded."

        if remodelled or settings != controller.settings:
            self.act("reload", change)

    def status(self) -> SiteStatus:
        with self.controller() as controller:
            now = real_time()
            return site_status(self.name, controller, now, self._decided_at, self._problems(now))

    def recent_status(self) -> SiteStatus:
        """As it stood up to three periods ago. Its own thread keeps this up from now on, which a fleet can afford."""
        recent = self._recent = self._recent or self.status()
        recent.summary.decided_at = self._decided_at
        return recent

    # The thread

    def run(self, stop: Event) -> None:
        due = monotonic() + self._phase * self._controller.settings.period
        while not stop.is_set():
            with TURNS.take():
                self._wake.clear()
                now, period = real_time(), self._controller.settings.period
                periodic = now.steady >= due
                if periodic:
                    missed = int((now.steady - due) // period)
                    self.counts.missed_periods += missed
                    due += (missed + 1) * period
                due = min(due, now.steady + period)  # a reload may have shortened the period
                settling = None if stop.is_set() else self._try_step(now, periodic)
            if not stop.is_set():
                self._wake.wait(max(min(due, settling or due) - monotonic(), 0.0))

    def interrupt(self) -> None:
        self._wake.set()

    def _problems(self, now: Now) -> list[str]:
        rival = "another rApp is publishing budgets for it" if now.steady - self._rival_at < _RIVAL_SECONDS else None
        plan = self._controller.plan
        return [each for each in (self.failure, rival, plan.allocation.fallback if plan else None) if each]

    def _try_step(self, now: Now, periodic: bool) -> float | None:
        try:
            if periodic and self._recent and (sum(self.counts.decisions) + hash(self.name)) % 3 == 0:
                self._recent = self.status()
            return self._step(now, periodic)
        except Exception as error:
            self.counts.failures += 1
            log.debug("%s: failed", self.name, exc_info=True)
            cause = error if isinstance(error, InputError) else repr(error)
            self.failure = f"no decision, and the budgets stay as they are: {cause}"
            self.counts.warn("failure", self.failure)
            return None

    def _step(self, now: Now, periodic: bool) -> float | None:
        controller, plan = self._controller, None
        # Read before the inbox is: the sink's budgets must be in the books before any of ours go out.
        connected_once, resend = self._connected_once, self._resend
        with self._lock:
            self._drain()
            if not connected_once or self.source_problem():
                controller.roster.deaf_at = now.steady
            if not connected_once:
                return None
            self._overruled = False
            question = controller.question(now) if periodic or controller.replan else None
        if question:
            plan = _plan(question)
            self.counts.decided(monotonic() - now.steady)
        with self._lock:
            self._drain()
            if self._overruled:
                return None  # an operator acted meanwhile, and has woken us to plan again
            if plan:
                controller.accept(plan)
                self._decided_at, self.failure = now.wall, None
            self._publish(resend)
            entry = decision_entry(controller, plan, now.wall) if plan and controller.targets else None
            settling = controller.next_settling()
            if controller.replan or (self._inbox and self._growth_waits):
                self._wake.set()
        if entry:
            self._store.record(self.name, entry)
        if plan and plan.allocation.fallback:
            self.counts.fallbacks += 1
            self.counts.warn("fallback", plan.allocation.fallback)
        return settling

    def _publish(self, resend: bool) -> None:
        controller = self._controller
        budgets = controller.hand_over(real_time())
        self._growth_waits = controller.in_hand_over
        if budgets:
            self.counts.budgets += len(budgets)
            log.info("%s: %s", self.name, _described(budgets))
        if resend:
            self._resend = False
            if not controller.observing:
                budgets = {name: holding.budget for name, holding in controller.ledger.holdings.items()}
        if budgets:
            self._send(budgets)

    def _post(self, about: str, event: Callable[[], None], wake: bool = True, limit: int = MAX_INBOX) -> None:
        waiting = len(self._inbox)
        if waiting >= limit:
            self.counts.reject(self._source, "overflow", "they arrive faster than the site takes them in")
            return
        self._inbox.append((about, event))
        if (wake or waiting > MAX_INBOX // 16) and not self._wake.is_set():
            self._wake.set()

    def _drain(self) -> None:
        for _ in range(len(self._inbox)):
            about, event = self._inbox.popleft()
            try:
                event()
            except RejectedError as error:
                self.counts.reject(self._source, error.kind, f"{about}: {error}")


def _plan(question: Question) -> Plan:
    """A general policy can take seconds, and nobody waits for that."""
    with TURNS.given_up() if question.policy in POLICIES else nullcontext():
        return make_plan(question)


def _described(budgets: Mapping[str, BudgetMessage]) -> str:
    shown = [f"{name} {b.rb} RB {b.cpu:.1f} CPU {b.ue} UE ({b.state})" for name, b in list(budgets.items())[:4]]
    return "; ".join(shown) + (f"; and {len(budgets) - 4} more" if len(budgets) > 4 else "")
