"""What a Python user would try first."""

import pytest

from ddrf_policies import POLICIES, CpuCost, Enb, InputError, Problem, Resources, Site, Tenant, allocate, solve

CELLS = [Enb(name, 60, 2, CpuCost(50, 1, 0), prbs=100) for name in "ab"]


def problem(dependencies=("proportional",)):
    return Problem({"rb": 100, "cpu": 4}, [Tenant(name, {"rb": 80, "cpu": 2}, dependencies) for name in "ab"])


def test_a_capacity_needs_only_its_cpu_and_an_allocation_prints_as_a_table():
    assert str(allocate(Site(Resources(cpu=170), CELLS))).splitlines() == [
        "ddrf-fill; congested: cpu",
        "eNB  state   RB  CPU  UE  reason",
        "a    capped  35   85   2  The site is short of CPU. Gets 35 of 60 RBs.",
        "b    capped  35   85   2  The site is short of CPU. Gets 35 of 60 RBs.",
    ]


@pytest.mark.parametrize("capacity", [Resources(rb=100), {"cpu": 170}])
def test_a_capacity_without_its_cpu_is_refused_with_the_way_to_write_it(capacity):
    with pytest.raises(InputError, match=r"Resources\(cpu=800\)"):
        allocate(Site(capacity, CELLS))


def test_all_policies_solve_at_once_and_print_as_a_table():
    solutions = solve(problem(), "all")
    assert solutions == {name: solve(problem(), name) for name in POLICIES}
    assert [line.split()[0] for line in str(solutions).splitlines()] == ["policy", *POLICIES]
    assert str(solutions["ddrf"]).splitlines()[1:] == ["tenant  rb   cpu", "a       50  1.25", "b       50  1.25"]


@pytest.mark.parametrize("given", [[lambda rb: 2 * rb], lambda rb: 2 * rb], ids=["in a list", "alone"])
def test_a_function_as_a_dependency_is_refused_with_the_way_to_write_it(given):
    with pytest.raises(InputError, match=r"tenant 'a'.*Write it as text, such as"):
        solve(problem(given))
