"""Small files in the shapes of vendors' exports. Each holds the same load, unless it says otherwise."""

import gzip
import io
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from ddrf_policies import InputError
from ddrf_profiling import archives
from ddrf_simulator import read_trace

SITE = ["--rb", 100, "--cpu", 400, "--ue", 20]
# The hour of 2026-05-04 and beyond, the node, its PRBs and its UEs. Both nodes call their cell 1.
LOAD = [(23, "hill", 40, 3), (23, "port", 30, 2), (24, "hill", 50, 4), (24, "port", 20, 1)]


def rows(header, row, before="", after=""):
    lines = [
        row.format(n=node, rb=rb, ue=ue, h=hour % 24, d=4 + hour // 24, part=rb / 100, sum=rb * 900, users=ue * 180)
        for hour, node, rb, ue in LOAD
    ]
    return before + "\n".join([header, *lines]) + after


def zipped(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name.replace("_", "."), content)
    return packed.getvalue()


PLAIN = rows("time,enb,rb,ue", "2026-05-0{d} {h}:00,{n},{rb},{ue}")
HEAD, *BODY = PLAIN.split("\n")
PERCENT = {"prbs": 100}
SHAPES = {
    "Nokia": (
        rows(
            "Period start time;MRBTS name;LNCEL name;Avg PRB usage per TTI UL;E-UTRAN Avg PRB usage per TTI DL;"
            "Avg act UEs DL;Avg RRC conn UE\n;;;LTE_5273b;LTE_5276b;LTE_5800e;LTE_6265a",
            "05.0{d}.2026 {h}:00:00;{n};{n}-1;7;{rb};0.5;{ue}",
        ),
        PERCENT,
    ),
    "Huawei": (
        rows(
            "Date,Time,eNodeB Name,LocalCell Id,L.ChMeas.PRB.DL.Avail (None),L.ChMeas.PRB.DL.Used.Avg (None),"
            "L.Traffic.User.Avg (None)",
            "2026-05-0{d},{h}:00,{n},1,100,{rb},{ue}",
            before="Cell load\nSave Time :2026-05-05 08:00\n\n",
            after="\n2026-05-05,1:00,hill,1,NIL,NIL,/0\nTotal 5 Records",
        ),
        {},
    ),
    "Ericsson": (
        rows(
            "DATE_ID,HOUR_ID,ERBS,EUtranCellFDD,pmPrbUsedDlDtch,pmPrbAvailDl,pmRrcConnLevSum,pmRrcConnLevSamp",
            "2026-05-0{d},{h},{n},1,{sum},90000,{users},180",
        ),
        PERCENT,
    ),
    "ZTE": (
        rows(
            "Begin Time,End Time,Managed Element,Cell ID,cellId,[FDD]DL PRB Utilization Rate,Ave RRC Connected Ue",
            "2026-05-0{d} {h}:00:00,later,{n},1,1,{rb}.00%,{ue}",
        ),
        PERCENT,
    ),
    "fractions": (
        rows("时间,小区名称,下行PRB平均利用率,RRC连接平均数", "2026/5/{d} {h}:00,{n},{part},{ue}"),
        PERCENT | {"fraction": True},
    ),
    "an id under an unknown name": (rows("time,cell,Standort,rb,ue", "2026-05-0{d} {h}:00,1,{n},{rb},{ue}"), {}),
    "a compact date": (rows("date,hour,cell,rb,ue", "2026050{d},{h},{n},{rb},{ue}"), {}),
    "a row for each counter": (
        rows("time,cell,KPI,unit,value", "2026-05-0{d} {h}:00,{n},PRB,%,{rb}\n2026-05-0{d} {h}:00,{n},users,,{ue}"),
        PERCENT,
    ),
    "columns for each cell": (
        "time,hill rb,hill users,port rb,port users\n2026-05-04 23:00,40,3,30,2\n2026-05-05 0:00,50,4,20,1",
        {},
    ),
    "Excel's days, and a note": (
        "time,hill rb,hill ue,port rb,port ue,note\n46146.958333,40,3,30,2,ok\n46147,50,4,20,1,ok",
        {},
    ),
    "totals and errors": (PLAIN + "\n2026-05-05 0:00,Total,70,5\n2026-05-05 1:00,hill,#DIV/0!,1\nAverage,,35,2", {}),
    "gzip": (gzip.compress(PLAIN.encode()), {}),
    "a zip of days": (zipped(a_csv="\n".join([HEAD, *BODY[:2]]), b_csv="\n".join([HEAD, *BODY[2:]])), {}),
}


def check(trace):
    assert trace.rb == pytest.approx(np.array([[40, 30], [50, 20]]))
    assert trace.ue.tolist() == [[3, 2], [4, 1]]
    assert [name[:4] for name in trace.enbs] == ["hill", "port"]
    assert (trace.seconds[0], trace.step_seconds) == (datetime.fromisoformat("2026-05-04T23:00Z").timestamp(), 3600)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_trace(shape, write):
    content, flags = SHAPES[shape]
    check(read_trace(write("export.dat", content), mcs=15, **flags))


def test_cells_that_excel_shows_as_percentages_are_percentages(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "cell", "PRB", "ue"])
    for number, (hour, node, rb, ue) in enumerate(LOAD, 2):
        literal = node == "port"  # this format only adds the sign
        book.active.append([f"2026-05-0{4 + hour // 24} {hour % 24}:00", node, rb if literal else rb / 100, ue])
        book.active.cell(number, 3).number_format = '0"%"' if literal else "0.00%"
    book.save(tmp_path / "export.xlsx")
    check(read_trace(tmp_path / "export.xlsx", prbs=100, mcs=15))


def test_days_under_an_unknown_name_are_not_merged(write):
    text = "Datum,time,cell,rb,ue\n" + "".join(f"0{d}.05.2026,{h}:00,a,{d}{h},1\n" for d in (4, 5) for h in (1, 2))
    assert read_trace(write("t.csv", text), mcs=1).rb.ravel().tolist() == [41, 42, 51, 52]


def test_one_nameless_cell_with_a_cqi_and_no_ues(write, caplog):
    trace = read_trace(write("hill.csv", "time,rb,Average CQI\n0,40,7\n1,50,\n2,9,15\n"))
    assert (trace.enbs, trace.mcs.ravel().tolist(), trace.ue.max()) == (["hill"], [11, 19.5, 28], 1)
    assert "taken to have 1 UE; --ues" in caplog.text
    stated = read_trace(write("wide.csv", "time,hill,port\n0,40,30\n1,50,20\n"), ues=4, mcs=9)
    assert (stated.enbs, stated.rb.tolist(), stated.ue.min()) == (["hill", "port"], [[40, 30], [50, 20]], 4)


@pytest.mark.parametrize("bad", ["ERR", "-1", "4294967295", "65535"])
def test_a_few_bad_samples_are_counted_and_never_zero_but_many_are_refused(bad, write, caplog):
    def export(bad_steps):
        return write(
            "t.csv", "time,enb,rb,ue,mcs\n" + "".join(f"{t},a,{bad if t < bad_steps else 9},1,1\n" for t in range(40))
        )

    trace = read_trace(export(2))
    assert (trace.skipped, set(trace.rb.ravel())) == (2, {9})
    assert "row 2, column 'rb'" in caplog.text
    with pytest.raises(InputError, match="row 2, column 'rb'"):
        read_trace(export(3))


@pytest.mark.parametrize(
    ("row", "flags", "warning"),
    [
        ("{part}", ["--prbs", 100], "passes 1%. If 0.8 stands for 80%, add --fraction"),
        ("{part}", [], "passes 1 RB"),
        ("{sum}", [], "above the 275 that any cell can have, up to 45000. They may be sums over a period"),
    ],
)
def test_implausible_values_get_a_warning_and_the_reading_is_told(row, flags, warning, ddrf, write):
    export = write("t.csv", rows("time,cell,rb,ue", "2026-05-0{d} {h}:00,{n}," + row + ",{ue}"))
    said = ddrf("simulate", "--trace", export, *SITE, "--mcs", 15, *flags).err
    assert warning in said
    assert "2 cell(s) over 2 step(s), from 2026-05-04 23:00 to 2026-05-05 0:00, every 1:00:00." in said
    assert f"RBs are from 'rb', {'in percent of 100 PRBs' if flags else 'as counts'}." in said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "time,cell,rb," + "".join(f"k{n}," for n in range(50)) + "Max connected,Mean connected\n0,a,40" + ",1" * 52,
            ["its headers are 'Mean connected', 'Max connected', 'k0'", "--column 'ue=Mean connected'", "--ues"],
        ),
        ("time,PRB load,throughput\n0,40,7\n", ["no column 'rb'", "--column 'rb=PRB load'"]),  # these are no cells
        ("time,rb,ue\n0,40,1\n0,50,1\n1,9,1", ["no column 'enb'"]),
        (zipped(a_csv=PLAIN, notes_txt="Hello"), ["'a.csv', 'notes.txt'", "give one of them"]),
    ],
    ids=range(4),
)
def test_what_is_ambiguous_is_refused_with_the_flag_to_type(content, words, ddrf, write):
    assert ddrf("simulate", "--trace", write("t.dat", content), *SITE, "--mcs", 15).refused(*words)


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a_csv=data)], ids=["gzip", "zip"])
def test_an_archive_that_unpacks_past_the_limit_is_refused(pack):
    assert [len(each) for each in archives.unpacked(pack(b"0" * 2**21), limit=2**21).values()] == [2**21]
    with pytest.raises(InputError, match="limit of 2 MiB"):
        archives.unpacked(pack(b"0" * (2**21 + 1)), limit=2**21)


def test_the_other_commands_gain_too(ddrf, write):
    site = write("site.csv", "Site,Cell ID,PRBs used,Avg users,CQI\nhill,1,40,3,7\nport,1,30,2,15\nTotal,,70,5,\n")
    budgets = ddrf("allocate", site, *SITE, "--json").json["budgets"]
    assert [(b["id"], round(b["cpu"], 2)) for b in budgets] == [("hill", 53.01), ("port", 51.06)]
    quota = "cpu,rb,mcs\n" + "".join(
        f"{cpu},{rb},{mcs}\n" for cpu in (20, 60, 100) for rb in (10, 50, 90) for mcs in (4, 14, 24)
    )
    assert (
        "load does not explain this CPU"
        in ddrf("profile", "fit", write("cpu.csv.gz", gzip.compress(quota.encode())), "-o", "m.json").err
    )


def test_names_that_differ_only_in_case_get_a_warning(write, caplog):
    assert read_trace(write("t.csv", "time,enb,rb,ue,mcs\n0,hill,1,1,1\n1,HILL,1,1,1")).enbs == ["HILL", "hill"]
    assert "'hill' and 'HILL' are read as two cells, and may be one" in caplog.text
