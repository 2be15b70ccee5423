import pytest
from matplotlib.figure import Figure

from ddrf_policies import InputError
from ddrf_simulator.reports.page import Picture, ReportTable, Section, prepare_folder, write_report


@pytest.mark.parametrize("name", ["table.csv", "figures/picture.png", "report.html"])
def test_a_part_of_a_report_that_cannot_be_written_is_named(tmp_path, name):
    prepare_folder(tmp_path)
    (tmp_path / name).mkdir()
    section = Section("Title", "Text", [ReportTable("table", ["a"], [[1]]), Picture("picture", "", Figure((1, 1)))])
    with pytest.raises(InputError, match=f"{name}: cannot be written"):
        write_report(tmp_path, "Title", "Lead", [section])
