"""One site's controller. The service, `ddrf simulate` and the tests all drive this same object.

A report's way: `observe` keeps it; `question` folds it into the forecast; `make_plan` runs the policy;
`accept` sets the targets; `propose` drafts the budgets that are safe to send now; once they are stored, `commit`
enters them in the books.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from pydantic_core import from_json, to_json

from ddrf_policies import Budget, CpuCost, Enb, Resources, Site
from ddrf_policies.sites.model import NOTHING
from ddrf_profiling import CpuModel
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.drift import Drift
from ddrf_rapp.control.forecast import Demand
from ddrf_rapp.control.handover import next_budgets
from ddrf_rapp.control.holding import fits, room
from ddrf_rapp.control.ledger import Ledger
from ddrf_rapp.control.member import Member
from ddrf_rapp.control.messages import BudgetMessage, RejectedError, Report
from ddrf_rapp.control.overrides import Overrides, fixed_budget
from ddrf_rapp.control.planning import Plan, Question, make_plan
from ddrf_rapp.control.roster import Roster
from ddrf_rapp.control.settings import EnbSettings, LoopSettings

Models = Mapping[Path | None, CpuModel]
Save = Callable[[str], bool]

_UNLISTED = EnbSettings()
_HIGHEST_USUAL_MCS = 28


class Proposal(NamedTuple):
    """Budgets that may go out once `state` is stored. Without a state there is nothing new to store."""

    budgets: dict[str, BudgetMessage]
    state: str | None


class Controller:
    def __init__(self, settings: LoopSettings, models: Models) -> None:
        self.overrides = Overrides()
        self.configure(settings, models)
        self.roster = Roster()
        self.members = self.roster.members
        self.ledger = Ledger()
        self.drift = Drift()
        self.plan: Plan | None = None
        self.targets: dict[str, Budget] = {}
        self.described: dict[str, Budget] = {}  # the targets, with states and reasons that fit the latest forecast
        self.replan = False  # something has changed that should not wait for the next period
        self.unsaved = False
        self._outdated = False  # such a change has been asked about, and no plan has come of it yet
        self._renumber: set[str] = set()

    def configure(self, settings: LoopSettings, models: Models) -> None:
        self.settings, self.models = settings, models
        self.overrides.follow(settings)

    @property
    def capacity(self) -> Resources:
        return self.overrides.capacity or self.settings.capacity.amounts

    @property
    def observing(self) -> bool:
        return self.settings.observe_only if self.overrides.observe_only is None else self.overrides.observe_only

    def model_of(self, name: str) -> CpuModel:
        return self.models[self.settings.enbs.get(name, _UNLISTED).model or self.settings.model]

    def cost_of(self, name: str) -> CpuCost:
        """Its dependency as forecast, or a cautious one before its first report."""
        estimate = self.members[name].forecast.estimate
        return estimate.cost if estimate else self.model_of(name).cost(_HIGHEST_USUAL_MCS)

    def is_silent(self, name: str, now: Now) -> bool:
        return now.steady - self.members[name].heard_at > self.settings.stale_seconds

    # What the adapters tell us

    def observe(self, name: str, report: Report, now: Now, retained: bool = False) -> None:
        """Take an eNB's report, or raise `RejectedError`."""
        settings, tolerance = self.settings, self.settings.stale_seconds
        if retained and abs(now.wall - report.time) > tolerance:
            raise RejectedError("stale", f"it is retained, and its time stamp is {now.wall - report.time:.0f} s old")
        member = self.roster.reporting(name, report.time, now, settings)
        holding = self.ledger.holdings.get(name)
        held = holding.amounts if holding else None
        if report.applied is not None:
            self.applied(name, report.applied, now)
        member.said_offline = False  # whatever its clock says
        member.clock.check(report.time, now, tolerance, settings.period)
        member.heard_at = now.steady
        self.roster.leaving.pop(name, None)
        self._unrelease(name)
        member.acknowledges = bool(member.acknowledges)
        if holding and holding.acknowledges is None:
            holding.acknowledges = member.acknowledges
        member.take(report, held)

    def applied(self, name: str, seq: int, now: Now) -> None:
        """The eNB has the budget `seq` in force. From now on it is never assumed to have applied one."""
        if name not in self.members:
            return
        self.members[name].acknowledges = True
        holding = self.ledger.holdings.get(name)
        if seq > (holding.budget.seq if holding else 0):
            # It would ignore anything that we number lower. Its word is taken only as far as leaves room to count.
            self.ledger.note_seq(min(seq, 2**52))
            if holding and seq <= 2**52:
                self._renumber.add(name)
        if holding:
            self.unsaved |= not holding.acknowledges
            holding.acknowledge(seq, now.steady)

    def offline(self, name: str, retained: bool = False) -> None:
        """A retained `offline` may be from long ago, and counts only once the eNB is silent too."""
        if name in self.members:
            self.members[name].said_offline = True
            if not retained:
                self.release(name)

    def release(self, name: str) -> None:
        """Free an eNB's holding, once its last budget has been replaced by an empty one."""
        self.roster.leaving.setdefault(name, None)
        self.replan = True

    def set_capacity(self, capacity: Resources, retained: bool = False) -> None:
        overrides = self.overrides
        if capacity != overrides.announced or (capacity != self.capacity and not retained):
            overrides.capacity = overrides.announced = capacity
            self.replan = self.unsaved = True

    def delivered(self, name: str, seq: int, now: Now) -> None:
        """The sink has taken the budget `seq`."""
        if holding := self.ledger.holdings.get(name):
            holding.delivered(seq, now.steady)
        if name in self.roster.leaving and self.roster.leaving[name] == seq:
            self._forget(name)

    def sink_lost(self) -> None:
        """What the sink had taken may never have reached the eNBs, and one that stopped may start unheard."""
        self.roster.leaving.clear()
        for holding in self.ledger.holdings.values():
            for cut in holding.cuts:
                cut.delivered_at = None

    def adopt(self, name: str, budget: BudgetMessage, now: Now) -> None:
        """Account for a budget that was found at the sink."""
        self.ledger.note_seq(min(budget.seq, 2**52))
        if name in self.ledger.holdings or any(budget.amounts) or budget.held:
            if name not in self.members:
                self.roster.join(name, now, self.settings)
            self.unsaved |= self.ledger.adopt(name, budget, now)

    def state(self, about_to_send: Mapping[str, BudgetMessage] = {}) -> str:
        """All that must survive a restart, as JSON."""
        books = self.ledger.dump(about_to_send, {name: self._acknowledges(name) for name in about_to_send})
        return to_json(books | {"overrides": self.overrides}, exclude_none=True).decode()

    def restore(self, state: str, now: Now) -> None:
        saved = from_json(state)
        self.overrides = Overrides.model_validate(saved["overrides"])
        self.ledger.load(saved, now)
        self.members.update({name: Member(now.steady) for name in self.ledger.holdings})
        self.overrides.follow(self.settings)
        self.unsaved = True

    # Deciding

    def decide(self, now: Now, save: Save = lambda _: True) -> dict[str, BudgetMessage]:
        """A whole decision, for a caller that can wait for the policy."""
        self.accept(make_plan(self.question(now)))
        return self.hand_over(now, save)

    def question(self, now: Now) -> Question:
        self._expire(now)
        self.ledger.settle(now, self.settings.settle_seconds)
        capacity, self._outdated, self.replan = self.capacity, self._outdated or self.replan, False
        enbs, kept = [], {}
        for name, member in self.members.items():
            if sample := member.sample(name, self.model_of(name), self.drift):
                member.forecast.add(sample, capacity) if self.settings.forecast else member.forecast.follow(sample)
            if budget := self.kept(name, now):
                kept[name] = budget
            elif member.forecast.estimate and not self.is_silent(name, now) and self.overrides.frozen is None:
                enbs.append(self._enb(name, member.forecast.estimate))
        # Where these no longer fit, they are divided like the rest, up to what they had: the pinned ones first.
        for yielding in (self.overrides.pins, self.members):
            if not fits(NOTHING, room(capacity, (budget.amounts for budget in kept.values()))):
                enbs += [
                    self._shrinking(kept.pop(name)) for name in yielding if name in kept and any(kept[name].amounts)
                ]
        stuck = {
            name: holding.amounts
            for name, holding in self.ledger.holdings.items()
            if holding.cuts
            and now.steady - holding.cuts[0].sent_at > self.settings.patience
            and name not in self.roster.leaving
        }
        forecasts = [self.members[enb.id].forecast for enb in enbs]
        # Steady demand gets exactly the plan. Otherwise budgets move only if some eNB gains clearly.
        exact = self._outdated or stuck or all(f.estimate is None or f.steady for f in forecasts)
        exact = exact or any(self.targets.get(name) != budget for name, budget in kept.items())
        connected = {name: member.forecast.connected for name, member in self.members.items()}
        standing, settings = None if exact else dict(self.targets), self.settings
        return Question(Site(capacity, enbs), kept, stuck, connected, standing, settings.policy, settings.headroom)

    def accept(self, plan: Plan) -> None:
        self.plan, self._outdated = plan, False
        self.described = {name: target for name, target in plan.targets.items() if name in self.members}
        if plan.moves:
            self.targets = dict(self.described)

    def hand_over(self, now: Now, save: Save = lambda _: True) -> dict[str, BudgetMessage]:
        """The budgets to send now, for a caller that stores one site at a time. `save` returns whether it worked."""
        proposal = self.propose(now)
        return self.commit(proposal, proposal.state is None or save(proposal.state), now)

    def propose(self, now: Now) -> Proposal:
        self.ledger.settle(now, self.settings.settle_seconds)
        # Targets from before a pin, a freeze or a new capacity are no reason to grow.
        budgets = self._draft(now, may_grow=not (self.replan or self._outdated))
        return Proposal(budgets, self.state(budgets) if budgets or self.unsaved else None)

    def commit(self, proposal: Proposal, stored: bool, now: Now) -> dict[str, BudgetMessage]:
        """The budgets to send now. If the proposal could not be stored, only cuts go out."""
        self.unsaved = proposal.state is not None and not stored
        messages = self._draft(now, may_grow=False) if self.unsaved else proposal.budgets
        for name, message in messages.items():
            self.ledger.enter(name, message, now, self._acknowledges(name))
            self._renumber.discard(name)
            if name in self.roster.leaving and not any(message.amounts):
                self.roster.leaving[name] = message.seq
        return messages

    @property
    def in_hand_over(self) -> bool:
        """Whether an acknowledgement or a delivery could let a budget go out."""
        waiting = (target.amounts != self._sent(name) for name, target in self.targets.items())
        return not self.observing and (bool(self.roster.leaving) or any(waiting))

    def next_settling(self) -> float | None:
        """The steady time at which `hand_over` should be called again, even if nothing is heard."""
        due = (holding.settles_at(self.settings.settle_seconds) for holding in self.ledger.holdings.values())
        return min((time for time in due if time is not None), default=None)

    def _draft(self, now: Now, may_grow: bool) -> dict[str, BudgetMessage]:
        if self.observing:
            return {}
        budgets = {b.id: b for b in next_budgets(self.targets, self.ledger.holdings, self.capacity, may_grow)}
        for name in sorted(self._renumber - budgets.keys()):
            budgets[name] = self._standing(name)
        budgets |= {name: _gone(name) for name, seq in self.roster.leaving.items() if seq is None}
        return self.ledger.draft(budgets.values(), now)

    def _forget(self, name: str) -> None:
        self.roster.remove(name)
        for table in (self.ledger.holdings, self.targets, self.described, self.drift.by_enb):
            table.pop(name, None)
        self._renumber.discard(name)
        self._unrelease(name)
        self.unsaved = True

    def _unrelease(self, name: str) -> None:
        if name in self.overrides.released:
            self.overrides.released.remove(name)
            self.unsaved = True

    def _expire(self, now: Now) -> None:
        for name in [name for name, pin in self.overrides.pins.items() if pin.until <= now.wall]:
            del self.overrides.pins[name]
            self.replan = self.unsaved = True
        for name in list(self.members):
            holding = self.ledger.holdings.get(name)
            if (self.is_silent(name, now) or name in self.roster.leaving) and not (holding and any(holding.amounts)):
                self._forget(name)
            elif self.roster.is_gone(name, now, self.settings, name in self.overrides.released):
                self.roster.leaving.setdefault(name, None)

    def kept(self, name: str, now: Now) -> Budget | None:
        """Its budget, if that is not up for division."""
        if name in self.roster.leaving:
            return _gone(name)
        if pin := self.overrides.pins.get(name):
            return fixed_budget(name, pin.amounts, pin.reason)
        if name not in self.ledger.holdings:
            return None
        if self.members[name].forecast.estimate is None or self.is_silent(name, now):
            return self._standing(name)
        if self.overrides.frozen is None:
            return None
        frozen = self.overrides.frozen.get(name, NOTHING)
        return self._standing(name) if frozen == self._sent(name) else fixed_budget(name, frozen, "As it was frozen.")

    def _standing(self, name: str) -> Budget:
        sent = self.ledger.holdings[name].budget
        return Budget(name, sent.state, *sent.amounts, sent.amounts, sent.reason)

    def _sent(self, name: str) -> Resources:
        return self.ledger.holdings[name].sent if name in self.ledger.holdings else NOTHING

    def _acknowledges(self, name: str) -> bool | None:
        holding = self.ledger.holdings.get(name)
        return holding.acknowledges if holding else self.members[name].acknowledges

    def _enb(self, name: str, demand: Demand) -> Enb:
        terms = self.settings.enbs.get(name, _UNLISTED)
        # Never below its minimum, or an idle eNB could not show that it is busy again.
        min_rb, min_ue = terms.minimum
        return terms.enb(name, max(demand.rb, min_rb), max(demand.ue, min_ue), demand.cost, any(self._sent(name)))

    def _shrinking(self, budget: Budget) -> Enb:
        demand = Demand(budget.rb, budget.ue, self.cost_of(budget.id))
        return self._enb(budget.id, demand)._replace(max_rb=budget.rb, max_ue=budget.ue)


def _gone(name: str) -> Budget:
    return fixed_budget(name, NOTHING, "It has stopped, and what it held is released.")
