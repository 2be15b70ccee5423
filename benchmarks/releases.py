"""This code against the first release, in the same run: the service's CPU for a site's period, and `ddrf simulate`."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Figure, typical_seconds
from tests.support.processes import DDRF, ROOT, Mosquitto, Process, Rapp, until

FIRST_RELEASE = "d199627"
SITES, ENBS, PERIOD = 60, 23, 3
WARM_PERIODS, TIMED_PERIODS = 8, 12
SETTINGS = f"period = {PERIOD}\ncapacity = {{ rb = 240, cpu = 1050, ue = 55 }}\n[sites]\n" + "".join(
    f"lab-{index} = {{}}\n" for index in range(SITES)
)
SIMULATE = [*DDRF, "simulate", "--enbs", "23", "--rb", "240", "--cpu", "1050", "--ue", "55", "--json"]


def first_release(folder):
    """The variables under which `ddrf` is the first release."""
    tree = subprocess.run(["git", "-C", ROOT, "archive", FIRST_RELEASE], capture_output=True)
    if tree.returncode:
        sys.exit(f"this benchmark needs a clone that has commit {FIRST_RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=tree.stdout, check=True)
    paths = [str(folder / name) for name in ("policies", "profiling", "simulator", "rapp")]
    # Both are compiled, as pip would have them, or where Python may not write bytecode each start would do that.
    ours = [ROOT / name for name in ("policies", "readers", "profiling", "simulator", "rapp")]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *paths, *ours], check=True)
    return {"PYTHONPATH": os.pathsep.join(paths)}


def cpu_seconds(process):
    fields = Path(f"/proc/{process.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def serving(folder, env, stack):
    """A service with a broker and simulated sites of its own."""
    folder.mkdir()
    broker = Mosquitto(folder)
    rapp = Rapp(folder / "rapp", broker.url, SETTINGS, env)
    flags = ["--broker", broker.url, "--count", SITES, "--enbs", ENBS, "--period", PERIOD]
    for process in (broker, rapp, Process([*DDRF, "site", *flags], folder / "site.log")):
        stack.callback(process.kill)
        process.start()
    return rapp


def site_periods(folder, old):
    """The two run side by side on the same load, so that a busy moment hits them alike."""
    with ExitStack() as stack:
        rapps = [serving(folder / name, env, stack) for name, env in (("ours", {}), ("theirs", old))]
        until(lambda: all(rapp.metric("ddrf_budgets_total") for rapp in rapps))
        time.sleep(WARM_PERIODS * PERIOD)
        missed = [rapp.metric("ddrf_missed_periods_total") for rapp in rapps]
        before = [cpu_seconds(rapp) for rapp in rapps]
        time.sleep(TIMED_PERIODS * PERIOD)
        spent = [cpu_seconds(rapp) - then for rapp, then in zip(rapps, before, strict=True)]
        assert missed == [rapp.metric("ddrf_missed_periods_total") for rapp in rapps], "the machine is too busy"
    return [1e3 * seconds / (SITES * TIMED_PERIODS) for seconds in spent]


def figures():
    with TemporaryDirectory() as name:
        old = first_release(Path(name))
        ours, theirs = site_periods(Path(name), old)
        detail = f"{ours:.2f} ms against {theirs:.2f} ms"
        yield Figure(
            f"the service's CPU for a site's period, over {FIRST_RELEASE}'s", ours / theirs, 1.1, False, detail
        )
        runs = [
            lambda env=env: subprocess.run(SIMULATE, env=os.environ | env, check=True, capture_output=True)
            for env in ({}, old)
        ]
        ours, theirs = typical_seconds(*runs, rounds=5)
        detail = f"{ours:.2f} s against {theirs:.2f} s"
        yield Figure(f"ddrf simulate of 23 eNBs: time over {FIRST_RELEASE}'s", ours / theirs, 1, False, detail)
