"""One site's controller: demand, plan and hand-over, in that order.

The service, `ddrf simulate` and the tests all drive this same object. Each stage owns its state, and this page only
passes their results on. Nothing outside sees a stage: it calls the methods here, and reads a `view`.
"""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from ddrf_policies import Resources, Site
from ddrf_policies.internal import SitePolicy, as_stated, is_limited
from ddrf_profiling import CpuModel
from ddrf_profiling.internal import MOST_PRBS
from ddrf_rapp.control.amounts import as_limits
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Decided
from ddrf_rapp.control.demand import Estimator
from ddrf_rapp.control.handover import BudgetTerms, Leases, Ledger, overbooked_room
from ddrf_rapp.control.losses import Losses, Totals
from ddrf_rapp.control.messages import Announcement, BudgetMessage, RejectedError, Report
from ddrf_rapp.control.overrides import Overrides
from ddrf_rapp.control.plan import Cores, Planner, Situation, cpu_to_divide, make_decision
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.roster import Roster
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.standing import Standing
from ddrf_rapp.control.state import SiteState
from ddrf_rapp.control.values import Models, Target, names_a_member, taken_by
from ddrf_rapp.control.view import EnbView, SiteView, Workings
from ddrf_rapp.control.week import Week

Budgets = dict[str, BudgetMessage]
Aside = Callable[[Callable[[], Decided]], Future[Decided]]  # starts a slow decision on another thread


class Step(NamedTuple):
    """Budgets that may go out. With `has_news`, the `state` that has them in it must be stored first."""

    budgets: Budgets
    has_news: bool
    decision: Decided | None = None  # if one was made in this step


class Dispatch(NamedTuple):
    """What the sink is to get. `send` has the budgets that were `issued` just now, and any that it may have lost."""

    issued: Budgets
    send: Budgets
    clear: list[str]  # departed eNBs, whose empty budgets it is to drop


class Controller:
    """Budgets one site: reports and a time go in, and the budgets that are safe to send come out.

    `own_policy` replaces the policy of the settings. Only a simulation gives one.
    """

    def __init__(self, settings: LoopSettings, models: Models, own_policy: SitePolicy | None = None) -> None:
        self.settings = settings
        self.models = models
        self._roster = Roster(settings)
        self._estimator = Estimator(settings, models)
        self._planner = Planner(settings, own_policy)
        self._ledger = Ledger()
        self._losses = Losses()
        self._is_recovering = False
        self._planning: Future[Decided] | None = None
        self._must_resend = False
        self._stored_revisions: tuple[int, int] | None = self._revisions()

    # A report's way to its budget

    def observe(self, name: str, report: Report, now: Now, retained: bool = False) -> None:
        """Take an eNB's report, or raise `RejectedError`. Its `applied`, or lack of it, counts even if it is old."""
        settings = self.settings
        capacity = self.capacity
        if not (is_limited(capacity.rb) or report.prbs or settings.of(name).prbs):
            raise RejectedError("unknown_cell", "the size of its cell is unknown; report prbs, or set its cell.prbs")
        self._roster.admit(name, report.time, now, retained)
        held = self._ledger.amounts(name)
        in_force = self._ledger.in_force(name, report, since=now.steady - settings.settle_seconds)
        if whole := self._ledger.after_its_lease(name, now):
            held = in_force = whole
        if report.applied is not None and not self._ledger.has_acknowledged(name, report.applied):
            self.applied(name, report.applied, now)
        self._ledger.heard(name)
        self._roster.reported(name, report, now)
        if not self._estimator.is_repeat(name, report):
            self._learn(name, report, held, in_force, capacity)
        self._planner.end_release(name)
        self._ledger.reported(name, now)

    def step(self, now: Now, period_is_up: bool, aside: Aside | None = None) -> Step:
        """Decide, if the period is up or something cannot wait, and propose the budgets that are then safe to send.

        The caller stores the `state`, and then calls `commit`. With `aside`, a slow policy answers in a later step.
        """
        decision = self._decide(now, period_is_up, aside)
        if decision:
            self._planner.accept(decision, self._roster.members)
        return self.propose(now)._replace(decision=decision)

    def propose(self, now: Now) -> Step:
        """A step towards the targets that stand. The hand-over can go on by this when deciding has failed."""
        self._ledger.settle(now, self.settings.settle_seconds)
        was_recovering = self._is_recovering
        self._is_recovering = self._ledger.recovery.holds(now.steady)
        self._ledger.revision += self._is_recovering != was_recovering
        budgets = self._draft(now, may_grow=self._planner.is_current and not self._is_recovering)
        return Step(budgets, has_news=bool(budgets) or self._revisions() != self._stored_revisions)

    def commit(self, step: Step, stored: bool, now: Now) -> Dispatch:
        """Enter a step in the books, and return what is to go out. If it could not be stored, only its cuts do."""
        lost = step.has_news and not stored
        self._stored_revisions = None if lost else self._revisions()
        issued = self._draft(now, may_grow=False, will_be_stored=False) if lost else step.budgets
        if issued:
            self._ledger.commit(issued, self._roster.who(Standing.LEAVING), now)
        send = self.to_resend() if self._must_resend else issued
        self._must_resend = False
        departed = [] if self.observing else self._ledger.departures.take_old(now.steady - self.settings.stale_seconds)
        return Dispatch(issued, send, departed)

    # When to call again

    @property
    def needs_decision(self) -> bool:
        """Whether something has changed that cannot wait for the next period."""
        return self._planner.needs_decision

    @property
    def is_planning(self) -> bool:
        """Whether a slow decision is under way."""
        return self._planning is not None

    @property
    def in_hand_over(self) -> bool:
        """Whether an acknowledgement or a delivery could let a budget go out, or must be stored."""
        ledger = self._ledger
        pending = (
            bool(self._roster.who(Standing.LEAVING))
            or not ledger.has_reached(self._planner.targets)
            or ledger.awaits_a_stop
        )
        return pending and not self.observing

    @property
    def next_settling(self) -> float | None:
        """When, on the steady clock, the next cut that will never be acknowledged counts as applied."""
        return self._ledger.next_settling(self.settings.settle_seconds)

    # What else the adapters tell us

    def applied(self, name: str, seq: int, now: Now) -> None:
        """An eNB has the budget `seq` in force."""
        self._ledger.lifted(name, seq)
        if name in self._roster.members:
            if self._ledger.is_stranger(name, seq):  # the others may be so too, and need the time to say it
                self._ledger.recovery.await_enbs(now.steady, self.settings.patience)
            self._ledger.applied(name, seq, now)

    def delivered(self, name: str, seq: int, now: Now) -> None:
        """The sink has taken an eNB's budget `seq`."""
        if not self._ledger.delivered(name, seq, now):
            return
        if self._ledger.vacate(name):
            self._roster.stopped(name)
        else:
            self._forget(name, now)

    def offline(self, name: str, now: Now, retained: bool = False) -> None:
        """An eNB says that it has stopped, and holds nothing."""
        if name in self._roster.members:
            self._roster.said_offline(name, retained, now)

    def announce(self, message: Announcement, now: Now, retained: bool = False) -> None:
        """The site has another capacity. What that leaves out stays as the settings have it."""
        self._planner.set_capacity(self._capacity_in(message), message.time, retained, now)

    def deaf(self, now: Now) -> None:
        """No report could have reached us until now."""
        self._roster.deaf(now)
        self._ledger.recovery.deaf(now.steady)

    def sink_up(self) -> None:
        """The sink can take budgets, and may have lost those that it had."""
        self._must_resend = True

    def sink_lost(self) -> None:
        """The sink is gone, and may have lost what it had taken."""
        self._roster.sink_lost()
        self._ledger.sink_lost()

    def to_resend(self) -> Budgets:
        """Each eNB's last budget, for a sink that may have lost them. While observing, the withdrawals alone."""
        return self._ledger.withdrawals.budgets.copy() if self.observing else self._ledger.sent()

    def adopt(self, name: str, budget: BudgetMessage, now: Now) -> None:
        """Account for a budget that was found at the sink."""
        if names_a_member(budget):
            self._roster.check_room(name)
            self._roster.add(name, now)
        if self._ledger.adopt(name, budget, now):
            self._planner.adopt(name, budget, now)
            if budget.capacity:  # the budget is newer than the books, so its capacity may be so too
                self.announce(budget.capacity, now, retained=True)
                if budget.capacity.time is None:  # it may look like a message that the settings have since replaced
                    self._planner.cut_capacity(self._capacity_in(budget.capacity))

    def await_sink(self) -> bool:
        """Without a store, let nobody grow until `sink_read`. Returns whether the sink must now be asked for that."""
        return not self.observing and self._ledger.recovery.await_sink()

    def sink_read(self) -> None:
        """All the budgets that the sink has have been found."""
        self._ledger.recovery.sink_read()

    def await_unknown_enbs(self, now: Now) -> bool:
        """Without a store, let nobody grow until the eNBs whose budgets the sink may hide have had time to report."""
        seconds = self.settings.stale_seconds
        return not self.settings.listed_only and self._ledger.recovery.await_enbs(now.steady, seconds)

    # What operators do; `steering.py` checks it and puts it in words

    def override(self, **changes: object) -> None:
        """Change these fields of the overrides."""
        was_observing = self.observing
        self._planner.override(**changes)
        self._overtake(resend=was_observing and not self.observing)

    def release(self, name: str) -> None:
        """Take a silent eNB for dead."""
        self._roster.release(name)
        self.override(released=sorted({*self.overrides.released, name}))

    def withdraw(self, everything: Resources, now: Now) -> None:
        """Give every eNB `everything`, which lifts its limits, and go on by observing only."""
        self._ledger.withdraw(everything, now)
        self._planner.start_over()
        self._overtake(resend=True)

    # What there is to see

    @property
    def capacity(self) -> Resources:
        """The capacity in force."""
        return self._planner.capacity

    @property
    def overrides(self) -> Overrides:
        """What has been said at run time, over and above the settings."""
        return self._planner.overrides

    @property
    def observing(self) -> bool:
        """Whether budgets are decided and shown, but not published."""
        return self._planner.observing

    @property
    def decision(self) -> Decided | None:
        """The last decision."""
        return self._planner.decision

    @property
    def moved(self) -> Mapping[str, Resources | None]:
        """The eNBs whose targets the last decision changed, each with the one that it had, if any."""
        return self._planner.moved

    def view(self, now: Now) -> SiteView:
        """The site as it stands."""
        enbs = {}
        demands = self._estimator.views(self._roster.members)
        stale = self.settings.stale_seconds
        patience = self.settings.patience
        for name, member in self._roster.members.items():
            holding = self._ledger.view(name, now, patience)
            is_missed = self._roster.is_missed(name, now, bool(holding and any(holding.amounts)))
            senders = member.senders.clashing(since=now.steady - stale)
            is_stale = now.steady - member.heard_at > stale
            enbs[name] = EnbView(member.standing, member.heard_at, is_missed, is_stale, demands[name], holding, senders)
        unheard = frozenset(name for name in self.settings.enbs if not self._roster.has_heard(name))
        withdrawing = self._ledger.withdrawals.limits.copy()
        usable = self._usable_cpu(self.capacity)
        return SiteView(
            now.steady,
            self.settings,
            self.overrides,
            self.capacity,
            self.observing,
            enbs,
            unheard,
            withdrawing,
            self.decision,
            None if usable is None or math.isinf(usable) else min(usable, self.capacity.cpu),
            self.settings.shared_cpu and self._estimator.overloads.is_blind,
            self._estimator.overloads.count,
            self._planner.doubted_capacity,
            self._is_recovering,
            self._losses.totals(),
            self._losses.recent(),
            tuple(self._estimator.samples),
        )

    def workings(self, name: str) -> Workings:
        """The load and the cost that were last forecast for an eNB."""
        return self._estimator.workings(name)

    def losses(self) -> Totals:
        """What the site has lost since the start."""
        return self._losses.totals()

    def reports(self) -> dict[str, Report]:
        """The last report of each eNB that is reporting."""
        return self._estimator.reports(self._roster.who(Standing.REPORTING))

    def room_beside(self, name: str, now: Now) -> Resources:
        """What the other eNBs that are pinned, frozen or silent leave for one."""
        held = self._ledger.held(now, self.settings.patience)
        fixed = self._planner.fixed_targets(self._roster.standings(), held, self.overrides)
        return self._planner.room().after(each for each in taken_by(fixed) if each[0] != name).open_to(name)

    def divisible(self, now: Now, overrides: Overrides) -> tuple[Site, dict[str, Target]]:
        """The site that a policy would be given under these overrides, and the other eNBs' targets."""
        standings = self._roster.standings()
        known = self._estimator.demands_of(standings, self.capacity)
        held = self._ledger.held(now, self.settings.patience)
        participants, fixed = self._planner.candidates(known, standings, held, overrides)
        left = self._planner.room(overrides).after(taken_by(fixed)).at_least()
        enbs = participants.within(left).enbs
        capacity = left.site
        if (usable := self._usable_cpu(overrides.capacity or self.settings.capacity.amounts)) is not None:
            cores = Cores(known, left.slices, dict(taken_by(fixed)), usable)
            capacity = capacity._replace(cpu=cpu_to_divide(enbs, capacity, cores.left, self.settings.risk))
        return Site(capacity, enbs.enbs()), fixed

    def model_of(self, name: str) -> CpuModel:
        """The CPU model that holds for an eNB."""
        return self._estimator.model_of(name)

    # Settings and stored state

    def configure(self, settings: LoopSettings, models: Models) -> None:
        """Take new settings and CPU models."""
        was_observing = self.observing
        self.settings = settings
        self.models = models
        self._roster.configure(settings)
        self._estimator.configure(settings, models)
        self._planner.configure(settings)
        self._overtake(resend=was_observing and not self.observing)

    def state(self, drafted: Mapping[str, BudgetMessage] = {}) -> SiteState:
        """All that must survive a restart, as it will be once the `drafted` budgets have gone out."""
        return SiteState(books=self._ledger.dump(drafted), overrides=self.overrides, recovering=self._is_recovering)

    def restore(self, state: SiteState, now: Now) -> Resources:
        """Go on from a stored state, and return the capacity that the site had then."""
        then = state.overrides
        self._planner.restore(then, state.from_backup)
        self._ledger.restore(state.books, not state.recovering, now)
        for name in self._ledger.holdings:
            self._roster.add(name, now)
        self._stored_revisions = None
        return then.capacity or (then.configured.capacity if then.configured else self.capacity)

    def week(self) -> Week:
        """What has been learnt of each eNB's load over the last seven days."""
        return self._estimator.week.dump()

    def seed(self, week: Week) -> None:
        """Learn from a stored week or an export, at the times that we have not seen."""
        self._estimator.week.merge(week)

    def _end_period(self, now: Now) -> Situation:
        """Review the members, forecast their demands, and gather all that the policy needs."""
        self._ledger.settle(now, self.settings.settle_seconds)
        held = self._ledger.held(now, self.settings.patience)
        for name in self._roster.review(now, held, self.overrides.released):
            self._forget(name, now)
            held.pop(name, None)
        standings = self._roster.standings()
        demands, shortfall = self._estimator.end_period(standings, self.capacity)
        if self.settings.shared_cpu:
            may_cut = not self.observing and self.overrides.frozen is None
            loads = self._estimator.du_loads(standings)
            self._estimator.overloads.review(loads, self.capacity.cpu, self.settings, may_cut, now.steady)
        usable = self._usable_cpu(self.capacity)
        situation = self._planner.situation(demands, self._estimator.overuse, standings, held, usable, now)
        self._losses.count(demands.ids, shortfall, situation.congested, now.steady)
        return situation

    def _decide(self, now: Now, period_is_up: bool, aside: Aside | None) -> Decided | None:
        if self._planning is None and (period_is_up or self.needs_decision):
            situation = self._end_period(now)
            if aside is None or situation.is_quick:
                return make_decision(situation)
            self._planning = aside(partial(make_decision, situation))
        if self._planning and self._planning.done():
            finished, self._planning = self._planning, None
            return finished.result()
        return None

    def _overtake(self, resend: bool) -> None:
        """Drop a decision that is under way, since it knows nothing of what an operator has just done."""
        self._planning = None
        self._must_resend |= resend

    def _capacity_in(self, message: Announcement) -> Resources:
        configured = self.settings.capacity.amounts
        rb = configured.rb if message.rb is None else message.rb
        ue = configured.ue if message.ue is None else message.ue
        return Resources(rb, message.cpu, ue)

    def _draft(self, now: Now, may_grow: bool, will_be_stored: bool = True) -> Budgets:
        if self.observing:
            return {}
        leaving = {name: self._planner.empty_target(name) for name in self._roster.who(Standing.LEAVING)}
        room = self._room_to_grow(now) if may_grow else None
        overuse = self._estimator.overuse
        return self._ledger.draft(self._planner.targets, room, overuse, leaving, self._terms(now), now, will_be_stored)

    def _terms(self, now: Now) -> BudgetTerms:
        settings = self.settings
        capacity = self.overrides.capacity
        announced = capacity and Announcement(**as_stated(capacity), time=self.overrides.announced_at)
        leases = None
        if settings.shared_cpu:
            leases = Leases(settings.lease_seconds, self._whole_cell, partial(self._wants_its_cap, now))
        return BudgetTerms(settings.limits(self.capacity), leases, announced, settings.patience)

    def _whole_cell(self, name: str) -> int:
        """After a restart, only its last budget may know that."""
        holding = self._ledger.holdings.get(name)
        before = holding and (holding.budget.fallback or holding.budget).rb
        return self._estimator.prbs_of(name) or before or MOST_PRBS

    def _wants_its_cap(self, now: Now, name: str) -> bool:
        """Whether to renew an eNB's lease. A cap that we would lift, but cannot, is left to run out."""
        target = self._planner.targets.get(name)
        if target is None or now.steady - self._planner.decided_at > self.settings.lease_seconds / 2:
            return False
        is_by_hand = name in self.overrides.pins or self.overrides.frozen is not None
        is_reporting = self._roster.members[name].standing is Standing.REPORTING
        return (is_by_hand or is_reporting) and target.amounts.rb <= self._ledger.holdings[name].sent.rb

    def _usable_cpu(self, capacity: Resources) -> float | None:
        return self._estimator.overloads.usable(capacity.cpu) if self.settings.shared_cpu else None

    def _room_to_grow(self, now: Now) -> Room:
        room = self._planner.room()
        if not self.settings.shared_cpu:
            return room
        held = self._ledger.held(now, self.settings.patience)
        return overbooked_room(room, self._planner.targets, held, self._estimator.overuse)

    def _learn(
        self, name: str, report: Report, held: Resources | None, in_force: Resources | None, capacity: Resources
    ) -> None:
        settings = self.settings
        if limits := settings.limits(capacity):
            held = as_limits(held, limits)
            in_force = as_limits(in_force, limits)
        may_begin_an_overload = settings.shared_cpu and report.is_late and not self._is_overloaded()
        self._estimator.observe(name, report, held, in_force, self._ledger.is_stopped)
        if may_begin_an_overload and self._is_overloaded():
            self._planner.invalidate()

    def _is_overloaded(self) -> bool:
        return self._estimator.is_overloaded(self._roster.standings(), self.capacity)

    def _revisions(self) -> tuple[int, int]:
        return self._planner.revision, self._ledger.revision

    def _forget(self, name: str, now: Now) -> None:
        self._roster.remove(name)
        self._estimator.forget(name)
        self._planner.forget(name)
        self._ledger.forget(name, now)
