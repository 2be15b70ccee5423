"""Figures, tables and the self-contained HTML page of `ddrf evaluate`, `compare` and `place`."""

from ddrf_simulator.reports.comparison import write_comparison
from ddrf_simulator.reports.figures import plot_sizes
from ddrf_simulator.reports.page import model_named, prepare_folder
from ddrf_simulator.reports.pool import write_pool

__all__ = ["model_named", "plot_sizes", "prepare_folder", "write_comparison", "write_pool"]
