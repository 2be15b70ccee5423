"""The running service on cells with their own RBs, on the slices of one cell, and on shared cores."""

from playwright.sync_api import expect

from tests.rapp.adapters.oran.sites import FAST, sliced_enbs
from tests.support.o1_nodes import sliced_cell
from tests.support.pm import sliced_objects, xml
from tests.support.processes import until
from tests.support.smo import Smo

OWN_CARRIERS = """
period = 0.1
[sites.lab]
capacity = { cpu = 600 }
enbs.b.cell = { dn = "DU=1,Cell=hill", prbs = 50 }
enbs.c.cell = { dn = "DU=1,Cell=hill", prbs = 50, sst = 2 }
"""


def test_three_slices_of_one_cell_go_from_pm_files_to_their_own_ratios(serve, tmp_path, cleanup):
    smo, folder = Smo(), tmp_path / "pm"
    cleanup(smo.close)
    folder.mkdir()
    smo.sdnr.cells["A"] = sliced_cell()
    peers = f'source = "files"\nsink = "o1"\n[o1]\nurl = "{smo.url}"\n[files]\nfolder = "{folder}"\n'
    rapp = serve(f"{FAST}{peers}[sites.lab]\ncapacity = {{ cpu = 600 }}\n{sliced_enbs()}")
    # These uses stand for demands of 70, 65 and 10. The cell has 100, so the two large slices share 90.
    (folder / "1.xml").write_bytes(xml("A", sliced_objects({"embb": 65, "urllc": 60, "iot": 9})))
    until(lambda: smo.sdnr.ratios_of("A") == {"embb": 45, "urllc": 45, "iot": 10})
    until(lambda: rapp.metric("ddrf_carrier_held_rbs") == 100)
    assert (rapp.metric("ddrf_carrier_prbs"), rapp.metric("ddrf_site_capacity", resource="rb")) == (100, None)


def test_cells_with_their_own_carriers_are_budgeted_over_mqtt_and_shown(operate, connect, ddrf, page):
    rapp, enbs = operate(OWN_CARRIERS), connect()

    def budgets(a=500):
        enbs.report("a", a, prbs=106, applied=enbs.seq("a"))
        enbs.report("b", 40, applied=enbs.seq("b"))
        enbs.report("c", 40, applied=enbs.seq("c"))
        return enbs.rbs()

    until(lambda: budgets() == {"a": 106, "b": 25, "c": 25})
    assert enbs.budgets["a"]["limits"] == ["rb", "cpu"]
    status = ddrf("status", "lab").out
    assert "The capacity is 600 CPU." in status
    assert "b, c are slices of one cell, and have 50 of its 50 PRBs." in status
    smaller = ddrf("what-if", "lab", "--cpu", 100, "--json").json["budgets"]
    assert sum(budget["cpu"] for budget in smaller) <= 100
    page.goto(rapp.url)
    expect(page.get_by_text("of 156 in 2 cell(s)")).to_be_visible()
    expect(page.get_by_text("b, c: demand 80 and budget 50 of 50 PRBs")).to_be_visible()

    enbs.publish("capacity", {"cpu": 100})
    until(lambda: sum(budgets().values()) < 80)
    enbs.report("d", 5)
    until(lambda: "size of its cell is unknown" in ddrf("status", "lab").out)


def test_an_overload_is_acted_on_when_its_report_arrives(operate, connect):
    rapp, enbs = operate("period = 1000\n[sites.lab]\ncapacity = { cpu = 110 }\nshared_cpu = true\n"), connect()

    def report(rb, **more):
        for name in "ab":
            enbs.report(name, rb, prbs=100, applied=enbs.seq(name), **more)

    report(10)
    until(lambda: rapp.metric("ddrf_reports_total") == 2)
    enbs.publish("capacity", {"cpu": 111})  # which asks for a first decision
    until(lambda: enbs.rbs() == {"a": 100, "b": 100})
    assert "fallback" not in enbs.budgets["a"]
    until(lambda: report(100, starved=True, cpu_used=55) or sum(enbs.rbs().values()) <= 118)
    until(lambda: rapp.metric("ddrf_overloads_total") >= 1)
    assert enbs.budgets["a"]["fallback"]["rb"] == 100
