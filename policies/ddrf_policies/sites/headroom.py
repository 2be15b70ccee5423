"""Hand out what the demands leave, so that a budget survives a demand that was guessed too low."""

from collections.abc import Mapping, Sequence

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, Claims, claims_of, left_over
from ddrf_policies.sites.filling import top_up
from ddrf_policies.sites.model import Budget, Resources, Site

_BURSTS = ((1.3, 0, 0), (2.0, 1, 1))  # RB demand times this, plus so many RBs and UEs
_MOST_UNITS = 10_000  # beyond any cell, and it keeps the list of units short on a site with a huge capacity


def with_headroom(site: Site, budgets: Sequence[Budget], connected: Mapping[str, float]) -> list[Budget]:
    """Raise the running eNBs, each unit with its CPU and the lowest share first: to a small burst, to a large one,
    and then up to their maximums. CPU that buys no more units is shared out too, and covers a rise in MCS.

    `connected` is each eNB's number of UEs, of which its demand may count only those that send.
    """
    by_id = {budget.id: budget for budget in budgets}
    claims, enbs = claims_of(site._replace(enbs=[e for e in site.enbs if by_id[e.id].state != "suspended"]))
    if not enbs:
        return list(budgets)
    given = np.array([by_id[enb.id].amounts for enb in enbs], dtype=float).T
    units, cpu = given[[0, 2]], given[1]
    # A baseline's CPU need not be what its units cost, and the difference stays where it is.
    claims = claims._replace(idle=cpu - claims.load_cpu(units))
    all_of_it = np.minimum([[site.capacity.rb], [site.capacity.ue]], _MOST_UNITS)
    load = np.array([claims.demand[RB], [connected.get(enb.id, enb.ue) for enb in enbs]])
    bursts = [np.ceil(load * [[times], [1]] + [[rbs], [ues]]) for times, rbs, ues in _BURSTS]
    # An eNB with a maximum first rises in the same mix as the others, or its other resource would set its level.
    in_the_sites_mix = np.ceil(all_of_it * (claims.maximum / np.maximum(all_of_it, 1)).min(axis=0).clip(max=1))
    for wish in (*bursts, in_the_sites_mix, all_of_it):
        units = _raised(claims, site.capacity, units, wish)
    cpu = claims.cpu(units)
    spare = max(left_over(site.capacity, units, cpu).cpu, 0.0)
    cpu += np.floor(spare * claims.weight / claims.weight.sum() * 10) / 10
    for enb, rb, ue, amount in zip(enbs, *units.astype(int).tolist(), cpu.round(9).tolist(), strict=True):
        by_id[enb.id] = _amended(by_id[enb.id], rb, amount, ue)
    return list(by_id.values())


def _raised(claims: Claims, capacity: Resources, units: Floats, wish: Floats) -> Floats:
    demand = np.maximum(np.minimum(wish, claims.maximum), units)
    left = left_over(capacity, units, claims.cpu(units))
    fits = (demand > units) & (claims.unit_cpu <= left.cpu + CPU_TOLERANCE) & [[left.rb > 0], [left.ue > 0]]
    return top_up(claims._replace(demand=demand), capacity, units) if fits.any() else units


def _amended(budget: Budget, rb: int, cpu: float, ue: int) -> Budget:
    demand, state, reason = budget.demand, budget.state, budget.reason
    if state == "capped" and rb >= demand.rb and ue >= demand.ue and cpu >= demand.cpu:
        state, reason = "full", "Its demand is met in full."
    if extra := [f"{more} {name}" for more, name in ((rb - budget.rb, "RB"), (ue - budget.ue, "UE")) if more]:
        reason += f" Headroom adds {' and '.join(extra)}."
    return Budget(budget.id, state, rb, cpu, ue, demand, reason)
