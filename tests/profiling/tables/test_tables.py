from datetime import datetime

import openpyxl
import pytest

from ddrf_policies import InputError
from ddrf_profiling import TableOptions, text
from ddrf_profiling.tables import grids, read_table

CLEAN = "enb,rb,mcs\n007,1200.5,9\nNA,3,27.25\nMünchen Süd,0,1\n"
EXPECTED = (["007", "NA", "München Süd"], [1200.5, 3, 0], [9, 27.25, 1])
GERMAN = "enb;rb;mcs\n007;1.200,5;9\nNA;3;27,25\nMünchen Süd;0;1\n"
VARIANTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\r\n" + GERMAN,
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "pipes and padding": CLEAN.replace(",", " | "),
    "headers": CLEAN.replace("enb,rb,mcs", " eNB ID ,PRBs [count],MCS (mean)"),
    "title and trailer": "Bench export, rack 4\n\n" + CLEAN.replace("\nNA", "\n,,\nNA") + "#eof",
    "index column": "\n".join(f"{i - 1 if i else ''},{line}" for i, line in enumerate(CLEAN.splitlines())),
    "two exports joined": CLEAN.replace("\nNA", "\nenb,rb,mcs\nNA"),
}


def contents(path, options=None):
    table = read_table(path, ("enb", "rb", "mcs"), options)
    table.require("enb", "rb", "mcs")
    return table.text("enb"), table.numbers("rb").tolist(), table.numbers("mcs").tolist()


@pytest.mark.parametrize("variant", VARIANTS)
def test_an_ordinary_variation_reads_as_the_clean_file(write, variant):
    assert contents(write("table.csv", VARIANTS[variant])) == EXPECTED


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in [
        ["Bench export"],
        [],
        ["eNB", "RB", "MCS", "time"],
        *zip(*EXPECTED, [datetime.fromisoformat("1970-01-02")] * 3, strict=True),
    ]:
        sheet.append(row)
    book.save(tmp_path / "table.xlsx")
    assert contents(tmp_path / "table.xlsx") == EXPECTED
    assert read_table(tmp_path / "table.xlsx", ("time",)).times("time").tolist() == [86400] * 3


@pytest.mark.parametrize("name", ["北区基站".encode("gbk"), "Zürich-Höngg".encode() + b"\xff"])
def test_a_name_in_an_unknown_encoding_is_noted_and_changes_no_figure(write, caplog, name):
    _, rbs, mcs = contents(write("table.csv", CLEAN.encode().replace(b"NA", name)))
    assert (rbs, mcs) == EXPECTED[1:]
    assert "give --encoding" in caplog.text


def test_columns_and_the_encoding_can_be_named(write):
    path = write("table.csv", "узел,rb,load,mcs\nЮжный,1,2,3".encode("koi8-r"))
    assert contents(path, TableOptions({"enb": "узел", "rb": "Load"}, "koi8-r")) == (["Южный"], [2], [3])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('enb,rb,mcs\na,"1,234",9', "row 2, column 'rb': '1,234' may be 1234 or 1.234"),
        ("enb;rb;mcs\na;1.234;9,5", "'1.234' may be 1234 or 1.234"),
        ("enb,rb,mcs\na,1,5,9", "row 2: has 4 cells under 3 headers"),
        ("enb,rb,mcs\na,inf,9", "not a finite number"),
        ("enb,rb,mcs\na,-1,9", "must be at least 0"),
        ("enb,rb,RB,mcs\na,1,2,9", "could both be rb"),
        ("enb,load,mcs\na,1,9", "no column 'rb'; its headers are 'load'. Name the right one, as in --column rb=load"),
        ('enb,rb,mcs\n"a,1,9\nb,1,9\n', "row 2: .* quote is not closed"),
        ("enb,rb,mcs\n", "no rows"),
        ("\n\n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"PK\x03\x04 cut short", "not a workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(write, content, message):
    with pytest.raises(InputError, match=message):
        contents(write("table.csv", content))


@pytest.mark.parametrize(
    "cells",
    [
        ["1700000000", "1700003600"],
        ["2026-03-01T23:30:00Z", "2026-03-02T01:30:00+01:00"],
        ["2026/03/01 23:30", "2026/03/02 00:30"],
        ["01.03.2026 23:30:00", "02.03.2026 00:30:00"],
        ["28/02/2026 23:30", "01/03/2026 00:30"],
        ["2/28/26 11:30 PM", "3/1/26 12:30 AM"],
        ["Sun, 1 Mar 2026 23:30:00 GMT", "Mon, 2 Mar 2026 00:30:00 GMT"],
        ["9:45", "10:45"],
    ],
)
def test_spellings_of_an_hour(write, cells):
    first, second = read_table(write("t.csv", "\n".join(["time;x", *cells])), ("time",)).times("time")
    assert second - first == 3600


@pytest.mark.parametrize(
    ("cells", "message"),
    [(["01/02/2026", "02/01/2026"], "day or the month first"), (["9:45", "noon"], "date"), (["25:99"], "not a time")],
)
def test_unclear_times_are_named(write, cells, message):
    with pytest.raises(InputError, match=f"row .* column 'time': .*{message}"):
        read_table(write("t.csv", "\n".join(["time;x", *cells])), ("time",)).times("time")


def test_files_past_the_limits_are_refused_unparsed(write, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        contents(tmp_path / "huge.csv")
    with pytest.raises(InputError, match="limit of 10,000,000 rows"):
        contents(write("long.csv", "\n" * (grids.MAX_ROWS + 1)))
