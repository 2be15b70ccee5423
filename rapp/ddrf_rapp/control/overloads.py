"""Says how much CPU the caps must keep a site's shared cores within, from what its DUs report.

DUs may be late although their load should fit: cores were lost, the model is wrong, or they miss slots well before the
cores are full. They may also be late for a cause that no cap can mend, such as a noisy host. Only a cut can tell those
apart, so each is a trial. It is taken back if the lateness stays, and is lifted now and then to see if the cause has
gone. Full cores hide what a load costs, so an estimate by which no cut could help is put to a trial too.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from ddrf_rapp.control.member import Member
from ddrf_rapp.control.settings import LoopSettings

# The part of the RBs' CPU that each step of a trial takes away. The first three leave just over half.
_STEPS = (0.1, 0.17, 0.25)
_STEPS_WITH_A_RISK = (*_STEPS, 0.5, 0.5, 0.5)
_SHORTEST_HOLD = 4  # rounds; each failed probe makes the hold so many times longer
_CONFIRMED_HOLD = 12
_LONGEST_HOLD = 48
_LONGEST_HOLD_SECONDS = 480.0
_CALM_ROUNDS = 24  # after which futile trials are forgotten
_WARY_ROUNDS = 168  # after an overload, which is a week of hourly reports
_SAME = 0.1  # points of CPU
_FULL = 0.99  # of the cores: where DUs report no lateness, so much use stands for it
_CLEARLY = 4.0  # standard deviations


def are_late(reporting: Iterable[Member]) -> bool | None:
    """Whether most DUs are late, or None if none says. A few may be late for reasons of their own."""
    reports = [member.samples.report for member in reporting if member.samples.report]
    lateness = [each.is_late for each in reports if each.starved is not None or each.missed_slots is not None]
    return 2 * sum(lateness) > len(lateness) if lateness else None


class CoreLoad(NamedTuple):
    """What the last reports of a site's DUs show of the `cpu` that they share."""

    cpu: float
    stamps: dict[str, float]
    cost: float  # of their load, by the calibrated models
    rb_cost: float  # the part of that which caps could take away
    used: float  # as far as they say
    is_late: bool | None
    is_held_below_cost: bool  # they use clearly less than that load is known to cost
    says_cpu: bool  # this and the rest hold of every DU
    is_measured: bool
    has_own_model: bool
    is_measured_or_modelled: bool

    @classmethod
    def of(cls, reporting: Iterable[Member], cpu: float) -> "CoreLoad":
        """The load of the members that are reporting."""
        dus = [(each, each.samples.report, each.cpu.use) for each in reporting if each.samples.report and each.cpu.use]
        reports = [report for _, report, _ in dus]
        is_late = are_late(du for du, _, _ in dus)
        cost = sum(use.cpu(du.cpu.correction) for du, _, use in dus)
        used = sum(report.cpu_used or 0.0 for report in reports)
        says_cpu = all(report.cpu_used is not None for report in reports)
        is_measured = all(du.cpu.is_measured for du, _, _ in dus)
        is_held_below_cost = False
        if is_late and says_cpu and is_measured:
            is_held_below_cost = used < cost - _CLEARLY * math.sqrt(sum(du.cpu.variance_of_use for du, _, _ in dus))
        return cls(
            cpu=cpu,
            stamps={du.name: report.time for du, report, _ in dus},
            cost=cost,
            rb_cost=sum(du.cpu.correction.of(use.cost).per_rb * use.rb for du, _, use in dus),
            used=used,
            is_late=is_late,
            is_held_below_cost=is_held_below_cost,
            says_cpu=says_cpu,
            is_measured=is_measured,
            has_own_model=all(du.profile.has_own_model for du, _, _ in dus),
            is_measured_or_modelled=all(du.cpu.is_measured or du.profile.has_own_model for du, _, _ in dus),
        )

    @property
    def is_full(self) -> bool:
        """Whether the DUs use all that the cores have."""
        return bool(self.stamps) and self.used >= _FULL * self.cpu

    @property
    def is_overloaded(self) -> bool:
        """Whether the DUs are late or, if none says so, fill the cores."""
        return self.is_full if self.is_late is None else self.is_late

    @property
    def lifts_the_estimates(self) -> bool:
        """Whether full cores are the only sign of an overload, and so may correct a cost that is taken to fit them."""
        return self.is_late is None and self.is_measured and self.cost < self.cpu

    @property
    def is_censored(self) -> bool:
        """Whether the DUs' CPU measures the cores, and not what their load costs."""
        return self.is_overloaded and not self.lifts_the_estimates


@dataclass
class _Trial:
    """A limit on the CPU that lateness has called for. After `hold` rounds it is lifted, and only remembered."""

    cpu: float
    since: float
    steps: int
    hold: int
    is_confirmed: bool  # by a second sign
    doubts_the_cost: bool = False  # by the estimates, it does not even bring the load within the capacity
    rounds: int = 0
    on_time_at: float = 0.0  # the highest cost at which the DUs have been on time since it began
    is_lifted: bool = False


class Overloads:
    """Follows a site's lateness in rounds, in each of which most of its DUs have reported anew.

    `count` is the overloaded rounds. `is_blind` says that nothing in the reports could show a shortage.
    """

    def __init__(self) -> None:
        self.count = 0
        self.is_blind = False
        self._cpu = 0.0
        self._stamps: dict[str, float] = {}
        self._is_measured = False
        self._trusts_the_cost = False
        self._late_rounds = 0  # in a row
        self._calm_rounds = 0
        self._wary_rounds = 0  # that are left
        self._last_on_time_at = 0.0  # the cost of the last round that was on time
        self._trial: _Trial | None = None
        self._futile_trials = 0
        self._rounds_to_wait = 0
        self._waits_with_full_cores = False
        self._is_waiting = False
        self._waits_above = 0.0  # the cost down to which the last futile trial speaks against another

    def usable(self, cpu: float) -> float:
        """The CPU that the load may cost on a site with this capacity. It is infinite if nothing shows a limit."""
        trial = self._trial_in_force
        if trial and (trial.doubts_the_cost or not self._trusts_the_cost):
            return trial.cpu
        return min(cpu if self._trusts_the_cost else math.inf, trial.cpu if trial else math.inf)

    @property
    def is_wary(self) -> bool:
        """Whether the cores have lately been overloaded, so that a mere chance of that is worth a cap."""
        return self._wary_rounds > 0 or self._trial is not None

    @property
    def has_given_up(self) -> bool:
        """Whether the cores are still overloaded after the deepest cut has failed, so that no cap is worth its cost."""
        return self._is_waiting and self._waits_with_full_cores and self._late_rounds > 0

    @property
    def is_cutting_on_trial(self) -> bool:
        """Whether lateness, and not the site's CPU, sets the limit at present."""
        trial = self._trial_in_force
        return trial is not None and trial.cpu < self._cpu

    @property
    def doubts_the_cost(self) -> bool:
        """Whether a cut is being tried although, by the estimates, none could help."""
        trial = self._trial_in_force
        return trial is not None and trial.doubts_the_cost

    def forget(self) -> None:
        """Drop what lateness has taught, since the site or its models have changed."""
        self._trial = None
        self._futile_trials = self._rounds_to_wait = self._late_rounds = 0

    def review(self, load: CoreLoad, settings: LoopSettings, may_cut: bool, now: float) -> None:
        """Take the DUs' last reports. Lateness teaches nothing unless the loop `may_cut`."""
        self._weigh_the_evidence(load)
        if load.cpu != self._cpu:
            self._cpu = load.cpu
            self._wary_rounds = 0
            self.forget()
        if 2 * len(load.stamps.items() - self._stamps.items()) <= len(load.stamps):
            return
        self._count_round(load)
        steps = _STEPS if settings.risk is None else _STEPS_WITH_A_RISK
        is_another_case = load.cost < self._waits_above or (load.is_full and not self._waits_with_full_cores)
        self._is_waiting = self._rounds_to_wait > 0 and not is_another_case
        if not may_cut or self._calm_rounds >= _LONGEST_HOLD + _CALM_ROUNDS:
            self.forget()
        elif not load.is_overloaded:
            self._on_time(load)
        elif not (self._is_waiting or self._explains(load, steps)):
            self._late(load, steps, now)
        self._age(now)

    @property
    def _trial_in_force(self) -> _Trial | None:
        return self._trial if self._trial and not self._trial.is_lifted else None

    def _weigh_the_evidence(self, load: CoreLoad) -> None:
        """Measured CPU outranks lateness, which outranks the operator's model. The default model shows nothing."""
        if load.is_measured and not self._is_measured:
            self._trial = None  # its limit was in the terms of a model that has now been corrected
        self._is_measured = load.is_measured
        is_modelled = load.is_measured_or_modelled and load.is_late is None
        # Full cores call for a cut by any model, and the DUs are measured once they are on time.
        was_full = load.says_cpu and (load.is_full or (self._trusts_the_cost and self._wary_rounds > 0))
        self._trusts_the_cost = load.is_measured or is_modelled or was_full
        self.is_blind = not (self._trusts_the_cost or load.says_cpu) and load.is_late is None

    def _count_round(self, load: CoreLoad) -> None:
        self._stamps = load.stamps
        self._rounds_to_wait = max(self._rounds_to_wait - 1, 0)
        self._wary_rounds = max(self._wary_rounds - 1, 0)
        if (load.is_full and load.is_late) or (self._trusts_the_cost and load.cost > load.cpu - _SAME):
            self._wary_rounds = _WARY_ROUNDS
        if load.is_overloaded:
            self.count += 1
            self._late_rounds += 1
            self._calm_rounds = 0
        else:
            self._late_rounds = 0
            self._calm_rounds += 1
            self._last_on_time_at = load.cost

    def _explains(self, load: CoreLoad, steps: tuple[float, ...]) -> bool:
        """Whether the load is above its limit, and so explains the lateness. That excuses nothing for long."""
        trial = self._trial_in_force
        if self._late_rounds > 2 and (trial.rounds > 2 if trial else _only_seems_hopeless(load, steps)):
            return False
        rounding = _STEPS[0] / 2 * load.rb_cost if trial else 0.0  # whole caps may stop just short of a trial's limit
        return load.lifts_the_estimates or load.cost >= self.usable(load.cpu) + rounding

    def _on_time(self, load: CoreLoad) -> None:
        """Note that the DUs kept their deadlines at this cost, which a trial need then not cut below."""
        if self._trial and self._trial.doubts_the_cost and load.cost <= load.cpu:
            self._trial = None  # it has let the estimates be corrected
        if self._trial:
            self._trial.on_time_at = max(self._trial.on_time_at, load.cost)
            self._trial.cpu = max(self._trial.cpu, load.cost)
        if self._calm_rounds >= _CALM_ROUNDS:
            self._futile_trials = self._rounds_to_wait = 0

    def _late(self, load: CoreLoad, steps: tuple[float, ...], now: float) -> None:
        """Respond to lateness that the load does not explain."""
        ceiling = self._ceiling(load, steps)
        is_confirmed = ceiling < load.cost
        doubts_the_cost = self._trusts_the_cost and _only_seems_hopeless(load, steps)
        lifted = self._trial if self._trial and self._trial.is_lifted else None
        if lifted and load.cost > lifted.cpu and not doubts_the_cost:
            # It came back when the cut was lifted, so the cut was right.
            hold = min(_SHORTEST_HOLD * lifted.hold, _LONGEST_HOLD)
            self._trial = _Trial(min(lifted.cpu, ceiling), now, 0, hold, is_confirmed)
            return
        trial = self._trial_in_force
        taken = trial.steps if trial else 0
        is_refuted = trial and trial.on_time_at and not (trial.is_confirmed or is_confirmed)
        if trial and 0 < trial.on_time_at < load.cost - _SAME and self._late_rounds == 1:
            trial.cpu = trial.on_time_at
        elif is_refuted or taken == len(steps):
            self._give_up(load.is_full)
        elif self._late_rounds > 1 or is_confirmed:
            limit = ceiling if is_confirmed and not trial else load.cost - steps[taken] * load.rb_cost
            hold = max(_CONFIRMED_HOLD if is_confirmed else _SHORTEST_HOLD, trial.hold if trial else 0)
            self._trial = _Trial(limit, now, taken + 1, hold, is_confirmed, doubts_the_cost)
            if not trial:
                self._waits_above = load.cost - _STEPS[-1] * load.rb_cost

    def _ceiling(self, load: CoreLoad, steps: tuple[float, ...]) -> float:
        """The CPU that late DUs are seen to be held to, or infinity. It is a second sign that load is the cause."""
        if load.is_full:
            return load.cost - _deepest_cut(load, steps) if _only_seems_hopeless(load, steps) else load.cpu
        if load.is_measured and load.says_cpu:
            return load.used if load.is_held_below_cost else math.inf
        is_model_borne_out = load.has_own_model and self._last_on_time_at <= load.cpu
        return load.cpu if is_model_borne_out else math.inf

    def _age(self, now: float) -> None:
        """Lift a trial that has had its time, and give it up if the DUs were never on time under it."""
        trial = self._trial_in_force
        if trial is None:
            return
        trial.rounds += 1
        is_old = trial.rounds > _SHORTEST_HOLD and now - trial.since >= _LONGEST_HOLD_SECONDS
        if trial.rounds > trial.hold or is_old:
            trial.is_lifted = True
            if not trial.on_time_at:
                self._trial = None
                if not trial.is_confirmed:
                    self._give_up(are_full=False)

    def _give_up(self, are_full: bool) -> None:
        """Lift the cut, and wait twice as long as the last time before another is tried.

        Where the cores `are_full`, the load is the cause for sure, so the wait is shorter.
        """
        self._trial = None
        self._rounds_to_wait = (_CONFIRMED_HOLD if are_full else _LONGEST_HOLD) * 2 ** min(self._futile_trials, 4)
        self._futile_trials += 1
        self._waits_with_full_cores = are_full
        self._is_waiting = True


def _deepest_cut(load: CoreLoad, steps: tuple[float, ...]) -> float:
    """The CPU that all the steps of a trial take away."""
    return (1 - math.prod(1 - step for step in steps)) * load.rb_cost


def _only_seems_hopeless(load: CoreLoad, steps: tuple[float, ...]) -> bool:
    """Whether no cut could relieve the full cores by the estimates, while by the measurements one might."""
    return load.is_full and load.used < load.cpu + _deepest_cut(load, steps) < load.cost
