"""What one eNB may be using: the last budget sent to it, and the larger ones that it may not have left yet."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ddrf_policies import Budget, Resources
from ddrf_policies.sites.claims import CPU_TOLERANCE
from ddrf_rapp.control.messages import BudgetMessage

_MAX_CUTS = 8


def larger(a: Resources, b: Resources) -> Resources:
    return Resources(max(a.rb, b.rb), max(a.cpu, b.cpu), max(a.ue, b.ue))


def smaller(a: Resources, b: Resources) -> Resources:
    return Resources(min(a.rb, b.rb), min(a.cpu, b.cpu), min(a.ue, b.ue))


def minus(a: Resources, b: Resources) -> Resources:
    return Resources(a.rb - b.rb, a.cpu - b.cpu, a.ue - b.ue)


def room(capacity: Resources, taken: Iterable[Resources | Budget]) -> Resources:
    rb, cpu, ue = capacity
    for amounts in taken:
        rb, cpu, ue = rb - amounts.rb, cpu - amounts.cpu, ue - amounts.ue
    return Resources(rb, cpu, ue)


def fits(a: Resources, within: Resources) -> bool:
    return a.rb <= within.rb and a.ue <= within.ue and a.cpu <= within.cpu + CPU_TOLERANCE


@dataclass(slots=True)
class Cut:
    """The eNB holds `before` until it applies the budget `seq`."""

    seq: int
    before: Resources
    sent_at: float
    delivered_at: float | None = None


@dataclass(slots=True)
class Holding:
    """`acknowledges` is whether the eNB has ever sent `applied`, and None while we have not heard from it."""

    budget: BudgetMessage
    acknowledges: bool | None
    cuts: list[Cut] = field(default_factory=list)
    applied: int = 0
    unapplied_since: float | None = None
    sent: Resources = field(init=False)  # the amounts of `budget`

    def __post_init__(self) -> None:
        self.sent = self.budget.amounts

    @property
    def amounts(self) -> Resources:
        held = self.sent
        for cut in self.cuts:
            held = larger(held, cut.before)
        return held

    def replace(self, budget: BudgetMessage, now: float) -> None:
        before, self.budget, self.sent = self.sent, budget, budget.amounts
        if not fits(before, self.sent):
            self.cuts.append(Cut(budget.seq, before, now))
        if len(self.cuts) > _MAX_CUTS:  # a deaf eNB must not cost ever more memory
            oldest = self.cuts.pop(0)
            self.cuts[0].before, self.cuts[0].sent_at = (larger(oldest.before, self.cuts[0].before), oldest.sent_at)
        if self.unapplied_since is None:
            self.unapplied_since = now

    def acknowledge(self, seq: int, now: float) -> None:
        self.acknowledges = True
        # A seq above ours is somebody else's budget, and says nothing about our cuts.
        if self.applied < seq <= self.budget.seq:
            self.applied = seq
            self.cuts = [cut for cut in self.cuts if cut.seq > seq]
            self.unapplied_since = None if seq == self.budget.seq else now

    def delivered(self, seq: int, now: float) -> None:
        for cut in self.cuts:
            if cut.seq <= seq and cut.delivered_at is None:
                cut.delivered_at = now

    def settles_at(self, settle: float) -> float | None:
        """When the next cut counts as applied. The time runs from its delivery, not from our decision."""
        if self.acknowledges is not False or not self.cuts or self.cuts[0].delivered_at is None:
            return None
        return self.cuts[0].delivered_at + settle
