from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from ddrf_policies import InputError, Resources
from ddrf_profiling import load_model
from ddrf_simulator import synthetic_trace
from ddrf_simulator.outcome import Outcome
from ddrf_simulator.reports import write_comparison
from ddrf_simulator.reports.page import Picture, ReportTable, Section, prepare_folder, write_report


@pytest.mark.parametrize("name", ["table.csv", "figures/picture.png", "report.html"])
def test_a_part_of_a_report_that_cannot_be_written_is_named(tmp_path, name):
    prepare_folder(tmp_path)
    (tmp_path / name).mkdir()
    section = Section("Title", "Text", [ReportTable("table", ["a"], [[1]]), Picture("picture", "", Figure((1, 1)))])
    with pytest.raises(InputError, match=f"{name}: cannot be written"):
        write_report(tmp_path, "Title", "Lead", [section])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_trace_of_nearly_two_days_is_drawn_without_a_warning_about_its_ticks(tmp_path):
    trace = replace(synthetic_trace(enbs=1, steps=42), seconds=1.8e9 + 3600 * np.arange(42))
    prepare_folder(tmp_path)
    write_comparison({"static": Outcome(trace)}, tmp_path, "", Resources(50, 100.0, 5), load_model(), [])
    assert (tmp_path / "figures/over_time.png").exists()
