"""Real-time priority in an eNB's cgroup: threads that have it escape the quota, and a cgroup can take it away."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from time import monotonic

log = logging.getLogger(__name__)

PROC = Path("/proc")

_REAL_TIME_POLICIES = {"1", "2", "6"}  # SCHED_FIFO, SCHED_RR and SCHED_DEADLINE
_POLICY_AFTER_NAME = 38  # proc(5) has the policy as field 41 of `stat`, and the name as field 2
_LOOK_SECONDS = 1.0  # a DU has dozens of threads, each with a file to read


class RealTime:
    """Watches a cgroup for real-time threads. `found` says whether it had any at the last look."""

    def __init__(self, folder: Path) -> None:
        self.found = False
        self._folder = folder
        self._look_at = 0.0
        self._said: set[str] = set()

    def look(self, at_once: bool = False) -> None:
        """Bring `found` up to date if that is due, and log what the operator has not yet been told."""
        if not at_once and monotonic() < self._look_at:
            return
        self._look_at = monotonic() + _LOOK_SECONDS
        self.found = any(_has_real_time_thread(pid) for pid in self._processes())
        if self.found:
            self._say_once(
                "the eNB has real-time threads, and a CPU quota cannot bind them, "
                "so missed slots and not throttling show whether it is starved"
            )
        elif self._forbids_real_time():
            self._say_once(
                f"{self._folder}/cpu.rt_runtime_us is 0, so an eNB that asks for real-time priority has lost it. "
                "If it needs that priority, give the cgroup real-time runtime or start the eNB outside it"
            )

    def _processes(self) -> Iterator[str]:
        """A quota also covers the cgroups below its own."""
        with suppress(OSError):
            for file in self._folder.rglob("cgroup.procs"):
                with suppress(OSError):
                    yield from file.read_text().split()

    def _forbids_real_time(self) -> bool:
        """Only a kernel with real-time group scheduling has this file, and a new cgroup starts with 0 in it."""
        with suppress(OSError):
            return (self._folder / "cpu.rt_runtime_us").read_text().strip() == "0"
        return False

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)


def _has_real_time_thread(pid: str) -> bool:
    """A process or a thread may end at any moment, and then counts for nothing."""
    with suppress(OSError):
        for thread in (PROC / pid / "task").iterdir():
            with suppress(OSError, IndexError):
                # A thread's name may hold spaces, brackets and any bytes.
                after_name = (thread / "stat").read_text(errors="replace").rpartition(")")[2]
                if after_name.split()[_POLICY_AFTER_NAME] in _REAL_TIME_POLICIES:
                    return True
    return False
