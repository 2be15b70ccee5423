"""Measurements to a CPU model, and a model to each eNB's dependency. See docs/python.md."""

from ddrf_profiling.fitting import fit_model
from ddrf_profiling.model import CpuModel, load_model
from ddrf_profiling.samples import Samples, read_samples
from ddrf_profiling.tables import TableOptions

__all__ = ["CpuModel", "Samples", "TableOptions", "fit_model", "load_model", "read_samples"]
