"""The loop on cells that have their own RBs, and on the slices of one cell."""

import json
import random

import pytest
from pydantic_core import to_json

from ddrf_policies import InputError, allocate
from ddrf_policies.internal import capacity_of
from ddrf_profiling import load_model
from ddrf_rapp.control import rollout, steering
from ddrf_rapp.control.messages import RejectedError
from ddrf_rapp.files.sites import SiteReader
from ddrf_rapp.service.history import decision_entry, decision_input, enb_rows, site_file
from tests.support.loop import Loop

HILL = {name: {"cell": {"dn": "DU=1,Cell=hill", "prbs": 50, "sst": sst}} for sst, name in enumerate("ab", 1)}
PORT = {"rb": 90, "prbs": 100}


@pytest.fixture
def loop():
    loop = Loop(rb=None, cpu=400, ue=None, enbs=HILL, forecast=False)
    assert loop.period(a=45, b=5, c=PORT) == {"a": 45, "b": 5, "c": 90}
    return loop


def test_slices_pay_their_cells_idle_cpu_once_and_a_budget_names_its_limits(loop):
    assert loop.budgets["a"].cpu + loop.budgets["b"].cpu == pytest.approx(29.35 + 0.325 * 50 + 3.46 * 4)
    paper = Loop()
    paper.period(a=1)
    assert (loop.budgets["a"].limits, paper.budgets["a"].limits) == (("rb", "cpu"), None)


def test_a_slice_that_uses_little_of_its_budget_is_not_taken_for_capped(loop):
    assert loop.period(a={"rb_used": 18.5, "ue_used": 2}, b=5, c=PORT)["a"] == 20


def test_a_slice_waits_for_its_siblings_cut_and_another_cell_does_not(loop):
    assert loop.period(obey=False, a=45, b=45, c=PORT | {"rb": 100}) == {"a": 25, "b": 5, "c": 100}
    loop.acknowledge("a")
    assert loop.rbs["b"] == 25


def test_a_pin_takes_from_its_own_cell_alone_and_must_fit_in_it(loop):
    steering.pin(loop.site, loop.now, "b", rb=40, cpu=None, ue=2, until=1e6)
    assert loop.period(a=45, b=5, c=PORT) == {"a": 10, "b": 40, "c": 90}
    assert loop.budgets["a"].state == "capped"
    with pytest.raises(InputError, match="has 10 RB"):
        steering.pin(loop.site, loop.now, "a", rb=11, cpu=None, ue=2, until=1e6)
    with pytest.raises(InputError, match="only 100 PRBs"):
        steering.pin(loop.site, loop.now, "c", rb=101, cpu=None, ue=2, until=1e6)


def test_a_silent_slice_keeps_its_part_of_the_cell_across_a_restart(loop):
    loop.restart()
    assert loop.period(10, b=50, c=PORT) == {"a": 45, "b": 5, "c": 90}


def test_a_cell_of_unknown_size_is_refused(loop):
    with pytest.raises(RejectedError, match="size of its cell is unknown"):
        loop.report("d", rb=5)


def test_a_capacity_message_changes_only_what_it_names():
    loop = Loop()
    loop.announce(capacity_of(None, 300, None))
    assert loop.site.capacity == (100, 300, 50)


def test_a_withdrawal_gives_amounts_that_any_client_can_read(loop):
    steering.withdraw(loop.site, loop.now)
    assert {budget.amounts for budget in rollout.last_budgets(loop.site).values()} == {(275, 400, 65_535)}


def test_the_status_has_each_carrier_and_a_capacity_without_what_was_left_out(loop):
    loop.period(a=45, b=45, c=PORT)
    summary = loop.status().summary
    assert (summary.capacity.rb, summary.capacity.ue, summary.congested) == (None, None, ("rb",))
    assert [(c.enbs, c.prbs, c.demand, c.budget, c.congested) for c in summary.carriers] == [
        (["a", "b"], 50, 90, 50, True),
        (["c"], 100, 90, 90, False),
    ]


def test_under_a_varying_load_no_cell_is_exceeded_and_each_decision_can_be_replayed():
    loop, draw = Loop(rb=None, cpu=140, ue=None, enbs=HILL, headroom=True), random.Random(0)
    for _ in range(60):
        loads = {name: {"rb": draw.uniform(0, 60), "ue": draw.randint(1, 3)} for name in "abc"}
        rbs = loop.period(**loads | {"c": loads["c"] | {"prbs": 30}})
        assert (rbs["a"] + rbs["b"] <= 50, rbs["c"] <= 30) == (True, True)
        decision = loop.site.decision
        entry = decision_entry(decision, enb_rows(decision, {}), {}, loop.site, loop.time)
        again = allocate(
            SiteReader(load_model(), {}).from_json(json.loads(to_json(site_file(decision_input(decision)))))[0]
        )
        assert [b.amounts._asdict() for b in again.budgets] == [enb["answer"] for enb in entry["enbs"]]
    assert entry["capacity"] == {"rb": None, "cpu": 140, "ue": None}


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (['dn = "A=1,B=1"'], ["cell.prbs", "missing"]),
        (['dn = "A=1,B=1", prbs = 50', 'dn = "A=1,B=1", prbs = 25, sst = 2'], ["same cell", "25 and 50 PRBs"]),
        (['dn = "A=1,B=1", prbs = 50'] * 2, ["same slice"]),
    ],
)
def test_cells_that_cannot_work_get_one_clear_message(ddrf, write, cells, words):
    lines = "".join(f"enbs.e{index}.cell = {{ {cell} }}\n" for index, cell in enumerate(cells))
    assert ddrf("config", "check", write("s.toml", "[sites.s]\ncapacity = { cpu = 600 }\n" + lines)).refused(*words)


def test_slots_that_the_sink_cannot_enforce_are_warned_of(ddrf, write):
    site = 'sink = "o1"\n[o1]\nurl = "http://127.0.0.1:1"\n[sites.s]\ncapacity = { cpu = 600, ue = 9 }\n'
    site += 'enbs.a.cell = { dn = "ManagedElement=A,GNBDUFunction=1,NRCellDU=1", prbs = 100 }'
    assert "O1 cannot limit" in ddrf("config", "check", write("s.toml", site)).err
    assert not ddrf("config", "check", write("s.toml", site.replace(", ue = 9", ""))).err


def test_over_mqtt_a_cell_needs_only_its_size_and_is_then_nobodys_slice(ddrf, write):
    enbs = {"a": {"cell": {"prbs": 25}}, "b": {"cell": {"prbs": 50}}}
    assert Loop(rb=None, cpu=400, ue=None, enbs=enbs).period(a=60, b=60) == {"a": 25, "b": 50}
    site = "[sites.s]\ncapacity = { cpu = 600 }\nenbs.a.cell.prbs = 25\nenbs.b.cell.prbs = 50\n"
    assert ddrf("config", "check", write("s.toml", site)).status == 0
    with_o1 = write("s.toml", 'sink = "o1"\n[o1]\nurl = "http://127.0.0.1:1"\n' + site)
    assert ddrf("config", "check", with_o1).refused("enbs.a.cell.dn is missing")


def test_slices_keep_their_whole_margins_on_a_site_that_has_just_the_cpu_for_them():
    above_the_model = {"rb": 1, "ue": 1, "cpu_used": 37}
    ample, tight = loops = [Loop(rb=None, cpu=cpu, enbs=HILL) for cpu in (200, 77)]
    for loop in loops:
        loop.period(5, a=above_the_model, b=above_the_model)
    assert tight.budgets["a"].cpu == ample.budgets["a"].cpu >= 37
