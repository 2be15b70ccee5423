"""One site's controller: demand, plan and hand-over, in that order.

The service, `ddrf simulate` and the tests all drive this same object. Each stage owns its state, and this page only
passes their results on.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from pydantic_core import from_json, to_json

from ddrf_policies import Resources
from ddrf_policies.internal import OwnSitePolicy
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.demand import Estimator
from ddrf_rapp.control.handover import Ledger
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.control.plan import Overrides, Planner, PlanRequest, make_plan
from ddrf_rapp.control.roster import Roster
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.values import Models, names_a_member

Budgets = dict[str, BudgetMessage]
Save = Callable[[str], bool]


class Proposal(NamedTuple):
    """Budgets that may go out once `state` is stored. Without a state there is nothing new to store."""

    budgets: Budgets
    state: str | None


class Controller:
    def __init__(self, settings: LoopSettings, models: Models, own_policy: OwnSitePolicy | None = None) -> None:
        """`own_policy` replaces the policy of the settings. Only a simulation gives one."""
        self.settings, self.roster = settings, Roster()
        self.estimator = Estimator(settings, models)
        self.planner = Planner(settings, own_policy)
        self.ledger = Ledger()
        self._stored_revisions: tuple[int, int] | None = self._revisions()
        self._recovering_until = -math.inf

    # A report's way to its budget

    def observe(self, name: str, report: Report, now: Now, retained: bool = False) -> None:
        """Take an eNB's report, or raise `RejectedError`. Its `applied` counts even if its load is too old to."""
        self.roster.admit(name, report.time, now, self.settings, retained)
        held = self.ledger.amounts(name)
        in_force = self.ledger.in_force(name, report, since=now.steady - self.settings.settle_seconds)
        if report.applied is not None:
            self.applied(name, report.applied, now)
        self.roster.reported(name, report.time, now, self.settings)
        self.estimator.observe(name, report, held, in_force)
        self.planner.end_release(name)
        self.ledger.reported(name)

    def decide(self, now: Now, save: Save = lambda _: True) -> Budgets:
        """A whole decision, for a caller that can wait for the policy. `save` returns whether it worked."""
        self.planner.accept(make_plan(self.request_plan(now)), self.roster.members)
        return self.hand_over(now, save)

    def request_plan(self, now: Now) -> PlanRequest:
        self.ledger.settle(now, self.settings.settle_seconds)
        held = self.ledger.held(now, self.settings.patience)
        for name in self.roster.review(now, self.settings, held, self.planner.overrides.released):
            self._forget(name)
            held.pop(name, None)
        demands = self.estimator.estimate(self.roster.standings(), self.planner.capacity)
        return self.planner.request(demands, self.estimator.overuse, self.roster.standings(), held, now)

    def hand_over(self, now: Now, save: Save = lambda _: True) -> Budgets:
        """The budgets to send now. A caller that stores many sites at once takes the two halves apart."""
        proposal = self.propose(now)
        return self.commit(proposal, proposal.state is None or save(proposal.state), now)

    def propose(self, now: Now) -> Proposal:
        self.ledger.settle(now, self.settings.settle_seconds)
        budgets = self._draft(now, may_grow=self.planner.is_current and now.steady >= self._recovering_until)
        return Proposal(
            budgets, self.state(budgets) if budgets or self._revisions() != self._stored_revisions else None
        )

    def commit(self, proposal: Proposal, stored: bool, now: Now) -> Budgets:
        """If the proposal could not be stored, only cuts go out."""
        lost = proposal.state is not None and not stored
        self._stored_revisions = None if lost else self._revisions()
        budgets = self._draft(now, may_grow=False) if lost else proposal.budgets
        self.ledger.commit(budgets, self.roster.leaving(), now)
        return budgets

    @property
    def in_hand_over(self) -> bool:
        """Whether an acknowledgement or a delivery could let a budget go out."""
        pending = bool(self.roster.leaving()) or not self.ledger.has_reached(self.planner.targets)
        return pending and not self.planner.observing

    # What else the adapters tell us

    def applied(self, name: str, seq: int, now: Now) -> None:
        self.ledger.lifted(name, seq)
        if name in self.roster.members:
            self.ledger.applied(name, seq, now)

    def delivered(self, name: str, seq: int, now: Now) -> None:
        if self.ledger.delivered(name, seq, now):
            self.roster.stopped(name) if self.ledger.vacate(name) else self._forget(name)

    def offline(self, name: str, retained: bool = False) -> None:
        if name in self.roster.members:
            self.roster.said_offline(name, retained)
            if not retained:
                self.planner.invalidate()

    def sink_lost(self) -> None:
        self.roster.sink_lost()
        self.ledger.sink_lost()

    def adopt(self, name: str, budget: BudgetMessage, now: Now) -> None:
        """Account for a budget that was found at the sink."""
        if names_a_member(budget):
            self.roster.check_room(name, self.settings)
            self.roster.add(name, now)
        self.ledger.adopt(name, budget, now)

    def await_unknown_enbs(self, now: Now) -> bool:
        """The sink may hide the budgets of eNBs that are yet to report. Without a store, growth waits for them."""
        if waits := not (self.ledger.was_stored or self.settings.listed_only or math.isfinite(self._recovering_until)):
            self._recovering_until = now.steady + self.settings.stale_seconds
        return waits

    # Settings and stored state

    def configure(self, settings: LoopSettings, models: Models) -> None:
        self.settings = settings
        self.estimator.configure(settings, models)
        self.planner.configure(settings)

    def state(self, drafted: Mapping[str, BudgetMessage] = {}) -> str:
        """All that must survive a restart, as JSON."""
        return to_json(self.ledger.dump(drafted) | {"overrides": self.planner.overrides}, exclude_none=True).decode()

    def restore(self, state: str, now: Now) -> Resources:
        """Returns the capacity that the site had then."""
        saved = from_json(state)
        self.planner.restore(saved["overrides"], now)
        self.ledger.restore(saved, now)
        for name in self.ledger.holdings:
            self.roster.add(name, now)
        self._stored_revisions, then = None, Overrides.model_validate(saved["overrides"])
        return then.capacity or (then.configured[0] if then.configured else self.planner.capacity)

    def _draft(self, now: Now, may_grow: bool) -> Budgets:
        if self.planner.observing:
            return {}
        capacity, overuse = self.planner.capacity if may_grow else None, self.estimator.overuse
        leaving = {name: self.planner.empty_budget(name) for name in self.roster.leaving()}
        return self.ledger.draft(self.planner.targets, capacity, overuse, leaving, now)

    def _revisions(self) -> tuple[int, int]:
        return self.planner.revision, self.ledger.revision

    def _forget(self, name: str) -> None:
        self.roster.remove(name)
        for stage in (self.estimator, self.planner, self.ledger):
            stage.forget(name)
