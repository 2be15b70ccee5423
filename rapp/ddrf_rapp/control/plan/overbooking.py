"""Where DUs share their cores, raise their RB caps beyond what the CPU covers, as far as the risk allows.

CPU that one DU leaves is there for the others at once, and cells are seldom all at their caps together. So every cell
is raised to the cap that one common level of CPU buys. A quiet cell is then far below its cap, and hides no demand.
"""

from statistics import NormalDist

import numpy as np

from ddrf_policies.internal import MAX_AMOUNT, RB, UE, Amounts, Division, Floats, with_headroom
from ddrf_rapp.control.values import Demands

_LEVELS = 12  # that are tried in each of two rounds, the second between two of the first


def overbooked(division: Division, strict: Amounts, demands: Demands, risk: float) -> Amounts:
    """The `strict` budgets with the highest RB caps at which an overload is no likelier than `risk`.

    Their CPU stays as it is: each eNB's share of the cores, which nothing enforces.
    """
    claims = division.request.claims
    whole = with_headroom(division, cpu_limit=MAX_AMOUNT)  # what only the cells limit
    most = np.maximum(whole.rb, strict.rb)
    if are_safe(most[None], division, demands, risk)[0]:
        return Amounts(most, strict.cpu, np.maximum(whole.ue, strict.ue))
    rbs_per_cpu = claims.weight / np.maximum(claims.unit_cpu[RB], 1e-9)
    low = 0.0
    high = float((most / rbs_per_cpu).max())
    caps = strict.rb
    for _ in range(2):
        levels = np.linspace(low, high, _LEVELS + 1)
        tried = np.clip(np.floor(levels[:, None] * rbs_per_cpu), strict.rb, most)
        highest = max(int(np.argmin([*are_safe(tried, division, demands, risk), False])) - 1, 0)
        caps = tried[highest]
        low = levels[highest]
        high = levels[min(highest + 1, _LEVELS)]
    return strict._replace(rb=caps)


def are_safe(caps: Floats, division: Division, demands: Demands, risk: float) -> list[bool]:
    """For each row of RB caps, whether the site's expected CPU, with a margin for this risk, fits."""
    request = division.request
    running = division.grant.admitted
    scenarios = demands.scenarios
    idle, per_rb, per_ue = demands.cost * running
    claims = request.claims
    # What no cap can cut: idle CPU as the slices of a cell share it, and the CPU of the UEs.
    # The DUs do not all use their models' margins at once, so those count in the deviation instead.
    paid = idle + demands.cpu_bias * running
    if claims.carriers:
        paid = claims.carriers.idle_shares(paid, running)
    rbs = np.minimum(scenarios.load[RB], caps[:, None])
    # A scenario is the same moment's error for every eNB, so cells that rise together count as such.
    total = paid @ running + rbs @ per_rb + scenarios.load[UE] @ per_ue
    chance = scenarios.chance.mean(axis=1)
    mean = total @ chance
    variance = (total - mean[:, None]) ** 2 @ chance
    from_mcs = (demands.cost_deviation[0] + scenarios.mean(rbs) * demands.cost_deviation[1]) * running
    deviation = np.sqrt(variance + (from_mcs**2).sum(axis=1))
    return list(mean + NormalDist().inv_cdf(1 - risk) * deviation <= request.capacity.cpu + 1e-6)
