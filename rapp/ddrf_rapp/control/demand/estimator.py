"""Keeps each eNB's last report, and once a period turns the new ones into demands."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import MAX_AMOUNT
from ddrf_profiling import CpuModel
from ddrf_rapp.control.cpu_samples import RecentSamples
from ddrf_rapp.control.day import DailyPattern
from ddrf_rapp.control.demand.drift import next_drift
from ddrf_rapp.control.demand.forecast import ROWS, Forecast, Forecaster, Samples
from ddrf_rapp.control.demand.observation import Observation, is_above
from ddrf_rapp.control.demand.starvation import in_steps, next_surcharge
from ddrf_rapp.control.demand.use import Inference
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.standing import TAKING_PART, Standing
from ddrf_rapp.control.values import Demands, Models
from ddrf_rapp.control.view import DemandView

_HIGHEST_USUAL_MCS = 28
_COST_MARGIN = 0.5  # standard deviations, for an eNB that would starve if its MCS rose
_NO_INFERENCE = Inference()
_NO_REPORT = Report.model_construct(time=0.0, ue=0.0)
_NO_SAMPLE = (math.nan,) * ROWS


class Estimator:
    """`demands` is the result of the last `estimate`. `overuse` is the use of the eNBs whose limits do not hold."""

    def __init__(self, settings: LoopSettings, models: Models) -> None:
        self.models, self._settings = models, settings
        self.observations: dict[str, Observation] = {}
        self.samples = RecentSamples()
        self.pattern = DailyPattern()
        self._drifts: dict[str, float] = {}
        self._forecast: Forecaster = Forecast(self.pattern, follows=not settings.forecast)
        self._unread: set[str] = set()
        self._inferences: dict[str, Inference] = {}
        self._surcharges: dict[str, float] = {}
        self.overuse: dict[str, Resources] = {}
        self.demands = self.estimate({}, settings.capacity.amounts)

    def configure(self, settings: LoopSettings, models: Models) -> None:
        if settings.has_other_models(models, self.models):  # what was learnt of the old ones' errors no longer holds
            self._drifts.clear()
            self._surcharges.clear()
        if settings.forecast != self._settings.forecast:
            self._forecast = Forecast(self.pattern, follows=not settings.forecast)
            self._unread.update(self.observations)
        self.models, self._settings = models, settings

    def observe(self, name: str, report: Report, held: Resources | None, in_force: Resources | None) -> None:
        """Keep the report, with what the eNB held while it measured. A repeat is no new sample."""
        last = self.observations.get(name)
        if last and last.report.time == report.time and _load(last.report) == _load(report):
            self.observations[name] = last._replace(report=report)
            return
        above = held is not None and is_above(report.rb_used, held.rb)
        seen = self.observations[name] = Observation(
            report, held, in_force, (last.times_above if last else 0) + 1 if above else 0
        )
        self.overuse.pop(name, None)
        if use := seen.overuse:
            self.overuse[name] = use
        self._unread.add(name)

    def forget(self, name: str) -> None:
        for table in (self.observations, self.overuse, self._drifts, self._inferences, self._surcharges):
            table.pop(name, None)
        self._unread.discard(name)

    def estimate(self, standings: Mapping[str, Standing], capacity: Resources) -> Demands:
        ids, forecast = sorted(standings), self._forecast
        rows = [self._sample(name) if name in self._unread else _NO_SAMPLE for name in ids]
        samples = np.array(rows, dtype=float).reshape(-1, ROWS).T
        self._unread.clear()
        forecast.add(Samples(ids, samples, capacity))
        likely = forecast.predict()
        known = ~np.isnan(likely.connected)
        for column in np.flatnonzero(~known).tolist():
            # A stopped eNB cannot report, so at the highest MCS it might never be called back.
            mcs = 0 if standings[ids[column]] in TAKING_PART else _HIGHEST_USUAL_MCS
            likely.cost[:, column] = self.model_of(ids[column]).cost(mcs)
            likely.load[:, column] = likely.connected[column] = 0
            likely.scenarios.chance[0, column] = 1
        reports = [seen.report if (seen := self.observations.get(name)) else _NO_REPORT for name in ids]
        flags = [
            (standings[name] is Standing.REPORTING, r.starved, r.keeps_to_cpu)
            for name, r in zip(ids, reports, strict=True)
        ]
        reporting, starved, keeps_to_cpu = np.array(flags, dtype=bool).reshape(-1, 3).T
        cautious = np.minimum(likely.mean_cost + _COST_MARGIN * likely.cost_deviation * ~keeps_to_cpu, likely.peak_cost)
        self.demands = Demands(
            ids,
            likely.scenarios,
            known,
            likely.load,
            likely.cost,
            peak_cost=np.where(reporting, likely.peak_cost, likely.cost),
            cost_margin=np.where(known & reporting, cautious - likely.cost, 0.0),
            connected=likely.connected,
            steady=likely.steady | ~reporting,
            at_cap=(likely.at_cap | starved) & reporting,
            prbs=np.array([report.prbs or MAX_AMOUNT for report in reports], dtype=float),
            surcharge=in_steps(np.array([self._surcharges.get(name, 0.0) for name in ids])),
            keeps_to_cpu=keeps_to_cpu,
        )
        return self.demands

    def model_of(self, name: str) -> CpuModel:
        return self.models[self._settings.of(name).model or self._settings.model]

    def views(self, names: Iterable[str]) -> dict[str, DemandView]:
        """What is known of these eNBs' loads, for an operator."""
        demands = self.demands
        costs = dict(zip(demands.ids, (demands.cost * (1 + demands.surcharge)).T.tolist(), strict=True))
        columns = zip(demands.ids, demands.known.tolist(), *demands.load.tolist(), strict=True)
        loads = {name: (rb, ue) for name, known, rb, ue in columns if known}
        views = {}
        for name in names:
            seen = self.observations.get(name)
            model = self.model_of(name)
            cost = CpuCost(*costs[name]) if name in costs else model.cost(_HIGHEST_USUAL_MCS)
            report = seen.report if seen else None
            over_budget = seen is not None and seen.over_budget
            views[name] = DemandView(report, loads.get(name), cost, model, self._drifts.get(name), over_budget)
        return views

    def _sample(self, name: str) -> tuple[float, ...]:
        seen, model = self.observations[name], self.model_of(name)
        sample = seen.sample(name, model, self._inferences.get(name, _NO_INFERENCE))
        self._inferences[name] = sample.inference
        # A starved eNB's CPU is its quota, and says nothing of what its load costs.
        if (measured := sample.measured) and not seen.report.starved:
            self.samples.add(measured)
            expected = sample.cost.of(measured.rb, measured.ue) - model.margin
            self._drifts[name] = next_drift(self._drifts.get(name), measured.cpu, expected)
        if seen.report.starved or name in self._surcharges:
            self._surcharges[name] = next_surcharge(self._surcharges.get(name, 0.0), seen, sample)
        return (
            sample.rb,
            sample.ue,
            *sample.cost,
            sample.inference.at_cap,
            sample.inference.escalation,
            seen.report.time,
        )


def _load(report: Report) -> tuple[object, ...]:
    return report.rb, report.ue, report.mcs, report.rb_used, report.directed
