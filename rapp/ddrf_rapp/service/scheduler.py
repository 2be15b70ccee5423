"""One thread serves every site. The sites that are due together share one write to the store, and then publish.

The slower the disk, the more sites are due together, so its delay does not limit their number.
"""

import heapq
import math
import random
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from threading import Event
from typing import TypeVar

from ddrf_rapp.control.clock import real_time
from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.store import Store

_Result = TypeVar("_Result")

BATCH = 16  # sites; a cut may have to wait for a whole batch

_GATHER_SECONDS = 0.02  # after a wake-up, so that one step takes in the acknowledgements of all a site's eNBs
_DAY_SECONDS = 900.0  # between two writes of what a site has learnt of its day
_LOSS_SECONDS = 60.0  # between two writes of the traffic that a site has lost
_HEAD_START = 3  # periods, of a congested site over a calm one; so that a calm one is still served in the end
_LEAST_LATE = 5.0  # seconds; a shorter wait may be one slow write


class Scheduler:
    """Serves each site when its period is up, or when something wakes it.

    When more wait than it can serve, those that may have to be cut go first, and then the congested ones.
    """

    def __init__(self, runners: Mapping[str, SiteRunner], store: Store) -> None:
        self._runners = runners
        self._store = store
        self._ready: dict[str, float] = {}  # since when each has waited
        self._alarms: list[tuple[float, str]] = []  # a heap, in which only the entries that match `_alarm_of` count
        self._alarm_of: dict[str, float] = {}
        self._day_due: dict[str, float] = {}
        self._losses_saved_at: dict[str, float] = {}
        self._late = (-math.inf, 0.0)  # until when the last long wait counts, and its seconds
        self._wake_up = Event()

    @property
    def problem(self) -> str | None:
        """Why the process is not keeping up, if a site has lately had to wait for longer than its period."""
        until, seconds = self._late
        if real_time().steady >= until:
            return None
        return (
            f"the process cannot keep up, and a site has waited {seconds:.0f} s; add replicas, or lengthen the period"
        )

    def wake(self, site: str) -> None:
        """Have a site served soon. Any thread may call this."""
        if site not in self._ready:
            self._ready[site] = real_time().steady
            self._wake_up.set()

    def interrupt(self) -> None:
        """Make `run` look at its `stop` at once."""
        self._wake_up.set()

    def run(self, stop: Event) -> None:
        """Serve the sites until `stop` is set."""
        self.start()
        while True:
            self._wake_up.clear()
            if stop.is_set():
                self._save_losses(list(self._runners.values()))
                for name, runner in self._runners.items():
                    self._store.save_week(name, runner.week())
                return
            if not self.serve_a_batch():
                self._wake_up.wait(self._seconds_to_next_alarm())
                stop.wait(_GATHER_SECONDS)

    def start(self) -> None:
        """Set the time of each site's first decision."""
        self._save_losses(list(self._runners.values()))
        for runner in self._runners.values():
            runner.start(real_time().steady)
            self._set_alarm(runner)

    def serve_a_batch(self) -> bool:
        """Serve the sites that are next, and return whether there were any."""
        batch = self._next_batch()
        if batch:
            self._serve(batch)
        return bool(batch)

    def _seconds_to_next_alarm(self) -> float | None:
        if not self._alarms:
            return None
        time, _ = self._alarms[0]
        return max(time - real_time().steady, 0.0)

    def _next_batch(self) -> list[SiteRunner]:
        """Take the waiting sites that are to be served next, and note any that has waited too long."""
        now = real_time().steady
        while self._alarms and self._alarms[0][0] <= now:
            time, site = heapq.heappop(self._alarms)
            if self._alarm_of.get(site) == time:
                del self._alarm_of[site]
                self._ready.setdefault(site, time)
        waiting = [self._runners[site] for site in list(self._ready)]
        # An urgent site has a batch with its like, since no budget goes out before the whole batch is decided.
        waiting = [runner for runner in waiting if runner.inbox.is_urgent] or waiting
        batch = heapq.nsmallest(BATCH, waiting, key=self._priority)
        for runner in batch:
            waited = now - self._ready.pop(runner.name)
            bearable = max(runner.period, _LEAST_LATE)
            if waited > bearable:
                self._late = now + _HEAD_START * bearable, waited
        return batch

    def _priority(self, runner: SiteRunner) -> float:
        """The time from which a site counts as waiting. The earliest is served first."""
        head_start = _HEAD_START * runner.period if runner.is_congested else 0.0
        return self._ready[runner.name] - head_start

    def _serve(self, batch: list[SiteRunner]) -> None:
        """Step each site, commit all their states at once, and only then publish their budgets."""
        with ExitStack() as held:
            for runner in batch:
                held.enter_context(runner.lock)
            steps = _for_each_site(batch, SiteRunner.step)
            states = _for_each_site(steps, lambda runner: runner.state_after(steps[runner]))
            stored = self._store.save({runner.name: state for runner, state in states.items()})
            # A site whose state could not even be drawn up has not been stored.
            has_no_state = {runner for runner, step in steps.items() if step.has_news and runner not in states}
            _for_each_site(steps, lambda runner: runner.publish(steps[runner], stored and runner not in has_no_state))
            _for_each_site(batch, SiteRunner.refresh)
            records = _for_each_site(steps, lambda runner: runner.record(steps[runner]))
        self._store.record({runner.name: record for runner, record in records.items()})
        now = real_time().wall
        # A wall clock that was set back makes the age negative, and that is also due.
        due = [runner for runner in batch if not 0 <= now - self._losses_saved_at[runner.name] < _LOSS_SECONDS]
        self._save_losses(due)
        for runner in batch:
            if self._day_is_due(runner.name):
                self._store.save_week(runner.name, runner.week())
            self._set_alarm(runner)

    def _save_losses(self, runners: list[SiteRunner]) -> None:
        now = real_time().wall
        self._store.save_losses({runner.name: runner.losses() for runner in runners}, now, self._losses_saved_at)
        self._losses_saved_at |= {runner.name: now for runner in runners}

    def _day_is_due(self, site: str) -> bool:
        """Whether to save what a site has learnt of its day. The first time is random, to spread a fleet's writes."""
        now = real_time().steady
        due_at = self._day_due.setdefault(site, now + random.uniform(0, _DAY_SECONDS))
        if now < due_at:
            return False
        self._day_due[site] = now + _DAY_SECONDS
        return True

    def _set_alarm(self, runner: SiteRunner) -> None:
        time = runner.wake_at
        if time < self._alarm_of.get(runner.name, math.inf):
            self._alarm_of[runner.name] = time
            heapq.heappush(self._alarms, (time, runner.name))


def _for_each_site(
    runners: Iterable[SiteRunner], part: Callable[[SiteRunner], _Result | None]
) -> dict[SiteRunner, _Result]:
    """Call `part` for each site, and return the results that are not empty. A failure stays within its site."""
    results = {}
    for runner in runners:
        try:
            result = part(runner)
            if result:
                results[runner] = result
        except Exception as error:
            runner.fail(error)
    return results
