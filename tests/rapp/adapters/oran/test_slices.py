"""The sinks and the ICS job for three slices of one cell, without a control loop."""

import json
from threading import Event, Thread

import jsonschema
import pytest

from ddrf_rapp.adapters.a1 import A1Peer, A1Settings
from ddrf_rapp.adapters.delivery import HttpSink
from ddrf_rapp.adapters.http import SmeSettings
from ddrf_rapp.adapters.o1 import O1Peer, O1Settings
from ddrf_rapp.adapters.pm.counters import PmSettings
from ddrf_rapp.adapters.pm.kafka import IcsJob, IcsSettings
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.service.settings import Settings
from tests.rapp.adapters.oran.sites import sliced_cells, sliced_enbs
from tests.support.o1_nodes import RATIO, SLICES, member, pynts_cell, sliced_cell
from tests.support.pm import sliced_objects
from tests.support.processes import ROOT, until

RBS = {"embb": 50, "urllc": 30, "iot": 10}


class Site:
    """Sends budgets to a running sink, and keeps what the sink tells it."""

    def __init__(self, peer, cells):
        self.sink = HttpSink(peer, cells, {"lab": self})
        self.in_force = {}
        self.found_rbs = {}
        self.is_up = False
        self.seq = 0

    def applied(self, enb, seq):
        self.in_force[enb] = seq

    def delivered(self, enb, seq):
        pass

    def found(self, enb, budget, rival):
        self.found_rbs[enb] = budget.rb

    def sink_up(self):
        self.is_up = True

    def send(self, rbs, withdrawn=None):
        self.seq += 1
        fields = {"seq": self.seq, "time": 0, "state": "capped", "cpu": 1, "ue": 1, "withdrawn": withdrawn}
        self.sink.send("lab", {enb: BudgetMessage(rb=rb, reason="", **fields) for enb, rb in rbs.items()})

    def apply(self, rbs, withdrawn=None):
        self.send(rbs, withdrawn)
        until(lambda: all(self.in_force[enb] == self.seq for enb in rbs))


@pytest.fixture
def start(cleanup):
    def started(peer, cells=None):
        site = Site(peer, cells or sliced_cells())
        stop = Event()
        Thread(target=site.sink.run, args=(stop,), daemon=True).start()
        cleanup(stop.set)
        until(lambda: site.is_up)
        return site

    return started


def o1_peer(smo, cell, **settings):
    smo.sdnr.cells["A"] = cell
    return O1Peer(O1Settings(url=smo.url, **settings), None)


def test_the_settings_give_the_cells_that_these_tests_use(write):
    text = "[sites.lab]\ncapacity = { rb = 100, cpu = 600, ue = 50 }\n" + sliced_enbs()
    enbs = Settings.load(write("s.toml", text)).sites["lab"].enbs
    assert {("lab", name): enb.cell for name, enb in enbs.items()} == sliced_cells()


@pytest.mark.parametrize("settings", [{}, {"ratio_id": "urllc"}])
def test_each_slice_sets_reads_back_and_lifts_only_its_own_ratio(smo, start, settings):
    peer = o1_peer(smo, sliced_cell(), **settings)
    site = start(peer)
    site.apply(RBS)
    assert smo.sdnr.ratios_of("A") == RBS
    assert start(peer).found_rbs == RBS
    site.apply({"embb": 0}, withdrawn=True)
    assert smo.sdnr.ratios_of("A") == RBS | {"embb": 100}
    site.apply(RBS, withdrawn=True)
    assert smo.sdnr.cells["A"] == sliced_cell()


def test_another_slices_ratio_does_not_prove_a_cut(smo, start):
    site = start(o1_peer(smo, sliced_cell()))
    site.apply({"embb": 30})
    smo.sdnr.deaf = {"A"}
    site.send({"urllc": 30})
    until(lambda: site.sink.problem() == "the limit of urllc has gone, or has been changed")
    assert site.in_force["urllc"] == 0


def test_a_cell_without_ratios_gets_one_for_each_slice(smo, start):
    site = start(o1_peer(smo, pynts_cell()))
    site.apply({"embb": 50})
    site.apply(RBS)
    assert smo.sdnr.ratios_of("A") == {"ddrf-00101-1-000001": 50, "ddrf-00101-2-00000a": 30, "ddrf-00101-3-ffffff": 10}
    limits = [entry["attributes"] for entry in smo.sdnr.cells["A"][RATIO]]
    members = {each["rRMPolicyMaxRatio"]: each["rRMPolicyMemberList"] for each in limits}
    assert members == {rb: [member(name)] for name, rb in RBS.items()}


@pytest.mark.parametrize(("ratio", "settings"), [("ddrf", {}), ("mine", {"ratio_id": "mine"})])
def test_an_entry_with_the_ratio_id_stays_with_its_member(smo, start, ratio, settings):
    start(o1_peer(smo, sliced_cell(**{ratio: ["urllc"]}), **settings)).apply(RBS)
    assert smo.sdnr.ratios_of("A") == {ratio: 30, f"{ratio}-00101-1-000001": 50, f"{ratio}-00101-3-ffffff": 10}


def test_a_slices_own_ratio_is_preferred_to_one_for_a_group(smo, start):
    start(o1_peer(smo, sliced_cell(ddrf=list(SLICES), **{name: [name] for name in SLICES}))).apply(RBS)
    assert smo.sdnr.ratios_of("A") == RBS | {"ddrf": 100}


@pytest.mark.parametrize(
    ("entries", "listed", "cause"),
    [
        ({"both": ["embb", "urllc"]}, SLICES, "embb: the ratio 'both' also holds urllc, so it cannot limit them apart"),
        ({"both": ["embb", "urllc"]}, ["embb", "iot"], "also holds the slice with plmn 00101, sst 2, sd 00000a"),
        ({"urllc": ["urllc"]}, ["embb", "iot"], "embb: none of its cell's ratios ('urllc', 'iot') is for the PRBs"),
        ({"ddrf-00101-1-000001": ["urllc"]}, ["embb", "iot"], "'ddrf-00101-1-000001' is not for the PRBs of its slice"),
    ],
)
def test_a_slice_without_a_ratio_of_its_own_is_named_and_changes_none(smo, start, entries, listed, cause):
    cells = {key: cell for key, cell in sliced_cells().items() if key[1] in listed}
    site = start(o1_peer(smo, sliced_cell(**entries, iot=["iot"])), cells)
    site.send(RBS)
    until(lambda: site.in_force["iot"] and cause in (site.sink.problem() or ""))
    assert smo.sdnr.ratios_of("A") == dict.fromkeys(entries, 100) | {"iot": 10}
    assert site.in_force["embb"] == 0


@pytest.mark.parametrize("route", ["pms", "mediator", "gateway"])
def test_each_slice_has_a_policy_of_its_own_even_if_one_name_begins_another(smo, start, route):
    def peer():
        if route == "gateway":
            sme = SmeSettings(url=f"{smo.url}/service-apis/v1/allServiceAPIs", app_id="mine")
            return A1Peer(A1Settings(url=smo.url, api_name="a1-policy-http", policy_per_budget=True), sme)
        return A1Peer(A1Settings(url=smo.url, api=route, policy_type="20100"), None)

    smo.a1.a1p = "mediator"
    rbs = {"s": 50, "s-1": 30, "s.1": 10}
    site = start(peer(), cells := {("lab", enb): cell for enb, cell in zip(rbs, sliced_cells().values(), strict=True)})
    site.apply(rbs)
    assert len(smo.a1.policies) == 3
    schema = json.loads((ROOT / "deploy/a1/DDRF_Budget_1.0.0.json").read_text())["policySchema"]
    for policy in smo.a1.policies.values():
        jsonschema.validate(policy, schema)
    plmn = {"plmnId": {"mcc": "001", "mnc": "01"}}
    slice_ids = {policy["budget"]["rb"]: policy["scope"]["sliceId"] for policy in smo.a1.policies.values()}
    assert slice_ids == {rb: plmn | SLICES[name] for name, rb in RBS.items()}
    restarted = start(peer(), cells)
    assert restarted.found_rbs == rbs
    restarted.apply({"s": 0}, withdrawn=True)
    assert smo.a1.rbs() == {"s-1": 30, "s.1": 10}


def test_the_ics_job_asks_for_each_slices_sub_counters(smo):
    IcsJob(IcsSettings(url=smo.url, job_id="mine"), None, PmSettings(), "pm", sliced_cells(), None).maintain()
    specs = smo.jobs["mine"]["job_definition"]["filter"]["measTypeSpecs"]
    asked = {spec["measuredObjClass"]: set(spec["measTypes"]) for spec in specs}
    of_du, of_cu = sliced_objects(RBS, ues=RBS).values()
    assert asked["NRCellDU"] >= {*of_du, "CARR.PDSCHMCSDist.01000001", "VR.VCpuUsageMean.0200000A"}
    assert asked["NRCellCU"] >= set(of_cu)
