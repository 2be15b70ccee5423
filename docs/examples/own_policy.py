"""A policy of your own, set against DDRF and a planned split. Run it with a trace's path, or with none."""

import sys

import matplotlib.pyplot as plt

from ddrf_policies import Resources
from ddrf_rapp import simulate
from ddrf_simulator import read_trace, synthetic_trace


def divide(total, sizes):
    return [total * size / (sum(sizes) or 1) for size in sizes]


def proportional(site):
    """Give each eNB its idle CPU, and divide all the rest in proportion to demand."""
    enbs, spare_cpu = site.enbs, site.capacity.cpu - sum(enb.cost.idle for enb in site.enbs)
    rbs = divide(site.capacity.rb, [enb.rb for enb in enbs])
    ues = divide(site.capacity.ue, [enb.ue for enb in enbs])
    work = divide(spare_cpu, [enb.cost.of(enb.rb, enb.ue) - enb.cost.idle for enb in enbs])
    return {enb.id: Resources(rbs[i], enb.cost.idle + work[i], ues[i]) for i, enb in enumerate(enbs)}


if __name__ == "__main__":
    trace = read_trace(sys.argv[1]) if len(sys.argv) > 1 else synthetic_trace(enbs=12)
    for name, policy in {"proportional": proportional, "ddrf-fill": "ddrf-fill", "planned": "planned"}.items():
        run = simulate(trace, Resources(rb=130, cpu=560, ue=28), policy)
        print(f"{name}: carries {run.carried:.1%}, and its worst eNB {run.worst_enb:.1%}")
        carried, enbs = run.table["carried_rb"], len(trace.enbs)
        plt.plot([sum(carried[row : row + enbs]) for row in range(0, len(carried), enbs)], label=name)
    plt.gca().set(xlabel="step", ylabel="RBs carried by the site", ylim=0)
    plt.legend()
    plt.savefig("own_policy.png")
