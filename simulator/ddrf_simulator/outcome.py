"""What a run of a simulated site carried, and under which budgets."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ddrf_policies.internal import Floats, Mask
from ddrf_simulator.hardware import bits_per_rb
from ddrf_simulator.site import SimulatedSite
from ddrf_simulator.traces import Trace

_FIRST_STEPS = 10  # in which the eNBs' costs are first learnt


class Summary(NamedTuple):
    """The figures of one run."""

    carried: float  # of the offered RBs
    carried_bits: float | None
    worst_enb: float  # the least share of its offered RBs that any eNB carried
    worst_enb_id: str | None
    worst_busy_enb: float  # the least such share among eNBs that are offered an RB a step or more
    budget_changes: float  # the part of all eNBs' steps that began with a new budget
    rb_changed_per_step: float
    fallbacks: int  # decisions in which ddrf-fill stood in for the policy
    starved: float  # the part of all eNBs' steps in which the load cost more than the CPU budget
    on_time: float  # as `carried`, but without what an eNB carried while it was starved
    overloaded: float  # the part of the steps in which shared cores were too few for the load
    suspended: list[str]  # the eNBs that had no budget at all in some step


class Outcome:
    """The record of a run. For each step and eNB: `budgets` (rb, cpu, ue) in force, and RBs `offered` and `carried`."""

    def __init__(self, trace: Trace) -> None:
        self.trace = trace
        self.fallbacks = 0
        self.offered = np.nan_to_num(trace.rb)
        self.carried = np.zeros(trace.rb.shape)
        self.starved = np.zeros(trace.rb.shape, dtype=bool)
        self.overloaded = np.zeros(len(trace.rb), dtype=bool)
        self.budgets = np.zeros((*trace.rb.shape, 3))

    def record(self, site: SimulatedSite) -> None:
        """Note the step that `site` has just run."""
        row = (site.step - 1) % len(self.carried)
        self.carried[row] = [enb.carried.rb for enb in site.enbs.values()]
        self.starved[row] = [enb.carried.starved for enb in site.enbs.values()]
        self.overloaded[row] = site.overloaded
        self.budgets[row] = [enb.budget for enb in site.enbs.values()]

    def by_enb(self) -> Floats:
        """The share of its offered RBs that each eNB carried; 1 if it was offered none."""
        offered = self.offered.sum(axis=0)
        return np.asarray(np.divide(self.carried.sum(axis=0), offered, out=np.ones(len(offered)), where=offered > 0))

    def table(self) -> dict[str, list[Any]]:
        """A row for each step and eNB: the budget in force, the load offered (NaN in a gap) and the RBs carried."""
        trace, steps, enbs = self.trace, len(self.trace.times), len(self.trace.enbs)
        rb, cpu, ue = self.budgets.transpose(2, 0, 1)
        columns = {
            "rb": rb.astype(int),
            "cpu": cpu,
            "ue": ue.astype(int),
            "offered_rb": trace.rb,
            "offered_ue": trace.ue,
            "mcs": trace.mcs,
            "carried_rb": self.carried,
            "starved": self.starved,
        }
        return {
            "step": np.arange(steps).repeat(enbs).tolist(),
            "time": [label for label in trace.times for _ in range(enbs)],
            "enb": list(trace.enbs) * steps,
            **{name: values.ravel().tolist() for name, values in columns.items()},
        }

    def summary(self) -> Summary:
        """The figures of the whole run."""
        bits = bits_per_rb(np.nan_to_num(self.trace.mcs))
        has_mcs = np.isfinite(self.trace.mcs).any()
        shares = self.by_enb()
        changes = np.abs(np.diff(self.budgets, axis=0))
        return Summary(
            carried=_ratio(self.carried, self.offered),
            carried_bits=_ratio(self.carried * bits, self.offered * bits) if has_mcs else None,
            worst_enb=float(shares.min()),
            worst_enb_id=self.trace.enbs[shares.argmin()] if shares.min() < 1 - 1e-9 else None,
            worst_busy_enb=float(shares[self.offered.mean(axis=0) >= 1].min(initial=1.0)),
            budget_changes=float(changes.any(axis=2).mean()) if len(changes) else 0.0,
            rb_changed_per_step=float(changes[:, :, 0].sum()) / max(len(changes), 1),
            fallbacks=self.fallbacks,
            starved=float(self.starved.mean()),
            on_time=_ratio(np.where(self.starved, 0.0, self.carried), self.offered),
            overloaded=float(self.overloaded.mean()),
            suspended=list(compress(self.trace.enbs, self._was_suspended())),
        )

    def _was_suspended(self) -> Mask:
        """Which eNBs went without a budget, once the run had started up."""
        has_nothing = ~self.budgets.any(axis=2)
        settled = min(_FIRST_STEPS, len(self.budgets) - 1)
        return np.asarray((has_nothing & ~np.isnan(self.trace.rb))[settled:].any(axis=0))


def _ratio(part: Floats, whole: Floats) -> float:
    return float(part.sum() / whole.sum()) if whole.any() else 1.0
