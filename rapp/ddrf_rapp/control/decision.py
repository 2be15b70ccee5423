"""A decision, as it was made. Its targets, and the sentences that explain them, are made only for whoever asks."""

from dataclasses import dataclass
from functools import cached_property

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import Amounts, Division, Floats, is_limited
from ddrf_rapp.control.values import Target

_TOO_SMALL = "the difference is too small to move budgets for"
_MET = "Its demand is met in full."


@dataclass(frozen=True)
class Decision:
    """One period's request, the policy's grant, and the targets that came of them."""

    revision: int  # of the overrides and settings that it was made under
    time: float
    division: Division  # the request and the grant
    covered: Amounts  # the grant with headroom
    planned: Amounts  # that, with the ceilings of the eNBs that keep to their CPU
    kept: dict[str, Resources]  # of the eNBs whose targets stay, since it was not worth moving them
    fixed: dict[str, Target]  # of the eNBs that were not up for division
    extra_cpu: Floats  # what each eNB was budgeted beyond the model
    reserved: Resources  # what the fixed eNBs took from the others
    is_overbooked: bool  # `planned` has the caps for shared cores, and `covered` those to fall back on

    @property
    def moves(self) -> bool:
        """Whether it changes any target."""
        return not self.kept or len(self.kept) < len(self.planned.rb)

    @property
    def answers(self) -> dict[str, Resources]:
        """What the policy itself returned, for each eNB that it was asked about."""
        return dict(zip(self.division.request.enbs.ids, self.division.grant.amounts.each(), strict=True))

    @cached_property
    def targets(self) -> dict[str, Target]:
        """Each eNB's target, explained against the forecast of this decision."""
        targets = list(map(_as_target, self.division.budgets()))
        if self.is_overbooked:
            amounts = map(self.kept.get, self.division.request.enbs.ids, self.planned.each())
            targets = list(map(_on_shared_cores, targets, amounts, self.covered.each()))
        elif self.division.policy.takes_headroom:
            targets = list(map(_with_headroom, targets, self.covered.each()))
            if self.planned is not self.covered:
                targets = list(map(_with_ceilings, targets, self.planned.each()))
        if any(self.reserved):
            has_rbs = is_limited(self.division.request.capacity.rb)
            what = f"{self.reserved.rb} RB are" if has_rbs else f"{self.reserved.cpu:.0f} CPU is"
            note = f" {what} reserved for eNBs that are silent, slow, pinned or above their budgets."
            targets = [each if each.state == "full" else _noted(each, note) for each in targets]
        if not self.is_overbooked:
            targets = [_staying(each, self.kept[each.id]) if each.id in self.kept else each for each in targets]
        for column in self.extra_cpu.nonzero()[0].tolist():
            note = f" Its CPU is {self.extra_cpu[column]:.0f} above the model, since it has needed more."
            targets[column] = _noted(targets[column], note)
        return {target.id: target for target in targets} | self.fixed


def _as_target(budget: Budget) -> Target:
    return Target(budget.id, budget.state, budget.amounts, budget.demand, budget.reason)


def _noted(target: Target, note: str) -> Target:
    return target._replace(reason=target.reason + note)


def _with_headroom(answer: Target, covered: Resources) -> Target:
    name, state, granted, demand, reason, *_ = answer
    if state == "capped" and covered.rb >= demand.rb and covered.ue >= demand.ue and covered.cpu >= demand.cpu:
        state = "full"
        reason = _MET
    if extra := _more(covered, min(granted.rb, demand.rb), min(granted.ue, demand.ue)):
        reason += f" Headroom adds {extra}."
    return Target(name, state, covered, demand, reason)


def _with_ceilings(covered: Target, planned: Resources) -> Target:
    if not (extra := _more(planned, covered.amounts.rb, covered.amounts.ue)):
        return covered
    note = f" It keeps to its CPU by itself, so it may also choose from {extra} that no CPU is left for."
    return covered._replace(amounts=planned, reason=covered.reason + note)


def _on_shared_cores(answer: Target, amounts: Resources, strict: Resources) -> Target:
    name, state, granted, demand, reason, *_ = answer
    if state == "suspended":
        return answer
    if amounts.rb >= demand.rb and amounts.ue >= min(demand.ue, strict.ue):
        state = "full"
        reason = f"The shared cores have room for its demand, and it may use up to {amounts.rb} RBs."
    elif amounts.rb != granted.rb:
        state = "capped"
        reason = f"Gets {amounts.rb} of {demand.rb} RBs: with more, the shared cores would risk an overload."
    return Target(name, state, amounts, demand, reason, safe_rb=strict.rb if strict.rb < amounts.rb else None)


def _more(amounts: Resources, rb: int, ue: int) -> str:
    return " and ".join(f"{more} {name}" for more, name in ((amounts.rb - rb, "RB"), (amounts.ue - ue, "UE")) if more)


def _staying(target: Target, kept: Resources) -> Target:
    name, state, planned, demand, reason, *_ = target
    if state == "suspended":
        return target
    if kept.rb >= demand.rb and kept.ue >= demand.ue:
        if kept.cpu < demand.cpu - 1e-6:
            reason = f"Its demand needs {demand.cpu:.1f} CPU. It stays at {kept.cpu:.1f}: {_TOO_SMALL}."
            return Target(name, "capped", kept, demand, reason)
        return Target(name, "full", kept, demand, reason if (kept.rb, kept.ue) == (planned.rb, planned.ue) else _MET)
    if kept.rb == planned.rb and planned.ue in (kept.ue, min(kept.ue, demand.ue)):  # spare UE slots do not count
        return Target(name, state, kept, demand, reason)
    share = reason if state == "capped" else f"It wants {demand.rb} RB and {demand.ue} UE."
    return Target(name, "capped", kept, demand, f"{share} It stays at {kept.rb} RB and {kept.ue} UE: {_TOO_SMALL}.")
