"""Decides who takes part in the next division, and keeps the targets that came of the last."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import NOTHING
from ddrf_rapp.control.amounts import fits, larger, room
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.plan.division import Overrun, PlanRequest
from ddrf_rapp.control.plan.overrides import Overrides
from ddrf_rapp.control.plan.participants import Terms
from ddrf_rapp.control.plan.plan import Plan
from ddrf_rapp.control.roster import Standing
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.values import Demands, Held, fixed_budget, released_budget, unchanged_budget


class Planner:
    """`targets` are where the budgets are heading. `plan` is the last one made, which may have left them as they were.

    `revision` counts the changes that must not wait for the next period, such as a pin or a new capacity.
    """

    def __init__(self, settings: LoopSettings) -> None:
        self.overrides = Overrides().following(settings)
        self.targets: dict[str, Budget] = {}
        self.plan: Plan | None = None
        self.revision = self._requested = 0
        self._settings, self._terms = settings, Terms(settings)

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

    def configure(self, settings: LoopSettings) -> None:
        self._settings, self._terms = settings, Terms(settings)
        self.overrides = self.overrides.following(settings)
        self.invalidate()

    def restore(self, saved: dict[str, Any]) -> None:
        self.overrides = Overrides.model_validate(saved).following(self._settings)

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
        self.end_release(name)

    def request(
        self,
        demands: Demands,
        overuse: Mapping[str, Resources],
        standings: Mapping[str, Standing],
        held: Mapping[str, Held],
        now: Now,
    ) -> PlanRequest:
        if any(pin.until <= now.wall for pin in self.overrides.pins.values()):
            self.override(pins={name: pin for name, pin in self.overrides.pins.items() if pin.until > now.wall})
        self._requested, frozen = self.revision, self.overrides.frozen is not None
        fixed = self.fixed_budgets(standings, held)
        yielding = self._yielding(fixed)
        fixed = {name: budget for name, budget in fixed.items() if name not in yielding}
        dividing = [
            name in yielding or (not (frozen or name in fixed) and standings[name] is Standing.REPORTING)
            for name in demands.ids
        ]
        running = {name for name, each in held.items() if each.budget.state != "suspended"}
        participants = self._terms.join(demands, yielding, running).only(np.array(dividing, dtype=bool))
        ids, previous, overruns = participants.enbs.ids, None, {}
        for name, each in held.items():
            use = None if self.observing else overuse.get(name)
            if (each.overdue or use) and standings[name] is not Standing.LEAVING:
                overruns[name] = Overrun(larger(each.amounts, use or NOTHING), in_breach=use is not None)
        # Steady demand gets exactly the plan. Otherwise budgets move only if some eNB gains clearly.
        if not (overruns or participants.demands.steady.all()) and self._may_stay(ids, fixed):
            previous = np.array([self.targets[name].amounts for name in ids]).T
        policy, headroom = self._settings.policy, self._settings.headroom
        return PlanRequest(self.revision, self.capacity, participants, fixed, overruns, previous, policy, headroom)

    def accept(self, plan: Plan, members: Mapping[str, object]) -> None:
        self.plan = plan
        if plan.moves:
            self.targets = {name: budget for name, budget in plan.budgets.items() if name in members}

    def fixed_budgets(self, standings: Mapping[str, Standing], held: Mapping[str, Held]) -> dict[str, Budget]:
        """The budgets that are not up for division."""
        pins, frozen, fixed = self.overrides.pins, self.overrides.frozen, {}
        for name, standing in standings.items():
            if standing is Standing.LEAVING:
                fixed[name] = released_budget(name)
            elif name in pins:
                fixed[name] = fixed_budget(name, pins[name].amounts, pins[name].reason)
            elif name not in held:
                continue
            elif standing is not Standing.REPORTING:
                fixed[name] = unchanged_budget(name, held[name].budget)
            elif frozen is not None:
                fixed[name] = unchanged_budget(name, held[name].budget)
                if (as_frozen := frozen.get(name, NOTHING)) != fixed[name].amounts:
                    fixed[name] = fixed_budget(name, as_frozen, "As it was frozen.")
        return fixed

    def _yielding(self, fixed: Mapping[str, Budget]) -> dict[str, Budget]:
        """Fixed budgets that no longer fit are divided like the rest, up to what they had. Pins yield first."""
        yielding: dict[str, Budget] = {}
        for names in (self.overrides.pins, fixed):
            if not fits(NOTHING, room(self.capacity, (b for name, b in fixed.items() if name not in yielding))):
                yielding |= {name: fixed[name] for name in names if name in fixed and any(fixed[name].amounts)}
        return yielding

    def _may_stay(self, dividing: Sequence[str], fixed: Mapping[str, Budget]) -> bool:
        same_enbs = self.targets.keys() == {*dividing, *fixed}
        same_fixed = all(self.targets.get(name) == budget for name, budget in fixed.items())
        fitting = fits(NOTHING, room(self.capacity, self.targets.values()))
        return self.is_current and same_enbs and same_fixed and fitting
