"""Plans are checked against brute force, and against a sum of each server's load that shares no code with them."""

import math

import numpy as np
import pytest

from ddrf_simulator import CpuLaw, Trace, synthetic_trace
from ddrf_simulator.placement import CellLoads, Server, fewest_servers, first_fit
from ddrf_simulator.pool import Pool

LAW = CpuLaw(base=30, per_mcs=0.1, per_rb=0.6, per_rb_mcs=0.03, per_ue=1.5)
PRBS = 50


def on_time(trace, cells, cpu, growth=1.0, counts_full_cells=False):
    """The part of these cells' RBs that falls in steps whose cost fits, one step and cell at a time."""
    columns = [trace.enbs.index(cell) for cell in cells]
    fitting = total = 0.0
    for rbs, ues, mcs in zip(trace.rb.tolist(), trace.ue.tolist(), trace.mcs.tolist(), strict=True):
        loads = [(min(growth * rbs[c], PRBS), math.ceil(growth * ues[c]), mcs[c]) for c in columns]
        cost = sum(30 + 0.1 * m + (0.6 + 0.03 * m) * rb + 1.5 * ue for rb, ue, m in loads)
        total += sum(growth * rbs[c] for c in columns) if counts_full_cells else sum(rb for rb, _, _ in loads)
        fitting += sum(rb for rb, _, _ in loads) if cost <= cpu else 0
    return fitting / total


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [(items[0],), *rest]
        for index, part in enumerate(rest):
            yield [*rest[:index], (items[0], *part), *rest[index + 1 :]]


@pytest.mark.parametrize("seed", range(12))
def test_a_small_pool_gets_as_few_servers_as_brute_force_finds(seed):
    trace = synthetic_trace(8, 24, seed)
    cpu, carry = 125 + 12 * seed, (1.0, 0.99, 0.9)[seed % 3]
    every_plan = list(partitions(trace.enbs))
    parts = {part for plan in every_plan for part in plan}
    fitting = {part for part in parts if on_time(trace, part, cpu) >= carry}
    plan = Pool(trace, LAW, PRBS, Server(cpu, carry), {}).plan()
    assert len(plan.servers) == min(len(each) for each in every_plan if fitting.issuperset(each))
    assert {tuple(server.cells) for server in plan.servers} <= fitting


@pytest.mark.parametrize("cells", [20, 70])  # one block, and two
def test_every_server_carries_what_the_plan_says(cells):
    trace = synthetic_trace(cells, 48, seed=1)
    plan = Pool(trace, LAW, PRBS, Server(330, 0.95), {}).plan()
    assert sorted(cell for server in plan.servers for cell in server.cells) == trace.enbs
    for server in plan.servers:
        assert server.on_time == pytest.approx(on_time(trace, server.cells, 330))
        assert server.on_time >= 0.95
    assert plan.at_least <= len(plan.servers) < plan.by_own_peaks <= plan.dedicated


@pytest.mark.parametrize(("cpu", "cells_fill_first"), [(260, True), (420, False)])
def test_growth_ends_where_the_cpu_or_the_cells_run_out(cpu, cells_fill_first):
    trace = synthetic_trace(7, 48, seed=1)
    plan = Pool(trace, LAW, PRBS, Server(cpu, 0.95), {}).plan()

    def least(growth, counts_full_cells):
        return min(on_time(trace, server.cells, cpu, growth, counts_full_cells) for server in plan.servers)

    assert least(plan.growth, True) >= 0.95 > least(plan.growth + 0.01, True)
    assert least(plan.cpu_growth, False) >= 0.95 > least(plan.cpu_growth + 0.01, False)
    assert (plan.growth < plan.cpu_growth) == cells_fill_first


def test_only_the_cells_of_a_lost_server_move():
    trace = synthetic_trace(12, 48)
    plan = Pool(trace, LAW, PRBS, Server(250, 0.99), {}).plan()
    before = {server.name: set(server.cells) for server in plan.servers}
    assert [server.name for server in plan.loss.others] == [name for name in before if name != plan.loss.lost.name]
    assert all(before[server.name] <= set(server.cells) for server in plan.loss.others)
    assert sorted(cell for server in plan.loss.others for cell in server.cells) == trace.enbs


def test_cells_that_peak_apart_share_a_server():
    by_day, by_night = [90.0, 10.0], [10.0, 90.0]
    cpu = np.array([by_day, by_day, by_night, by_night])
    plan = fewest_servers(CellLoads(cpu, cpu), Server(100, 1))
    assert [cpu[rows].sum(axis=0).tolist() for rows in plan] == [[100, 100], [100, 100]]
    assert len(first_fit(cpu.max(axis=1), 100)) == 4


@pytest.mark.parametrize("rb", [0.0, np.nan])
def test_a_cell_costs_its_idle_cpu_while_it_is_idle_or_unmeasured(rb):
    load = np.full((200, 6), rb)
    load[0] = 0
    trace = Trace([*map(str, range(200))], [*"abcdef"], load, load, load)
    plan = Pool(trace, LAW, PRBS, Server(70, 0.99), {}).plan()
    assert [server.cpu.tolist() for server in plan.servers] == [[60] * 200] * 3
