"""A policy of your own, set against DDRF and doing nothing, on a server whose cells share five cores."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from ddrf_policies import Resources
from ddrf_profiling import load_model
from ddrf_rapp import simulate
from ddrf_simulator import read_trace

HERE = Path(__file__).parent


def equal_cpu(site):
    """Give each eNB its idle CPU, and an equal part of the rest for RBs."""
    part = (site.capacity.cpu - sum(enb.cost.of(0, enb.ue) for enb in site.enbs)) / len(site.enbs)
    rbs = {enb.id: min(part // enb.cost.per_rb, enb.max_rb) for enb in site.enbs}
    return {enb.id: Resources(rbs[enb.id], enb.cost.of(rbs[enb.id], enb.ue), enb.ue) for enb in site.enbs}


if __name__ == "__main__":
    trace = read_trace(HERE / "kpi.csv", prbs=100)
    model = load_model(HERE / "srsran.json")
    server = {"cell_prbs": 100, "shared_cpu": True, "use_only": True, "model": model, "law": model}
    plt.figure(figsize=(11, 4), layout="constrained")
    for name, policy in {"equal CPU": equal_cpu, "ddrf-fill": "ddrf-fill", "unlimited": "unlimited"}.items():
        run = simulate(trace, Resources(rb=None, cpu=500, ue=None), policy, **server)
        print(f"{name}: carries {run.on_time:.1%} on time, and its worst eNB carries {run.worst_enb:.1%}")
        on_time = np.where(run.table["starved"], 0, run.table["carried_rb"])
        plt.plot(on_time.reshape(-1, len(trace.enbs)).sum(axis=1), label=name)
    plt.gca().set(xlabel="hour", ylabel="RBs carried on time", ylim=0)
    plt.figlegend(loc="outside upper center", ncols=3)
    plt.savefig("own_policy.png")
