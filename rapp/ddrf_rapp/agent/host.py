"""Applying a budget on the eNB's host: a cgroup quota, and the operator's commands."""

import os
import subprocess
from collections.abc import Sequence

from ddrf_rapp.agent.settings import CgroupSettings
from ddrf_rapp.control.messages import BudgetMessage


class AgentError(Exception):
    """Something did not work, and will be tried again."""


def set_quota(cgroup: CgroupSettings, cpu: float) -> None:
    cpu = max(cpu, cgroup.idle_cpu)
    try:
        if (unified := cgroup.folder / "cpu.max").exists():
            period = int(unified.read_text().split()[1])
            unified.write_text(f"{_microseconds(cpu, period)} {period}\n")
        else:
            period = int((cgroup.folder / "cpu.cfs_period_us").read_text())
            (cgroup.folder / "cpu.cfs_quota_us").write_text(f"{_microseconds(cpu, period)}\n")
    except (OSError, ValueError, IndexError) as error:
        raise AgentError(f"{cgroup.folder} is no cgroup with a CPU quota that can be written: {error}") from error


def budget_variables(site: str, enb: str, budget: BudgetMessage) -> dict[str, str]:
    fields = {"site": site, "enb": enb, **budget.model_dump(include={"seq", "state", "rb", "cpu", "ue", "reason"})}
    return {f"DDRF_{name.upper()}": str(value).replace("\0", "") for name, value in fields.items()}


def run_command(command: Sequence[str], variables: dict[str, str], timeout: float) -> bytes:
    """Its output. It does not inherit our own settings, which may hold a password."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DDRF_")} | variables
    try:
        done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        raise AgentError(f"{command[0]} took more than {timeout:g} s") from None
    except OSError as error:
        raise AgentError(f"{command[0]} cannot be run: {error.strerror}") from error
    if done.returncode:
        raise AgentError(f"{command[0]} exited with {done.returncode}: {done.stderr[-300:].decode(errors='replace')!r}")
    return done.stdout


def _microseconds(cpu: float, period: int) -> int:
    return max(int(cpu * period / 100), 1000)  # the kernel takes no less
