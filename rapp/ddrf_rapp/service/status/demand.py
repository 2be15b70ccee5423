"""What a site's eNBs want, whether or not they are being divided."""

import math
from collections.abc import Mapping

from ddrf_policies import Resources
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.view import SiteView
from ddrf_rapp.service.status.views import Amounts


def forecast_demands(view: SiteView) -> dict[str, Amounts]:
    """The likeliest load of each eNB that has reported, with its CPU."""
    demands = {}
    for name, enb in view.enbs.items():
        if enb.demand.load:
            rb, ue = enb.demand.load
            cpu = enb.demand.cost.of(rb, ue) - enb.demand.cost.idle * view.settings.slices.paid_by_others(name)
            demands[name] = Amounts(rb, cpu + enb.demand.extra_cpu, ue)
    return demands


def whole(demand: Amounts) -> Resources:
    """A demand, rounded up as a policy takes it."""
    return Resources(math.ceil(demand.rb or 0), demand.cpu or 0.0, math.ceil(demand.ue or 0))


def congested(view: SiteView, demands: Mapping[str, Amounts]) -> tuple[str, ...]:
    """The resources of which all want more than the site has, or those in the division more than is left for them."""
    division = view.decision.division if view.decision else None
    short = set(division.congested if division else ())
    if not (division and division.grant.admitted.all() and len(division.request.enbs.ids) == len(demands)):
        claims = [_claim(view, name, whole(demand)) for name, demand in demands.items()]
        totals = zip(Resources._fields, map(sum, zip(*claims, strict=True)), view.capacity, strict=False)
        short |= {name for name, total, capacity in totals if total > capacity + 1e-6}
        wanted = ((name, whole(demand)) for name, demand in demands.items())
        if any(left < 0 for left in Room(view.capacity, view.settings.slices).after(wanted).slices.prbs.values()):
            short.add("rb")
    return tuple(name for name in Resources._fields if name in short)


def _claim(view: SiteView, name: str, demand: Resources) -> tuple[float, float, float]:
    """What an eNB wants beyond its maximum takes nothing from the others."""
    rb, ue = map(min, (demand.rb, demand.ue), view.settings.of(name).maximum)
    return rb, demand.cpu if (rb, ue) == (demand.rb, demand.ue) else view.enbs[name].demand.cost.of(rb, ue), ue
