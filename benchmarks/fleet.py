"""One process, 300 simulated sites of 23 eNBs, a real Mosquitto, and somebody watching the page. Ten minutes."""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from statistics import mean, quantiles
from tempfile import TemporaryDirectory

import httpx

from benchmarks.measure import Figure
from tests.support.processes import DDRF, Mosquitto, Process, Rapp

PERIOD = 10
ENBS = 23
SITES = int(os.environ.get("FLEET_SITES", "300"))
SECONDS = int(os.environ.get("FLEET_SECONDS", "600"))
ENB_METRICS = os.environ.get("FLEET_ENB_METRICS", "true")
SETTINGS = f"enb_metrics = {ENB_METRICS}\ncapacity = {{ rb = 240, cpu = 1050, ue = 55 }}\n[sites]\n" + "".join(
    f"lab-{index} = {{}}\n" for index in range(SITES)
)
POLL_SECONDS, SCRAPE_SECONDS = 1.5, 30
TIMEOUT = 120
PAGES = ("/", "/api/v1/sites/lab-7", "/api/v1/sites/lab-7/history?kind=decision")


def timed(rapp, *paths):
    """The seconds that the service takes to answer each path."""
    seconds = []
    for path in paths:
        start = time.perf_counter()
        with suppress(httpx.TimeoutException):  # it then counts with the time that it was waited for
            rapp.http.get(path, timeout=TIMEOUT).raise_for_status()
        seconds.append(time.perf_counter() - start)
    return seconds


def every(interval, start, measure):
    """The results of a measurement that is repeated at an interval until the run ends."""
    results = []
    for due in range(1, int(SECONDS / interval)):
        if time.monotonic() > start + SECONDS:  # slow answers must not prolong the run
            break
        time.sleep(max(start + due * interval - time.monotonic(), 0))
        results.append(measure())
    return results


def megabytes(rapp, field):
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{rapp.process.pid}/status").read_text())[1]) * 1024 / 1e6


def ticks():
    """All the machine's CPU time so far, and the part that its hypervisor gave to others."""
    counts = [int(each) for each in Path("/proc/stat").read_text().split()[1:9]]
    return sum(counts), counts[7]


def total(scrape, name, label=""):
    """The sum of a metric's series in the text of a scrape, or of those that have a label."""
    values = re.findall(rf"\n{name}(?:{{.*{label}.*}})? (\S+)", scrape)
    assert values, name
    return sum(map(float, values))


def figures():
    with TemporaryDirectory() as name, ExitStack() as stack, ThreadPoolExecutor(1) as prometheus:
        folder = Path(name)
        broker = Mosquitto(folder)
        rapp = Rapp(folder / "rapp", broker.url, SETTINGS)
        flags = ["--broker", broker.url, "--count", SITES, "--enbs", ENBS, "--steps", SECONDS // PERIOD + 6]
        for process in (broker, rapp, Process([*DDRF, "site", *flags], folder / "site.log")):
            stack.callback(process.kill)
            process.start()
        start, before = time.monotonic(), ticks()
        scrapes = prometheus.submit(every, SCRAPE_SECONDS, start, lambda: timed(rapp, "/metrics")[0])
        polls = every(POLL_SECONDS, start, lambda: (megabytes(rapp, "VmRSS"), *timed(rapp, "/api/v1/sites", *PAGES)))
        scrape = rapp.http.get("/metrics", timeout=None).text
        elapsed = time.monotonic() - start
        peak, store = megabytes(rapp, "VmHWM"), sum(file.stat().st_size for file in rapp.state.iterdir())
        machine, stolen = (now - then for now, then in zip(ticks(), before, strict=True))
    decisions, reports = total(scrape, "ddrf_decisions_total"), total(scrape, "ddrf_reports_total")
    yield Figure("members too many or too few", abs(total(scrape, "ddrf_site_enbs") - ENBS * SITES), 0, at_least=False)
    yield Figure("eNBs taken for silent", total(scrape, "ddrf_site_enbs_alerting", 'alert="silent"'), 0, at_least=False)
    yield Figure("decisions, over those that were due", decisions / (SITES * SECONDS / PERIOD), 0.8, at_least=True)
    detail = f"{decisions:,.0f} decisions, {reports:,.0f} reports, {store / decisions:.0f} B stored a decision, "
    detail += (
        f"{total(scrape, 'ddrf_process_cpu_seconds_total') / elapsed:.0%} of a core, {stolen / machine:.0%} stolen"
    )
    yield Figure("missed periods", total(scrape, "ddrf_missed_periods_total"), 0, at_least=False, detail=detail)
    yield Figure("rejected messages", total(scrape, "ddrf_rejected_messages_total"), 0, at_least=False)
    memory, overview, *pages = zip(*polls, strict=True)
    fifths = [mean(memory[len(memory) * index // 5 : len(memory) * (index + 1) // 5]) for index in range(5)]
    yield Figure("MB resident, at the peak", peak, 400, at_least=False)
    course = ", ".join(f"{each:.0f}" for each in fifths) + " MB"
    yield Figure("memory: last fifth over the third", fifths[4] / fifths[2], 1.03, at_least=False, detail=course)
    yield Figure(
        "seconds for the page and one site, 95th percentile", quantiles(sum(pages, ()), n=20)[-1], 0.5, at_least=False
    )
    yield Figure("seconds for the list of all sites, 95th percentile", quantiles(overview, n=20)[-1], 2, at_least=False)
    series = f"{scrape.count(chr(10)):,} lines, {mean(scrapes.result()):.1f} s on average"
    yield Figure("seconds for a scrape, at most", max(scrapes.result()), 10, at_least=False, detail=series)
