"""What an eNB gains in the loop by reporting twice its RBs and UEs, for each congestion profile of the evaluation."""

import numpy as np

from benchmarks.measure import Figure
from ddrf_profiling import load_model
from ddrf_rapp.simulation.closed_loop import run_policy
from ddrf_rapp.simulation.experiment import DirectWire, Experiment
from ddrf_simulator import CpuLaw, Trace
from ddrf_simulator.experiments.vran import PROFILES, vran_site

SEEDS, STEPS, NOISE = 12, 40, 0.3


class LyingWire(DirectWire):
    """Doubles the RBs and UEs in the reports of one eNB."""

    def __init__(self, liar):
        self.liar = liar

    def up(self, reports):
        doubled = {n: r | {"rb": 2 * r["rb"], "ue": 2 * r["ue"]} for n, r in reports.items() if n == self.liar}
        return super().up(reports | doubled)


def gain(profile, seed):
    """How many points more of its offered RBs a site's first eNB carries if it lies."""
    site, law = vran_site(profile, seed), CpuLaw()
    rb, ue, idle = np.array([(enb.rb, enb.ue, enb.cost.idle) for enb in site.enbs]).T
    mcs = (idle - law.cpu(0, 0, 0)) / (law.cpu(0, 0, 1) - law.cpu(0, 0, 0))
    noise = np.random.default_rng(seed).lognormal(-(NOISE**2) / 2, NOISE, (STEPS, len(rb)))
    loads = np.broadcast_arrays(rb * noise, ue, mcs)
    trace = Trace([str(step) for step in range(STEPS)], [enb.id for enb in site.enbs], *loads)
    honest, lying = (
        run_policy(Experiment(trace, load_model()), site.capacity, "ddrf-fill", wire).carried[:, 0].sum()
        for wire in (DirectWire(), LyingWire(trace.enbs[0]))
    )
    return 100 * (lying - honest) / trace.rb[:, 0].sum()


def figures():
    for profile in PROFILES:
        gains = [gain(profile, seed) for seed in range(SEEDS)]
        yield Figure(
            f"RB, CPU, UE at {profile}: points gained",
            np.mean(gains),
            None,
            at_least=False,
            detail=f"at most {max(gains):.0f}",
        )
