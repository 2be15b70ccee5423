"""A policy of your own, set against DDRF and a planned split. Run it with a trace's path, or with none."""

import sys

import matplotlib.pyplot as plt

from ddrf_policies import Resources
from ddrf_rapp import simulate
from ddrf_simulator import read_trace, synthetic_trace


def proportional(site):
    """Give each eNB its idle CPU, and divide the rest in proportion to demand."""
    rb, cpu, ue = site.capacity
    spare = max(cpu - sum(enb.cost.idle for enb in site.enbs), 0)
    rbs, ues = sum(enb.rb for enb in site.enbs), sum(enb.ue for enb in site.enbs)
    work = {enb.id: enb.cost.of(enb.rb, enb.ue) - enb.cost.idle for enb in site.enbs}
    idle = {enb.id: min(enb.cost.idle, cpu / len(site.enbs)) if not spare else enb.cost.idle for enb in site.enbs}
    cpus = {name: idle[name] + spare * work[name] / sum(work.values()) for name in work}
    return {enb.id: Resources(rb * enb.rb / rbs, cpus[enb.id], ue * enb.ue / ues) for enb in site.enbs}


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
