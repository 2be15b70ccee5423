from itertools import permutations

import pytest

from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.pm.counters import PmSettings
from ddrf_rapp.adapters.pm.documents import read_measurements
from ddrf_rapp.adapters.pm.feed import ReportAssembler
from tests.rapp.adapters.oran.sites import sliced_cells
from tests.support.pm import CU, DU, event, objects, sliced_objects, sub_counter, xml

RBS = {"embb": 30, "urllc": 20, "iot": 10}
# The cell's 6 UEs are split as 30 : 20 : 10.
REPORTS = [("embb", 30, 3), ("urllc", 20, 2), ("iot", 10, 1)]
NO_IOT = ("iot", "RRU.PrbUsedDl.03ffffff is missing or suspect")


def assemble(*documents, cells=None, fields=("rb_used", "ue"), **counters):
    """The eNB and `fields` of each report, and the eNB and cause of each complaint."""
    settings = PmSettings(**counters)
    complaints = []
    assembler = ReportAssembler(settings, cells or sliced_cells(), lambda key, why: complaints.append((key[1], why)))
    reports = [
        (enb, *(getattr(report, name) for name in fields))
        for document in documents
        for (_, enb), report in assembler.reports(read_measurements(document, 1000.0, 900, settings.wants))
    ]
    return reports, complaints


@pytest.mark.parametrize("document", [xml, event])
def test_each_slice_has_its_own_rbs_and_a_part_of_the_cells_ues_in_each_document(document):
    assert assemble(*[document("A", sliced_objects(RBS))] * 2) == (REPORTS * 2, [])


def test_the_use_of_the_whole_cell_is_never_a_slices():
    reports, complaints = assemble(xml("A", objects(60)))
    assert reports == []
    assert complaints == [
        ("embb", "RRU.PrbUsedDl.01000001 is missing or suspect"),
        ("urllc", "RRU.PrbUsedDl.0200000a is missing or suspect"),
        NO_IOT,
    ]


def test_a_suspect_period_gives_no_report_and_is_named_at_once():
    reports, complaints = assemble(xml("A", sliced_objects(RBS), 60), xml("A", sliced_objects(RBS), 120, suspect=True))
    assert reports == REPORTS
    assert [enb for enb, _ in complaints] == list(RBS)


def test_a_slice_whose_counter_stops_holds_up_no_other_and_keeps_its_part_of_the_ues():
    without = sliced_objects(RBS)
    del without[DU][sub_counter("RRU.PrbUsedDl", "iot")]
    documents = xml("A", sliced_objects(RBS), 60), xml("A", without, 120), xml("A", without, 180)
    assert assemble(*documents) == (REPORTS + REPORTS[:2] * 2, [NO_IOT] * 2)


def test_without_the_cells_own_counter_the_others_lose_only_one_period():
    without = sliced_objects({"embb": 40, "urllc": 20})
    del without[DU]["RRU.PrbUsedDl"]
    reports, complaints = assemble(xml("A", sliced_objects(RBS), 60), xml("A", without, 120), xml("A", without, 180))
    assert reports == [*REPORTS, ("embb", 40, 4), ("urllc", 20, 2)]
    assert {cause for _, cause in complaints} == {NO_IOT[1]}


@pytest.mark.parametrize(
    ("rbs", "own", "ues"),
    [
        (RBS, {"embb": 1, "urllc": 0, "iot": 5}, [1, 0, 5]),
        (RBS, {"urllc": 2}, [3, 2, 1]),  # the other 4 are split as 30 : 10
        (RBS, {"iot": 9}, [0, 0, 9]),
        (dict.fromkeys(RBS, 0), {}, [2, 2, 2]),
    ],
)
def test_a_slices_own_ues_come_first_and_none_is_counted_twice(rbs, own, ues):
    assert assemble(xml("A", sliced_objects(rbs, ues=own)), fields=["ue"]) == (list(zip(RBS, ues, strict=True)), [])


@pytest.mark.parametrize("order", list(permutations(range(4))))
def test_sub_counters_in_documents_of_their_own_are_joined_in_any_order(order):
    parts = [{DU: {sub_counter("RRU.PrbUsedDl", name): rb}} for name, rb in RBS.items()] + [{CU: {"RRC.ConnMean": 6}}]
    documents = [xml("A", parts[index], end) for end in (60, 120) for index in order]
    reports, _ = assemble(*documents, cells=sliced_cells(mcs=9))
    assert sum(ue for _, _, ue in reports[:3]) == pytest.approx(6)  # nothing told which counters to wait for
    assert sorted(reports[3:]) == sorted(REPORTS)


def test_the_cells_mcs_serves_a_slice_without_its_own_and_the_cells_cpu_serves_none():
    measured = sliced_objects(RBS) | {"GNBDUFunction=1": {"VR.VCpuUsageMean": 35}}
    measured[DU] |= {"VR.VCpuUsageMean": 30, "VR.VCpuUsageMean.0200000A": 5, "CARR.PDSCHMCSDist.01000001": 22}
    reports, _ = assemble(xml("A", measured), fields=("mcs", "cpu_used"), cpu_factor=4)
    assert reports == [("embb", 22, None), ("urllc", 10, 20), ("iot", 10, None)]


def test_a_missing_mcs_or_ue_counter_is_named():
    measured = sliced_objects(RBS)
    no_ues = [xml("A", {DU: measured[DU]}, end) for end in (60, 120)]
    assert assemble(*no_ues) == ([], [(enb, "RRC.ConnMean is missing or suspect") for enb in RBS])
    cause = "mine is missing, and no MCS is stated"
    assert assemble(xml("A", measured), mcs="mine") == ([], [(enb, cause) for enb in RBS])


def test_operators_with_the_same_s_nssai_are_read_by_their_plmn_and_in_percent_of_the_cell():
    cells = {("lab", plmn): Cell(dn=f"ManagedElement=A,{DU}", prbs=50, plmn=plmn) for plmn in ("22604", "310260")}
    measured = objects(0, ue=4)
    measured[DU] |= {"RRU.PrbTotDl.01ffffff": 80, "RRU.PrbTotDl.226F04": 60, "RRU.PrbTotDl.310260": 20}
    assert assemble(xml("A", measured), cells=cells, rb="RRU.PrbTotDl") == ([("22604", 30, 3), ("310260", 10, 1)], [])


def test_a_cell_beside_a_sliced_one_keeps_its_whole_counters_and_gets_no_cpu_of_their_du():
    cells = sliced_cells() | {("lab", "b"): Cell(dn="ManagedElement=A,GNBDUFunction=1,NRCellDU=2", prbs=50)}
    second = {ldn.removesuffix("1") + "2": counters for ldn, counters in objects(12).items()}
    measured = sliced_objects(RBS) | second | {"GNBDUFunction=1": {"VR.VCpuUsageMean": 35}}
    reports, _ = assemble(xml("A", measured), cells=cells, fields=("rb_used", "ue", "cpu_used"))
    assert reports == [(*report, None) for report in [*REPORTS, ("b", 12, 2)]]


def lone_slice(sub_counters, slice_id=None, **settings):
    """One listed slice of a cell that uses 90 RBs, with 9 UEs."""
    measured = objects(90, ue=9) | {"GNBDUFunction=1": {"VR.VCpuUsageMean": 35}}
    measured[DU] |= {f"RRU.PrbUsedDl.{suffix}": rb for suffix, rb in sub_counters.items()}
    cell = Cell(dn=f"ManagedElement=A,{DU}", prbs=100, **({"sd": "000110"} if slice_id is None else slice_id))
    return assemble(xml("A", measured), cells={("lab", "a"): cell}, fields=("rb_used", "ue", "cpu_used"), **settings)


@pytest.mark.parametrize(
    ("suffix", "spelling"),
    [
        ("01000110", None),
        ("001-000110", None),
        ("S1_272", "S{sst}_{sd_number}"),
        ("001-01-1-000110", "{mcc}-{mnc}-{sst}-{sd}"),
    ],
)
def test_a_cells_only_listed_slice_gets_its_own_rbs_and_its_part_of_the_ues(suffix, spelling):
    assert lone_slice({suffix: 10}, slice_suffix=spelling) == ([("a", 10, 1, None)], [])


def test_a_slice_in_an_unknown_spelling_gets_no_report_and_the_counters_that_came():
    reports, ((_, cause),) = lone_slice({"S1_272": 10, "S2_272": 80})
    assert reports == []
    assert "these came: RRU.PrbUsedDl.S1_272, RRU.PrbUsedDl.S2_272" in cause
    assert lone_slice({}, slice_suffix="S{sst}_{sd_number}")[0] == []


def test_a_whole_cell_or_its_one_slice_keeps_the_cells_counters():
    whole = ([("a", 90, 9, 35)], [])
    assert lone_slice({"S1_272": 10}, slice_id={}) == lone_slice({"09": 90, "001F01": 90}) == whole
    assert lone_slice({"01000110": 90}) == whole
