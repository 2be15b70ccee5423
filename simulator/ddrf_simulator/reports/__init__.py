"""Figures, tables and the self-contained HTML page of `ddrf evaluate`, `compare` and `place`."""

from ddrf_simulator.reports.comparison import write_comparison
from ddrf_simulator.reports.figures import plot_sizes
from ddrf_simulator.reports.page import prepare_folder
from ddrf_simulator.reports.pool import write_pool

__all__ = ["plot_sizes", "prepare_folder", "write_comparison", "write_pool"]
