"""Figures, tables and the self-contained HTML page of `ddrf evaluate` and `ddrf compare`."""

from ddrf_simulator.reports.comparison import write_comparison
from ddrf_simulator.reports.page import prepare_folder
from ddrf_simulator.reports.sizes import plot_sizes

__all__ = ["plot_sizes", "prepare_folder", "write_comparison"]
