"""The books of a budget rollout: what each eNB may be using, and the budgets at the sink that nobody holds."""

import math
from dataclasses import dataclass, field, replace

from ddrf_policies import Resources
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.messages import BudgetMessage, Report
from ddrf_rapp.control.settings import MAX_MEMBERS

_MAX_CUTS = 8
_MOST_EMPTY = 16  # at the sink: a broker drops retained messages from a long burst, and those of live eNBs among them


@dataclass(slots=True)
class PendingCut:
    """A reduction that may not be in force yet: the eNB holds `before` until it applies the budget `seq`."""

    seq: int
    before: Resources
    sent_at: float
    delivered_at: float | None = None


class Holding:
    """What one eNB may be using: the last budget sent to it, and the larger ones that it may not have left yet.

    All times are on the steady clock.
    """

    def __init__(self, budget: BudgetMessage, now: Now) -> None:
        self.budget = budget
        self.sent = budget.amounts
        self.cuts: list[PendingCut] = []
        self.applied = 0  # the highest seq that the eNB has acknowledged
        self.unapplied_since: float | None = now.steady  # when it was last up to date, or took a step towards that
        self.is_ahead = False  # it has applied a higher seq than ours, and would ignore our budget
        self.is_restored = False  # it is unheard since a restart, and may have begun to acknowledge meanwhile
        self.has_returned = False  # it came back to its empty budget, and may have stopped on that
        self.release_seq: int | None = None  # of the empty budget whose delivery frees this holding
        self._by_seq = {budget.seq: self.sent}  # from the last budget that was applied
        self._replaced: list[tuple[float, Resources]] = []  # since it last acknowledged, each with when it ended
        self._sent_at = -math.inf  # when `budget` replaced an earlier one
        self._issued_at = _issued_at(budget, now)

    @property
    def amounts(self) -> Resources:
        """The most that the eNB may be using, on each resource."""
        held = self.sent
        for cut in self.cuts:
            held = held.at_least(cut.before)
        return held

    @property
    def is_told_to_stop(self) -> bool:
        """Whether the eNB has a budget on which it stops until it is called back."""
        return self.budget.is_suspension or self.has_returned

    def has_cut_older_than(self, seconds: float, now: Now) -> bool:
        """Whether a cut has been pending for longer than this."""
        return bool(self.cuts) and now.steady - self.cuts[0].sent_at > seconds

    def after_lease(self, now: Now) -> Resources | None:
        """What the eNB has gone back to by itself, if its cap has not been renewed in time."""
        fallback = self.budget.fallback
        if fallback and now.steady - self._issued_at >= fallback.after:
            return self.sent._replace(rb=fallback.rb)
        return None

    def in_force_for(self, report: Report, since: float) -> Resources | None:
        """The budget under which a report was measured. Without `applied`, any that held `since` then may have been."""
        needs_exact_cpu = report.starved and report.cpu_used is None  # it will stand for the CPU that starved the eNB
        if report.applied is not None:
            applied = self._by_seq.get(report.applied)
            return applied if needs_exact_cpu else applied or self.amounts
        possible = [self.sent, *(amounts for ended, amounts in self._replaced if ended > since)]
        if needs_exact_cpu:
            return min(possible, key=lambda amounts: amounts.cpu)
        held = self.amounts
        if report.rb_used is None:
            return held
        ues = report.ue_used or report.ue
        return held._replace(
            rb=min((each.rb for each in possible if each.rb >= report.rb_used), default=held.rb),
            ue=min((each.ue for each in possible if each.ue >= ues), default=held.ue),
        )

    def replace(self, budget: BudgetMessage, now: Now) -> None:
        """Enter a new budget. If it is smaller on any resource, the old one stays held."""
        before = self.sent
        self.budget = budget
        self.sent = budget.amounts
        self.has_returned = False
        self._sent_at = now.steady
        self._issued_at = _issued_at(budget, now)
        self._by_seq = dict([*self._by_seq.items(), (budget.seq, self.sent)][-_MAX_CUTS:])
        self._replaced = [*self._replaced, (now.steady, before)][-_MAX_CUTS:]
        if not before.fits_in(self.sent):
            self.cuts.append(PendingCut(budget.seq, before, now.steady))
        if len(self.cuts) > _MAX_CUTS:  # an eNB that never answers must not cost ever more memory
            oldest = self.cuts.pop(0)
            self.cuts[0].before = oldest.before.at_least(self.cuts[0].before)
            self.cuts[0].sent_at = oldest.sent_at
        if self.unapplied_since is None:
            self.unapplied_since = now.steady

    def acknowledge(self, seq: int, now: Now) -> None:
        """Free what the eNB no longer holds now that it has applied the budget `seq`."""
        if seq > self.applied:
            self.applied = seq
            self._by_seq = {number: each for number, each in self._by_seq.items() if number >= seq}
            self._replaced = []
            self.cuts = [cut for cut in self.cuts if cut.seq > seq]
            self.unapplied_since = None if seq == self.budget.seq else now.steady

    def vacate(self) -> None:
        """Free all but the last budget, since the eNB has stopped."""
        self.cuts = []
        self.unapplied_since = None
        self.release_seq = None

    def needs_repeating(self, timeout: float, now: Now) -> bool:
        """Whether to ask again for an acknowledgement. The pauses double, so that a slow eNB gets to the end of one."""
        if not self.cuts:
            return False
        first = self.cuts[0].sent_at
        last = max(self._sent_at, first)
        return now.steady - last > max(timeout, last - first)

    def mark_delivered(self, seq: int, now: Now) -> None:
        """Start the settling time of the cuts up to `seq`, which the sink has taken."""
        for cut in self.cuts:
            if cut.seq <= seq and cut.delivered_at is None:
                cut.delivered_at = now.steady

    def mark_undelivered(self) -> None:
        """Forget every delivery, since what the sink had taken may never have reached the eNB."""
        self.release_seq = None
        for cut in self.cuts:
            cut.delivered_at = None

    def settles_at(self, settle: float) -> float:
        """When the next cut counts as applied, or infinity. The time runs from its delivery, not from our decision."""
        if not self.cuts or self.cuts[0].delivered_at is None:
            return math.inf
        return self.cuts[0].delivered_at + settle


@dataclass(slots=True)
class UnheldBudgets:
    """The budgets at the sink under which nobody holds anything. Their eNBs need not be members of the site.

    A withdrawal is sent again until a budget replaces it, and has `held` until its eNB confirms it. The empty budget
    of an eNB that has left would stop it if it came back, so it is cleared after a while. The oldest come first.
    """

    withdrawals: dict[str, BudgetMessage] = field(default_factory=dict)
    _empty: dict[str, tuple[BudgetMessage, float]] = field(default_factory=dict)  # each with when it was noted

    @property
    def unconfirmed(self) -> dict[str, Resources]:
        """The limits that are being withdrawn, and are not yet known to have gone."""
        return {name: budget.held.amounts for name, budget in self.withdrawals.items() if budget.held}

    def add_withdrawal(self, name: str, budget: BudgetMessage) -> None:
        """Keep an eNB's withdrawal. The oldest is dropped when there are too many."""
        self.withdrawals.pop(name, None)
        self.withdrawals[name] = budget
        if len(self.withdrawals) > 2 * MAX_MEMBERS:
            del self.withdrawals[next(iter(self.withdrawals))]

    def confirm_withdrawal(self, name: str, seq: int) -> bool:
        """Note that an eNB has the budget `seq`, and return whether that has lifted a limit."""
        budget = self.withdrawals.get(name)
        if budget is None or budget.held is None or seq < budget.seq:
            return False
        self.withdrawals[name] = replace(budget, held=None)
        return True

    def add_empty(self, name: str, budget: BudgetMessage, now: Now) -> None:
        """Note an empty budget. One that is dropped here for want of room is found again at the next connection."""
        self._empty.setdefault(name, (budget, now.steady))
        if len(self._empty) > 2 * MAX_MEMBERS:
            del self._empty[next(iter(self._empty))]

    def take_empty(self, name: str) -> BudgetMessage | None:
        """Drop and return the empty budget of an eNB that is back, if it has one."""
        return self._empty.pop(name)[0] if name in self._empty else None

    def take_old_empty(self, before: float) -> list[str]:
        """Drop the empty budgets that were noted by this time, or that are too many, and return their eNBs."""
        surplus = len(self._empty) - _MOST_EMPTY
        old = [name for at, (name, (_, since)) in enumerate(self._empty.items()) if at < surplus or since <= before]
        for name in old:
            del self._empty[name]
        return old


class Recovery:
    """Without stored books, nobody grows until it is known who holds what.

    There are two waits: for the budgets that the sink has, and for the eNBs that it did not show.
    """

    def __init__(self) -> None:
        self.has_books = False
        self._awaits_sink: bool | None = None  # None until the sink has been asked
        self._until = -math.inf
        self._seconds = 0.0

    def await_sink(self) -> bool:
        """Wait until `end_sink_wait`. Returns False if there is no need, or the sink has been asked already."""
        begins = not self.has_books and self._awaits_sink is None
        if begins:
            self._awaits_sink = True
        return begins

    def end_sink_wait(self) -> None:
        """Note that the sink has shown all the budgets that it is going to."""
        self._awaits_sink = False

    def await_enbs(self, seconds: float, now: Now) -> bool:
        """Wait so long for eNBs to report. Returns whether that makes the wait longer."""
        extends = not self.has_books and now.steady + seconds > self._until
        if extends:
            self._until = now.steady + seconds
            self._seconds = seconds
        return extends

    def restart_enb_wait(self, now: Now) -> None:
        """Begin a running wait for eNBs again, since none could have reported until now."""
        if now.steady < self._until:
            self._until = now.steady + self._seconds

    def is_waiting(self, now: Now) -> bool:
        """Whether growth must wait."""
        return bool(self._awaits_sink) or now.steady < self._until


def _issued_at(budget: BudgetMessage, now: Now) -> float:
    """When a budget was made, by whichever process, on our steady clock."""
    return now.steady - max(round(now.wall, 3) - budget.time, 0.0)
