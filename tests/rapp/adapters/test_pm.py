import gzip
import re
import time
import zipfile
from itertools import permutations

import pytest

from ddrf_policies import InputError
from ddrf_rapp.adapters.cells import Cell
from ddrf_rapp.adapters.pm.counters import PmSettings
from ddrf_rapp.adapters.pm.documents import MAX_DOCUMENT_BYTES, read_measurements
from ddrf_rapp.adapters.pm.feed import ReportAssembler
from tests.support.pm import CU, DU, event, oai_xml, objects, xml
from tests.support.processes import ROOT, until

SITE = ["--rb", 50, "--cpu", 200, "--ue", 9]


def assemble(*documents, dn=f"ManagedElement=A,{DU}", mcs=None, prbs=50, **counters):
    """The (rb_used, ue, mcs) of each report, and the complaints."""
    settings, complaints = PmSettings(**counters), []
    assembler = ReportAssembler(
        settings, {("lab", "a"): Cell(dn=dn, prbs=prbs, mcs=mcs)}, lambda _, why: complaints.append(why)
    )
    measured = (read_measurements(document, 1000.0, 900, settings.wants) for document in documents)
    return [(r.rb_used, r.ue, r.mcs) for each in measured for _, r in assembler.reports(each)], complaints


def as_32_435_lists(document):
    text = document.decode().replace("measDataFile", "measCollecFile").replace("measEntity", "managedElement")
    for single, listed in (("measType", "measTypes"), ("r", "measResults")):
        text = re.sub(rf'</{single}><{single} p="\d+">', " ", text)
        text = re.sub(rf'<{single} p="1">(.*?)</{single}>', rf"<{listed}>\1</{listed}>", text)
    return text.encode()


@pytest.mark.parametrize(
    "documents",
    [
        [xml("A", objects(12))],
        [gzip.compress(xml("A", objects(12)))],
        [as_32_435_lists(xml("A", objects(12)))],
        [xml("A", objects(12)).decode().encode("utf-16")],
        [event("A", objects(12))],
        [gzip.compress(event("A", {ldn: counters})) for ldn, counters in objects(12).items()],
        [xml("B", objects(40)), xml("A", objects(12))],
    ],
    ids=["28.532", "gzip", "32.435 lists", "utf-16", "event", "DU and CU apart", "beside another node"],
)
def test_each_kind_of_document_gives_the_same_report(documents):
    assert assemble(*documents) == ([(12, 2, 10)], [])


def test_percent_counters_sub_counters_and_an_mcs_list():
    measured = {
        DU: {"RRU.PrbTotDl": 40, "RRU.PrbTotDl.01": 99, "CARR.PDSCHMCSDist": "0,1,0,1"},
        CU: {"RRC.ConnMean": 1.5},
    }
    assert assemble(xml("A", measured), rb="RRU.PrbTotDl") == ([(20, 1.5, 2)], [])


@pytest.mark.parametrize(
    ("documents", "counter"),
    [
        ([xml("A", objects(12), suspect=True)], "RRU.PrbUsedDl"),
        ([xml("A", objects("NIL"))], "RRU.PrbUsedDl"),
        ([xml("A", objects(""))], "RRU.PrbUsedDl"),
        ([xml("A", objects(12, "NaN"), end) for end in (60, 120)], "RRC.ConnMean"),
        ([xml("A", {DU: {"RRU.PrbUsedDl": 12}, CU: {"RRC.ConnMean": 2}})], "CARR.PDSCHMCSDist"),
    ],
)
def test_a_suspect_or_missing_value_is_named_and_never_zero(documents, counter):
    reports, (complaint,) = assemble(*documents)
    assert (reports, complaint.split()[0]) == ([], counter)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_counters_in_documents_of_their_own_are_joined_in_any_order(order):
    parts = [{DU: {"RRU.PrbUsedDl": 12}}, {DU: {"CARR.PDSCHMCSDist": 7}}, {CU: {"RRC.ConnMean": 2}}]
    unrelated = {DU: {"RRU.PrbUsedUl": 3}}
    periods = [[xml("A", part, end) for part in (*(parts[index] for index in order), unrelated)] for end in (60, 120)]
    reports, complaints = assemble(*periods[0], *periods[1])
    assert reports == [(12, 2, 7)] * 2
    assert complaints == assemble(*periods[0])[1]  # once a counter has come, it is waited for


def test_a_counter_that_stops_coming_is_named_when_its_period_ends():
    without = {DU: {"RRU.PrbUsedDl": 12}, CU: {"RRC.ConnMean": 2}}
    reports, (complaint,) = assemble(xml("A", objects(12), 60), xml("A", without, 120), xml("A", objects(9), 180))
    assert (reports, complaint.split()[0]) == ([(12, 2, 10), (9, 2, 10)], "CARR.PDSCHMCSDist")


def test_ues_of_another_period_are_not_joined():
    du, cu = ({ldn: counters} for ldn, counters in objects(12).items())
    assert assemble(xml("A", cu, end=60), xml("A", du, end=120))[0] == []


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (b'<!DOCTYPE x [<!ENTITY a "aaaa">]><measDataFile>&a;</measDataFile>', "not safe"),
        (xml("A", objects(1))[:-30], "well-formed"),
        (b"<html/>", "root is <html>"),
        (b'{"event": []}', "not a perf3gpp event"),
        (gzip.compress(b" " * (MAX_DOCUMENT_BYTES + 1), 1), "larger than the limit"),
        (gzip.compress(xml("A", objects(1)))[:-30], "not valid gzip"),
        (xml("A", objects(1), end=253402214400), "far in the future"),  # the last day of 9999
    ],
    ids=range(7),
)
def test_a_bad_document_is_refused(document, message):
    with pytest.raises(InputError, match=message):
        assemble(document)


def test_a_folder_of_files_is_a_trace(ddrf, write, tmp_path):
    for step in range(3):
        write(f"a{step}.xml", xml("A", objects(10 + step), 60 * step))
        write(f"b{step}.xml.gz", gzip.compress(xml("B", objects(40), 60 * step, suspect=step == 1)))
    result = ddrf("simulate", "--trace", tmp_path, *SITE, "--json").json
    assert (result["steps"], result["enbs"], result["skipped_rows"]) == (3, 2, 1)
    assert ddrf("compare", tmp_path, *SITE, "--jobs", 1, "--json").json["ddrf-fill"]["carried"] == result["carried"]


def test_the_published_xml_samples_are_read_or_refused_by_counter(ddrf, data):
    keysight = ["simulate", "--trace", data / "oran/pm/ts28532_measDataFile_keysight.xml", *SITE]
    assert ddrf(*keysight).refused("CARR.PDSCHMCSDist")
    assert ddrf(*keysight, "--mcs", 10, "--json").json["steps"] == 2
    anonymised = ["simulate", "--trace", data / "oran/pm/ts32435_measCollecFile.xml", *SITE, "--mcs", 10]
    assert ddrf(*anonymised).refused("no counter RRU.PrbUsedDl")
    named = ["--column", "rb=pmCounterNumber0", "--column", "ue=pmCounterNumber1", "--json"]
    assert ddrf(*anonymised, *named).json["enbs"] > 1


def test_the_published_event_is_read_or_refused_by_counter(data):
    sample, cell = (data / "oran/pm/perf3gpp_pm_report.json").read_bytes(), "RncFunction=RF-1,UtranCell=Gbg-"
    legacy = {"rb": "attTCHSeizures", "ue": "succTCHSeizures", "mcs": 9, "prbs": 1000}
    assert assemble(sample, dn=cell + "997") == ([], ["RRU.PrbUsedDl is missing or suspect"])
    assert assemble(sample, dn=cell + "997", **legacy) == ([(813, 913, 9)], [])
    assert assemble(sample, dn=cell + "999", **legacy) == ([], ["attTCHSeizures is missing or suspect"])


@pytest.mark.parametrize(
    ("bins", "mcs"),
    [
        ({".Bin1.Bin1.Bin10": 5, ".Bin2.Bin1.Bin20": 5, ".Bin1.Bin1.Bin31": 90}, 15),  # 31 marks a retransmission
        ({".1.1.10": 4, ".1": 4, ".1.1": 4}, 10),  # with the sums for a rank and a table
        ({".1.2.5": 1, ".1.3.14": 1}, 9.5),  # 16QAM at 378 is 11 of table 1, and QPSK at 602 is its 8
        ({"": ",".join(["0"] * 96 + ["0"] * 12 + ["7"] + ["0"] * 83)}, 12),  # rank 2, table 1
        ({".Bin4": 1, ".Bin6": 1}, 5),
    ],
)
def test_the_mcs_distribution_is_binned_by_rank_table_and_index(bins, mcs):
    counters = {f"CARR.PDSCHMCSDist{suffix}": count for suffix, count in bins.items()}
    assert assemble(xml("A", {DU: {"RRU.PrbUsedDl": 12, **counters}, CU: {"RRC.ConnMean": 2}})) == ([(12, 2, mcs)], [])


@pytest.mark.parametrize(("cells", "cpu"), [(1, 140), (2, None)])
def test_prbs_are_the_slices_and_cpu_is_the_dus_unless_cells_share_it(cells, cpu):
    settings, measured = PmSettings(cpu_factor=4), objects(15) | {"GNBDUFunction=1": {"VR.VCpuUsageMean": 35}}
    measured[DU] |= {"RRU.PrbUsedDl.010003e8": 14}
    listed = {
        ("lab", n): Cell(dn=f"ManagedElement=A,GNBDUFunction=1,NRCellDU={n}", prbs=50, sd="0003E8")
        for n in "12"[:cells]
    }
    ((_, report),) = ReportAssembler(settings, listed, print).reports(
        read_measurements(xml("A", measured), 0, 60, settings.wants)
    )
    assert (report.rb_used, report.cpu_used) == (14, cpu)


def mdc(node, rb):
    return (
        '<?xml version="1.0"?><!DOCTYPE mdc SYSTEM "MeasDataCollection.dtd">'
        f"<mdc><mfh><sn>{node}</sn></mfh><md><neid><nedn/></neid><mi><mts>20260504001500Z</mts><gp>900</gp>"
        f"<mt>pmPrbUtilDl</mt><mt>RRC.ConnMean</mt><mv><moid>Cell=1</moid><r>{rb}</r><r>3</r></mv>"
        "<mv><moid>Cell=2</moid><r>1,1</r><r>3</r><sf>TRUE</sf></mv></mi></md></mdc>"
    )


def test_older_files_are_read_without_their_dtd_by_their_senders_and_with_lists(ddrf, write, tmp_path):
    write("MeasDataCollection.dtd", "this would not parse")
    with zipfile.ZipFile(tmp_path / "pm.zip", "w") as archive:
        archive.writestr("a.xml", mdc("MeContext=hill", "0,1,3,0"))
        archive.writestr("b.xml", mdc("MeContext=port", "1,0,0,0"))
    run = ["simulate", "--trace", "pm.zip", *SITE, "--mcs", 9]
    assert ddrf(*run).refused("'pmPrbUtilDl (a list)', 'RRC.ConnMean'", "--column 'rb=pmPrbUtilDl' --prbs N")
    assert ddrf(*run, "--column", "rb=pmPrbUtilDl").refused("is a list", "--prbs")
    # The middles of the bins give (37.5 + 3 * 62.5) / 4 and 12.5 percent.
    said = ddrf(*run, "--column", "rb=pmPrbUtilDl", "--prbs", 80).err
    assert "2 cell(s) over 1 step(s), from 2026-05-04T00:15:00" in said
    assert "use 55.0 RBs" in said


def test_an_idle_cell_needs_no_mcs():
    assert assemble(xml("A", {DU: {"RRU.PrbUsedDl": 0}, CU: {"RRC.ConnMean": 2}})) == ([(0, 2, None)], [])


def test_an_idle_cell_whose_rbs_are_corrected_needs_an_mcs_again():
    idle = xml("A", {DU: {"RRU.PrbUsedDl": 0}}, 60)
    corrected = xml("A", {DU: {"RRU.PrbUsedDl": 12}, CU: {"RRC.ConnMean": 2}}, 60)
    assert assemble(idle, corrected) == ([], ["CARR.PDSCHMCSDist is missing, and no MCS is stated"])
    assert assemble(idle, corrected, xml("A", {DU: {"CARR.PDSCHMCSDist": 7}}, 60))[0] == [(12, 2, 7)]


RATIOS = {"rb": "pmPrbUsedDlDtch", "rb_over": "pmPrbAvailDl", "ue": "pmRrcConnLevSum", "ue_over": "pmRrcConnLevSamp"}


def test_a_counter_may_be_a_ratio_of_two():
    counters = dict(zip(RATIOS.values(), (2e9, 5e9, 540, 180), strict=True))
    assert assemble(xml("A", {DU: counters}), mcs=9, **RATIOS) == ([(20, 3, 9)], [])
    reports, (complaint,) = assemble(xml("A", {DU: counters | {"pmPrbAvailDl": 0}}), mcs=9, **RATIOS)
    assert (reports, "pmPrbAvailDl" in complaint) == ([], True)


@pytest.mark.parametrize("counter", ["RRU.PrbUsedDl", "RRU.PrbTotDl"])
def test_more_than_the_cell_has_is_left_out_and_named(counter):
    reports, (complaint,) = assemble(xml("A", {DU: {counter: 255, "RRC.ConnMean": 2}}), mcs=9, rb=counter)
    assert (reports, f"{counter} is 255, which a cell of 50 PRBs cannot have" in complaint) == ([], True)


def test_a_counter_of_cqi_is_not_taken_for_the_mcs(ddrf, write):
    trace = write("a.xml", xml("A", {DU: {"RRU.PrbUsedDl": 12, "RRC.ConnMean": 2, "CARR.WBCQIDist": 9}}))
    assert ddrf("simulate", "--trace", trace, *SITE, "--column", "mcs=CARR.WBCQIDist").refused("is a CQI")
    with pytest.raises(ValueError, match="is a CQI"):
        PmSettings(mcs="CARR.WBCQIDist")


def test_openairinterface_is_observed_and_sized_from_its_adapters_files(serve, ddrf, tmp_path):
    folder, now = tmp_path / "pm", int(time.time())
    folder.mkdir()
    (folder / "first.xml").write_text(oai_xml(now - 300, load=0, ues=0, suspect=True))
    (folder / "second.xml").write_text(oai_xml(now, load=50, ues=3))
    example = (ROOT / "docs/examples/oai.toml").read_text()
    rapp = serve(example.replace("period = 60", "period = 0.1").replace('"pm"', f'"{folder}"'))
    until(lambda: rapp.metric("ddrf_enb_use", resource="rb") == 53)
    assert rapp.metric("ddrf_reports_total") == 1
    sized = ddrf("size", folder, "--prbs", 106, "--mcs", 20, "--shared-cpu", "--use-only", "--json")
    assert (sized.status, "53.0 at the peak, with up to 3 UEs" in sized.err) == (0, True)
