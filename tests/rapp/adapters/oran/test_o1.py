import shutil

import pytest

from ddrf_policies import InputError
from ddrf_rapp.service.settings import SiteSettings
from tests.rapp.adapters.oran.sites import FAST, SITE, demand, o1
from tests.support.o1_nodes import RATIO, SLICE, ocudu_cell, pynts_cell
from tests.support.pm import DU, objects, xml
from tests.support.processes import until


def settle(smo, enbs, a, b):
    until(lambda: demand(enbs, a=a, b=b) or smo.sdnr.ratios() == {"A": a, "B": b})


def test_only_the_maximum_of_the_nodes_own_ratio_changes_and_a_withdrawal_puts_it_back(smo, serve, connect):
    rapp, enbs = serve(o1(smo), env={"DDRF_HTTP__TOKEN": "t0ken"}), connect()
    settle(smo, enbs, 60, 30)
    assert {str(each.body) for each in smo.requests if each.body} == {
        str({RATIO: [{"id": "rrm_policy1", "attributes": {"rRMPolicyMaxRatio": percent}}]}) for percent in (60, 30)
    }
    rapp.http.post("/api/v1/sites/lab/withdraw", headers={"Authorization": "Bearer t0ken"}).raise_for_status()
    until(lambda: rapp.metric("ddrf_site_enbs_limited") == 0)
    assert (smo.sdnr.cells, smo.sdnr.upsets) == ({"A": ocudu_cell(), "B": ocudu_cell()}, 0)


def test_a_cut_counts_only_once_it_is_read_back_even_after_a_lost_store(smo, serve, connect):
    rapp, enbs = serve("settle = 0.01\n" + o1(smo)), connect()
    settle(smo, enbs, 90, 10)
    smo.sdnr.deaf = {"A"}
    for _ in ("with its store", "without"):
        start = rapp.metric("ddrf_decisions_total")
        until(lambda start=start: demand(enbs, a=90, b=90) or rapp.metric("ddrf_decisions_total") > start + 8)
        assert smo.sdnr.ratios() == {"A": 90, "B": 10}
        rapp.kill()
        shutil.rmtree(rapp.state)
        rapp.start(ready=False)
    smo.sdnr.deaf = set()
    until(lambda: demand(enbs, a=90, b=90) or smo.sdnr.ratios() == {"A": 50, "B": 50})


def test_a_ratio_never_goes_below_its_minimum_and_nobody_grows_into_it(smo, serve, connect):
    smo.sdnr.cells["A"] = ocudu_cell(least=70)
    rapp, enbs = serve(o1(smo)), connect()
    settle(smo, enbs, 90, 10)
    until(lambda: demand(enbs, a=90, b=90) or "set min.rb = 70" in rapp.http.get("/readyz").text)
    rapp.await_decisions(4)
    assert smo.sdnr.ratios() == {"A": 70, "B": 10}


def test_a_cell_that_is_down_or_has_other_slices_is_named_and_holds_up_no_other(smo, serve, connect):
    del smo.sdnr.cells["B"]
    rapp, enbs = serve(o1(smo), ready=False), connect()
    until(lambda: demand(enbs, a=20) or smo.sdnr.ratios() == {"A": 20})
    assert "Mount point does not exist" in rapp.http.get("/readyz").text
    smo.sdnr.cells["B"] = cell = ocudu_cell()
    cell[RATIO][0]["attributes"]["rRMPolicyMemberList"] = [SLICE | {"sst": 2}]
    until(lambda: "none of its cell's ratios ('rrm_policy1')" in rapp.http.get("/readyz").text)
    assert smo.sdnr.upsets == 0


def test_pm_files_become_a_new_ratio_and_a_cell_that_never_reports_is_shown(smo, serve, tmp_path):
    folder, smo.sdnr.cells = tmp_path / "pm", {"A": pynts_cell(), "B": pynts_cell()}
    settings = o1(smo, f'[files]\nfolder = "{folder}"').replace("prbs = 100", 'prbs = 106, sd = "00:00:0A"', 1)
    rapp = serve('source = "files"\nstale_after = 3\n' + settings, ready=False)
    until(lambda: "cannot be read" in rapp.http.get("/readyz").text)
    folder.mkdir()
    suspect, misnamed = xml("B", objects(9), suspect=True), xml("Bee", objects(9))
    for name, content in {
        "broken": b"<measDataFile>",
        "b": suspect,
        "bee": misnamed,
        "a": xml("A", objects(38)),
    }.items():
        (folder / f"{name}.xml").write_bytes(content)
    # 38 RBs used are a demand of 41, which 39% of 106 gives.
    attributes = {"resourceType": "PRB", "rRMPolicyMemberList": [SLICE | {"sd": "00:00:0a"}], "rRMPolicyMaxRatio": 39}
    assert until(lambda: smo.sdnr.cells["A"].get(RATIO)) == [{"id": "ddrf", "attributes": attributes}]
    until(lambda: rapp.metric("ddrf_site_enbs_alerting", alert="unheard"))
    status = rapp.http.get("/api/v1/sites/lab").json()
    assert f"such as SubNetwork=Lab,ManagedElement=Bee,{DU}" in status["enbs"][1]["reason"]
    assert {(each["enb"], each["reason"]) for each in status["rejected"]} == {
        ("b", "missing_counter"),
        (None, "malformed"),
    }
    assert len(list(folder.iterdir())) == 4


def test_o1_is_not_ready_with_a_refused_secret_even_while_observing(smo, serve):
    smo.tokens = 1
    rapp = serve(FAST + f'observe_only = true\nsink = "o1"\n[o1]\nurl = "{smo.url}"\n' + SITE, ready=False)
    until(lambda: "status 401" in rapp.http.get("/readyz").text)
    smo.tokens = 0
    until(rapp.is_ready)
    assert {request.method for request in smo.requests} == {"GET"}


def test_a_pin_that_no_percentage_can_express_is_refused_for_o1():
    cell = {"dn": f"ManagedElement=A,{DU}", "prbs": 273}
    site = SiteSettings(capacity={"rb": 9, "cpu": 9, "ue": 9}, sink="o1", enbs={"a": {"cell": cell, "min": {"rb": 2}}})
    for rb, ue in ((0, 0), (2, 1)):
        site.check_pin("a", rb, ue)
    with pytest.raises(InputError, match="1 RBs are less than any whole percentage of 273"):
        site.check_pin("a", 1, 1)


@pytest.mark.parametrize("end", ["observe", "stop"])
def test_a_cap_on_shared_cores_is_lifted_when_its_lease_ends_or_the_service_stops(smo, serve, connect, end):
    settings = o1(smo).replace("{ rb = 100, cpu = 600, ue = 50 }", "{ cpu = 120 }\nshared_cpu = true\nheadroom = true")
    rapp, enbs = serve("stale_after = 2\n" + settings, env={"DDRF_HTTP__TOKEN": "t0ken"}), connect()

    def is_cut():
        for name in "ab":
            enbs.report(name, 100, rb_used=50, cpu_used=26.55 + 2.8 + 2 * 3.46 + 0.325 * 50)
        return max(smo.sdnr.ratios().values()) < 90

    until(is_cut)
    if end == "stop":
        assert rapp.stop() == 0
    else:
        answer = rapp.http.put(
            "/api/v1/sites/lab/observe", json={"only": True}, headers={"Authorization": "Bearer t0ken"}
        )
        answer.raise_for_status()
        until(lambda: is_cut() is False and smo.sdnr.cells == {"A": ocudu_cell(), "B": ocudu_cell()})
    assert smo.sdnr.cells == {"A": ocudu_cell(), "B": ocudu_cell()}
