import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddrf_policies import CpuCost, Enb, InputError, Resources, Site, allocate
from ddrf_policies.sites import granting
from ddrf_simulator.experiments.vran import PROFILES, vran_site
from tests.support.plain_filling import plain_filling
from tests.support.sites import enb, paper_site, site

FILLS = st.sampled_from(["ddrf-fill", "pf-fill"])


@st.composite
def sites(draw):
    terms = st.builds(
        Enb,
        id=st.just(""),
        rb=st.integers(0, 240).map(lambda quarters: quarters / 4),
        ue=st.integers(0, 6),
        cost=st.builds(CpuCost, st.integers(0, 35), st.sampled_from([0, 0.325, 0.8]), st.sampled_from([0, 1.5, 3.46])),
        weight=st.sampled_from([1, 1, 0.5, 2, 3]),
        priority=st.integers(-1, 1),
        cell=st.none(),
        prbs=st.none(),
        min_rb=st.sampled_from([1, 1, 0, 5, 30]),
        min_ue=st.integers(0, 2),
        max_rb=st.none() | st.integers(0, 40),
        max_ue=st.none() | st.integers(0, 4),
        running=st.booleans(),
    )
    enbs = draw(st.lists(terms, min_size=1, max_size=7))
    enbs += enbs[: draw(st.integers(0, 2))]
    capacity = Resources(draw(st.integers(0, 150)), draw(st.integers(0, 3000)) / 10, draw(st.integers(0, 20)))
    return Site(capacity, [e._replace(id=f"e{i}") for i, e in enumerate(enbs)])


def units(allocation):
    return {b.id: (b.rb, b.ue) for b in allocation.budgets if b.state != "suspended"}


def rbs(*args):
    return [budget.rb for budget in allocate(site(*args)).budgets]


@settings(max_examples=300)
@given(sites(), FILLS)
def test_matches_the_plain_filling(a_site, policy):
    assert units(allocate(a_site, policy)) == plain_filling(a_site, policy)


@pytest.mark.parametrize("policy", ["ddrf-fill", "pf-fill"])
def test_matches_the_plain_filling_on_sites_drawn_as_in_the_paper(policy):
    for seed in range(60):
        assert units(allocate(paper_site(seed), policy)) == plain_filling(paper_site(seed), policy)


@pytest.mark.parametrize("policy", ["ddrf-fill", "pf-fill"])
def test_matches_the_plain_filling_when_even_short_lists_go_by_bands(policy, monkeypatch):
    monkeypatch.setattr(granting, "_SHORTEST_BAND", 1)
    for seed in range(60):
        assert units(allocate(paper_site(seed), policy)) == plain_filling(paper_site(seed), policy)


def test_matches_the_plain_filling_on_a_site_long_enough_for_bands():
    large = paper_site(0, 230, (0.6, 0.9, 0.8))
    assert units(allocate(large)) == plain_filling(large)


@settings(max_examples=300)
@given(sites(), FILLS)
def test_keeps_its_promises(a_site, policy):
    budgets = allocate(a_site, policy).budgets
    left = Resources(*(total - sum(b.amounts[r] for b in budgets) for r, total in enumerate(a_site.capacity)))
    assert min(left) >= -1e-6
    twins = {}
    for e, budget in zip(a_site.enbs, budgets, strict=True):
        least = (min(e.min_rb, budget.demand.rb), min(e.min_ue, budget.demand.ue))
        assert budget.id == e.id
        assert budget.reason.endswith(".")
        if budget.state == "suspended":
            assert budget.amounts == (0, 0, 0)
            assert least[0] > left.rb or least[1] > left.ue or e.cost.of(*least) > left.cpu
            continue
        assert (type(budget.rb), type(budget.ue)) == (int, int)
        assert budget.cpu == pytest.approx(e.cost.of(budget.rb, budget.ue))
        assert least[0] <= budget.rb <= budget.demand.rb
        assert least[1] <= budget.ue <= budget.demand.ue
        assert (budget.state == "full") == (budget.amounts == budget.demand)
        assert budget.rb == budget.demand.rb or left.rb == 0 or left.cpu < e.cost.per_rb
        assert budget.ue == budget.demand.ue or left.ue == 0 or left.cpu < e.cost.per_ue
        twin = twins.setdefault(e._replace(id=""), budget)
        assert abs(twin.rb - budget.rb if twin.ue == budget.ue else twin.ue - budget.ue) <= 1


@given(sites(), FILLS, st.randoms(use_true_random=False))
def test_the_order_of_the_input_does_not_matter(a_site, policy, random):
    shuffled = a_site._replace(enbs=random.sample(a_site.enbs, len(a_site.enbs)))
    assert sorted(allocate(shuffled, policy).budgets) == sorted(allocate(a_site, policy).budgets)


@pytest.mark.parametrize(("capacity", "expected"), [(100, [34, 33, 33]), (75, [25, 25, 25])])
def test_no_rb_is_lost_to_rounding(capacity, expected):
    assert rbs(capacity, 400, 30, enb("a", 50), enb("b", 50), enb("c", 50)) == expected


def test_a_minimum_is_a_floor_and_not_a_base():
    assert rbs(100, 400, 30, enb("a", 100, min_rb=80), enb("b", 100), enb("c", 100)) == [80, 10, 10]


def test_a_weak_enb_is_served_in_full_where_pf_fill_cuts_it():
    crowded = site(50, 400, 30, enb("a", 6), enb("b", 50), enb("c", 44))
    assert [b.rb for b in allocate(crowded).budgets] == [6, 22, 22]
    assert [b.rb for b in allocate(crowded, "pf-fill").budgets] == [3, 25, 22]  # half of each demand


def test_weights_divide_the_cpu_above_idle():
    assert rbs(300, 100, 30, enb("a", 100, 1, weight=2), enb("b", 100, 1)) == [74, 31]  # 27.5 and 13.5 CPU


def test_the_congested_resource_decides_although_another_is_everyones_largest_share():
    # a asks for 60% of the UE slots and b for 40%, which fit; their 60 RBs do not.
    assert rbs(50, 400, 10, enb("a", 29, 6), enb("b", 31, 4)) == [25, 25]


def test_suspension_goes_by_priority_then_running_then_cost():
    enbs = [enb("cheap", 20, mcs=1), enb("running", 20, running=True), enb("vip", 20, mcs=27, priority=1)]
    for cpu, expected in [(40, {"vip"}), (75, {"vip", "running"}), (110, {"vip", "running", "cheap"})]:
        assert set(units(allocate(site(100, cpu, 30, *enbs)))) == expected


def test_reasons_name_the_cause():
    enbs = [enb("big", 90), enb("limited", 30, max_rb=5), enb("small", 2), enb("unfit", 99, min_rb=70)]
    assert [b.reason for b in allocate(site(50, 400, 30, *enbs)).budgets] == [
        "The site is short of RBs. Gets 43 of 90 RBs.",
        "Its demand is met up to its maximum of 5 RBs.",
        "Its demand is met.",
        "Suspended: the site lacks the RBs for its minimum of 70 RB, 1 UE and 55.6 CPU.",
    ]


@pytest.mark.parametrize(
    ("capacity", "terms", "first", "second"),
    [
        ((100, 600, 50), {"weight": 3}, "RBs at weight 3.", "RBs at weight 1."),
        (
            (100, 600, 50),
            {"min_rb": 80},
            "80 of 90 RBs, which is its minimum.",
            "after other eNBs' minimums of 80 RBs.",
        ),
        ((200, 600, 4), {"min_ue": 3}, "is met.", "after other eNBs' minimums of 3 UEs."),
        ((100, 600, 50), {"max_rb": 20}, "maximum of 20 RBs.", "Gets 80 of 90 RBs."),
        ((100, 600, 50), {"max_rb": 60}, "no more than its maximum of 60 RBs.", "Gets 50 of 90 RBs."),
        (
            (100, 60, 50),
            {"priority": 2},
            "its priority of 2 keeps it running",
            "Its priority is 0, and those of a higher",
        ),
        ((100, 60, 50), {"running": True}, "short of CPU", "those that were running already came first."),
        ((100, 60, 50), {}, "short of CPU", "and then the earlier id."),
        ((101, 600, 50), {}, "Gets 51 of 90 RBs.", "has more, since a unit cannot be split."),
        ((100, 600, 3), {}, "2 of 3 UEs, and with those UEs it could use no more", "1 of 3 UEs, and with those UEs"),
    ],
)
def test_reasons_say_why_two_enbs_with_one_demand_differ(capacity, terms, first, second):
    a, b = allocate(site(*capacity, enb("a", 90, 3, **terms), enb("b", 90, 3))).budgets
    assert (first in a.reason, second in b.reason) == (True, True), (a.reason, b.reason)


@pytest.mark.parametrize(
    ("capacity", "demands", "expected"),
    [
        ((20, 78, 12), [(7, 2), (14, 2)], [(7, 2), (9, 2)]),  # 13 RBs and one UE would carry 7
        ((32, 79, 3), [(30, 3), (6, 2)], [(24, 2), (6, 1)]),
        ((32, 79, 4), [(30, 3), (6, 2)], [(13, 2), (6, 2)]),  # 24 RBs and one UE would carry 10
        ((40, 600, 3), [(30, 2), (30, 2)], [(25, 2), (15, 1)]),
    ],
)
def test_no_rb_that_no_ue_can_use_is_bought_while_a_usable_unit_fits(capacity, demands, expected):
    allocation = allocate(site(*capacity, *(enb(name, *demand) for name, demand in zip("ab", demands, strict=True))))
    assert list(units(allocation).values()) == expected


@pytest.mark.parametrize("profile", PROFILES)
def test_the_seventh_step_carries_no_less_in_any_congestion_profile(profile):
    def carried(a_site, budgets):
        offered = np.array([e.rb for e in a_site.enbs])
        rbs = np.array([min(rb, ue / e.ue * e.rb) for e in a_site.enbs for rb, ue in [budgets.get(e.id, (0, 0))]])
        return rbs.sum() / offered.sum(), (rbs / offered).min()

    drawn = [vran_site(profile, seed) for seed in range(40)]
    before = np.array([carried(each, plain_filling(each, seventh_step=False)) for each in drawn])
    after = np.array([carried(each, units(allocate(each))) for each in drawn])
    assert (after.mean(axis=0) >= before.mean(axis=0) - 1e-9).all()
    assert ((after[:, 1] > 0) == (before[:, 1] > 0)).all()


def test_zero_demand_and_zero_capacity_give_finite_budgets():
    assert allocate(site(0, 0, 0, enb("a", 10))).budgets[0].amounts == (0, 0, 0)
    assert allocate(site(0, 50, 0, enb("a", 0, 0))).budgets[0].amounts == (0, 29.35, 0)
    assert allocate(site(10, 50, 1)).budgets == []


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (site(9, 99, 9, enb("a", 1, weight=0)), "'a': weight must be between"),
        (site(9, 99, 9, enb("a", math.nan)), "'a': rb must be between .* not nan"),
        (site(9, 99, 9, enb("a", 1, math.inf)), "'a': ue must be between .* not inf"),
        (site(9, math.nan, 9, enb("a", 1)), "capacity: cpu"),
        (site(9.5, 99, 9, enb("a", 1)), "capacity: rb must be a whole number"),
        (site(9, 99, 9, enb("a", 1), enb("a", 2)), "'a' is listed more than once"),
        (site(10**9, 1e9, 9, enb("a", 10**9), enb("b", 10**9)), "more than the limit"),
    ],
)
def test_bad_input_is_refused_by_name(bad, message):
    with pytest.raises(InputError, match=message):
        allocate(bad)


def test_a_huge_demand_on_a_small_site_is_answered():
    assert rbs(100, 400, 30, enb("a", 10**9), enb("b", 70)) == [50, 50]


def test_static_splits_equally_whatever_the_demand():
    budgets = allocate(site(100, 90, 10, enb("a", 90), enb("b", 1, 0, 0), enb("c", 9, max_rb=4)), "static").budgets
    assert [b.amounts for b in budgets] == [(33, 30, 3), (33, 30, 3), (4, 30, 3)]
    assert [b.state for b in budgets] == ["capped", "full", "capped"]


@pytest.mark.parametrize("scarce", ["rb", "cpu", "ue"])
def test_worked_answers_for_23_enbs(scarce):
    rows = [line.split(",") for line in Path(__file__).with_name("known_sites.csv").read_text().splitlines()]
    numbers = [[float(cell) for cell in row[1:]] for row in rows if row[0] == scarce]
    enbs = [enb(f"{index:02}", *row[3:6]) for index, row in enumerate(numbers)]
    worked, expected = (
        site(int(numbers[0][0]), numbers[0][1], int(numbers[0][2]), *enbs),
        [tuple(row[6:]) for row in numbers],
    )
    # The answers stop at step 6, which is all that there is to do where RBs alone are short.
    assert [budget for _, budget in sorted(plain_filling(worked, seventh_step=False).items())] == expected
    allocation = allocate(worked)
    assert (list(units(allocation).values()) == expected) == (scarce == "rb")
    assert units(allocation) == plain_filling(worked)
    assert scarce in allocation.congested
