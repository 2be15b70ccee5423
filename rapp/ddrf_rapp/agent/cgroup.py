"""An eNB's cgroup, v2 or v1: its CPU quota, its throttling, and the real-time threads that escape the quota.

CPU is in percent of one core, so a quota of 150 is one and a half times the kernel's period. The files are read anew
each time, since systemd and the operator write them too.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.settings import CgroupSettings

log = logging.getLogger(__name__)

PROC = Path("/proc")

_REAL_TIME_POLICIES = {"1", "2", "6"}  # SCHED_FIFO, SCHED_RR and SCHED_DEADLINE
_POLICY_AFTER_NAME = 38  # proc(5) has the policy as field 41 of `stat`, and the name as field 2
_LOOK_SECONDS = 1.0  # a DU has dozens of threads, each with a file to read

_LEAST_QUOTA = 1000  # microseconds; the kernel takes no less
_FEWEST_PERIODS = 5  # of the kernel's, for a fraction of them to mean anything


class _Bandwidth(NamedTuple):
    """A cgroup's CPU quota and period, in microseconds. `quota` is infinite where there is none."""

    quota: float
    period: int


class _PeriodCounts(NamedTuple):
    """The kernel's running counts of a cgroup's periods, and of those in which it was throttled."""

    periods: int
    throttled: int


class Cgroup:
    """Sets and lifts an eNB's CPU quota, and measures its throttling.

    `quota` is the CPU that was last put in force. `real_time` watches for the threads that no quota binds.
    """

    def __init__(self, settings: CgroupSettings) -> None:
        self.quota: float | None = None
        self.real_time = RealTimeWatch(settings.folder)
        self._folder = settings.folder
        self._idle_cpu = settings.idle_cpu
        self._v2_file = settings.folder / "cpu.max"
        self._v1_file = settings.folder / "cpu.cfs_quota_us"
        self._inode = self._present_inode()
        self._counted = self._counters()
        self._throttled = 0.0

    @property
    def exists(self) -> bool:
        """Whether the cgroup is there, which a stopped unit's is not."""
        return self._folder.is_dir()

    def was_remade(self) -> bool:
        """Whether the cgroup has been made anew since the last call, as systemd does at each restart of a unit."""
        before = self._inode
        self._inode = self._present_inode()
        return self._inode not in (None, before)

    def set_quota(self, cpu: float, only_upwards: bool = False) -> int | None:
        """Put a quota in force, and return its microseconds, or None if `only_upwards` left it as it was.

        The file is written only if it says something else, so this also serves to check it.
        """
        try:
            present = self._read()
            if only_upwards:
                cpu = max(cpu, self.quota or 100 * present.quota / present.period)
            cpu = max(cpu, self._idle_cpu)
            if math.isinf(cpu):
                return None
            microseconds = max(int(cpu * present.period / 100 + 1e-6), _LEAST_QUOTA)
            if microseconds != present.quota:
                self._write(microseconds, present.period)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise AgentError(f"{self._folder} is no cgroup with a CPU quota that can be written: {cause}") from error
        self.quota = cpu
        return None if only_upwards and microseconds == present.quota else microseconds

    def lift_quota(self, only: int | None = None) -> None:
        """Remove the quota, whoever set it. With `only`, a quota of any other number of microseconds stays."""
        try:
            present = self._read()
            if math.isfinite(present.quota) and only in (None, present.quota):
                self._write(None, present.period)
        except FileNotFoundError:
            pass  # without the cgroup or its CPU controller, there is no quota
        except (OSError, ValueError) as error:
            raise AgentError(f"the CPU quota of {self._folder} cannot be lifted: {error}") from error
        self.quota = None

    def lift_own_quota(self, microseconds: int | None) -> None:
        """Remove the quota if it is still the one that `set_quota` returned. Any other is the operator's."""
        if microseconds is not None:
            self.lift_quota(only=microseconds)
        self.quota = None

    def start_counting(self) -> None:
        """Leave the periods so far out of `throttled`."""
        self._counted = self._counters()
        self._throttled = 0.0

    def throttled(self) -> float | None:
        """The fraction of the recent periods in which the eNB ran into its quota. None without the counters."""
        before = self._counted
        now = self._counters()
        if before is None or now is None or now.periods < before.periods:
            self.start_counting()
            return None if now is None else self._throttled
        periods = now.periods - before.periods
        if periods >= _FEWEST_PERIODS:
            self._counted = now
            self._throttled = min(max((now.throttled - before.throttled) / periods, 0.0), 1.0)
        elif not periods:  # the kernel counts none while the eNB does not run
            self._throttled = 0.0
        return self._throttled

    def _read(self) -> _Bandwidth:
        if self._v2_file.exists():
            quota, period = self._v2_file.read_text().split()
        else:
            period = (self._folder / "cpu.cfs_period_us").read_text()
            quota = self._v1_file.read_text().strip() if self._v1_file.exists() else "-1"
        return _Bandwidth(math.inf if quota in ("max", "-1") else int(quota), int(period))

    def _write(self, quota: int | None, period: int) -> None:
        if self._v2_file.exists():
            self._v2_file.write_text(f"{quota or 'max'} {period}\n")
        else:
            self._v1_file.write_text(f"{quota or -1}\n")
        self.start_counting()

    def _counters(self) -> _PeriodCounts | None:
        with suppress(OSError, ValueError, KeyError):
            counters = dict(line.split() for line in (self._folder / "cpu.stat").read_text().splitlines())
            return _PeriodCounts(int(counters["nr_periods"]), int(counters["nr_throttled"]))
        return None

    def _present_inode(self) -> int | None:
        with suppress(OSError):
            return self._folder.stat().st_ino
        return None


class RealTimeWatch:
    """Watches a cgroup for real-time threads. `found` says whether it had any at the last look."""

    def __init__(self, folder: Path) -> None:
        self.found = False
        self._folder = folder
        self._look_at = 0.0
        self._warned: set[str] = set()

    def look(self, at_once: bool = False) -> None:
        """Bring `found` up to date if that is due, and log what the operator has not yet been told."""
        if not at_once and monotonic() < self._look_at:
            return
        self._look_at = monotonic() + _LOOK_SECONDS
        self.found = any(_has_real_time_thread(pid) for pid in self._processes())
        if self.found:
            self._warn_once(
                "the eNB has real-time threads, and a CPU quota cannot bind them, "
                "so missed slots and not throttling show whether it is starved"
            )
        elif self._forbids_real_time():
            self._warn_once(
                f"{self._folder}/cpu.rt_runtime_us is 0, so an eNB that asks for real-time priority has lost it. "
                "If it needs that priority, give the cgroup real-time runtime or start the eNB outside it"
            )

    def _processes(self) -> Iterator[str]:
        """The ids of the processes in the cgroup and in those below it, all of which its quota covers."""
        with suppress(OSError):
            for file in self._folder.rglob("cgroup.procs"):
                with suppress(OSError):
                    yield from file.read_text().split()

    def _forbids_real_time(self) -> bool:
        """Whether the cgroup has no real-time runtime, as a new one has none under real-time group scheduling."""
        with suppress(OSError):
            return (self._folder / "cpu.rt_runtime_us").read_text().strip() == "0"
        return False

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)


def _has_real_time_thread(pid: str) -> bool:
    """Whether a process has a real-time thread. One that ends while it is being read counts for nothing."""
    with suppress(OSError):
        for thread in (PROC / pid / "task").iterdir():
            with suppress(OSError, IndexError):
                # A thread's name may hold spaces, brackets and any bytes.
                after_name = (thread / "stat").read_text(errors="replace").rpartition(")")[2]
                if after_name.split()[_POLICY_AFTER_NAME] in _REAL_TIME_POLICIES:
                    return True
    return False
