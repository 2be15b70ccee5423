"""Decides who takes part in the next division, and keeps the targets that came of the last."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import FILLINGS, NOTHING, OwnSitePolicy
from ddrf_rapp.control.amounts import fits, larger, room
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.plan.division import Overrun, PlanRequest
from ddrf_rapp.control.plan.overrides import Overrides
from ddrf_rapp.control.plan.participants import Participants, Terms
from ddrf_rapp.control.plan.plan import Plan
from ddrf_rapp.control.plan.readmission import Readmission
from ddrf_rapp.control.plan.turns import Turns
from ddrf_rapp.control.roster import TAKING_PART, Standing
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.values import Demands, Held, empty_budget, fixed_budget, is_suspension, unchanged_budget

Standings = Mapping[str, Standing]


class Planner:
    """`targets` are where the budgets are heading. `plan` is the last one made, which may have left them as they were.

    `revision` counts the changes that must not wait for the next period, such as a pin or a new capacity.
    """

    def __init__(self, settings: LoopSettings, own_policy: OwnSitePolicy | None = None) -> None:
        self._own_policy = own_policy
        self.overrides = Overrides().following(settings)
        self.targets: dict[str, Budget] = {}
        self.plan: Plan | None = None
        self.revision = self._requested = 0
        self._settings, self._terms = settings, Terms(settings)
        self._readmission, self._turns = Readmission(), Turns()

    @property
    def policy(self) -> str | OwnSitePolicy:
        return self._own_policy or self._settings.policy

    @property
    def capacity(self) -> Resources:
        return self.overrides.capacity or self._settings.capacity.amounts

    @property
    def observing(self) -> bool:
        return self._settings.observe_only if self.overrides.observe_only is None else self.overrides.observe_only

    @property
    def needs_plan(self) -> bool:
        return self._requested != self.revision

    @property
    def is_current(self) -> bool:
        """Targets from before a pin, a freeze or a new capacity are no reason to grow."""
        return (self.plan.revision if self.plan else 0) == self.revision

    # Changes from outside

    def configure(self, settings: LoopSettings) -> None:
        self._settings, self._terms = settings, Terms(settings)
        self.overrides = self.overrides.following(settings)
        self._readmission.forgive()
        self.invalidate()

    def restore(self, saved: dict[str, Any], now: Now) -> None:
        self.overrides = Overrides.model_validate(saved).following(self._settings).dated(now.wall)

    def override(self, **changes: object) -> None:
        self.overrides = self.overrides.model_copy(update=changes)
        self.invalidate()

    def invalidate(self) -> None:
        self.revision += 1

    def set_capacity(self, capacity: Resources, retained: bool = False) -> None:
        if capacity != self.overrides.announced or (capacity != self.capacity and not retained):
            self.override(capacity=capacity, announced=capacity)

    def end_release(self, name: str) -> None:
        if name in self.overrides.released:
            self.override(released=[each for each in self.overrides.released if each != name])

    def forget(self, name: str) -> None:
        self.targets.pop(name, None)
        self._readmission.forget(name)
        self.end_release(name)

    # Planning

    def request(
        self,
        demands: Demands,
        overuse: Mapping[str, Resources],
        standings: Standings,
        held: Mapping[str, Held],
        now: Now,
    ) -> PlanRequest:
        if any(pin.until <= now.wall for pin in self.overrides.pins.values()):
            self.override(pins={name: pin for name, pin in self.overrides.pins.items() if pin.until > now.wall})
        self._requested, settings, overruns = self.revision, self._settings, {}
        for name, each in held.items():
            if name not in self.targets and name not in self._readmission and is_suspension(each.budget):
                self._readmission.stopped(name, each.budget.reason, now.steady)  # before a restart, who knows when
            use = None if self.observing else overuse.get(name)
            if (each.overdue or use) and standings[name] is not Standing.LEAVING:
                overruns[name] = Overrun(larger(each.amounts, use or NOTHING), in_breach=use is not None)
        new_turn = self._turns.advance(self.plan, now.steady, settings.period)
        participants, fixed = self._participants(demands, standings, held, now)
        ids = participants.enbs.ids
        # Steady demand gets exactly the plan. Otherwise budgets move only if some eNB gains clearly.
        may_stay = not (new_turn or overruns or participants.demands.steady.all()) and self._may_stay(ids, fixed)
        previous = np.array([self.targets[name].amounts for name in ids]).T if may_stay else None
        return PlanRequest(
            self.revision, now, self.capacity, participants, fixed, overruns, previous, settings.headroom, self.policy
        )

    def start_over(self) -> None:
        """After a withdrawal, nothing that was decided for the eNBs holds any longer."""
        self.targets, self._readmission = {}, Readmission()
        self.override(observe_only=True, frozen=None, frozen_at=None, pins={}, released=[])

    def accept(self, plan: Plan, members: Container[str]) -> None:
        self.plan = plan
        if not plan.moves:
            return
        before, self.targets = self.targets, {name: budget for name, budget in plan.budgets.items() if name in members}
        for name, target in self.targets.items():
            if target.state != "suspended":
                self._readmission.running(name, plan.time, self._settings.period)
            elif name in before and before[name].state != "suspended" and name in plan.division.enbs.ids:
                self._readmission.stopped(name, target.reason, plan.time)

    def fixed_budgets(self, standings: Standings, held: Mapping[str, Held], overrides: Overrides) -> dict[str, Budget]:
        """The budgets that are not up for division."""
        pins, frozen, fixed = overrides.pins, overrides.frozen, {}
        for name, standing in standings.items():
            if standing is Standing.LEAVING:
                fixed[name] = self.empty_budget(name)
            elif name in pins:
                fixed[name] = fixed_budget(name, pins[name].amounts, pins[name].reason)
            elif name in held and standing not in TAKING_PART:
                fixed[name] = unchanged_budget(name, held[name].budget)
            elif name in held and frozen is not None:
                fixed[name] = unchanged_budget(name, held[name].budget)
                if (as_frozen := frozen.get(name, NOTHING)) != fixed[name].amounts:
                    fixed[name] = fixed_budget(name, as_frozen, "As it was frozen.")
        return fixed

    def empty_budget(self, name: str) -> Budget:
        """For an eNB that has stopped. If we told it to, it stays a candidate, unless an operator has released it."""
        told_to = name in self._readmission or (name in self.targets and is_suspension(self.targets[name]))
        return empty_budget(name, to_be_recalled=told_to and name not in self.overrides.released)

    def candidates(
        self, demands: Demands, standings: Standings, held: Mapping[str, Held], overrides: Overrides
    ) -> tuple[Participants, dict[str, Budget]]:
        """Those who would divide the site under these overrides, and the others' budgets. Nothing changes."""
        fixed, frozen = self.fixed_budgets(standings, held, overrides), overrides.frozen is not None
        yielding = _yielding(fixed, overrides.pins, overrides.capacity or self._settings.capacity.amounts)
        fixed = {name: budget for name, budget in fixed.items() if name not in yielding}
        dividing = [n in yielding or (not (frozen or n in fixed) and standings[n] in TAKING_PART) for n in demands.ids]
        running = {name for name, each in held.items() if each.budget.state != "suspended"}
        return self._terms.join(demands, yielding, running).only(np.array(dividing, dtype=bool)), fixed

    def _participants(
        self, demands: Demands, standings: Standings, held: Mapping[str, Held], now: Now
    ) -> tuple[Participants, dict[str, Budget]]:
        """Those who take part in the division, in the order in which they win ties; and the others' budgets."""
        participants, fixed = self.candidates(demands, standings, held, self.overrides)
        left = larger(room(self.capacity, fixed.values()), NOTHING)
        if held_back := self._readmission.held_back(participants, left, now.steady, self._settings.period):
            participants = participants.only(np.array([n not in held_back for n in participants.enbs.ids], dtype=bool))
        # A general policy's answer goes into the history, and must be the one that `ddrf allocate` gives.
        if self.policy in FILLINGS:
            participants = participants.ordered(self._turns.order(participants.enbs.ids))
        return participants, fixed | held_back

    def _may_stay(self, dividing: Sequence[str], fixed: Mapping[str, Budget]) -> bool:
        same_enbs = self.targets.keys() == {*dividing, *fixed}
        same_fixed = all(self.targets.get(name) == budget for name, budget in fixed.items())
        fitting = fits(NOTHING, room(self.capacity, self.targets.values()))
        return self.is_current and same_enbs and same_fixed and fitting


def _yielding(fixed: Mapping[str, Budget], pinned: Iterable[str], capacity: Resources) -> dict[str, Budget]:
    """Fixed budgets that no longer fit are divided like the rest, up to what they had. Pins yield first."""
    yielding: dict[str, Budget] = {}
    for names in (pinned, fixed):
        if not fits(NOTHING, room(capacity, (b for name, b in fixed.items() if name not in yielding))):
            yielding |= {name: fixed[name] for name in names if name in fixed and any(fixed[name].amounts)}
    return yielding
