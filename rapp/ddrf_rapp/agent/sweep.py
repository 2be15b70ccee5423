"""Measure how a running DU's CPU depends on its load, for `ddrf profile fit`.

The operator's command sets up each load, with more traffic than the cell can carry. The PRB ratio then decides how many
RBs are used, so stepping it gives samples across the whole range.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from threading import Event
from time import monotonic
from typing import NamedTuple

from ddrf_profiling.tables import write_csv
from ddrf_rapp.agent import AgentError
from ddrf_rapp.agent.cgroup import Cgroup
from ddrf_rapp.agent.commands import run_command
from ddrf_rapp.agent.ocudu.du import Du
from ddrf_rapp.agent.reporter import STARVED_THROTTLING
from ddrf_rapp.errors import RunError

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.05

Reading = dict[str, float]


class SweepPlan(NamedTuple):
    """The steps of a sweep: each of the `ratios` under each of the `loads`."""

    ratios: Sequence[int]
    loads: Sequence[dict[str, int]]  # the variables for each run of the command
    command: Sequence[str]
    seconds: float  # for which each sample is measured
    timeout: float  # for the command, and again for the DU to come back after it


class _SweepInterruptedError(Exception):
    """The sweep was told to stop."""


class Sweep:
    """Takes a DU through a plan, and writes each of its `samples` to disk as soon as it is taken."""

    def __init__(self, du: Du, cgroup: Cgroup | None, plan: SweepPlan, stop: Event) -> None:
        self.samples: list[Reading] = []
        self._du = du
        self._cgroup = cgroup
        self._plan = plan
        self._stop = stop
        self._changed_ratio = False

    def run(self, output: Path, on_step: Callable[[Reading], None]) -> None:
        """Take every sample of the plan, or raise `RunError`. However it ends, the DU gets its own ratio back."""
        with closing(self._du):
            try:
                for sample in self._take_samples():
                    if sample["throttled"] >= STARVED_THROTTLING:
                        log.warning("left out a sample that measured the cgroup's quota, not the need; raise it")
                    else:
                        self.samples.append(sample)
                        _write(output, self.samples)
                    on_step(sample)
            except (AgentError, _SweepInterruptedError) as error:
                cause = "it was interrupted" if self._stop.is_set() else error
                kept = f". {output} has the {len(self.samples)} samples that were taken" if self.samples else ""
                raise RunError(f"the sweep stopped early: {cause}{kept}") from error
            finally:
                self._restore()

    def _take_samples(self) -> Iterator[Reading]:
        plan = self._plan
        warned = False
        for run, load in enumerate(plan.loads, 1):
            if plan.command:
                run_command(plan.command, load, plan.timeout)
            for percent in plan.ratios:
                # Only a command may have to start the DU, which takes a while.
                may_be_starting = plan.command or self._changed_ratio
                sample = self._measure(percent, plan.timeout if may_be_starting else 0.0)
                yield sample | {"run": run}
                if self._du.cap.breach and not warned:
                    warned = True
                    log.warning("the cap does not bind, so the RBs will not vary: %s", self._du.cap.breach)

    def _measure(self, percent: int, timeout: float) -> Reading:
        """Take one sample at a ratio of `percent`. For `timeout` seconds, a DU that does not answer is waited for."""
        du = self._du
        deadline = monotonic() + timeout
        since = None  # when the measurement began; a new connection starts it over
        while not self._stop.wait(_TICK_SECONDS):
            if du.poll():
                since = None
            try:
                self._limit(percent)
            except AgentError:
                if monotonic() >= deadline:
                    raise
                continue
            du.meter.raise_for_outage()
            if du.meter.lacks_cpu:
                raise AgentError("OCUDU does not send its CPU; set metrics.layers.enable_app_usage in the DU")
            if since is None:
                du.meter.start_over()
                since = monotonic()
                if self._cgroup:
                    self._cgroup.start_counting()
            elif monotonic() - since >= self._plan.seconds and du.meter.has_load_and_cpu:
                sample = du.meter.read() or {}
                throttled = self._cgroup.throttled() if self._cgroup else None
                return sample | {"ratio": percent, "throttled": throttled or 0.0}
        raise _SweepInterruptedError

    def _limit(self, percent: int) -> None:
        self._du.raise_if_unreachable()
        self._changed_ratio = True
        self._du.limit(percent)

    def _restore(self) -> None:
        if not self._changed_ratio:
            return
        du = self._du
        try:
            du.reconnect()
            du.limit(du.settings.max_ratio)
        except AgentError as error:
            log.warning("its ratio was not put back, but a DU that restarts has its own again: %s", error)


def _write(output: Path, samples: list[Reading]) -> None:
    """Replace the output file, atomically, with all the samples so far."""
    # A model would take an idle direction to be free, so the two are written apart only if both were loaded.
    both_loaded = all(any(sample[name] >= 1 for sample in samples) for name in ("rb_dl", "rb_ul"))
    if both_loaded:
        loads = {name: name for name in ("rb_dl", "rb_ul", "mcs_dl", "mcs_ul")}
    else:
        loads = {"rb": "rb_used", "mcs": "mcs"}
    columns = {"run": "run", "ratio": "ratio", "ue": "ue", **loads, "cpu": "cpu_used"}
    draft = output.with_name(f".{output.name}.part")
    write_csv(draft, list(columns), ([round(sample[key], 2) for key in columns.values()] for sample in samples))
    draft.replace(output)
