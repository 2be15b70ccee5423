"""What a site's eNBs want, whether or not they are being divided."""

import math
from collections.abc import Mapping
from itertools import compress

from ddrf_policies import Resources
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.service.status.views import Amounts


def forecast_demands(controller: Controller) -> dict[str, Amounts]:
    demands, members = controller.estimator.demands, controller.roster.members
    cpu = (demands.cost[0] + (demands.cost[1:] * demands.load).sum(axis=0)) * (1 + demands.surcharge)
    amounts = map(Amounts, demands.load[0].tolist(), cpu.tolist(), demands.load[1].tolist())
    known = compress(zip(demands.ids, amounts, strict=True), demands.known)
    return {name: each for name, each in known if name in members}


def whole(demand: Amounts) -> Resources:
    return Resources(math.ceil(demand.rb or 0), demand.cpu or 0.0, math.ceil(demand.ue or 0))


def congested(controller: Controller, demands: Mapping[str, Amounts]) -> tuple[str, ...]:
    """The resources of which all want more than the site has, or those in the division more than is left for them."""
    plan = controller.planner.plan
    short = set(plan.division.congested if plan else ())
    if not (plan and plan.division.grant.admitted.all() and len(plan.division.enbs.ids) == len(demands)):
        claims = [_claim(controller, name, whole(demand)) for name, demand in demands.items()]
        totals = zip(Resources._fields, map(sum, zip(*claims, strict=True)), controller.planner.capacity, strict=False)
        short |= {name for name, total, capacity in totals if total > capacity + 1e-6}
    return tuple(name for name in Resources._fields if name in short)


def _claim(controller: Controller, name: str, demand: Resources) -> tuple[float, float, float]:
    """What an eNB wants beyond its maximum takes nothing from the others."""
    rb, ue = map(min, (demand.rb, demand.ue), controller.settings.of(name).maximum)
    return rb, demand.cpu if (rb, ue) == (demand.rb, demand.ue) else controller.estimator.cost_of(name).of(rb, ue), ue
