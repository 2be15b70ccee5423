"""How far the replay of an observed site lies from what the same site carries on time when it is live."""

from benchmarks import shared
from benchmarks.measure import Figure
from ddrf_policies.internal import as_stated, capacity_of
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.controller import Controller
from ddrf_rapp.control.messages import Report
from ddrf_rapp.control.settings import LoopSettings
from ddrf_rapp.simulation.closed_loop import run_policy


def replayed(experiment, capacity):
    """The parts on time that the loop counts for an observed site: as it was, and if it had been live."""
    site = experiment.site(capacity)
    for enb in site.enbs.values():
        enb.lift_limits()
    settings = LoopSettings(capacity=as_stated(capacity), shared_cpu=True, observe_only=True)
    controller = Controller(settings, {None: experiment.model})
    for step, start in enumerate(experiment.trace.seconds.tolist()):
        now = Now(start + experiment.trace.step_seconds, step * settings.period)
        for name, report in site.run_step(now.wall).items():
            controller.observe(name, Report.from_fields(report), now)
        controller.step(now, period_is_up=True)
    loss = controller.site.losses.totals().site
    missed = loss.observed_missed, loss.lost_if_live + loss.late_if_live
    return [1 - each / loss.observed_offered for each in missed]


def figures():
    for name, laws in shared.CPUS.items():
        for cpu in laws["srsRAN"]:
            experiment = shared.experiment(name, "srsRAN", "srsRAN")
            capacity = capacity_of(None, cpu, None)
            observed, if_live = replayed(experiment, capacity)
            live = run_policy(experiment, capacity, "ddrf-fill").summary().on_time
            detail = f"observed {100 * observed:.1f}; if live {100 * if_live:.1f}; live {100 * live:.1f}"
            yield Figure(f"{name}, {cpu}: the replay's error", 100 * (if_live - live), None, False, detail)
