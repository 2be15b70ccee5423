"""Jitter must change few budgets, so the standing targets stay unless a new plan is clearly better for some eNB."""

from collections.abc import Mapping, Sequence

from ddrf_policies import Budget, Enb, Resources
from ddrf_policies.sites.model import NOTHING
from ddrf_rapp.control.holding import fits, room

_SLACK_RBS = 2
_SLACK_PART = 0.15


def worth_moving(
    standing: Mapping[str, Budget], planned: Mapping[str, Budget], enbs: Sequence[Enb], capacity: Resources
) -> bool:
    """Whether the standing targets leave one of `enbs` clearly worse off than the planned ones, or no longer fit."""
    if standing.keys() != planned.keys():
        return True
    for enb in enbs:
        old, new = standing[enb.id], planned[enb.id]
        rb, ue = min(new.rb, new.demand.rb), min(new.ue, new.demand.ue)
        slack = max(_SLACK_RBS, _SLACK_PART * rb)
        if (old.state == "suspended") != (new.state == "suspended"):
            return True
        if old.rb < rb - slack or old.ue < ue or old.cpu < min(new.cpu, enb.cost.of(max(rb - slack, 1), ue)) - 1e-6:
            return True
    return not fits(NOTHING, room(capacity, standing.values()))


def as_it_stands(target: Budget, planned: Budget) -> Budget:
    """A target that was not worth moving, described against the latest forecast."""
    name, state, rb, cpu, ue, _, _ = target
    demand = planned.demand
    if state == "suspended":
        return planned
    why = "the difference is too small to move budgets for"
    if rb >= demand.rb and ue >= demand.ue:
        if cpu >= demand.cpu - 1e-6:
            state, reason = (
                "full",
                planned.reason if (rb, ue) == (planned.rb, planned.ue) else "Its demand is met in full.",
            )
        else:
            state, reason = "capped", f"Its demand needs {demand.cpu:.1f} CPU. It stays at {cpu:.1f}: {why}."
    elif rb == planned.rb and planned.ue in (ue, min(ue, demand.ue)):  # spare UE slots make no difference
        state, reason = planned.state, planned.reason
    else:
        share = planned.reason if planned.state == "capped" else f"It wants {demand.rb} RB and {demand.ue} UE."
        state, reason = "capped", f"{share} It stays at {rb} RB and {ue} UE: {why}."
    return Budget(name, state, rb, cpu, ue, demand, reason)
