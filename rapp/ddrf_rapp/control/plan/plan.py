"""A plan as arrays. Its budgets, and the sentences that explain them, are made only for whoever asks."""

from dataclasses import dataclass
from functools import cached_property

from ddrf_policies import Budget, Resources
from ddrf_policies.internal import Division, Floats

_TOO_SMALL = "the difference is too small to move budgets for"


@dataclass(frozen=True)
class Plan:
    """`division` is the policy's answer, `covered` is that with headroom, and `planned` has the ceilings too.

    They have the rows rb, cpu and ue. `previous` are the targets that stay, if it was not worth moving them.
    """

    revision: int
    time: float
    division: Division
    covered: Floats
    planned: Floats
    previous: Floats | None
    fixed: dict[str, Budget]
    surcharge: Floats
    reserved_rb: int | None

    @property
    def moves(self) -> bool:
        return self.previous is None

    @cached_property
    def budgets(self) -> dict[str, Budget]:
        """Each eNB's target, explained against the latest forecast."""
        budgets = self.division.budgets()
        if self.division.policy != "static":
            budgets = list(map(_with_headroom, budgets, _resources(self.covered)))
        if self.planned is not self.covered:
            budgets = list(map(_with_ceilings, budgets, _resources(self.planned)))
        if self.reserved_rb is not None:
            note = f" {self.reserved_rb} RB are reserved for eNBs that are silent, slow, pinned or above their budgets."
            budgets = [each if each.state == "full" else _noted(each, note) for each in budgets]
        if self.previous is not None:
            budgets = list(map(_staying, budgets, _resources(self.previous)))
        for column in self.surcharge.nonzero()[0].tolist():
            note = f" Its CPU is {self.surcharge[column]:.0%} above the model, since it was starved."
            budgets[column] = _noted(budgets[column], note)
        return {budget.id: budget for budget in budgets} | self.fixed


def _resources(amounts: Floats) -> list[Resources]:
    return [Resources(int(rb), cpu, int(ue)) for rb, cpu, ue in amounts.T.tolist()]


def _noted(budget: Budget, note: str) -> Budget:
    return budget._replace(reason=budget.reason + note)


def _with_headroom(answer: Budget, planned: Resources) -> Budget:
    (rb, cpu, ue), demand, state, reason = planned, answer.demand, answer.state, answer.reason
    if state == "capped" and rb >= demand.rb and ue >= demand.ue and cpu >= demand.cpu:
        state, reason = "full", "Its demand is met in full."
    if extra := _more(planned, min(answer.rb, demand.rb), min(answer.ue, demand.ue)):
        reason += f" Headroom adds {extra}."
    return Budget(answer.id, state, rb, cpu, ue, demand, reason)


def _with_ceilings(covered: Budget, planned: Resources) -> Budget:
    if not (extra := _more(planned, covered.rb, covered.ue)):
        return covered
    reason = (
        f"{covered.reason} It keeps to its CPU by itself, so it may also choose from {extra} that no CPU is left for."
    )
    return covered._replace(rb=planned.rb, ue=planned.ue, reason=reason)


def _more(amounts: Resources, rb: int, ue: int) -> str:
    return " and ".join(f"{more} {name}" for more, name in ((amounts.rb - rb, "RB"), (amounts.ue - ue, "UE")) if more)


def _staying(planned: Budget, previous: Resources) -> Budget:
    (rb, cpu, ue), demand, state, reason = previous, planned.demand, planned.state, planned.reason
    if state == "suspended":
        return planned
    if rb >= demand.rb and ue >= demand.ue:
        if cpu < demand.cpu - 1e-6:
            state, reason = "capped", f"Its demand needs {demand.cpu:.1f} CPU. It stays at {cpu:.1f}: {_TOO_SMALL}."
        else:
            state, reason = "full", reason if (rb, ue) == (planned.rb, planned.ue) else "Its demand is met in full."
    elif rb != planned.rb or planned.ue not in (ue, min(ue, demand.ue)):  # spare UE slots make no difference
        share = reason if state == "capped" else f"It wants {demand.rb} RB and {demand.ue} UE."
        state, reason = "capped", f"{share} It stays at {rb} RB and {ue} UE: {_TOO_SMALL}."
    return Budget(planned.id, state, rb, cpu, ue, demand, reason)
