"""This code against the last release, in the same run: the service's CPU for a site's period, and `ddrf simulate`."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Figure, typical_seconds
from ddrf_simulator import synthetic_trace
from tests.support.processes import DDRF, ROOT, Mosquitto, Process, Rapp, until

LAST_RELEASE = "aeca763"
ITS_LIBRARIES = ("isal", "orjson")  # which it needs, and this code does not
SITES, ENBS, PERIOD = 40, 23, 10  # the default period
WARM_PERIODS, TIMED_PERIODS = 7, 8
KINDS = {  # each with its settings, and the most CPU that it may take beside the last release
    "a congested site": ("capacity = { rb = 240, cpu = 1050, ue = 55 }", 1.5),
    "a calm server": ("capacity = { cpu = 3200 }\nshared_cpu = true", 1),
}
SIMULATE = [*DDRF, "simulate", "--enbs", "23", "--rb", "240", "--cpu", "1050", "--ue", "55", "--json"]


def last_release(folder):
    """Unpack the last release into a folder, and return the environment in which `ddrf` runs it."""
    tree = subprocess.run(["git", "-C", ROOT, "archive", LAST_RELEASE], capture_output=True)
    if tree.returncode:
        sys.exit(f"this benchmark needs a clone that has commit {LAST_RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=tree.stdout, check=True)
    install = ["pip", "install", "--quiet", "--target", folder / "libraries", *ITS_LIBRARIES]
    subprocess.run([sys.executable, "-m", *install], check=True)
    theirs, ours = ([package.parent for package in root.glob("*/ddrf_*")] for root in (folder, ROOT))
    # Both are compiled, as pip would have them, or where Python may not write bytecode each start would do that.
    subprocess.run([sys.executable, "-m", "compileall", "-q", *theirs, *ours], check=True)
    return {"PYTHONPATH": os.pathsep.join(map(str, [*theirs, folder / "libraries"]))}


def cpu_seconds(process):
    fields = Path(f"/proc/{process.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def serving(folder, kind, env, stack):
    """A service with a broker and simulated sites of its own."""
    folder.mkdir()
    broker = Mosquitto(folder)
    cells = ""
    if "shared" in kind:
        cells = "".join(f"enbs.{name}.cell.prbs = 100\n" for name in synthetic_trace(ENBS, 1).enbs)
    sites = "".join(f"[sites.lab-{index}]\n{kind}\n{cells}" for index in range(SITES))
    rapp = Rapp(folder / "rapp", broker.url, f"period = {PERIOD}\n{sites}", env)
    flags = ["--broker", broker.url, "--count", SITES, "--enbs", ENBS, "--period", PERIOD]
    for process in (broker, rapp, Process([*DDRF, "site", *flags], folder / "site.log")):
        stack.callback(process.kill)
        process.start()
    return rapp


def site_periods(kind, old):
    """Milliseconds of CPU for a site's period, here and in the last release. Both run at once, on the same load."""
    with TemporaryDirectory() as folder, ExitStack() as stack:
        rapps = [serving(Path(folder, name), kind, env, stack) for name, env in (("ours", {}), ("theirs", old))]
        until(lambda: all(rapp.metric("ddrf_budgets_total") for rapp in rapps))
        time.sleep(WARM_PERIODS * PERIOD)
        missed = [rapp.metric("ddrf_missed_periods_total") for rapp in rapps]
        before = [cpu_seconds(rapp) for rapp in rapps]
        time.sleep(TIMED_PERIODS * PERIOD)
        spent = [cpu_seconds(rapp) - then for rapp, then in zip(rapps, before, strict=True)]
        assert missed == [rapp.metric("ddrf_missed_periods_total") for rapp in rapps], "the machine is too busy"
        assert all(bool(rapp.metric("ddrf_site_congested")) != ("shared" in kind) for rapp in rapps)
    return [1e3 * seconds / (SITES * TIMED_PERIODS) for seconds in spent]


def figures():
    with TemporaryDirectory() as folder:
        old = last_release(Path(folder))
        for name, (kind, most) in KINDS.items():
            ours, theirs = site_periods(kind, old)
            detail = f"{ours:.2f} ms against {theirs:.2f} ms"
            yield Figure(
                f"CPU for a period of {name}, over {LAST_RELEASE}'s", ours / theirs, most, at_least=False, detail=detail
            )
        runs = [
            lambda env=env: subprocess.run(SIMULATE, env=os.environ | env, check=True, capture_output=True)
            for env in ({}, old)
        ]
        ours, theirs = typical_seconds(*runs, rounds=5)
        detail = f"{ours:.2f} s against {theirs:.2f} s"
        yield Figure(
            f"ddrf simulate of 23 eNBs: time over {LAST_RELEASE}'s", ours / theirs, 1.1, at_least=False, detail=detail
        )
