import numpy as np
import pytest

from ddrf_policies import InputError
from ddrf_simulator import read_trace

EXPORT = "Time,Cell,PRB (%),Users\n10:00,b,50,2\n9:45,a,10,1\n9:45,a,30,3\n10:00,a,,1\n9:45,b,0,0\n"


def test_an_unsorted_export_with_duplicates_and_gaps(write, caplog):
    trace = read_trace(write("kpi.csv", EXPORT), prbs=50, mcs=12)
    assert (trace.times, trace.enbs, trace.skipped, trace.merged) == (["9:45", "10:00"], ["a", "b"], 1, 1)
    np.testing.assert_array_equal(trace.rb, [[10, 0], [np.nan, 25]])
    np.testing.assert_array_equal(trace.mcs, [[12, 12], [np.nan, 12]])
    assert "skipped 1 of 5 rows that lack rb (row 5)" in caplog.text


@pytest.mark.parametrize(("flags", "message"), [({"mcs": 12}, "--prbs"), ({"prbs": 50}, "--mcs")])
def test_what_an_export_lacks_must_be_stated(write, flags, message):
    with pytest.raises(InputError, match=message):
        read_trace(write("kpi.csv", EXPORT), **flags)


def test_a_real_kpi_export_replays_with_flags_alone(ddrf, data):
    columns = ["--column", "rb=PRBUsageDL", "--column", "ue=maxUE_DL", "--prbs", 100, "--mcs", 15]
    site = ["--rb", 90, "--cpu", 1800, "--ue", 170]
    result = ddrf("simulate", "--trace", data / "traces/lte33_kpi_export.csv", *columns, *site, "--json").json
    assert (result["steps"], result["enbs"], result["skipped_rows"]) == (96, 33, 89)
    assert result["merged_rows"] == 36904 - 89 - 96 * 33


@pytest.mark.parametrize("content", ["foo,bar\n", '"when,load\n1,2\n'])
def test_unknown_headers_with_no_rows_under_them_are_refused_clearly(write, content):
    with pytest.raises(InputError, match="has no column 'time'"):
        read_trace(write("trace.csv", content))
