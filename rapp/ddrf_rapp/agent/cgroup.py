"""An eNB's cgroup, v2 or v1: its CPU quota, and how often the kernel has stopped it at that quota."""

import math
from contextlib import suppress

from ddrf_rapp.agent.errors import AgentError
from ddrf_rapp.agent.settings import CgroupSettings

_LEAST_QUOTA = 1000  # microseconds; the kernel takes no less
_FEWEST_PERIODS = 5  # of the kernel's, for a fraction of them to mean anything


class Cgroup:
    """`quota` is the CPU that was last put in force."""

    def __init__(self, settings: CgroupSettings) -> None:
        self.quota: float | None = None
        self._folder, self._idle_cpu = settings.folder, settings.idle_cpu
        self._inode = self._present_inode()
        self._counted, self._throttled = self._counters(), 0.0

    @property
    def exists(self) -> bool:
        return self._folder.is_dir()

    def was_remade(self) -> bool:
        """Whether it has been made anew since this was last asked, as systemd does at each restart of a unit."""
        before, self._inode = self._inode, self._present_inode()
        return self._inode not in (None, before)

    def set_quota(self, cpu: float, only_upwards: bool = False) -> None:
        """The file is written only if it says something else, so this also serves to check it."""
        try:
            if (file := self._folder / "cpu.max").exists():
                found, period = file.read_text().split()
                rest = f" {period}"
            else:
                file, rest = self._folder / "cpu.cfs_quota_us", ""
                period = (self._folder / "cpu.cfs_period_us").read_text()
                found = file.read_text().strip() if file.exists() else "-1"
            present = math.inf if found in ("max", "-1") else int(found)
            if only_upwards:
                cpu = max(cpu, self.quota or 100 * present / int(period))
            if math.isinf(cpu := max(cpu, self._idle_cpu)):
                return
            if (microseconds := max(int(cpu * int(period) / 100 + 1e-6), _LEAST_QUOTA)) != present:
                file.write_text(f"{microseconds}{rest}\n")
                self.start_counting()
            self.quota = cpu
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise AgentError(f"{self._folder} is no cgroup with a CPU quota that can be written: {cause}") from error

    def lift_quota(self) -> None:
        v2, v1 = self._folder / "cpu.max", self._folder / "cpu.cfs_quota_us"
        try:
            v2.write_text(f"max {v2.read_text().split()[1]}\n") if v2.exists() else v1.write_text("-1\n")
        except (OSError, IndexError) as error:
            raise AgentError(f"the CPU quota of {self._folder} cannot be lifted: {error}") from error
        self.quota = None

    def start_counting(self) -> None:
        self._counted, self._throttled = self._counters(), 0.0

    def throttled(self) -> float | None:
        """The part of the recent periods in which it ran into its present quota. None without the counters."""
        before, now = self._counted, self._counters()
        if before is None or now is None or now[0] < before[0]:
            self.start_counting()
        elif (periods := now[0] - before[0]) >= _FEWEST_PERIODS:
            self._counted, self._throttled = now, min(max((now[1] - before[1]) / periods, 0.0), 1.0)
        elif not periods:  # the kernel counts none while the eNB does not run
            self._throttled = 0.0
        return None if now is None else self._throttled

    def _counters(self) -> tuple[int, int] | None:
        with suppress(OSError, ValueError, KeyError):
            counters = dict(line.split() for line in (self._folder / "cpu.stat").read_text().splitlines())
            return int(counters["nr_periods"]), int(counters["nr_throttled"])
        return None

    def _present_inode(self) -> int | None:
        with suppress(OSError):
            return self._folder.stat().st_ino
        return None
