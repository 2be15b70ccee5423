"""Use is not demand: our own budget caps it. Where it does, the estimate is raised until it no longer does."""

import math
from typing import NamedTuple

from ddrf_policies import CpuCost, Resources
from ddrf_rapp.control.messages import Report, is_backlogged

_NEAR = 0.95  # of a budget: use above this part of it may be hiding more demand
_CLEAR = 0.93  # use at this part of the next budget does not look capped again
_RB_PROBES = (1.5, 3.0, 6.0)  # times the use, for the first period at the cap and those that follow
_UE_PROBE = 2.0
_MOST_TRUSTED = 5  # reports in a row; after that, a cap that it fills may long have been hiding a rise
_DUST = 1e-9


class Inference(NamedTuple):
    """The demand behind one report, and what the next one needs to know of it."""

    rb: float = 0.0
    ue: float = 0.0
    at_cap: bool = False
    probes: int = 0  # the reports in a row for which its RBs had to be guessed
    rb_per_ue: float = 0.0  # when neither its RBs nor its CPU last held it back
    trusted: int = 0  # the reports in a row at its cap that were explained by that
    escalation: float = 0.0  # how many times the first guess at its RBs this one is, or 0 if they were not guessed


def demand_behind_use(report: Report, cost: CpuCost, budget: Resources | None, last: Inference) -> Inference:
    used, ue = report.rb_used or 0.0, report.ue
    slots = budget.ue if budget else 0
    admitted = min(report.ue_used or slots, ue) if 0 < slots < ue else ue
    if not _is_at_rb_cap(report, cost, budget):
        found = Inference(used / _CLEAR, ue, rb_per_ue=used / max(admitted, 1))
    else:
        # Where its CPU holds it back, only a larger budget of RBs brings more CPU.
        reached = budget.rb if budget and report.backlog is None and _has_used_its_cpu(report, budget) else used
        # A known demand that explains the cap is better than a guess, which would skew its mix of RBs and UEs.
        known = last.rb_per_ue * max(admitted, 1)
        has_spare_rb = budget is not None and reached + 1 <= _usable_rbs(report, cost, budget) + _DUST
        if known >= reached - _DUST > 0 and (has_spare_rb or last.trusted < _MOST_TRUSTED):
            found = Inference(max(known / _CLEAR, reached + 1), ue, True, 0, last.rb_per_ue, last.trusted + 1)
        else:
            probe, cell = _RB_PROBES[min(last.probes, len(_RB_PROBES) - 1)], report.prbs or math.inf
            rb = min(max(probe * reached, reached + 2), cell)
            escalation = max(min(probe, cell / max(reached, _DUST)) / _RB_PROBES[0], 1.0)
            found = Inference(rb, ue, True, last.probes + 1, escalation=escalation)
    if 0 < admitted < ue:  # those without a slot would have sent as much as the others
        return found._replace(rb=found.rb * ue / admitted)
    if report.ue_used is not None or not 0 < ue <= slots:
        return found
    # It may be counting admitted UEs alone, and then needs a spare slot to show that more are waiting.
    if ue >= _NEAR * slots:
        return found._replace(rb=_UE_PROBE * found.rb, ue=_UE_PROBE * ue, at_cap=True)
    return found._replace(ue=max(ue + 1, ue / _CLEAR))


def _is_at_rb_cap(report: Report, cost: CpuCost, budget: Resources | None) -> bool:
    used = report.rb_used or 0.0
    if report.backlog is not None:
        return is_backlogged(report.backlog, used)
    if budget is None or not budget.ue:
        return False
    return used > 0 and (used >= _NEAR * _usable_rbs(report, cost, budget) or _has_used_its_cpu(report, budget))


def _usable_rbs(report: Report, cost: CpuCost, budget: Resources) -> float:
    """Those of the budget that its CPU covers."""
    covered = (budget.cpu - cost.of(0, min(report.ue, budget.ue))) / cost.per_rb if cost.per_rb else budget.rb
    return min(budget.rb, covered)


def _has_used_its_cpu(report: Report, budget: Resources) -> bool:
    """Whatever the model says. An eNB that is above its CPU budget is not held back by it."""
    return report.cpu_used is not None and abs(report.cpu_used - budget.cpu) <= 1e-3 * budget.cpu
