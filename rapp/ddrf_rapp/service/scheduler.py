"""One thread serves every site, in batches that share one write to the store.

Python runs one thread at a time anyway, and a thread for each site spends more on passing that turn around than on
deciding. The slower the disk, the larger the batches grow, so its delay does not limit the number of sites.
"""

import heapq
import math
import random
from collections.abc import Mapping
from contextlib import ExitStack
from threading import Event
from time import monotonic

from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.store import Store
from ddrf_rapp.tasks import turn

_BATCH = 32
_DAY_SECONDS = 900.0  # between two writes of what a site has learnt of its day


class Scheduler:
    """Serves each site when its period is up, or when something wakes it."""

    def __init__(self, runners: Mapping[str, SiteRunner], store: Store) -> None:
        self._runners = runners
        self._store = store
        self._ready: dict[str, None] = {}  # in the order of asking, and each once
        self._alarms: list[tuple[float, str]] = []  # a heap, in which only the entries that match `_alarm_of` count
        self._alarm_of: dict[str, float] = {}
        self._day_due: dict[str, float] = {}
        self._bell = Event()

    def wake(self, site: str) -> None:
        """Serve the site soon. From any thread."""
        if site not in self._ready:
            self._ready[site] = None
            self._bell.set()

    def interrupt(self) -> None:
        """Make `run` look at its `stop` at once."""
        self._bell.set()

    def run(self, stop: Event) -> None:
        """Serve the sites until `stop` is set."""
        for runner in self._runners.values():
            runner.start(monotonic())
            self._set_alarm(runner)
        while True:
            self._bell.clear()
            if stop.is_set():
                self._store.save_days({name: runner.day() for name, runner in self._runners.items()})
                return
            if batch := self._next_batch():
                with turn():
                    self._serve(batch)
            else:
                self._bell.wait(max(self._alarms[0][0] - monotonic(), 0.0) if self._alarms else None)

    def _next_batch(self) -> list[SiteRunner]:
        now = monotonic()
        while self._alarms and self._alarms[0][0] <= now:
            time, site = heapq.heappop(self._alarms)
            if self._alarm_of.get(site) == time:
                del self._alarm_of[site]
                self._ready[site] = None
        sites = list(self._ready)[:_BATCH]
        for site in sites:
            del self._ready[site]
        return [self._runners[site] for site in sites]

    def _serve(self, batch: list[SiteRunner]) -> None:
        with ExitStack() as held:
            for runner in batch:
                held.enter_context(runner.lock)
            proposals = {runner: proposal for runner in batch if (proposal := runner.propose())}
            stored = self._store.save({r.name: proposal.state for r, proposal in proposals.items() if proposal.state})
            records = {r.name: each for r, proposal in proposals.items() if (each := r.publish(proposal, stored))}
        entries = {name: record.entry for name, record in records.items()}
        self._store.record(entries, {name: record.loads for name, record in records.items() if record.loads})
        self._store.save_days({runner.name: runner.day() for runner in batch if self._day_is_due(runner.name)})
        for runner in batch:
            self._set_alarm(runner)

    def _day_is_due(self, site: str) -> bool:
        """The first time is random, so that a fleet's sites do not all write in the same period."""
        now = monotonic()
        if due := now >= self._day_due.setdefault(site, now + random.uniform(0, _DAY_SECONDS)):
            self._day_due[site] = now + _DAY_SECONDS
        return due

    def _set_alarm(self, runner: SiteRunner) -> None:
        if (time := runner.wake_at) < self._alarm_of.get(runner.name, math.inf):
            self._alarm_of[runner.name] = time
            heapq.heappush(self._alarms, (time, runner.name))
