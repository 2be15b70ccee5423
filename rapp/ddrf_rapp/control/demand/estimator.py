"""Keeps each eNB's last report, and once a period turns the new ones into demands."""

import math
from collections.abc import Mapping

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_policies.internal import MAX_AMOUNT
from ddrf_profiling import CpuModel
from ddrf_rapp.control.demand.drift import Drift
from ddrf_rapp.control.demand.forecast import ROWS, Forecast
from ddrf_rapp.control.demand.observation import Observation, is_above
from ddrf_rapp.control.demand.starvation import in_steps, next_surcharge
from ddrf_rapp.control.demand.use import Inference
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.roster import TAKING_PART, Standing
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.values import Demands, Models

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
        self.drift = Drift()
        self._forecast = Forecast()
        self.pattern = self._forecast.pattern
        self._unread: set[str] = set()
        self._inferences: dict[str, Inference] = {}
        self._surcharges: dict[str, float] = {}
        self.overuse: dict[str, Resources] = {}
        self.demands = self.estimate({}, settings.capacity.amounts)

    def configure(self, settings: LoopSettings, models: Models) -> None:
        if self.differs(settings, models):  # what was learnt of the old model's errors does not hold for a new one
            self.drift.by_enb.clear()
            self._surcharges.clear()
        self.models, self._settings = models, settings

    def differs(self, settings: LoopSettings, models: Models) -> bool:
        return any(self.models.get(path) != models[path] for path in settings.model_paths)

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
        for table in (self.observations, self.overuse, self.drift.by_enb, self._inferences, self._surcharges):
            table.pop(name, None)
        self._unread.discard(name)
        self._forecast.align([each for each in self._forecast.ids if each != name])

    def estimate(self, standings: Mapping[str, Standing], capacity: Resources) -> Demands:
        ids, forecast = sorted(standings), self._forecast
        rows = [self._sample(name) if name in self._unread else _NO_SAMPLE for name in ids]
        samples = np.array(rows, dtype=float).reshape(-1, ROWS).T
        self._unread.clear()
        forecast.align(ids)
        forecast.add(samples, capacity) if self._settings.forecast else forecast.follow(samples)
        likely = forecast.predict()
        known = ~np.isnan(likely.connected)
        for column in np.flatnonzero(~known).tolist():
            # A stopped eNB cannot report, so at the highest MCS it might never be called back.
            mcs = 0 if standings[ids[column]] in TAKING_PART else _HIGHEST_USUAL_MCS
            likely.cost[:, column] = self.model_of(ids[column]).cost(mcs)
            likely.load[:, column] = likely.connected[column] = 0
            likely.scenarios.weight[0, column] = 1
        reports = [seen.report if (seen := self.observations.get(name)) else _NO_REPORT for name in ids]
        flags = [
            (standings[name] is Standing.REPORTING, r.starved, r.keeps_to_cpu)
            for name, r in zip(ids, reports, strict=True)
        ]
        reporting, starved, keeps_to_cpu = np.array(flags, dtype=bool).reshape(-1, 3).T
        cautious = np.minimum(likely.mean_cost + _COST_MARGIN * likely.cost_deviation * ~keeps_to_cpu, likely.peak_cost)
        self.demands = Demands(
            ids,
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
            scenario_loads=likely.scenarios.load,
            scenario_weights=likely.scenarios.weight,
        )
        return self.demands

    def model_of(self, name: str) -> CpuModel:
        return self.models[self._settings.of(name).model or self._settings.model]

    def cost_of(self, name: str) -> CpuCost:
        """Its dependency as forecast, or a cautious one before its first report."""
        demands = self.demands
        if name not in demands.ids:
            return self.model_of(name).cost(_HIGHEST_USUAL_MCS)
        column = demands.ids.index(name)
        return CpuCost(*(demands.cost[:, column] * (1 + demands.surcharge[column])).tolist())

    def _sample(self, name: str) -> tuple[float, ...]:
        seen, model = self.observations[name], self.model_of(name)
        sample = seen.sample(name, model, self._inferences.get(name, _NO_INFERENCE))
        self._inferences[name] = sample.inference
        # A starved eNB's CPU is its quota, and says nothing of what its load costs.
        if (measured := sample.measured) and not seen.report.starved:
            self.drift.add(measured, sample.cost.of(measured.rb, measured.ue) - model.margin)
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
