"""One site's control loop.

    Report -> Sample -> Demands -> Request -> a policy -> Decision -> rollout -> BudgetMessage

The controller has no thread, socket or clock. The service, `ddrf simulate` and the tests all give it reports and a
time, call `step`, store the `state`, and call `commit`.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from ddrf_policies import Resources
from ddrf_policies.internal import SitePolicy, is_limited
from ddrf_rapp.control import accounting, demand, notices, planner, rollout
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.deciding import Situation, make_decision
from ddrf_rapp.control.decision import Decided
from ddrf_rapp.control.messages import RejectedError, Report
from ddrf_rapp.control.rollout import Budgets
from ddrf_rapp.control.settings import LoopSettings, Models
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.control.state import SiteState

Aside = Callable[[Callable[[], Decided]], Future[Decided]]  # starts a slow decision on another thread


class Step(NamedTuple):
    """Budgets that may go out. With `has_news`, the `state` that has them in it must be stored first."""

    budgets: Budgets
    has_news: bool
    decision: Decided | None = None  # if one was made in this step
    moved: Mapping[str, Resources | None] = {}  # the targets that it changed, as they were before
    expired: Sequence[tuple[str, str]] = ()  # each pin or maintenance whose time was up, with its eNB


class Dispatch(NamedTuple):
    """What the sink is to get. `send` has the budgets that were `issued` just now, and any that it may have lost."""

    issued: Budgets
    send: Budgets
    clear: list[str]  # departed eNBs, whose empty budgets it is to drop


class Controller:
    """Budgets one site: reports and a time go in, and the budgets that are safe to send come out.

    The functions of `notices`, `steering` and `status` take its `site`.
    """

    def __init__(self, settings: LoopSettings, models: Models, own_policy: SitePolicy | None = None) -> None:
        self.site = ManagedSite(settings, models, own_policy)

    def observe(self, name: str, report: Report, now: Now, retained: bool = False) -> None:
        """Take an eNB's report, or raise `RejectedError`. Its `applied`, or lack of it, counts even if it is old."""
        site = self.site
        if not (is_limited(site.capacity.rb) or report.prbs or site.settings.of(name).prbs):
            raise RejectedError("unknown_cell", "the size of its cell is unknown; report prbs, or set its cell.prbs")
        member = site.admit(name, report.time, now, retained)
        if member.is_down:
            site.end_downtime(member)
        limits = demand.limits_during(site, member, report, now)  # before its acknowledgement frees any of them
        if report.applied is not None:
            notices.applied(site, name, report.applied, now)
        elif member.acknowledges is None:
            member.acknowledges = False
        member.note_report(report, site.settings, now)
        demand.add_report(site, member, report, limits)
        notices.alive(site, member, now)

    def step(self, now: Now, period_is_up: bool, aside: Aside | None = None) -> Step:
        """Decide, if the period is up or something cannot wait, and propose the budgets that are then safe to send.

        With `aside`, a slow policy answers in a later step.
        """
        site = self.site
        expired = site.expire_overrides(now)
        decision = None
        if site.planning is None and (period_is_up or self.needs_decision):
            situation = self._end_period(now)
            if aside is None or situation.is_quick:
                decision = make_decision(situation)
            else:
                site.planning = aside(partial(make_decision, situation))
        if site.planning and site.planning.done():
            finished, site.planning = site.planning, None
            decision = finished.result()
        moved = planner.accept(site, decision) if decision else {}
        return self.propose(now)._replace(decision=decision, moved=moved, expired=expired)

    def propose(self, now: Now) -> Step:
        """A step towards the targets that stand. The rollout can go on by this when deciding has failed."""
        site = self.site
        rollout.settle(site, now)
        if site.is_recovering != site.recovery.is_waiting(now):
            site.is_recovering = not site.is_recovering
            site.is_unsaved = True
        budgets = rollout.draft(site, now, may_grow=site.has_current_targets and not site.is_recovering)
        return Step(budgets, has_news=bool(budgets) or site.is_unsaved)

    def commit(self, step: Step, stored: bool, now: Now) -> Dispatch:
        """Enter a step in the books, and return what is to go out. If it could not be stored, only its cuts do."""
        site = self.site
        site.is_unsaved = step.has_news and not stored
        issued = rollout.draft(site, now, may_grow=False, will_be_stored=False) if site.is_unsaved else step.budgets
        rollout.issue(site, issued, now)
        send = rollout.last_budgets(site) if site.must_resend else issued
        site.must_resend = False
        departed = [] if site.is_observing else site.unheld.take_old_empty(now.steady - site.settings.stale_seconds)
        return Dispatch(issued, send, departed)

    def state(self, drafted: Budgets | None = None) -> SiteState:
        """All that must survive a restart, as it will be once the `drafted` budgets have gone out."""
        site = self.site
        return SiteState(
            books=rollout.dump(site, drafted or {}), overrides=site.overrides, recovering=site.is_recovering
        )

    def restore(self, state: SiteState, now: Now) -> Resources:
        """Go on from a stored state, and return the capacity that the site had then."""
        site = self.site
        then = state.overrides
        site.overrides = then.following(site.settings)
        if state.from_backup:
            site.overrides = site.overrides.from_backup(site.settings)
        rollout.restore(site, state.books, not state.recovering, now)
        site.is_unsaved = True
        return then.capacity or (then.configured.capacity if then.configured else site.capacity)

    def configure(self, settings: LoopSettings, models: Models) -> None:
        """Take new settings and CPU models."""
        site = self.site
        was_observing = site.is_observing
        demand.configure(site, settings, models)
        site.overrides = site.overrides.following(settings)
        planner.forgive_suspensions(site)
        site.invalidate()
        site.planning = None
        site.must_resend |= was_observing and not site.is_observing

    @property
    def needs_decision(self) -> bool:
        """Whether something has changed that cannot wait for the next period."""
        return self.site.planned_revision != self.site.revision

    @property
    def is_rolling_out(self) -> bool:
        """Whether an acknowledgement or a delivery could let a budget go out, or must be stored."""
        return rollout.is_under_way(self.site)

    @property
    def next_settling(self) -> float:
        """When, on the steady clock, the next cut that will never be acknowledged counts as applied, or infinity."""
        return rollout.next_settling(self.site)

    def _end_period(self, now: Now) -> Situation:
        """Review the members, forecast their demands, and gather all that the policy needs."""
        site = self.site
        rollout.settle(site, now)
        site.review_members(now)
        demand.learn(site, now)
        site.demands = demand.forecast(site)
        situation = planner.situation(site, site.demands, now)
        accounting.count_period(site, site.demands, situation.congested, now)
        return situation
