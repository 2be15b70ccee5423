"""Sites whose cells have their own RBs, slices that share a cell, and sites on which nothing limits UEs."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddrf_policies import SITE_POLICIES, CpuCost, Enb, InputError, Problem, Resources, Site, Tenant, allocate, solve
from tests.policies.test_filling import sites

COST = CpuCost(30, 1, 0)
HILL_AND_PORT = [
    Enb("a", 40, 2, COST, cell="hill", prbs=50),
    Enb("b", 40, 2, COST, cell="hill", prbs=50),
    Enb("c", 90, 2, COST, cell="port", prbs=100),
]


def budgets(cpu, enbs, policy="ddrf-fill"):
    return allocate(Site(Resources(None, cpu, None), enbs), policy).budgets


def test_two_cells_idle_on_60_and_each_carrier_is_a_resource_of_its_own():
    # a and b have the share rb / 50, and c has rb / 90. They are equal at 23.7, 23.7 and 42.6.
    assert [b.amounts for b in budgets(150, HILL_AND_PORT)] == [(24, 39, 2), (23, 38, 2), (43, 73, 2)]
    a, b, c = budgets(400, HILL_AND_PORT)
    assert (a.amounts, b.amounts, c.amounts) == ((25, 40, 2), (25, 40, 2), (90, 120, 2))
    assert a.reason == "Its cell is short of RBs. Gets 25 of 40 RBs."


def test_a_slice_that_runs_alone_pays_all_of_its_cells_idle_cpu():
    slices = [each._replace(min_rb=30) for each in HILL_AND_PORT[:2]]
    a, b = budgets(400, slices)
    assert (a.amounts, b.reason) == ((40, 70, 2), "Suspended: its cell lacks the RBs for its minimum of 30 RB.")


def test_a_second_slice_is_admitted_without_a_second_idle_cost():
    assert [b.rb for b in budgets(34, HILL_AND_PORT)] == [2, 2, 0]


def test_without_ue_slots_every_ue_is_paid_for_before_any_rb():
    enbs = [Enb("a", 50, 10, CpuCost(10, 1, 2), prbs=50), Enb("b", 50, 0, CpuCost(10, 1, 2), prbs=50)]
    assert [b.amounts for b in budgets(80, enbs)] == [(20, 50, 10), (20, 30, 0)]


@pytest.mark.parametrize(
    ("enbs", "message"),
    [
        ([Enb("a", 1, 1, COST)], "'a': the size of its cell is unknown"),
        ([HILL_AND_PORT[0], HILL_AND_PORT[1]._replace(prbs=25)], "'hill' has two sizes: 50 PRBs for 'a', and 25"),
        ([Enb("a", 1, 1, COST, prbs=2.5)], "prbs must be a whole number"),
    ],
)
def test_a_cell_must_have_one_known_size(enbs, message):
    with pytest.raises(InputError, match=message):
        budgets(100, enbs)


@st.composite
def sites_with_carriers(draw):
    site, sizes = draw(sites()), {"hill": draw(st.integers(0, 60)), "port": 25}
    cells = [draw(st.sampled_from(["hill", "hill", "port", None])) for _ in site.enbs]
    enbs = [e._replace(cell=cell, prbs=sizes.get(cell, 30)) for e, cell in zip(site.enbs, cells, strict=True)]
    rb, cpu, ue = site.capacity
    return Site(Resources(draw(st.sampled_from([None, None, rb])), cpu, draw(st.sampled_from([None, ue]))), enbs)


@settings(max_examples=400)
@given(sites_with_carriers(), st.sampled_from(["ddrf-fill", "ddrf-fill", *SITE_POLICIES]))
def test_no_carrier_is_exceeded_and_a_filling_leaves_no_rb_that_fits(site, policy):
    answers = list(zip(site.enbs, allocate(site, policy).budgets, strict=True))
    cpu_left = site.capacity.cpu - sum(b.cpu for _, b in answers)
    rbs_left = (1e9 if site.capacity.rb is None else site.capacity.rb) - sum(b.rb for _, b in answers)
    assert min(cpu_left, rbs_left) >= -1e-6
    for enb, budget in answers:
        cell = [(e, b) for e, b in answers if e is enb or (enb.cell and e.cell == enb.cell)]
        left = enb.prbs - sum(b.rb for _, b in cell)
        assert left >= 0
        if policy in ("ddrf-fill", "pf-fill") and budget.state != "suspended":
            running = [(e, b) for e, b in cell if b.state != "suspended"]
            needed = sum(e.cost.of(b.rb, b.ue) - e.cost.idle for e, b in running) + max(e.cost.idle for e, _ in running)
            assert sum(b.cpu for _, b in running) == pytest.approx(needed)
            assert budget.rb == budget.demand.rb or min(left, rbs_left) < 1 or cpu_left < enb.cost.per_rb + 1e-6


def test_the_filling_agrees_with_the_papers_program_on_random_sites():
    """That program stops when one resource is full or one eNB is satisfied, where the filling goes on."""
    draw, full = random.Random(0), 0
    for _ in range(150):
        sizes = {f"cell{index}": draw.choice([50, 100]) for index in range(draw.randint(2, 4))}
        enbs = [
            Enb(
                f"{cell}-{index}",
                draw.randint(prbs * 6 // 10, prbs),
                1,
                CpuCost(30, draw.uniform(0.5, 1.5), 0),
                cell=cell,
                prbs=prbs,
            )
            for cell, prbs in sizes.items()
            for index in range(draw.randint(1, 3))
        ]
        spare = draw.uniform(0.15, 0.6) * sum(sizes.values())
        tenants = [Tenant(e.id, {e.cell: e.rb, "cpu": e.rb * e.cost.per_rb}, ["proportional"]) for e in enbs]
        solution = solve(Problem(sizes | {"cpu": spare}, tenants), "ddrf")
        exact = [solution.allocation[e.id][e.cell] for e in enbs]
        ours = [budget.rb for budget in budgets(spare + 30 * len(sizes), enbs)]
        assert all(rb > due - 1.5 for rb, due in zip(ours, exact, strict=True))
        if sum(each["cpu"] for each in solution.allocation.values()) > spare - 1e-6:
            full += 1
            assert ours == pytest.approx(exact, abs=2)
    assert full >= 100
