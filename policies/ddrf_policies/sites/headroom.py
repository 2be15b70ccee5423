"""Hand out what a policy's answer leaves, so that a budget survives a demand that was guessed too low."""

from collections.abc import Sequence

import numpy as np

from ddrf_policies.arrays import Floats, Mask
from ddrf_policies.sites.filling import Ranks, top_up
from ddrf_policies.sites.granting import Stock
from ddrf_policies.sites.model import CPU_TOLERANCE, RB, UE, ResourceArrays, Resources, is_limited
from ddrf_policies.sites.request import Claims, Division, Scenarios, left_over

_MOST_UNITS = 10_000  # beyond any cell, and it keeps the list of units short on a site with a huge capacity


def with_headroom(division: Division, cpu_limit: float | None = None, first: Sequence[Floats] = ()) -> ResourceArrays:
    """Raise the running eNBs, each unit with its CPU and the lowest share first.

    They rise up to their maximums. CPU that buys no more units is shared out too, and covers a rise in MCS.
    `cpu_limit` stands for the site's CPU. `first` are RBs and UEs to which they rise before that, in turn.
    """
    granted = division.grant.amounts
    running = division.grant.admitted
    capacity = division.request.capacity._replace(cpu=cpu_limit or division.request.capacity.cpu)
    if not running.any():
        return granted
    claims = division.request.claims.only(running)
    units = granted.units().compress(running, axis=1)
    # A baseline's CPU need not be what its units cost, and the difference stays where it is.
    claims = claims._replace(idle=granted.cpu[running] - claims.load_cpu(units))
    cpu = claims.cpu(units)
    left = left_over(capacity, units, cpu)
    wishes = [*(each[:, running] for each in first), *_wishes(claims, capacity)]
    for wish in wishes if left.rb > 0 or left.ue > 0 else ():
        demand = np.maximum(np.minimum(wish, claims.maximum), units)
        fits = (demand > units) & (claims.unit_cpu <= left.cpu + CPU_TOLERANCE) & [[left.rb > 0], [left.ue > 0]]
        if fits.any():
            units = top_up(claims._replace(load=demand, demand=demand), capacity, units)
            cpu = claims.cpu(units)
            left = left_over(capacity, units, cpu)
    cpu += np.floor(max(left.cpu, 0.0) * claims.weight / claims.weight.sum() * 10) / 10
    return _replaced(granted, running, Resources(units[RB], cpu.round(9), units[UE]))


def with_ceilings(
    division: Division, amounts: ResourceArrays, scenarios: Scenarios, keeps_to_cpu: Mask
) -> ResourceArrays:
    """Add the RBs and UE slots that are left when CPU has run out.

    They go to the eNBs that keep to their CPU by themselves, which can then choose their mix when the traffic comes.
    Any other eNB would starve.
    """
    running = division.grant.admitted
    capacity = division.request.capacity
    if not (keeps_to_cpu & running).any():
        return amounts
    left = left_over(capacity, amounts.units(), amounts.cpu)
    if not ((left.rb or left.ue) and scenarios.can_be_ranked(capacity)):
        return amounts
    units = amounts.units()[:, running]
    claims = division.request.claims.only(running)
    ranks = Ranks(claims, scenarios.only(running), capacity)
    stock = Stock(units, np.zeros_like(units), left._replace(cpu=0.0), claims.carriers)
    for row, ranked in ((UE, ranks.ues), (RB, ranks.rbs)):
        listed = ranked(stock.units)
        stock.grant(row, listed.only(keeps_to_cpu[running][listed.owner]))
    return _replaced(amounts, running, Resources(stock.units[RB], amounts.cpu[running], stock.units[UE]))


def _wishes(claims: Claims, capacity: Resources) -> list[Floats]:
    """The RBs and UEs towards which the eNBs rise, in turn."""
    all_of_it = np.minimum([[capacity.rb], [capacity.ue]], _MOST_UNITS)
    if not is_limited(capacity.ue):
        return [all_of_it]
    # An eNB with a maximum first rises in the same mix as the others, or its other resource would set its level.
    part_allowed = (claims.maximum / np.maximum(all_of_it, 1)).min(axis=0).clip(max=1)
    return [np.ceil(all_of_it * part_allowed), all_of_it]


def _replaced(amounts: ResourceArrays, chosen: Mask, theirs: ResourceArrays) -> ResourceArrays:
    """A copy of `amounts` in which the chosen eNBs have `theirs`."""
    if chosen.all():
        return theirs
    table = np.array(amounts)
    table[:, chosen] = theirs
    return Resources(*table)
