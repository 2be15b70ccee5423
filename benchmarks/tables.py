"""Ten times the rows, through reading and fitting."""

import logging
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import growth
from ddrf_profiling import fit_model, read_samples
from ddrf_simulator import read_trace


def written(folder, rows):
    rng = np.random.default_rng(0)
    rb, ue, mcs = rng.integers(1, 50, rows), rng.integers(1, 5, rows), rng.integers(0, 28, rows)
    cpu = 26.55 + 0.325 * rb + 3.46 * ue + 0.28 * mcs + rng.normal(0, 1, rows)
    path, index = Path(folder, f"{rows}.csv"), np.arange(rows)
    table = np.column_stack((index // 20, index % 20, rb, ue, mcs, cpu))
    np.savetxt(path, table, fmt="%.5g", delimiter=",", header="time,enb,rb,ue,mcs,cpu", comments="")
    return path


def fit(path):
    assert abs(fit_model(read_samples(path)).cost(10).per_rb - 0.325) < 0.01


def replayable(path):
    assert read_trace(path).rb.size == int(path.stem)


def figures():
    logging.disable(logging.WARNING)
    with TemporaryDirectory() as folder:
        small, large = written(folder, 30_000), written(folder, 300_000)
        yield from growth("profile fit, 30,000 to 300,000 rows", partial(fit, small), partial(fit, large), rounds=5)
        yield from growth("reading a trace, the same", partial(replayable, small), partial(replayable, large), rounds=5)
