"""One process, 1,000 simulated sites of 23 eNBs, a real Mosquitto, and somebody watching the page. Ten minutes."""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import mean, quantiles
from tempfile import TemporaryDirectory

from tests.benchmarks.measure import Figure
from tests.support.processes import DDRF, Mosquitto, Process, Rapp

PERIOD = 10
SITES = int(os.environ.get("FLEET_SITES", "1000"))
SECONDS = int(os.environ.get("FLEET_SECONDS", "600"))
SETTINGS = "capacity = { rb = 240, cpu = 1050, ue = 55 }\n[sites]\n" + "".join(
    f"lab-{index} = {{}}\n" for index in range(SITES)
)


def timed(rapp, path):
    start = time.perf_counter()
    rapp.http.get(path).raise_for_status()
    return time.perf_counter() - start


def resident(rapp):
    return int(Path(f"/proc/{rapp.process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def ticks():
    """All the machine's CPU time so far, and the part that its hypervisor gave to others."""
    counts = [int(each) for each in Path("/proc/stat").read_text().split()[1:9]]
    return sum(counts), counts[7]


def figures():
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        broker = Mosquitto(folder)
        rapp = Rapp(folder / "rapp", broker.url, SETTINGS)
        flags = ["--broker", broker.url, "--count", SITES, "--enbs", 23, "--steps", SECONDS // PERIOD + 6]
        for process in (broker, rapp, Process([*DDRF, "site", *flags], folder / "site.log")):
            stack.callback(process.kill)
            process.start()
        start, samples, before = time.monotonic(), [], ticks()
        while time.monotonic() - start < SECONDS:
            time.sleep(1.5)  # as the page polls
            paths = ("/", "/api/v1/sites/lab-7", "/api/v1/sites/lab-7/history?kind=decision", "/api/v1/sites")
            scrape = timed(rapp, "/metrics") if len(samples) % 16 == 0 else 0
            samples.append((resident(rapp), scrape, *(timed(rapp, path) for path in paths)))
        assert rapp.process.poll() is None, rapp.log[-2000:]
        memory, scrapes, *pages, overview = zip(*samples, strict=True)
        busy = rapp.metric("ddrf_process_cpu_seconds_total") / (time.monotonic() - start)
        decisions, reports = rapp.metric("ddrf_decisions_total"), rapp.metric("ddrf_reports_total")
        assert rapp.metric("ddrf_site_enbs") == 23 * SITES
        assert rapp.metric("ddrf_site_enbs_alerting", alert="silent") == 0
        store = sum(file.stat().st_size for file in rapp.state.iterdir())
        detail = f"{decisions:,.0f} decisions, {reports:,.0f} reports, {busy:.0%} of a core, "
        detail += f"{store / decisions:.0f} B stored a decision"
        total, stolen = (now - then for now, then in zip(ticks(), before, strict=True))
        detail += f", {stolen / total:.0%} of the machine stolen"
        yield Figure("missed periods", rapp.metric("ddrf_missed_periods_total"), 0, False, detail)
        yield Figure("rejected messages", rapp.metric("ddrf_rejected_messages_total"), 0, False)
    fifth = len(memory) // 5
    yield Figure("MB resident, at most", max(memory), 500, False)
    yield Figure(
        "memory: last fifth over the third", mean(memory[-fifth:]) / mean(memory[2 * fifth : 3 * fifth]), 1.03, False
    )
    yield Figure("seconds for the page and one site, 95th percentile", quantiles(sum(pages, ()), n=20)[-1], 0.5, False)
    yield Figure("seconds for the list of all sites, 95th percentile", quantiles(overview, n=20)[-1], 2, False)
    yield Figure("seconds for a scrape, at most", max(scrapes), 5, False)
