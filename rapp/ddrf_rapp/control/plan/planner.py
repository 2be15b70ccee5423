"""Decides who takes part in the next division, and keeps the targets that came of the last."""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING, SitePolicy, is_limited, site_policy
from ddrf_rapp.control.amounts import larger
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Calm, Decided
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.control.overrides import Overrides
from ddrf_rapp.control.plan.deciding import Overrun, Situation
from ddrf_rapp.control.plan.participants import Participants, Terms
from ddrf_rapp.control.plan.readmission import Readmission
from ddrf_rapp.control.plan.turns import Turns
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.standing import TAKING_PART, Standing
from ddrf_rapp.control.values import (
    Demands,
    Held,
    Target,
    empty_target,
    fixed_target,
    is_suspension,
    silent_target,
    taken_by,
    unchanged_target,
)

Standings = Mapping[str, Standing]
Targets = dict[str, Target]


class Planner:
    """Turns demands into the situation that a policy decides on, and keeps what was decided.

    `targets` are where the budgets are heading. `decision` is the last one made, which may have left them as they were.
    `revision` counts the changes that must not wait for the next period, such as a pin or a new capacity.
    """

    def __init__(self, settings: LoopSettings, own_policy: SitePolicy | None = None) -> None:
        self.overrides = Overrides().following(settings)
        self.targets: Targets = {}
        self.decision: Decided | None = None
        self.moved: dict[str, Resources | None] = {}  # by that decision, each with its target before
        self.doubted_capacity: Resources | None = None  # in the last message, which was not believed
        self.decided_at = -math.inf  # on the steady clock
        self.revision = 0
        self._requested = 0
        self._own_policy = own_policy
        self._settings = settings
        self._terms = Terms(settings)
        self._readmission = Readmission()
        self._turns = Turns()

    @property
    def capacity(self) -> Resources:
        """The capacity in force: the last that was announced, or else that of the settings."""
        return self.overrides.capacity or self._settings.capacity.amounts

    def room(self, overrides: Overrides | None = None) -> Room:
        """All that the site has, under the overrides in force or under others."""
        capacity = (overrides or self.overrides).capacity or self._settings.capacity.amounts
        return Room(capacity, self._settings.slices)

    @property
    def observing(self) -> bool:
        """Whether budgets are decided and shown, but not published."""
        return self._settings.observe_only if self.overrides.observe_only is None else self.overrides.observe_only

    @property
    def needs_decision(self) -> bool:
        """Whether something has changed that cannot wait for the next period."""
        return self._requested != self.revision

    @property
    def is_current(self) -> bool:
        """Whether the targets know of every such change. Those from before one are no reason to grow."""
        return (self.decision.revision if self.decision else 0) == self.revision

    # Changes from outside

    def configure(self, settings: LoopSettings) -> None:
        """Take new settings."""
        self._settings = settings
        self._terms = Terms(settings)
        self.overrides = self.overrides.following(settings)
        self._readmission.forgive()
        self.invalidate()

    def restore(self, saved: Overrides, is_backup: bool) -> None:
        """Take the overrides that were stored before a restart."""
        overrides = saved.following(self._settings)
        self.overrides = overrides.from_backup(self._settings) if is_backup else overrides

    def override(self, **changes: object) -> None:
        """Change these fields of the overrides."""
        self.overrides = self.overrides.model_copy(update=changes)
        self.invalidate()

    def invalidate(self) -> None:
        """Ask for a new decision at once."""
        self.revision += 1

    def set_capacity(self, capacity: Resources, stamp: float | None, retained: bool, now: Now) -> None:
        """Take an announced capacity, as far as it is known to be current."""
        before = self.overrides
        self.overrides = before.after_announcement(capacity, stamp, retained, self.capacity, now.wall)
        self.doubted_capacity = None if capacity in (self.capacity, self.overrides.announced) else capacity
        if self.overrides.model_copy(update={"heard_at": before.heard_at}) != before:
            self.invalidate()

    def cut_capacity(self, capacity: Resources) -> None:
        """Have no more than this capacity, until another is announced or set."""
        if (cut := self.overrides.at_most(capacity, self.capacity)) != self.overrides:
            self.override(capacity=cut.capacity)

    def adopt(self, name: str, budget: BudgetMessage, now: Now) -> None:
        """Take note of a budget that was found at the sink. In a freeze, its eNB keeps it."""
        if self.overrides.frozen is not None:
            self.override(frozen=self.overrides.frozen | {name: budget.amounts})
        if is_suspension(budget) and name in self.targets and name not in self._readmission:
            self._readmission.stopped(name, budget.reason, now.steady)  # or its `offline` would seem its own choice

    def end_release(self, name: str) -> None:
        """Stop taking an eNB for dead."""
        if name in self.overrides.released:
            self.override(released=[each for each in self.overrides.released if each != name])

    def forget(self, name: str) -> None:
        """Drop all that is kept of an eNB that has left."""
        self.targets.pop(name, None)
        self._readmission.forget(name)
        self.end_release(name)

    def start_over(self) -> None:
        """Only observe from now on, since after a withdrawal nothing that was decided holds any longer."""
        self.targets = {}
        self._readmission = Readmission()
        self.override(observe_only=True, frozen=None, frozen_at=None, pins={}, released=[])

    # Planning

    def situation(
        self,
        demands: Demands,
        overuse: Mapping[str, Resources],
        standings: Standings,
        held: Mapping[str, Held],
        usable: float | None,
        now: Now,
    ) -> Situation:
        """Gather all that the next decision depends on."""
        if any(pin.until <= now.wall for pin in self.overrides.pins.values()):
            self.override(pins={name: pin for name, pin in self.overrides.pins.items() if pin.until > now.wall})
        self._requested = self.revision
        overruns = {}
        for name, each in held.items():
            # It was stopped before a restart, or has come back to its empty budget and stopped on that.
            is_unrecorded = standings[name] is Standing.LEAVING if each.budget.released else name not in self.targets
            if each.told_to_stop and is_unrecorded and name not in self._readmission:
                self._readmission.stopped(name, each.budget.reason, now.steady)
            use = None if self.observing else overuse.get(name)
            if (each.overdue or use) and standings[name] is not Standing.LEAVING:
                overruns[name] = Overrun(larger(each.amounts, use or NOTHING), in_breach=use is not None)
        new_turn = self._turns.advance(self.decision, now.steady, self._settings.period)
        participants, fixed = self._participants(demands, standings, held, now)
        ids = participants.enbs.ids
        # Steady demand gets exactly the plan. Otherwise budgets move only if some eNB gains clearly.
        may_stay = not (new_turn or overruns or participants.demands.steady.all()) and self._may_stay(ids, fixed)
        # An eNB that has yet to report is taken to want what it holds.
        unheard = (
            (name, held[name].amounts) for name in compress(demands.ids, (~demands.known).tolist()) if name in held
        )
        room = self.room()
        if usable is None:
            congested = self._terms.congested(demands, room.after(unheard))
        else:
            heard = demands._replace(known=demands.reporting)
            congested = self._terms.congested(heard, room._replace(site=room.site._replace(cpu=usable)))
        return Situation(
            self.revision,
            now,
            room,
            demands,
            congested,
            participants,
            fixed,
            self.overrides.pins,
            overruns,
            previous=[self.targets[name].amounts for name in ids] if may_stay else None,
            headroom=self._settings.headroom,
            policy=self._own_policy or site_policy(self._settings.policy),
            is_own_policy=self._own_policy is not None,
            risk=self._settings.risk,
            usable=usable,
        )

    def accept(self, decision: Decided, members: Container[str]) -> None:
        """Head for a decision's targets, but for those of eNBs that have left while it was being made."""
        self.decision = decision
        self.decided_at = decision.time
        self.moved = {}
        if isinstance(decision, Calm) or not decision.moves:
            return
        before = self.targets
        staying = {name: before[name] for name in decision.kept if name in before}
        self.targets = {name: target for name, target in decision.targets_but(staying).items() if name in members}
        period = self._settings.period
        for name, target in self.targets.items():
            old = before.get(name)
            if old is None or old.amounts != target.amounts:
                self.moved[name] = old and old.amounts
            if target.state != "suspended":
                self._readmission.running(name, decision.time, period)
                if old and is_suspension(old):
                    self._readmission.returned(name, decision.time)
            elif old and old.state != "suspended" and name in decision.division.request.enbs.ids:
                self._readmission.stopped(name, target.reason, decision.time)

    def fixed_targets(self, standings: Standings, held: Mapping[str, Held], overrides: Overrides) -> Targets:
        """The targets that are not up for division."""
        fixed = {}
        for name, standing in standings.items():
            if standing is Standing.LEAVING:
                fixed[name] = self.empty_target(name)
            elif pin := overrides.pins.get(name):
                fixed[name] = fixed_target(name, pin.amounts, pin.reason)
            elif name in held and standing is Standing.SILENT:
                fixed[name] = silent_target(name, held[name].budget, self._may_be_lifted(name, overrides))
            elif name in held and standing not in TAKING_PART:
                fixed[name] = unchanged_target(name, held[name].budget)
            elif name in held and overrides.frozen is not None:
                fixed[name] = unchanged_target(name, held[name].budget)
                if (as_frozen := overrides.frozen.get(name, NOTHING)) != fixed[name].amounts:
                    fixed[name] = fixed_target(name, as_frozen, "As it was frozen.")
        return fixed

    def empty_target(self, name: str) -> Target:
        """The target of an eNB that has stopped. If we told it to, it stays a candidate, unless it was released."""
        told_to = name in self._readmission or (name in self.targets and is_suspension(self.targets[name]))
        return empty_target(name, to_be_recalled=told_to and name not in self.overrides.released)

    def candidates(
        self, demands: Demands, standings: Standings, held: Mapping[str, Held], overrides: Overrides
    ) -> tuple[Participants, Targets]:
        """Those who would divide the site under these overrides, and the others' targets. Nothing changes."""
        fixed = self.fixed_targets(standings, held, overrides)
        frozen = overrides.frozen is not None
        yielding = _yielding(fixed, overrides.pins, self.room(overrides)) if fixed else {}
        fixed = {name: target for name, target in fixed.items() if name not in yielding}
        dividing = [n in yielding or (not (frozen or n in fixed) and standings[n] in TAKING_PART) for n in demands.ids]
        running = {name for name, each in held.items() if each.budget.state != "suspended"}
        return self._terms.join(demands, yielding, running).only(np.array(dividing, dtype=bool)), fixed

    def _participants(
        self, demands: Demands, standings: Standings, held: Mapping[str, Held], now: Now
    ) -> tuple[Participants, Targets]:
        """Those who take part in the division, in the order in which they win ties; and the others' targets."""
        participants, fixed = self.candidates(demands, standings, held, self.overrides)
        held_back = {}
        if self._readmission.has_suspended and not self._settings.shared_cpu:
            left = self.room().after(taken_by(fixed)).at_least()
            held_back = self._readmission.held_back(participants, left, now.steady, self._settings.period)
            participants = participants.only(np.array([n not in held_back for n in participants.enbs.ids], dtype=bool))
        participants = self._readmission.with_trials(participants, now.steady, self._settings.period)
        return participants.ordered(self._turns.order(participants.enbs.ids)), fixed | held_back

    def _may_be_lifted(self, name: str, overrides: Overrides) -> bool:
        """Whether the eNB could have its whole cell without taking RBs from another, and no freeze forbids that."""
        has_its_own_cell = not (is_limited(self.capacity.rb) or name in self._settings.slices.cell_of)
        return has_its_own_cell and overrides.frozen is None

    def _may_stay(self, dividing: Sequence[str], fixed: Targets) -> bool:
        same_enbs = self.targets.keys() == {*dividing, *fixed}
        same_fixed = all(self.targets.get(name) == target for name, target in fixed.items())
        fitting = not self.room().after(taken_by(self.targets)).is_overdrawn
        return self.is_current and same_enbs and same_fixed and fitting


def _yielding(fixed: Targets, pinned: Iterable[str], room: Room) -> dict[str, Resources]:
    """Fixed targets that no longer fit are divided like the rest, up to what they had. Pins yield first."""
    yielding: dict[str, Resources] = {}
    for names in (pinned, fixed):
        if room.after(each for each in taken_by(fixed) if each[0] not in yielding).is_overdrawn:
            yielding |= {name: fixed[name].amounts for name in names if name in fixed and any(fixed[name].amounts)}
    return yielding
