"""Files whose values would be wrong loads if they were taken as they stand."""

import re
import shlex
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from ddrf_policies import CpuCost, Enb, InputError, Resources, Site, allocate
from ddrf_profiling import TableOptions, read_samples
from ddrf_rapp.files.sites import site_document
from ddrf_simulator import read_trace

CASES = Path(__file__).with_name("cases")
SITE = ["--rb", 500, "--cpu", 900, "--ue", 200]


def simulate(ddrf, name, *flags):
    return ddrf("simulate", "--trace", CASES / name, *SITE, *flags)


def with_bins(header, indices, counts):
    names = ",".join(header.format(index) for index in indices)
    return f"time,enb,rb,ue,cpu,{names}\n0,a,10,2,50," + ",".join(str(counts.get(index, 0)) for index in indices)


def test_one_message_has_all_that_a_file_lacks_and_its_advice_works(ddrf):
    refusal = simulate(ddrf, "cqi_hinted_as_mcs.csv")
    assert refusal.refused("'rb=4G RB utilization'", "'ue=4G RRC users'", "'cqi=4G CQI rank 1'", "--prbs")
    advice = shlex.split(re.search(r"as in (.*?), or", refusal.err)[1])
    followed = simulate(ddrf, "cqi_hinted_as_mcs.csv", *advice, "--prbs", 100)
    assert (followed.status, "4 cell(s) over 8 step(s)" in followed.err) == (0, True)


def test_samples_that_lack_several_columns_get_one_message(ddrf, write):
    samples = write("s.csv", "Host load,PRBs in use,Wideband CQI\n50,10,9\n")
    assert ddrf("profile", "fit", samples, "-o", "m.json").refused("cpu=Host load", "rb=PRBs in use", "cqi=Wideband")


@pytest.mark.parametrize(
    ("name", "column", "advice"),
    [
        ("cqi_hinted_as_mcs.csv", "mcs=4G CQI rank 1", "--column 'cqi=4G CQI rank 1'"),
        ("huawei_cqi_bins.csv", "mcs=L.ChMeas.CQI.DL.0", "--column cqi=L.ChMeas.CQI.DL"),
        ("huawei_cqi_bins.csv", "cqi=L.ChMeas.CQI.DL.1", "--column cqi=L.ChMeas.CQI.DL"),
    ],
)
def test_a_cqi_or_a_bin_is_not_accepted_as_the_mcs(ddrf, name, column, advice):
    assert simulate(ddrf, name, "--column", column).refused(advice)


def test_a_named_column_of_something_else_is_doubted(write, caplog):
    read_trace(write("t.csv", "time,DL Mbps,ue,mcs\n0,9,1,9"), TableOptions({"rb": "DL Mbps"}))
    assert "'DL Mbps' is read as rb" in caplog.text


def test_a_histogram_of_cqi_is_its_mean_and_an_unreliable_row_is_left_out():
    trace = read_trace(CASES / "huawei_cqi_bins.csv")
    assert "whose mean is 9.86" in trace.notes[-1]
    assert np.nanmean(trace.mcs) == pytest.approx(15 + 0.86 * (18 - 15), abs=0.02)  # between CQI 9 and 10
    assert (np.isnan(trace.rb[3, 0]), np.nanmin(trace.rb), trace.skipped) == (True, 31, 1)


@pytest.mark.parametrize(
    "header", ["L.ChMeas.PDSCH.MCS.{}", "CARR.PDSCHMCSDist.Bin{}", "PDSCH MCS {} (None)", "mcs[{}]"]
)
def test_a_histogram_of_mcs_is_its_mean_without_retransmissions(write, header):
    table = write("t.csv", with_bins(header, range(32), {10: 3, 20: 1, 31: 50}))
    assert (read_trace(table).mcs.item(), read_samples(table).loads["mcs"].item()) == (12.5, 12.5)


def test_an_unknown_histogram_is_hinted_at_whole_and_a_part_of_one_not_at_all(write):
    table = write("t.csv", with_bins("CQI_SAMPLES_{}", range(16), {9: 1, 11: 1}))
    with pytest.raises(InputError, match="--column cqi=CQI_SAMPLES,"):
        read_trace(table)
    assert read_trace(table, TableOptions({"cqi": "CQI_SAMPLES"})).mcs.item() == 18
    with pytest.raises(InputError, match="--column mcs=HEADER"):
        read_trace(write("t.csv", with_bins("CQI_SAMPLES_{}", range(10), {9: 1})))


@pytest.mark.parametrize(
    "table",
    [
        "time,enb,rb,Suspect\n0,a,5,false\n0,b,7,false\n1,a,0,TRUE\n1,b,0,TRUE",
        "time,Reliability,a,b\n0,Reliable,5,7\n1,Unreliable,0,0",
        "time,enb,Reliability,KPI,value\n0,a,Reliable,rb,5\n0,b,Reliable,rb,7\n1,a,Unreliable,rb,0\n1,b,Unreliable,rb,0",
    ],
)
def test_unreliable_rows_are_left_out_of_every_layout(write, table):
    trace = read_trace(write("t.csv", table), mcs=9, ues=1)
    assert (trace.rb.tolist(), trace.skipped) == ([[5, 7]], 2)


def test_a_site_with_an_unreliable_row_is_refused(ddrf, write):
    site = write("s.csv", "enb,rb,ue,mcs,Reliability\na,5,1,9,Reliable\nb,0,1,9,Unreliable")
    result = ddrf("allocate", site, *SITE)
    assert (result.status, "row 3: is marked as unreliable" in result.err) == (2, True)


def test_a_stray_value_above_the_cells_size_is_left_out_and_named(caplog):
    clean, trace = (read_trace(CASES / name).within(100) for name in ("two_days.csv", "above_cell_size.csv"))
    assert np.argwhere(trace.rb != clean.rb).tolist() == np.argwhere(np.isnan(trace.rb)).tolist() == [[20, 1]]
    assert (clean.skipped, trace.skipped) == (0, 1)
    assert "the 255 RBs of 'b' at '2026-03-16 20:00'" in caplog.text


@pytest.mark.parametrize("prbs", [10, 50, 80])
def test_a_demand_above_a_smaller_cell_is_kept(prbs):
    trace = read_trace(CASES / "two_days.csv")
    assert np.array_equal(trace.within(prbs).rb, trace.rb)


@pytest.mark.parametrize(("size", "stray"), [("50", 255), ("", 9999)])
def test_a_stray_value_is_held_against_the_files_own_size_or_any_cells(write, size, stray):
    rows = [f"{step},{stray if step == 7 else 20},1,9,{size}" for step in range(40)]
    trace = read_trace(write("t.csv", "\n".join(["time,rb,ue,mcs,RRU.PrbAvailDl", *rows])))
    assert (trace.rb.max(), trace.skipped) == (20, 1)


def test_nokias_own_xml_is_named_with_a_way_on(ddrf):
    assert simulate(ddrf, "nokia_omes.xml").refused("Nokia's own OMeS", "CSV")


def test_an_offset_may_have_seconds():
    start = datetime(2026, 3, 16, 13, tzinfo=UTC).timestamp()
    assert read_trace(CASES / "nokia_time.csv").seconds.tolist() == [start, start + 900, start + 1800]


def test_a_minimum_above_its_maximum_is_refused_in_every_form(ddrf, write):
    enb = {"id": "b", "rb": 80, "ue": 2, "mcs": 15, "min": {"rb": 40}, "max": {"rb": 10}}
    for site in (write("s.json", {"enbs": [enb]}), write("s.csv", "enb,rb,ue,mcs,min_rb,max_rb\nb,80,2,15,40,10")):
        assert ddrf("allocate", site, *SITE).refused("min.rb is above max.rb")


def test_a_request_whose_maximum_cuts_its_minimum_is_exported_as_a_file_that_is_read(ddrf, write):
    site = Site(Resources(100, 900, 20), [Enb("b", 80, 2, CpuCost(1, 1, 1), min_rb=40, max_rb=10)])
    (budget,) = ddrf("allocate", write("s.json", site_document(site, "ddrf-fill")), "--json").json["budgets"]
    assert budget["rb"] == allocate(site).budgets[0].rb == 10
