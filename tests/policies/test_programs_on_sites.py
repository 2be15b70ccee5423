import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddrf_policies import POLICIES, CpuCost, Enb, allocate
from ddrf_policies.sites import baselines
from tests.policies.test_filling import sites
from tests.support.sites import enb, site


@settings(max_examples=250)
@given(sites(), st.sampled_from(POLICIES))
def test_every_answer_is_whole_and_safe(a_site, policy):
    budgets = allocate(a_site, policy).budgets
    assert all(sum(b.amounts[r] for b in budgets) <= a_site.capacity[r] + 1e-6 for r in range(3))
    for e, budget in zip(a_site.enbs, budgets, strict=True):
        if budget.state == "suspended":
            assert budget.amounts == (0, 0, 0)
            continue
        assert budget.cpu == pytest.approx(e.cost.of(budget.rb, budget.ue))
        assert 0 <= budget.rb <= budget.demand.rb
        assert 0 <= budget.ue <= budget.demand.ue
        if policy in ("ddrf", "d-util"):
            assert budget.rb >= min(e.min_rb, budget.demand.rb)
            assert budget.ue >= min(e.min_ue, budget.demand.ue)


@pytest.mark.parametrize("policy", ["ddrf", "drf", "drf-fill", "pf", "mmf", "mood"])
def test_a_solvers_dust_costs_no_rb(policy):
    allocation = allocate(site(75, 900, 900, *(Enb(name, 50, 40, CpuCost(0, 0.325, 3.46)) for name in "abc")), policy)
    assert [b.rb for b in allocation.budgets] == [25, 25, 25]


def test_ddrf_and_max_min_get_back_what_rounding_frees_and_another_baseline_reports_it_lost():
    equals = site(100, 400, 30, enb("a", 50), enb("b", 50), enb("c", 50))
    assert [b.rb for b in allocate(equals, "ddrf").budgets] == [34, 33, 33]
    assert [b.rb for b in allocate(equals, "mmf").budgets] == [34, 33, 33]
    equals = site(100, 900, 900, *(Enb(name, 50, 50, CpuCost(0, 0.325, 3.46)) for name in "abc"))
    assert [b.rb for b in allocate(equals, "pf").budgets] == [33, 33, 33]
    assert allocate(equals, "pf").lost["rb"] == pytest.approx(1)


def test_a_baseline_is_cut_to_what_its_cpu_covers():
    # 40 CPU each leaves 10.65 above idle. One UE of two then carries 22 RBs, and two only 11.
    budgets = allocate(site(100, 80, 30, enb("a", 50), enb("b", 50)), "mmf").budgets
    assert [(b.rb, b.ue) for b in budgets] == [(22, 1), (22, 1)]


def test_an_enb_that_a_baseline_leaves_below_idle_cpu_is_suspended():
    budget = allocate(site(50, 400, 30, enb("a", 50), enb("b", 50)), "pf").budgets[0]
    assert (budget.state, budget.reason) == (
        "suspended",
        "Suspended: its share under pf is below the 29.4 CPU that it needs when idle.",
    )


def test_ddrf_fill_stands_in_where_the_program_has_no_answer(monkeypatch):
    monkeypatch.setattr(baselines, "_DEADLINE", 0.0)
    crowded = site(60, 400, 30, enb("a", 50), enb("b", 70))
    allocation = allocate(crowded, "ddrf")
    assert allocation._replace(fallback=None) == allocate(crowded)
    assert "deadline" in allocation.fallback
