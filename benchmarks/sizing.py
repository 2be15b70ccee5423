"""`ddrf size` against the last release's, on 18 cells over eight days."""

import os
import resource
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Figure
from benchmarks.placing import month_of_hours
from benchmarks.releases import LAST_RELEASE, last_release
from ddrf_profiling.tables import write_csv
from tests.support.processes import DDRF, ROOT

MODEL = ROOT / "docs/examples/srsran.json"
FLAGS = ["--cell-prbs", "100", "--shared-cpu", "--use-only", "--model", MODEL, "--law", MODEL]  # as both take them
HOURS = 8 * 24


def written(path):
    trace = month_of_hours(18)
    rows = (
        (1_800_000_000 + 3600 * hour, enb, min(trace.rb[hour, i], 100), trace.ue[hour, i], trace.mcs[hour, i])
        for hour in range(HOURS)
        for i, enb in enumerate(trace.enbs)
    )
    write_csv(path, ("time", "enb", "rb", "ue", "mcs"), rows)
    return path


def cpu_seconds(command, env):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, env=os.environ | env, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def figures():
    with TemporaryDirectory() as folder:
        old = last_release(Path(folder))
        command = [*DDRF, "size", written(Path(folder, "trace.csv")), *FLAGS]
        for name, flags in (("ddrf size", []), ("ddrf size --json", ["--json"])):
            ours, theirs = (cpu_seconds([*command, *flags], env) for env in ({}, old))
            detail = f"{ours:.1f} s of CPU against {theirs:.1f} s"
            yield Figure(f"{name}: times as fast as {LAST_RELEASE}", theirs / ours, 3, at_least=True, detail=detail)
