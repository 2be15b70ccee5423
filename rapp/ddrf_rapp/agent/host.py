"""Applying a budget on the eNB's host: a cgroup quota, and the operator's commands."""

import os
import subprocess
from collections.abc import Sequence

from ddrf_rapp.agent.settings import CgroupSettings
from ddrf_rapp.control.messages import BudgetMessage


class AgentError(Exception):
    """Something did not work, and will be tried again."""


def set_quota(cgroup: CgroupSettings, cpu: float, only_upwards: bool = False) -> None:
    try:
        if (file := cgroup.folder / "cpu.max").exists():
            now, period = file.read_text().split()
            rest = f" {period}"
        else:
            file, rest = cgroup.folder / "cpu.cfs_quota_us", ""
            period = (cgroup.folder / "cpu.cfs_period_us").read_text()
            now = file.read_text().strip() if file.exists() else "-1"
        quota = _microseconds(max(cpu, cgroup.idle_cpu), int(period))
        if not (only_upwards and (now in ("max", "-1") or int(now) >= quota)):
            file.write_text(f"{quota}{rest}\n")
    except (OSError, ValueError) as error:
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
