"""Arithmetic on RBs, CPU and UEs together."""

from collections.abc import Iterable

from ddrf_policies import Resources
from ddrf_policies.internal import CPU_TOLERANCE, UNLIMITED


def larger(a: Resources, b: Resources) -> Resources:
    """The larger of the two on each resource."""
    return Resources(max(a.rb, b.rb), max(a.cpu, b.cpu), max(a.ue, b.ue))


def smaller(a: Resources, b: Resources) -> Resources:
    """The smaller of the two on each resource."""
    return Resources(min(a.rb, b.rb), min(a.cpu, b.cpu), min(a.ue, b.ue))


def minus(a: Resources, b: Resources) -> Resources:
    """The difference on each resource, which may be negative."""
    return Resources(a.rb - b.rb, a.cpu - b.cpu, a.ue - b.ue)


def left_of(capacity: Resources, taken: Iterable[Resources]) -> Resources:
    """What these amounts leave of a capacity; negative where they exceed it."""
    rb, cpu, ue = capacity
    for amounts in taken:
        rb -= amounts.rb
        cpu -= amounts.cpu
        ue -= amounts.ue
    return Resources(rb, cpu, ue)


def fits(a: Resources, within: Resources) -> bool:
    """Whether `a` exceeds `within` on no resource."""
    return a.rb <= within.rb and a.ue <= within.ue and a.cpu <= within.cpu + CPU_TOLERANCE


def as_limits(budget: Resources | None, limits: tuple[str, ...]) -> Resources | None:
    """A budget as it bound its eNB, with no limit on what is not enforced."""
    if budget is None or not any(budget):
        return budget
    return Resources(
        budget.rb, budget.cpu if "cpu" in limits else UNLIMITED, budget.ue if "ue" in limits else UNLIMITED
    )
