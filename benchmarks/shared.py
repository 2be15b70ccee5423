"""What the loop carries on time where DUs share their cores, against doing nothing."""

from statistics import fmean
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from benchmarks.control import trace
from benchmarks.measure import Figure
from ddrf_policies.internal import UNLIMITED, capacity_of
from ddrf_profiling import CpuModel, load_model
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import Experiment
from ddrf_rapp.simulation.sizing import Curve, dedicated_cpu
from ddrf_simulator.internal import MeasuredLaw

MOST_BEHIND = 1.0  # points of the offered RBs
LEAST_MEAN_GAIN = 7.5


def model_of(idle, per_mcs, per_rb, per_rb_mcs=0.0, per_ue=0.0):
    terms = [
        {"coefficient": idle},
        {"mcs": "mcs", "coefficient": per_mcs},
        {"load": "rb", "coefficient": per_rb},
        {"load": "rb", "mcs": "mcs", "coefficient": per_rb_mcs},
        {"load": "ue", "coefficient": per_ue},
    ]
    return CpuModel(format=1, form="interaction", terms=terms)


LAWS = {
    "srsRAN": model_of(52, 0.1, 0.6, per_rb_mcs=0.03),
    "reference": load_model(),
    "OCUDU": model_of(52.5, 0.029, 0.135, per_ue=0.854),
}
PRBS = {"colosseum_site": 50, "nokia10_15min": 50}  # and 100 for the others
# The CPU that suffices for 75%, 90% and all of the steps.
CPUS = {
    "colosseum_site": {"srsRAN": (845, 905, 1010), "reference": (585, 645, 750), "OCUDU": (790, 805, 835)},
    "ucc12_video_5s": {"srsRAN": (875, 915, 1455), "reference": (595, 610, 795), "OCUDU": (705, 710, 780)},
    "nokia18_hourly": {"srsRAN": (1715, 1840, 2060), "reference": (1985, 2190, 2680), "OCUDU": (1345, 1400, 1535)},
    "huawei12_hourly": {"srsRAN": (1105, 1170, 1280), "reference": (1780, 1990, 2410), "OCUDU": (1000, 1055, 1165)},
}
UNSEEN = ("nokia10_15min", "itu24_hourly")  # the loop's constants were not chosen on these
SIZES = ("huawei12_hourly", "colosseum_site")


class Run(NamedTuple):
    """A trace on so much CPU. `law` names the DUs' true cost in `LAWS`, and `model` what the rApp believes."""

    trace: str
    law: str
    model: str
    cpu: float


def experiment(name, law, model):
    truth = MeasuredLaw(model=LAWS[law])
    return Experiment(trace(name), LAWS[model], truth, use_only=True, cell_prbs=PRBS.get(name, 100), shared_cpu=True)


def cpus_for(name, law):
    """The CPU that suffices for 75%, 90% and all of a trace's steps, to the next whole point."""
    load = trace(name)
    rb = np.minimum(load.rb, PRBS.get(name, 100))
    costs = LAWS[law].expected({"rb": rb.ravel(), "ue": np.ceil(load.ue).ravel(), "mcs": load.mcs.ravel()})
    return np.ceil(np.percentile(np.nansum(costs.reshape(rb.shape), axis=1), (75, 90, 100))).tolist()


def outcome(run):
    """The summaries of a run with the rApp, and with no caps."""
    server = experiment(run.trace, run.law, run.model)
    return [run_policy(server, capacity_of(None, run.cpu, None), each).summary() for each in ("ddrf-fill", "unlimited")]


def compared(runs):
    """A figure for each run, and then one for the cells that were stopped. Returns the gains."""
    gains = []
    stopped = 0
    for run, (ours, nothing) in zip(runs, Parallel(-1)(map(delayed(outcome), runs)), strict=True):
        gains.append(100 * (ours.on_time - nothing.on_time))
        stopped += len(ours.suspended)
        model = "" if run.model == run.law else ", default model"
        detail = f"on time {100 * ours.on_time:.1f} against {100 * nothing.on_time:.1f}; "
        detail += f"carried {100 * ours.carried:.1f} against {100 * nothing.carried:.1f}"
        yield Figure(
            f"{run.trace}, {run.law}{model}, {run.cpu:g}: gain", gains[-1], -MOST_BEHIND, at_least=True, detail=detail
        )
    yield Figure(f"cells stopped in those {len(runs)} runs", stopped, 0, at_least=False)
    return gains


def mean_gain(name, gains, target=None):
    """The figure for the mean gain of the runs that are short of CPU, which are the first two of every three."""
    return Figure(f"mean gain in overload, {name}", fmean(gains[0::3] + gains[1::3]), target, at_least=True)


def figures():
    tuned = [Run(name, law, law, cpu) for name, laws in CPUS.items() for law, cpus in laws.items() for cpu in cpus]
    yield mean_gain("with the right model", (yield from compared(tuned)), LEAST_MEAN_GAIN)
    wrong = [run._replace(model="reference") for run in tuned if run.law != "reference"]
    yield mean_gain("with the default model", (yield from compared(wrong)))
    unseen = [
        Run(name, law, model, cpu)
        for name in UNSEEN
        for law in LAWS
        for model in dict.fromkeys((law, "reference"))
        for cpu in cpus_for(name, law)
    ]
    yield mean_gain("on other networks", (yield from compared(unseen)))
    for name in SIZES:
        server = experiment(name, "srsRAN", "srsRAN")
        policies = ("ddrf-fill", "planned", "unlimited")
        curves = [Curve(server, UNLIMITED, UNLIMITED, policy, lambda: None) for policy in policies]
        for part in (0.95, 0.99):
            ours, planned, nothing = (curve.least_cpu(part) for curve in curves)
            detail = f"planned {planned}; unlimited {nothing}; dedicated {dedicated_cpu(server)}"
            yield Figure(
                f"{name}: CPU for {part:.0%} on time", ours or float("inf"), None, at_least=False, detail=detail
            )
