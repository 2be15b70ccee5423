"""Reads each report as it comes, and once a period turns the readings into demands."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import MAX_AMOUNT, RB, UE, Carriers, Floats, is_limited, table_of
from ddrf_profiling import CpuModel
from ddrf_rapp.control.cpu_samples import RecentSamples
from ddrf_rapp.control.demand.blend import Blend
from ddrf_rapp.control.demand.costs import DEVIATIONS, CostHistory
from ddrf_rapp.control.demand.excess import updated
from ddrf_rapp.control.demand.forecaster import Forecaster, LastLoad, Samples, or_zero
from ddrf_rapp.control.demand.observed import Observed, Profile
from ddrf_rapp.control.demand.overloads import Overloads
from ddrf_rapp.control.demand.reading import Reading, is_over_budget, read
from ddrf_rapp.control.demand.seen import seen_of
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.standing import TAKING_PART, Standing
from ddrf_rapp.control.values import Demands, Models
from ddrf_rapp.control.view import DemandView
from ddrf_rapp.control.week import WeeklyLoads

_HIGHEST_USUAL_MCS = 28
_FORETOLD = 0.1  # a forecast that is so far from a steady load knows something that the load does not show
_CLEAR_OF_CONGESTION = 0.95  # of what a carrier has left, since the scenarios spread around a guess


class Estimator:
    """Turns a site's reports into its demands.

    `demands` has the likeliest loads of the last `estimate`. `overuse` is the use of the eNBs whose limits do not hold.
    """

    def __init__(self, settings: LoopSettings, models: Models) -> None:
        self.samples = RecentSamples()
        self.week = WeeklyLoads()
        self.overloads = Overloads()
        self.overuse: dict[str, Resources] = {}
        self._settings = settings
        self._models = models
        self._enbs: dict[str, Observed] = {}
        self._costs = CostHistory()
        self._forecaster = self._new_forecaster()
        self.demands = self.estimate({}, settings.capacity.amounts).likeliest()

    def configure(self, settings: LoopSettings, models: Models) -> None:
        """Take new settings and models. What was learnt of an old model's errors does not hold for a new one."""
        remodelled = settings.has_other_models(models, self._models)
        switched = settings.forecast != self._settings.forecast
        self._settings = settings
        self._models = models
        if switched:
            self._forecaster = self._new_forecaster()
        for name, enb in self._enbs.items():
            enb.profile = self._profile(name)
            enb.excess = None if remodelled else enb.excess
            enb.unread = enb.unread or switched  # the new forecaster starts from the last samples

    def is_repeat(self, name: str, report: Report) -> bool:
        """Whether a report only repeats the last one's load, as an acknowledgement does. It then replaces that."""
        enb = self._enbs.get(name)
        if enb and enb.report.time == report.time and _load(enb.report) == _load(report):
            enb.report = report
            return True
        return False

    def observe(
        self,
        name: str,
        report: Report,
        held: Resources | None,
        in_force: Resources | None,
        is_stopped: Callable[[str], bool],
    ) -> None:
        """Read a report against the limits that the eNB had while it measured."""
        enb = self._observed(name)
        model = enb.profile.model
        paid_by_others = self._settings.slices.paid_by_others(name, is_stopped)
        # With our own copy of its id, or each of its CPU samples would keep another.
        reading, measured = read(enb.name, report, model, held, in_force, paid_by_others)
        self._enbs[name] = enb
        enb.add(report, held, reading, alone=not self._settings.forecast)
        enb.served.add(report, reading, in_force, paid_by_others)
        self.overuse.pop(name, None)
        if use := enb.overuse:
            self.overuse[name] = use
        if measured and not report.starved:  # a starved eNB's CPU is its quota, and not what its load costs
            self.samples.add(measured)
        # On shared cores, it is the site that starves an eNB, and no fault of that eNB's model.
        if reading.cost and (not self._settings.overbooks if report.starved else measured or enb.excess):
            rb, ue = (measured.rb, measured.ue) if measured else _attempted(report, reading, in_force)
            expected = reading.cost.of(rb, ue) - model.margin - (reading.cost.idle - model.margin) * paid_by_others
            enb.excess = updated(enb.excess, report, expected, model.margin, in_force)

    def forget(self, name: str) -> None:
        """Drop an eNB that has left."""
        self._enbs.pop(name, None)
        self.overuse.pop(name, None)
        self.overloads.forget(name)

    def estimate(self, standings: Mapping[str, Standing], capacity: Resources) -> Demands:
        """End the period, and forecast the next."""
        ids = sorted(standings)
        enbs = list(map(self._observed, ids))
        fresh = np.array([enb.close() for enb in enbs], dtype=bool)
        reporting = np.array([standings[name] is Standing.REPORTING for name in ids], dtype=bool)
        for name in compress(ids, (~reporting).tolist()):
            self._note_absence(name, standings[name])
        seen = seen_of(enbs)
        last = seen.load
        known = seen.known

        time = np.where(fresh, seen.time, np.nan)
        most = np.array((np.minimum(seen.prbs, capacity.rb), np.full(len(ids), capacity.ue)))
        cell = np.where(seen.prbs < MAX_AMOUNT, seen.prbs, capacity.rb)
        ceiling = self._uncontested(ids, cell, last[RB]) / seen.filling_part
        self._forecaster.add(Samples(ids, time, np.where(fresh, last, np.nan), seen.capped & fresh, most, ceiling))
        self._costs.add(ids, np.where(fresh, seen.cost, np.nan))
        load, scenarios = self._forecaster.predict()
        costs = self._costs.predict()

        # A steady load is taken exactly as it stands, unless the time of day foretells a change.
        steady = seen.unchanged & (abs(load - last) <= 1 + _FORETOLD * last).all(axis=0)
        steady |= ~reporting  # a forecast that no report will correct could keep a stopped eNB out for ever
        load = np.where(steady, last, load) * known
        steady |= not self._settings.forecast
        certain_cost = steady | seen.same_cost & (load[UE] == last[UE])
        cost = np.where(steady & ~np.isnan(seen.cost), seen.cost, costs.likeliest)
        for column in np.isnan(cost[0]).nonzero()[0].tolist():
            # A stopped eNB cannot report, so at the highest MCS it might never be called back.
            stopped = not known[column] and standings[ids[column]] in TAKING_PART
            cost[:, column] = enbs[column].profile.model.cost(0 if stopped else _HIGHEST_USUAL_MCS)
        peak_cost = np.where(reporting, np.fmax(costs.peak, cost), cost)
        cost_margin = np.where(certain_cost | seen.keeps_to_cpu, 0.0, or_zero(costs.cautious - cost))
        unused = ue_margin = np.zeros(len(ids))
        deviation = np.zeros(cost.shape)
        if self._settings.overbooks:
            deviation = or_zero(costs.deviation) * ~certain_cost
            deviation[0] = np.sqrt(deviation[0] ** 2 + seen.variance)
            # Idle CPU that an eNB does not really use is a margin like any other, and suspends nobody.
            unused = np.clip(seen.margin - seen.drift, 0, cost[0])
            cost[0] -= unused
            peak_cost[0] -= unused
        if not is_limited(capacity.ue):
            ue_margin = DEVIATIONS * np.sqrt(scenarios.mean((scenarios.load[UE] - load[UE]) ** 2)) * ~certain_cost
        rbs, ues = np.ceil(load)
        cpu = cost[0] * (1 - seen.paid_by_others) + cost[1] * rbs + cost[2] * ues + seen.extra_cpu
        demands = Demands(
            ids,
            scenarios,
            known,
            load,
            cost,
            wanted=np.array((rbs, cpu.round(9), ues)),
            peak_cost=peak_cost,
            cost_margin=cost_margin,
            cost_deviation=deviation,
            ue_margin=ue_margin,
            steady=steady,
            at_cap=(seen.capped | seen.starved) & reporting,
            prbs=seen.prbs,
            extra_cpu=seen.extra_cpu,
            unused_cpu=unused,
            cpu_bias=seen.drift - seen.margin + unused,
            keeps_to_cpu=seen.keeps_to_cpu,
        )
        self.demands = demands.likeliest()
        return demands

    def served(self) -> Floats:
        """What each eNB of the last estimate wanted and carried in its last period, with the rows of `Served.mean`."""
        return table_of([self._observed(name).served.mean for name in self.demands.ids], 4)

    def reports(self, names: Iterable[str]) -> dict[str, Report]:
        """The last report of each of these eNBs that has made one."""
        return {name: self._enbs[name].report for name in names if name in self._enbs}

    def demands_of(self, standings: Mapping[str, Standing], capacity: Resources) -> Demands:
        """The last estimate for the present members, with no load for those that it lacks. Nothing changes."""
        known = self.demands.only(np.flatnonzero([name in standings for name in self.demands.ids]))
        if not (new := {name: standing for name, standing in standings.items() if name not in known.ids}):
            return known
        return known.beside(Estimator(self._settings, self._models).estimate(new, capacity).likeliest())

    def model_of(self, name: str) -> CpuModel:
        """The CPU model that holds for an eNB."""
        return self._models[self._settings.of(name).model or self._settings.model]

    def views(self, names: Iterable[str]) -> dict[str, DemandView]:
        """What is known of these eNBs' loads, for an operator."""
        demands = self.demands
        columns = zip(demands.ids, demands.known.tolist(), *demands.load.tolist(), strict=True)
        loads = {name: (rb, ue) for name, known, rb, ue in columns if known}
        costs = dict(zip(demands.ids, demands.cost.T.tolist(), strict=True))
        wanted = demands.by_enb()
        views = {}
        for name in names:
            enb = self._observed(name)
            model = enb.profile.model
            views[name] = DemandView(
                report=enb.report if enb.is_known else None,
                load=loads.get(name),
                wanted=wanted.get(name),
                cost=CpuCost(*costs[name]) if name in costs else model.cost(_HIGHEST_USUAL_MCS),
                extra_cpu=enb.excess.extra_cpu(model.margin) if enb.excess else 0.0,
                prbs=enb.prbs,
                model=model,
                drift=enb.excess.mean if enb.excess else None,
                over_budget=is_over_budget(enb.report, enb.held),
            )
        return views

    def _note_absence(self, name: str, standing: Standing) -> None:
        self.overloads.forget(name)
        if standing is not Standing.SILENT:  # only a silent eNB may still be using what it last reported
            self.overuse.pop(name, None)
        if (enb := self._enbs.get(name)) and standing is Standing.SILENT:
            enb.is_silent = True
        elif enb and standing is Standing.STOPPED:
            enb.stop()

    def _uncontested(self, ids: Sequence[str], prbs: Floats, rbs: Floats) -> Floats:
        """What each eNB's cell has for it. A mere guess must not congest a carrier, for that cuts the slice's share."""
        if not (cell_of := self._settings.slices.cell_of):
            return prbs
        carriers = Carriers.of([cell_of.get(name) for name in ids], prbs)
        wanted = np.maximum(np.ceil(rbs), 1)
        left = prbs - (carriers.total(wanted) - wanted)
        slices = carriers.total(np.ones(len(ids)))
        return np.where((slices > 1) & (left > wanted), _CLEAR_OF_CONGESTION * left, prbs)

    def _observed(self, name: str) -> Observed:
        return self._enbs.get(name) or Observed(name, self._profile(name))

    def _profile(self, name: str) -> Profile:
        return Profile(self.model_of(name), self._settings.of(name).prbs, self._settings.slices.paid_by_others(name))

    def _new_forecaster(self) -> Forecaster:
        return Blend(self.week) if self._settings.forecast else LastLoad()


def _attempted(report: Report, reading: Reading, budget: Resources | None) -> tuple[float, float]:
    """The RBs and UEs that a starved eNB may have tried to serve. What it carried is less, for that very reason."""
    if budget is None:
        return reading.rb, report.ue
    return budget.rb if report.rb is None else min(report.rb, budget.rb), min(report.ue, budget.ue)


def _load(report: Report) -> tuple[object, ...]:
    return report.rb, report.ue, report.mcs, report.rb_used, report.directed
