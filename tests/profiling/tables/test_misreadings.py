"""Files of the shapes that were once misread, or refused for the wrong cause."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddrf_policies import InputError
from ddrf_profiling import TableOptions
from ddrf_simulator import read_trace
from tests.support.processes import ROOT, until

CASES = Path(__file__).with_name("cases")
NAMED = {"rb": "DL_BLK", "ue": "USER_NUM"}


def read(name, columns=None, encoding=None, **how):
    return read_trace(CASES / name, TableOptions(columns or {}, encoding), mcs=15, **how)


@pytest.mark.parametrize(
    ("name", "how", "rbs", "ues"),
    [
        ("comma_space_shift.csv", {}, 200, 26),
        ("comma_space_kpi.csv", {"prbs": 100}, 60, 12),
        ("headers_with_spaces.csv", {"prbs": 100}, 140, 4),
        ("chinese_headers.csv", {"encoding": "gbk"}, 200, 26),
        ("counter_ids.csv", {}, 200, 4),
        ("rate_as_counts.csv", {"columns": {"rb": "PDSCH PRB Utilization Rate"}, "prbs": 50}, 100, 26),
    ],
)
def test_the_totals_are_right(name, how, rbs, ues):
    trace = read(name, **how)
    assert (trace.rb.sum(), trace.ue.sum()) == pytest.approx((rbs, ues))


def test_a_table_in_another_script_asks_for_its_encoding():
    with pytest.raises(InputError, match="give --encoding"):
        read("chinese_headers.csv")


def test_the_rows_of_single_ues_make_one_cell():
    trace = read("per_ue_kpm.csv", {"time": "Time (UNIX ms)", "enb": "E2 Node ID"}, prbs=100)
    assert (trace.enbs, trace.rb.ravel().tolist(), trace.ue.ravel().tolist()) == (["du-a"], [40, 60], [2, 2])


def test_steps_are_periods_and_keep_their_dates():
    assert (read("staggered.csv").rb.shape, read("staggered.csv").step_seconds) == ((12, 10), 3600)
    assert read("unknown_time.csv", NAMED | {"time": "Giờ"}).step_seconds == 25 * 3600
    assert read("epoch_ms.csv").step_seconds == 900


@pytest.mark.parametrize("time", ["14:00 CEST", "14:00:00+0200", "14:00 (UTC+2)", "12:00Z", "14:00+02:00[Europe/Rome]"])
def test_a_zones_suffix_is_read(write, time):
    trace = read_trace(write("t.csv", f"time,enb,rb,ue,mcs\n2026-05-04 {time},a,1,1,1\n"))
    assert trace.seconds[0] % 86_400 == 12 * 3600


def test_a_column_of_throughput_is_not_suggested_for_the_ues(caplog):
    assert read("throughput_as_ue.csv", prbs=100).ue.max() == 1
    assert ("--ues" in caplog.text, "Kbps" in caplog.text) == (True, False)


@pytest.mark.parametrize("command", ["compare", "simulate --trace"])
@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("rate_as_counts.csv", ["--column", "rb=PDSCH PRB Utilization Rate"], ["--prbs"]),
        ("unknown_time.csv", ["--column", "rb=DL_BLK", "--column", "ue=USER_NUM"], ["no column 'time'", "time=Giờ"]),
        ("data_row_as_header.csv", [], ["'Nhà mạng'"]),
        ("no_header.csv", [], ["no row of headers"]),
        ("trace.parquet", [], ["Parquet", "CSV"]),
        ("metrics.json", [], ["is JSON", "CSV"]),
        ("stray_cell.xlsx", [], ["row 1,048,576", "stray"]),
        ("repeated_rows.ods", [], ["row 1,000,000"]),
    ],
)
def test_a_refusal_names_the_real_cause(ddrf, command, name, flags, words):
    site = ["--rb", 500, "--cpu", 900, "--ue", 80, "--mcs", 15]
    assert ddrf(*command.split(), CASES / name, *site, *flags).refused(name, *words)


def test_one_huge_line_is_refused(write):
    with pytest.raises(InputError, match="line that is longer"):
        read_trace(write("t.csv.gz", gzip.compress(b"1," * 2**22)))


def test_a_day_file_has_ids_that_the_service_takes(ddrf, serve, connect):
    export = [ROOT / "docs/examples/kpi.csv", "--prbs", 100]
    assert ddrf("profile", "day", CASES / "epoch_ms.csv", "-o", "ms.json").status == 0
    assert ddrf("profile", "day", *export, "-o", "day.json").status == 0
    assert "Harbour-1" in json.loads(Path("day.json").read_text())["enbs"]
    assert ddrf("simulate", "--trace", *export, "--cpu", 900, "--day", "day.json", "--policy", "planned").status == 0
    rapp = serve('period = 0.1\n[sites.lab]\ncapacity = { rb = 9, cpu = 99, ue = 9 }\nday_file = "../day.json"')
    connect().report("stranger", 5)
    until(lambda: "its day_file matches none of its eNBs" in rapp.log)


HEADERS = {
    "time": ["time", "Start Time", "Period start time"],
    "enb": ["enb", "cell name", "LNCEL name"],
    "rb": ["rb", "DL PRB used", "RRU.PrbUsedDl"],
    "ue": ["ue", "Average RRC connected users"],
    "mcs": ["mcs", "Avg DL MCS"],
    "other": ["sinr", "name of the site", "Time to trigger"],
}


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.data())
def test_a_table_reads_back_under_every_separator_and_padding(tmp_path_factory, data):
    draw = data.draw
    separator = draw(st.sampled_from(",;\t| "))
    before, after = (" " * draw(st.integers(0, 3)) for _ in range(2))
    mark = draw(st.sampled_from(".,"))
    cells = draw(
        st.lists(st.sampled_from(["a", "007", "hill top", "x,y", "NA;1"]), min_size=1, max_size=3, unique=True)
    )
    steps = draw(st.integers(1, 4))
    loads = np.array(draw(st.lists(st.integers(1, 112), min_size=36, max_size=36))).reshape(3, 4, 3) / 4
    clock = draw(st.sampled_from(["{}", "2026-05-04 0{}:00", "2026-05-04T0{}:00:00Z"]))
    order = draw(st.permutations(list(HEADERS)))
    rows = [{name: draw(st.sampled_from(spellings)) for name, spellings in HEADERS.items()}]
    for step in range(steps):
        for index, cell in enumerate(cells):
            rb, ue, mcs = (f"{each:g}".replace(".", mark) for each in loads[:, step, index])
            rows.append({"time": clock.format(step), "enb": cell, "rb": rb, "ue": ue, "mcs": mcs, "other": "9"})

    def written(text):
        return before + (f'"{text}"' if separator in text else text + after)

    lines = [separator.join(written(row[name]) for name in order) for row in rows]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_text("\n".join([*draw(st.sampled_from([[], ["Load of each cell, May"]])), *lines]))
    assert all(len(row) >= 6 for row in csv.reader(lines, delimiter=separator, skipinitialspace=True))
    trace = read_trace(path)
    assert sorted(cells) == trace.enbs
    columns = [trace.enbs.index(cell) for cell in cells]
    assert np.array((trace.rb, trace.ue, trace.mcs))[:, :, columns].tolist() == loads[:, :steps, : len(cells)].tolist()
