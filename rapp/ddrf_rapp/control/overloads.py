"""Says how much CPU the caps must keep a site's shared cores within, from what its DUs report.

DUs may be late although their load should fit: cores were lost, the model is wrong, or they miss slots well before the
cores are full. They may also be late for a cause that no cap can mend, such as a noisy host. Only a cut can tell those
apart, so each is a trial. It is taken back if the lateness stays, and is lifted now and then to see if the cause has
gone.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ddrf_rapp.control.settings import LoopSettings

# The part of the RBs' CPU that each step of a trial takes away. The first three leave just over half.
_STEPS = (0.1, 0.17, 0.25)
_STEPS_WITH_A_RISK = (*_STEPS, 0.5, 0.5, 0.5)
_DEEPEST_GUESS = 0.45
_SHORTEST_HOLD = 4  # rounds; each failed probe makes the hold so many times longer
_CONFIRMED_HOLD = 12
_LONGEST_HOLD = 48
_LONGEST_HOLD_SECONDS = 480.0
_CALM_ROUNDS = 24  # after which futile trials are forgotten
_SAME = 0.1  # points of CPU
_FULL = 0.99  # of the cores: where DUs report no lateness, so much use stands for it
_BELOW_FULL = 0.98
_CLEARLY = 4.0  # standard deviations


class DuLoad(NamedTuple):
    """What one DU's last report shows of the shared cores."""

    time: float
    is_late: bool | None  # None if it does not say
    cpu_used: float | None
    cpu: float  # what its load costs by the calibrated model
    rb_cpu: float  # the part of that which a cap could take away
    variance: float  # of its measured CPU around that model
    is_measured: bool
    has_own_model: bool


@dataclass
class _Trial:
    """A limit on the CPU that lateness has called for. After `hold` rounds it is lifted, and only remembered."""

    cpu: float
    since: float
    steps: int = 1
    rounds: int = 0
    hold: int = _SHORTEST_HOLD
    on_time_at: float = 0.0  # the highest cost at which the DUs have been on time since it began
    is_in_force: bool = True
    is_confirmed: bool = False  # by a second sign


def are_overloaded(loads: Sequence[DuLoad], cpu: float) -> bool:
    """Whether most DUs are late or, if none says so, fill the cores. A few are late for reasons of their own."""
    said = [load.is_late for load in loads if load.is_late is not None]
    if said:
        return 2 * sum(said) > len(said)
    return bool(loads) and sum(load.cpu_used or 0.0 for load in loads) >= _FULL * cpu


def _ceiling(loads: Sequence[DuLoad], cpu: float) -> float:
    """The CPU that late DUs are seen to be held to, or infinity. It is a second sign that their load is the cause."""
    used = sum(load.cpu_used or 0.0 for load in loads)
    if all(load.is_measured and load.cpu_used is not None for load in loads):
        noise = math.sqrt(sum(load.variance for load in loads))
        return used if used < sum(load.cpu for load in loads) - _CLEARLY * noise else math.inf
    if all(load.has_own_model for load in loads):
        return cpu
    # Full cores confirm it too. The default model may be far too high, so it must not make the cut seem hopeless.
    deepest = sum(load.cpu - _DEEPEST_GUESS * load.rb_cpu for load in loads)
    return max(cpu, deepest) if used >= _FULL * cpu else math.inf


class Overloads:
    """Follows a site's lateness in rounds, in each of which most of its DUs have reported anew.

    `count` is the overloaded rounds. `is_blind` says that nothing in the reports could show a shortage.
    """

    def __init__(self) -> None:
        self.count = 0
        self.is_blind = False
        self._trusted_part = math.inf  # of the capacity, within which the cost of the load is to be kept
        self._stamps: dict[str, float] = {}
        self._late_rounds = 0  # in a row
        self._calm_rounds = 0
        self._trial: _Trial | None = None
        self._futile_trials = 0
        self._rounds_to_wait = 0
        self._waits_above = 0.0  # the cost down to which the last futile trial speaks against another
        self._cpu = 0.0

    def usable(self, cpu: float) -> float:
        """The CPU that the load may cost on a site with this capacity. It is infinite if nothing shows a limit."""
        trusted = self._trusted_part * cpu if math.isfinite(self._trusted_part) else math.inf
        return min(trusted, self._trial.cpu) if self._trial and self._trial.is_in_force else trusted

    @property
    def is_cutting_on_trial(self) -> bool:
        """Whether lateness, and not the site's CPU, sets the limit at present."""
        return self._trial is not None and self._trial.is_in_force and self._trial.cpu < self._cpu

    def forget(self) -> None:
        """Drop what lateness has taught, since the site or its models have changed."""
        self._trial = None
        self._futile_trials = self._rounds_to_wait = self._late_rounds = 0

    def review(
        self, by_du: Mapping[str, DuLoad], cpu: float, settings: LoopSettings, may_cut: bool, now: float
    ) -> None:
        """Take the last report of each DU that is reporting. Lateness teaches nothing unless the loop `may_cut`."""
        loads = list(by_du.values())
        self._weigh_the_evidence(loads)
        if cpu != self._cpu:
            self._cpu = cpu
            self.forget()
        stamps = {name: load.time for name, load in by_du.items()}
        if 2 * len(stamps.items() - self._stamps.items()) <= len(stamps):
            return
        self._stamps = stamps
        is_late = are_overloaded(loads, cpu)
        self.count += 1 if is_late else 0
        self._late_rounds = self._late_rounds + 1 if is_late else 0
        self._calm_rounds = 0 if is_late else self._calm_rounds + 1
        self._rounds_to_wait = max(self._rounds_to_wait - 1, 0)
        cost = sum(load.cpu for load in loads)
        is_waiting = self._rounds_to_wait and cost >= self._waits_above
        if not may_cut or self._calm_rounds >= _LONGEST_HOLD + _CALM_ROUNDS:
            self.forget()
        elif not is_late:
            self._on_time(cost)
        elif not (self._explains(cost, cpu) or is_waiting):
            self._late(loads, cpu, _STEPS if settings.risk is None else _STEPS_WITH_A_RISK, now)
        self._age(now)

    def _weigh_the_evidence(self, loads: list[DuLoad]) -> None:
        """Measured CPU outranks lateness, which outranks the operator's model. The default model shows nothing."""
        says_lateness = any(load.is_late is not None for load in loads)
        is_known = all(load.is_measured or (load.has_own_model and not says_lateness) for load in loads)
        if is_known and math.isinf(self._trusted_part):
            self._trial = None  # its limit was in the terms of a model that has now been corrected
        says_cpu = any(load.cpu_used is not None for load in loads)
        self._trusted_part = math.inf if not is_known else _BELOW_FULL if says_cpu and not says_lateness else 1.0
        self.is_blind = not (is_known or says_lateness or all(load.cpu_used is not None for load in loads))

    def _explains(self, cost: float, cpu: float) -> bool:
        """Whether the load is above its limit, and so explains the lateness. That excuses no trial for long."""
        trial = self._trial
        has_had_time = trial and trial.is_in_force and min(trial.rounds, self._late_rounds) > 2
        return cost >= self.usable(cpu) and not has_had_time

    def _on_time(self, cost: float) -> None:
        """Note that the DUs kept their deadlines at this cost, which a trial need then not cut below."""
        if self._trial:
            self._trial.on_time_at = max(self._trial.on_time_at, cost)
            self._trial.cpu = max(self._trial.cpu, cost)
        if self._calm_rounds >= _CALM_ROUNDS:
            self._futile_trials = self._rounds_to_wait = 0

    def _late(self, loads: list[DuLoad], cpu: float, steps: tuple[float, ...], now: float) -> None:
        """Respond to lateness that the load does not explain."""
        cost = sum(load.cpu for load in loads)
        ceiling = _ceiling(loads, cpu)
        is_confirmed = ceiling < cost
        trial = self._trial
        if trial and not trial.is_in_force and cost > trial.cpu:
            # It came back when the cut was lifted, so the cut was right.
            hold = min(_SHORTEST_HOLD * trial.hold, _LONGEST_HOLD)
            self._trial = _Trial(min(trial.cpu, ceiling), now, steps=0, hold=hold, is_confirmed=is_confirmed)
            return
        in_force = trial if trial and trial.is_in_force else None
        taken = in_force.steps if in_force else 0
        on_time_at = in_force.on_time_at if in_force else 0.0
        is_refuted = in_force and on_time_at and not (in_force.is_confirmed or is_confirmed)
        if in_force and 0 < on_time_at < cost - _SAME and self._late_rounds == 1:
            in_force.cpu = on_time_at
        elif is_refuted or taken == len(steps):
            self._give_up()
        elif self._late_rounds > 1 or is_confirmed:
            is_new_ceiling = is_confirmed and not in_force
            limit = ceiling if is_new_ceiling else cost - steps[taken] * sum(load.rb_cpu for load in loads)
            hold = max(_CONFIRMED_HOLD if is_confirmed else _SHORTEST_HOLD, in_force.hold if in_force else 0)
            self._trial = _Trial(limit, now, taken + 1, hold=hold, is_confirmed=is_confirmed)
            if not in_force:
                self._waits_above = cost - sum(load.rb_cpu for load in loads) * _STEPS[-1]

    def _age(self, now: float) -> None:
        """Lift a trial that has had its time, and give it up if the DUs were never on time under it."""
        if not (self._trial and self._trial.is_in_force):
            return
        trial = self._trial
        trial.rounds += 1
        is_old = trial.rounds > _SHORTEST_HOLD and now - trial.since >= _LONGEST_HOLD_SECONDS
        if trial.rounds > trial.hold or is_old:
            trial.is_in_force = False
            if not trial.on_time_at:
                self._give_up(pause=not trial.is_confirmed)

    def _give_up(self, pause: bool = True) -> None:
        """Lift the cut, and wait twice as long as the last time before another is tried."""
        self._trial = None
        if pause:
            self._rounds_to_wait = _LONGEST_HOLD * 2 ** min(self._futile_trials, 4)
            self._futile_trials += 1
