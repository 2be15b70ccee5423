"""One known demand under one policy, as `ddrf compare` runs a site file."""

import numpy as np

from ddrf_policies import InputError, Site
from ddrf_policies.internal import (
    UNLIMITED,
    PolicyFunction,
    divide,
    is_limited,
    own_site_policy,
    request_of,
    site_policy,
)
from ddrf_rapp.simulation.baselines import BASELINES, PLANNED
from ddrf_simulator import Trace
from ddrf_simulator.internal import Cell, Outcome, carried_rbs, planned_split


def run_once(site: Site, policy: str | PolicyFunction) -> Outcome:
    """Divide a site, and carry its demand as a trace of one step. It has costs and no MCS, so its bits are unknown."""
    request = request_of(site)
    enbs = request.enbs.enbs()
    if carriers := request.enbs.carriers:
        idle = carriers.idle_shares(request.enbs.cost[0], np.ones(len(enbs), dtype=bool)).tolist()
        enbs = [enb._replace(cost=enb.cost._replace(idle=part)) for enb, part in zip(enbs, idle, strict=True)]
    rb, ue = request.enbs.load
    fallback = None
    if policy == PLANNED:
        cells = [Cell(enb.cell or enb.id, enb.prbs) if enb.prbs is not None else None for enb in enbs]
        amounts = planned_split(rb, ue, [enb.cost for enb in enbs], request.capacity, cells)
    elif policy in BASELINES:
        raise InputError(f"{policy} needs a trace")
    else:
        entry = site_policy(policy) if isinstance(policy, str) else own_site_policy(policy, request.enbs.ids)
        division = divide(request, entry)
        amounts = division.grant.amounts.each()
        fallback = division.fallback
    limits = amounts if is_limited(request.capacity.ue) else [each._replace(ue=UNLIMITED) for each in amounts]
    order = [request.enbs.ids.index(enb.id) for enb in site.enbs]
    loads = (each[None, order] for each in (rb, ue, np.full_like(rb, np.nan)))
    outcome = Outcome(Trace(["0"], [enb.id for enb in site.enbs], *loads))
    outcome.fallbacks = int(bool(fallback))
    outcome.carried[0] = carried_rbs(Site(request.capacity, enbs), limits)[order]
    outcome.budgets[0] = np.array(amounts)[order]
    return outcome
