"""Reads each report as it comes, and once a period hands the readings on to be turned into demands."""

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from itertools import compress

import numpy as np

from ddrf_policies import CpuCost, Resources
from ddrf_profiling import CpuModel
from ddrf_profiling.internal import REFERENCE_MODEL
from ddrf_rapp.control.cpu_samples import RECENT_SAMPLES, CpuSample
from ddrf_rapp.control.demand.blend import Blend
from ddrf_rapp.control.demand.calibration import Calibration
from ddrf_rapp.control.demand.costs import CostHistory
from ddrf_rapp.control.demand.estimates import HIGHEST_USUAL_MCS, Estimate, Period, estimate
from ddrf_rapp.control.demand.excess import updated
from ddrf_rapp.control.demand.forecaster import Forecaster, LastLoad
from ddrf_rapp.control.demand.observed import Observed, Profile
from ddrf_rapp.control.demand.overloads import DuLoad, Overloads, are_overloaded
from ddrf_rapp.control.demand.reading import Reading, is_over_budget, read, use_of
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.control.standing import Standing
from ddrf_rapp.control.values import Demands, Models
from ddrf_rapp.control.view import DemandView, Workings
from ddrf_rapp.control.week import WeeklyLoads


class Estimator:
    """Keeps all that a site's reports have shown, from which its demands are estimated.

    `demands` has the likeliest loads of the last estimate. `overuse` is the use of the eNBs whose limits do not hold.
    """

    def __init__(self, settings: LoopSettings, models: Models) -> None:
        self.samples: deque[CpuSample] = deque(maxlen=RECENT_SAMPLES)
        self.week = WeeklyLoads()
        self.overloads = Overloads()
        self.overuse: dict[str, Resources] = {}
        self._settings = settings
        self._models = models
        self._enbs: dict[str, Observed] = {}
        self._costs = CostHistory()
        self._forecaster = self._new_forecaster()
        self.end_period({}, settings.capacity.amounts)

    def configure(self, settings: LoopSettings, models: Models) -> None:
        """Take new settings and models. What was learnt of an old model's errors does not hold for a new one."""
        remodelled = settings.has_other_models(models, self._models)
        switched = settings.forecast != self._settings.forecast
        self._settings = settings
        self._models = models
        if remodelled:
            self.overloads.forget()
        if switched:
            self._forecaster = self._new_forecaster()
        for name, enb in self._enbs.items():
            enb.profile = self._profile(name)
            if remodelled:
                enb.excess = enb.use = None
                enb.calibration = Calibration()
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
        shared_cpu = self._settings.shared_cpu
        reading, measured = read(name, report, model, held, in_force, paid_by_others, enb.correction, shared_cpu)
        self._enbs[name] = enb
        enb.add(report, held, reading, alone=not self._settings.forecast)
        enb.use = use_of(report, reading.cost or model.cost(0), model.margin, held, paid_by_others)
        really = reading._replace(cost=reading.cost and enb.correction.of(reading.cost))
        enb.served.add(report, really, in_force, paid_by_others)
        self.overuse.pop(name, None)
        if use := enb.overuse:
            self.overuse[name] = use._replace(cpu=0.0) if shared_cpu else use
        if measured and not report.starved:  # a starved eNB's CPU is its quota, and not what its load costs
            self.samples.append(measured)
        # On shared cores, it is the site that starves an eNB, and no fault of that eNB's model.
        if reading.cost and (not shared_cpu if report.starved else measured or enb.excess):
            rb, ue = (measured.rb, measured.ue) if measured else _attempted(report, reading, in_force)
            expected = reading.cost.of(rb, ue) - model.margin - (reading.cost.idle - model.margin) * paid_by_others
            enb.excess = updated(enb.excess, report, expected, in_force)

    def forget(self, name: str) -> None:
        """Drop an eNB that has left."""
        self._enbs.pop(name, None)
        self.overuse.pop(name, None)

    def end_period(self, standings: Mapping[str, Standing], capacity: Resources) -> Estimate:
        """Close each eNB's sample, and forecast the next period."""
        ids = sorted(standings)
        enbs = list(map(self._observed, ids))
        fresh = [enb.close() for enb in enbs]
        for name, standing in standings.items():
            if standing is not Standing.REPORTING:
                self._note_absence(name, standing)
        self._forecaster.align(ids)
        self._costs.align(ids)
        settings = self._settings
        cores_are_full = settings.shared_cpu and self.is_overloaded(standings, capacity)
        for enb in compress(enbs, fresh):
            enb.calibrate(settings.shared_cpu, cores_are_full)
        period = Period(
            settings,
            capacity,
            ids,
            enbs,
            [standings[name] for name in ids],
            fresh,
            self._forecaster,
            self._costs,
            self.week,
        )
        estimated = estimate(period)
        self.demands: Demands = estimated.demands.likeliest()
        return estimated

    def du_loads(self, standings: Mapping[str, Standing]) -> dict[str, DuLoad]:
        """What the last report of each eNB that is reporting shows of the shared cores."""
        loads = {}
        for name, enb in self._enbs.items():
            if enb.use and standings.get(name) is Standing.REPORTING:
                report = enb.report
                correction = enb.calibration.correction
                loads[name] = DuLoad(
                    report.time,
                    is_late=None if report.starved is None and report.missed_slots is None else report.is_late,
                    cpu_used=report.cpu_used,
                    cpu=enb.use.cpu(correction),
                    rb_cpu=correction.of(enb.use.cost).per_rb * enb.use.rb,
                    variance=enb.calibration.variance,
                    is_measured=enb.calibration.is_measured,
                    has_own_model=enb.profile.has_own_model,
                )
        return loads

    def is_overloaded(self, standings: Mapping[str, Standing], capacity: Resources) -> bool:
        """Whether the last reports show that the shared cores are overloaded."""
        return are_overloaded(list(self.du_loads(standings).values()), capacity.cpu)

    def prbs_of(self, name: str) -> int | None:
        """The size of an eNB's cell, if that is known."""
        return self._observed(name).prbs

    def reports(self, names: Iterable[str]) -> dict[str, Report]:
        """The last report of each of these eNBs that has made one."""
        return {name: self._enbs[name].report for name in names if name in self._enbs}

    def demands_of(self, standings: Mapping[str, Standing], capacity: Resources) -> Demands:
        """The last estimate for the present members, with no load for those that it lacks. Nothing changes."""
        known = self.demands.only(np.flatnonzero([name in standings for name in self.demands.ids]))
        if not (new := {name: standing for name, standing in standings.items() if name not in known.ids}):
            return known
        return known.beside(Estimator(self._settings, self._models).end_period(new, capacity).demands.likeliest())

    def model_of(self, name: str) -> CpuModel:
        """The CPU model that holds for an eNB."""
        return self._models[self._settings.of(name).model or self._settings.model]

    def views(self, names: Iterable[str]) -> dict[str, DemandView]:
        """What is known of these eNBs' loads, for an operator."""
        wanted = self.demands.by_enb()
        views = {}
        for name in names:
            enb = self._observed(name)
            report = enb.report if enb.is_known else None
            drift = enb.excess.mean if enb.excess else None
            over_budget = is_over_budget(enb.report, enb.held)
            views[name] = DemandView(report, wanted.get(name), enb.prbs, enb.profile.model, drift, over_budget)
        return views

    def workings(self, name: str) -> Workings:
        """The load and the cost that were last forecast for an eNB."""
        demands = self.demands
        enb = self._observed(name)
        model = enb.profile.model
        extra_cpu = 0.0 if self._settings.shared_cpu else enb.extra_cpu
        if name not in demands.ids:
            return Workings(None, model.cost(HIGHEST_USUAL_MCS), extra_cpu)
        column = demands.ids.index(name)
        rb, ue = demands.load[:, column].tolist()
        cost = CpuCost(*demands.cost[:, column].tolist())
        return Workings((rb, ue) if demands.known[column] else None, cost, extra_cpu)

    def _note_absence(self, name: str, standing: Standing) -> None:
        if standing is not Standing.SILENT:  # only a silent eNB may still be using what it last reported
            self.overuse.pop(name, None)
        if (enb := self._enbs.get(name)) and standing is Standing.SILENT:
            enb.is_silent = True
        elif enb and standing is Standing.STOPPED:
            enb.fade()

    def _observed(self, name: str) -> Observed:
        return self._enbs.get(name) or Observed(name, self._profile(name))

    def _profile(self, name: str) -> Profile:
        model = self.model_of(name)
        paid_by_others = self._settings.slices.paid_by_others(name)
        return Profile(model, self._settings.of(name).prbs, paid_by_others, has_own_model=model != REFERENCE_MODEL)

    def _new_forecaster(self) -> Forecaster:
        return Blend() if self._settings.forecast else LastLoad()


def _attempted(report: Report, reading: Reading, budget: Resources | None) -> tuple[float, float]:
    """The RBs and UEs that a starved eNB may have tried to serve. What it carried is less, for that very reason."""
    if budget is None:
        return reading.rb, report.ue
    return budget.rb if report.rb is None else min(report.rb, budget.rb), min(report.ue, budget.ue)


def _load(report: Report) -> tuple[object, ...]:
    return report.rb, report.ue, report.mcs, report.rb_used, report.directed
