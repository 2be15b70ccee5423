"""What one eNB may be using: the last budget sent to it, and the larger ones that it may not have left yet."""

import math
from dataclasses import dataclass, field

from ddrf_policies import Resources
from ddrf_rapp.control.amounts import fits, larger
from ddrf_rapp.control.messages import BudgetMessage

_MAX_CUTS = 8


@dataclass(slots=True)
class Cut:
    """A reduction that may not be in force yet: the eNB holds `before` until it applies the budget `seq`."""

    seq: int
    before: Resources
    sent_at: float
    delivered_at: float | None = None


@dataclass(slots=True)
class Holding:
    """The books of one eNB. `unapplied_since` is when it was last up to date, or took a step towards that."""

    budget: BudgetMessage
    unapplied_since: float | None
    cuts: list[Cut] = field(default_factory=list)
    applied: int = 0
    sent: Resources = field(init=False)  # the amounts of `budget`
    recent: dict[int, Resources] = field(init=False)  # by seq, from the last one that was applied
    replaced: tuple[tuple[float, Resources], ...] = ()  # since it last acknowledged, each with when it ended
    sent_at: float = -math.inf  # when `budget` was, if this process sent it
    issued_at: float = -math.inf  # when `budget` was made, by whichever process, on our steady clock

    def __post_init__(self) -> None:
        self.sent = self.budget.amounts
        self.recent = {self.budget.seq: self.sent}

    @property
    def amounts(self) -> Resources:
        """The most that it may be using, on each resource."""
        held = self.sent
        for cut in self.cuts:
            held = larger(held, cut.before)
        return held

    def replace(self, budget: BudgetMessage, now: float) -> None:
        """Enter a new budget. If it is smaller on any resource, the old one stays held."""
        before = self.sent
        self.budget = budget
        self.sent = budget.amounts
        self.sent_at = now
        self.recent = dict([*self.recent.items(), (budget.seq, self.sent)][-_MAX_CUTS:])
        self.replaced = (*self.replaced, (now, before))[-_MAX_CUTS:]
        if not fits(before, self.sent):
            self.cuts.append(Cut(budget.seq, before, now))
        if len(self.cuts) > _MAX_CUTS:  # a deaf eNB must not cost ever more memory
            oldest = self.cuts.pop(0)
            self.cuts[0].before = larger(oldest.before, self.cuts[0].before)
            self.cuts[0].sent_at = oldest.sent_at
        if self.unapplied_since is None:
            self.unapplied_since = now

    def tightest(self, rb_used: float, ue: float, since: float) -> Resources:
        """What it holds, with the fewest RBs and UE slots that allow this use and that it may have had `since` then."""
        held = self.amounts
        possible = [self.sent, *(amounts for time, amounts in self.replaced if time > since)]
        return held._replace(
            rb=min((each.rb for each in possible if each.rb >= rb_used), default=held.rb),
            ue=min((each.ue for each in possible if each.ue >= ue), default=held.ue),
        )

    def poorest(self, since: float) -> Resources:
        """Of the budgets that it may have had `since` then, the one with the least CPU."""
        possible = [self.sent, *(amounts for time, amounts in self.replaced if time > since)]
        return min(possible, key=lambda amounts: amounts.cpu)

    def acknowledge(self, seq: int, now: float) -> None:
        """Free what the eNB no longer holds now that it has applied the budget `seq`."""
        if seq > self.applied:
            self.applied = seq
            self.recent = {number: each for number, each in self.recent.items() if number >= seq}
            self.cuts = [cut for cut in self.cuts if cut.seq > seq]
            self.replaced = ()
            self.unapplied_since = None if seq == self.budget.seq else now

    def is_to_be_repeated(self, now: float, patience: float) -> bool:
        """Whether to ask again for an acknowledgement. The pauses double, so that a slow eNB gets to the end of one."""
        if not self.cuts:
            return False
        first = self.cuts[0].sent_at
        last = max(self.sent_at, first)
        return now - last > max(patience, last - first)

    def delivered(self, seq: int, now: float) -> None:
        """Start the time of the cuts up to `seq`, which the sink has taken."""
        for cut in self.cuts:
            if cut.seq <= seq and cut.delivered_at is None:
                cut.delivered_at = now

    def settles_at(self, settle: float) -> float | None:
        """When the next cut counts as applied. The time runs from its delivery, not from our decision."""
        if not self.cuts or self.cuts[0].delivered_at is None:
            return None
        return self.cuts[0].delivered_at + settle
