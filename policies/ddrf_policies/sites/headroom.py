"""Hand out what the demands leave, so that a budget survives a demand that was guessed too low."""

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.sites.claims import CPU_TOLERANCE, RB, UE, Claims, left_over
from ddrf_policies.sites.division import Division
from ddrf_policies.sites.filling import top_up
from ddrf_policies.sites.model import Resources

_BURSTS = ((1.3, 0, 0), (2.0, 1, 1))  # RB demand times this, plus so many RBs and UEs
_MOST_UNITS = 10_000  # beyond any cell, and it keeps the list of units short on a site with a huge capacity


def with_headroom(division: Division, connected: Floats) -> Floats:
    """Raise the running eNBs, each unit with its CPU and the lowest share first: to a small burst, to a large one,
    and then up to their maximums. CPU that buys no more units is shared out too, and covers a rise in MCS.

    `connected` is each eNB's number of UEs, of which its demand may count only those that send. The result has the
    rows rb, cpu and ue.
    """
    amounts, running, capacity = division.amounts, division.grant.admitted, division.capacity
    if not running.any():
        return amounts
    claims, units = division.claims.only(running), division.grant.units[:, running]
    # A baseline's CPU need not be what its units cost, and the difference stays where it is.
    claims = claims._replace(idle=amounts[1, running] - claims.load_cpu(units))
    all_of_it = np.minimum([[capacity.rb], [capacity.ue]], _MOST_UNITS)
    load = np.array([claims.demand[RB], connected[running]])
    bursts = [np.ceil(load * [[times], [1]] + [[rbs], [ues]]) for times, rbs, ues in _BURSTS]
    # An eNB with a maximum first rises in the same mix as the others, or its other resource would set its level.
    in_the_sites_mix = np.ceil(all_of_it * (claims.maximum / np.maximum(all_of_it, 1)).min(axis=0).clip(max=1))
    for wish in (*bursts, in_the_sites_mix, all_of_it):
        units = _raised(claims, capacity, units, wish)
    cpu = claims.cpu(units)
    spare = max(left_over(capacity, units, cpu).cpu, 0.0)
    cpu += np.floor(spare * claims.weight / claims.weight.sum() * 10) / 10
    amounts[:, running] = units[RB], cpu.round(9), units[UE]
    return amounts


def _raised(claims: Claims, capacity: Resources, units: Floats, wish: Floats) -> Floats:
    demand = np.maximum(np.minimum(wish, claims.maximum), units)
    left = left_over(capacity, units, claims.cpu(units))
    fits = (demand > units) & (claims.unit_cpu <= left.cpu + CPU_TOLERANCE) & [[left.rb > 0], [left.ue > 0]]
    return top_up(claims._replace(load=demand, demand=demand), capacity, units) if fits.any() else units
