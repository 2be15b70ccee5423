"""From the period that a site has just ended to its demands in the next."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import MAX_AMOUNT, RB, UE, Carriers, Floats, is_limited
from ddrf_rapp.control.demand.calibration import corrected
from ddrf_rapp.control.demand.costs import DEVIATIONS, CostHistory, Costs
from ddrf_rapp.control.demand.forecaster import Forecaster, Prediction, Samples
from ddrf_rapp.control.demand.observed import Observed
from ddrf_rapp.control.demand.seen import Seen, seen_of
from ddrf_rapp.control.demand.tables import or_zero
from ddrf_rapp.control.losses import Shortfall, shortfall_of
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.standing import TAKING_PART, Standing
from ddrf_rapp.control.values import Demands
from ddrf_rapp.control.week import WeeklyLoads

HIGHEST_USUAL_MCS = 28

_FORETOLD = 0.1  # a forecast that is so far from a steady load knows something that the load does not show
_CLEAR_OF_CONGESTION = 0.95  # of what a carrier has left, since the scenarios spread around a guess


class Period(NamedTuple):
    """A period that a site has ended, with what the site remembers of earlier ones. The lists follow `ids`."""

    settings: LoopSettings
    capacity: Resources
    ids: Sequence[str]
    enbs: list[Observed]
    standings: list[Standing]
    fresh: list[bool]  # it has had a sample in this period
    forecaster: Forecaster
    costs: CostHistory
    week: WeeklyLoads


class Estimate(NamedTuple):
    """What a site's eNBs will want in the next period, and what they went without in the last."""

    demands: Demands
    shortfall: Shortfall


def estimate(period: Period) -> Estimate:
    """Learn from a period, and forecast the next."""
    seen = seen_of(period.enbs, period.standings, period.fresh)
    period.forecaster.add(_samples(period, seen))
    period.costs.add(np.where(seen.fresh, seen.cost, np.nan))
    demands = _demands(period, seen, period.forecaster.predict(), period.costs.predict())
    return Estimate(demands, shortfall_of(demands, seen.served, seen.reporting, seen.stopped))


def _samples(period: Period, seen: Seen) -> Samples:
    most = np.empty(seen.load.shape)
    most[RB] = np.minimum(seen.prbs, period.capacity.rb)
    most[UE] = period.capacity.ue
    cells = np.where(seen.prbs < MAX_AMOUNT, seen.prbs, period.capacity.rb)
    if period.settings.slices.cell_of:
        cells = _uncontested(period, cells, seen.load[RB])
    return Samples(
        ids=period.ids,
        time=np.where(seen.fresh, seen.time, np.nan),
        load=np.where(seen.fresh, seen.load, np.nan),
        capped=seen.capped & seen.fresh,
        overloading=seen.starved & period.settings.shared_cpu,
        most=most,
        ceiling=cells / seen.filling_part,
        week=period.week,
    )


def _uncontested(period: Period, prbs: Floats, rbs: Floats) -> Floats:
    """What each eNB's cell has for it. A mere guess must not congest a carrier, for that cuts the slice's share."""
    carriers = Carriers.of([period.settings.slices.cell_of.get(name) for name in period.ids], prbs)
    wanted = np.maximum(np.ceil(rbs), 1)
    left = prbs - (carriers.total(wanted) - wanted)
    slices = carriers.total(np.ones(len(prbs)))
    return np.where((slices > 1) & (left > wanted), _CLEAR_OF_CONGESTION * left, prbs)


def _demands(period: Period, seen: Seen, prediction: Prediction, costs: Costs) -> Demands:
    """The loads and costs to budget for, and the margins around them."""
    enbs = period.enbs
    shared_cpu = period.settings.shared_cpu
    load, scenarios = prediction
    last = seen.load
    # A steady load is taken exactly as it stands, unless the time of day foretells a change.
    steady = seen.unchanged & (abs(load - last) <= 1 + _FORETOLD * last).all(axis=0)
    steady |= ~seen.reporting  # a forecast that no report will correct could keep a stopped eNB out for ever
    load = np.where(steady, last, load) * seen.known
    steady |= not period.settings.forecast
    certain_cost = steady | seen.same_cost & (load[UE] == last[UE])
    cost = np.where(steady & ~np.isnan(seen.cost), seen.cost, costs.likeliest)
    for column in np.isnan(cost[0]).nonzero()[0].tolist():
        # A stopped eNB cannot report, so at the highest MCS it might never be called back.
        stopped = not seen.known[column] and period.standings[column] in TAKING_PART
        cost[:, column] = enbs[column].profile.model.cost(0 if stopped else HIGHEST_USUAL_MCS)
    peak_cost = np.where(seen.reporting, np.fmax(costs.peak, cost), cost)
    cost, peak_cost, cautious = (corrected(each, seen.correction) for each in (cost, peak_cost, costs.cautious))
    cost_margin = np.where(certain_cost | seen.keeps_to_cpu, 0.0, or_zero(cautious - cost))
    ue_margin = np.zeros(len(enbs))
    deviation = np.zeros(cost.shape)
    if shared_cpu:
        deviation = or_zero(costs.deviation) * ~certain_cost * abs(seen.correction[0])
        deviation[0] = np.sqrt(deviation[0] ** 2 + seen.variance)
    if not is_limited(period.capacity.ue):
        ue_margin = DEVIATIONS * np.sqrt(scenarios.mean((scenarios.load[UE] - load[UE]) ** 2)) * ~certain_cost
    rbs, ues = np.ceil(load)
    extra_cpu = np.zeros(len(enbs)) if shared_cpu else seen.extra_cpu
    cpu = cost[0] * (1 - seen.paid_by_others) + cost[1] * rbs + cost[2] * ues + extra_cpu
    return Demands(
        [enb.name for enb in enbs],
        scenarios,
        seen.known,
        seen.reporting,
        load,
        np.where(seen.capped | seen.starved, np.maximum(seen.uncapped_rb, last[RB]), load[RB]),
        cost,
        wanted=np.array((rbs, cpu.round(9), ues)),
        peak_cost=peak_cost,
        cost_margin=cost_margin,
        cost_deviation=deviation,
        ue_margin=ue_margin,
        steady=steady,
        at_cap=(seen.capped | seen.starved) & seen.reporting,
        prbs=seen.prbs,
        extra_cpu=extra_cpu,
        keeps_to_cpu=seen.keeps_to_cpu,
    )
