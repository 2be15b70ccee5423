"""Each reason is short, and holds to the figures that stand beside it."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddrf_rapp.control import steering
from tests.support.loop import Loop
from tests.support.server import Server

NAMES = {"RBs": "rb", "CPU": "cpu", "UE slots": "ue", "UEs": "ue"}

loads = st.fixed_dictionaries({"rb": st.floats(0, 60), "ue": st.integers(1, 5), "mcs": st.integers(1, 27)})


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.tuples(st.integers(10, 120), st.integers(110, 220), st.integers(4, 14)),
    st.lists(st.fixed_dictionaries(dict.fromkeys("abc", loads)), min_size=2, max_size=5),
    st.booleans(),
    st.booleans(),
)
def test_a_reason_holds_to_its_figures(capacity, periods, headroom, pinned):
    loop = Loop(*capacity, headroom=headroom, enbs={"b": {"weight": 2}})
    for demands in periods:
        loop.period(**demands)
        status = loop.status()
        site = status.summary
        short = [
            name for name in ("rb", "cpu", "ue") if getattr(site.demand, name) > getattr(site.capacity, name) + 1e-6
        ]
        assert list(site.congested) == short
        for enb in status.enbs:
            check(enb, short, loop.site.overrides.pins)
        if pinned:
            steering.pin(loop.site, loop.now, "c", 4, None, 1, loop.time + 100)


def check(enb, short, pins):
    reason, demand, budget = enb.reason, enb.demand, enb.budget
    assert len(re.findall(r"\.(?: |$)", reason)) <= 2
    if enb.state in ("suspended", "waiting") or enb.id in pins:
        return
    has_its_units = budget.rb >= demand.rb and budget.ue >= demand.ue
    assert (enb.state == "full") == (has_its_units and budget.cpu >= demand.cpu - 1) == ("is met" in reason)
    figures = re.findall(r"(\d+) of (\d+) (RBs|CPU|UEs)", reason)
    assert bool(figures) == (enb.state == "capped")
    for gets, wants, name in figures:
        beside = [round(getattr(each, NAMES[name])) for each in (budget, demand)]
        assert [int(gets), int(wants)] == beside
        assert int(gets) < int(wants)
    if spare := re.search(r"with (\d+) RB to spare", reason):
        assert int(spare[1]) == budget.rb - demand.rb
    if cause := re.match(r"The site is short of ([^.,]+)", reason):
        assert {NAMES[name] for name in cause[1].split(" and ")} <= set(short)
    if pins and reason.startswith("The site"):
        assert "c is pinned and holds" in reason


def test_the_pinned_enb_that_holds_the_rest_is_named():
    loop = Loop()
    loop.period(a=5, b=70)
    steering.pin(loop.site, loop.now, "a", 60, None, 2, loop.time + 100)
    loop.period(a=5, b=70)
    status = loop.status()
    assert status.enbs[1].reason == "The site has no RBs left, and a is pinned and holds 60 RBs. Gets 40 of 70 RBs."
    assert status.summary.congested == ()


@pytest.mark.parametrize(
    ("report", "lost", "estimated"),
    [
        ({"rb": 80}, 3 / 8, False),
        ({"rb": 80, "rb_used": 20}, 3 / 4, False),
        ({"rb": 40, "ue": 8}, 1 / 2, False),
        ({"rb_used": 30, "ue_used": 2}, 0, True),
    ],
    ids=["RBs", "as measured", "UE slots", "use below its cap"],
)
def test_a_loss_is_counted_whichever_resource_is_its_cause(report, lost, estimated):
    loop = Loop(rb=50, ue=4, headroom=True)
    loop.period(3, a=report)
    before = loop.site.losses.totals()
    loop.period(10, a=report)
    window = loop.site.losses.totals().plus(before, -1)
    assert window.site == window.enbs["a"]
    assert (window.site.part(window.site.lost), window.site.capped) == pytest.approx((lost, 100 * bool(lost)))
    assert loop.status().summary.loss.estimated == estimated


def test_use_at_a_cap_is_an_estimated_loss_and_a_stopped_enb_loses_all():
    loop = Loop(rb=50, headroom=True)
    loop.period(10, a={"rb_used": 25, "ue_used": 2, "backlog": 1e6}, b=40)
    assert loop.status().enbs[0].loss.estimated
    assert loop.status().enbs[0].loss.lost > 0.05
    steering.pin(loop.site, loop.now, "b", 0, None, 0, loop.time + 1e4)
    loop.period(200, a=5)
    assert loop.status().enbs[1].loss.lost > 0.99


def test_a_cap_is_not_blamed_on_ue_slots_where_nothing_limits_those():
    server = Server()
    server.run(10, 30)
    for ues in (2, 2, 3, 4, 5, 5, 5, 5):
        server.ues = dict.fromkeys("abcd", ues)
        server.run(1, 65)
        assert not any("UEs" in enb.reason for enb in server.status().enbs)
    assert "overload the shared cores" in server.status().enbs[0].reason
