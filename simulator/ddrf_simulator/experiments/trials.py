"""One problem under every policy, as rows of the tidy tables."""

from typing import NamedTuple

import numpy as np

from ddrf_policies import Problem, Site, Solution, allocate, solve
from ddrf_policies.internal import as_problem
from ddrf_simulator.experiments.ec2 import Profile, ec2_problem
from ddrf_simulator.experiments.vran import vran_site
from ddrf_simulator.hardware import carried_rbs

AGNOSTIC = ("drf", "drf-fill", "pf", "mood", "mmf")
EC2_POLICIES = ("ddrf", "d-util", *AGNOSTIC)
VRAN_POLICIES = ("ddrf-fill", "pf-fill", *EC2_POLICIES, "static")
VRAN = "vran"

_WHOLE_ONLY = ("ddrf-fill", "pf-fill", "static")
_DEADLINE = 600.0  # far off, so that a slow machine gets the same figures


class Trial(NamedTuple):
    scenario: str
    profile: Profile
    seed: int

    @property
    def key(self) -> tuple[str, str, int]:
        return self.scenario, " ".join(map(str, self.profile)), self.seed


class SolveRow(NamedTuple):
    """A problem without a solution counts as nothing allocated: all idle, and no Jain's index."""

    scenario: str
    profile: str
    seed: int
    policy: str
    status: str
    solver: str
    used: float
    waste: float
    idle: float
    satisfaction: float
    jain: float
    worst_case: float  # the mean of each tenant's least satisfaction on any resource
    worst_tenant: float  # the least of those


class SatisfactionRow(NamedTuple):
    scenario: str
    profile: str
    seed: int
    policy: str
    tenant: str
    resource: str
    effective: float


class TrafficRow(NamedTuple):
    """`doubling_gain` is the part of its true RB demand that an eNB gains by reporting twice its RBs and UEs."""

    scenario: str
    profile: str
    seed: int
    policy: str
    fell_back: bool
    carried: float
    worst_enb: float
    doubling_gain: float


class Rows(NamedTuple):
    solves: list[SolveRow]
    satisfaction: list[SatisfactionRow]
    traffic: list[TrafficRow]


def run_trial(trial: Trial) -> Rows:
    rows = Rows([], [], [])
    if trial.scenario != VRAN:
        problem = ec2_problem(*trial)
        for policy in EC2_POLICIES:
            _record(rows, trial, problem, policy, solve(problem, policy, _DEADLINE))
        return rows
    site = vran_site(trial.profile, trial.seed)
    problem = as_problem(site)
    for policy in VRAN_POLICIES:
        solution = _as_solution(site, policy) if policy in _WHOLE_ONLY else solve(problem, policy, _DEADLINE)
        _record(rows, trial, problem, policy, solution)
        rows.traffic.append(_traffic(trial, site, policy))
    return rows


def _as_solution(site: Site, policy: str) -> Solution:
    """Whole budgets under the paper's measures. What a static split gives beyond demand is idle."""
    amounts = [budget.amounts for budget in allocate(site, policy).budgets]
    return solve(as_problem(site), lambda demand, _: np.minimum(amounts, demand), _DEADLINE)


def _record(rows: Rows, trial: Trial, problem: Problem, policy: str, solution: Solution) -> None:
    cells = [
        SatisfactionRow(*trial.key, policy, t.id, r, solution.effective[t.id][r] / demand if solution.solved else 0.0)
        for t in problem.tenants
        for r, demand in t.demand.items()
    ]
    rows.satisfaction.extend(cells)
    parts = (solution.used, solution.waste, solution.idle) if solution.solved else (0.0, 0.0, 1.0)
    status, solver = ("whole", "") if solution.solver == "own" else (solution.status, solution.solver)
    shares = np.reshape([cell.effective for cell in cells], (len(problem.tenants), -1))
    jain, worst = solution.jain if solution.solved else np.nan, shares.min(axis=1)
    measures = float(shares.mean()), jain, float(worst.mean()), float(worst.min())
    rows.solves.append(SolveRow(*trial.key, policy, status, solver, *parts, *measures))


def _traffic(trial: Trial, site: Site, policy: str) -> TrafficRow:
    offered, allocation = np.array([enb.rb for enb in site.enbs]), allocate(site, policy)
    shares = carried_rbs(site, [budget.amounts for budget in allocation.budgets]) / offered
    gains = []
    for index, enb in enumerate(site.enbs[:3]):
        inflated = [e._replace(rb=2 * e.rb, ue=2 * e.ue) if e is enb else e for e in site.enbs]
        budgets = [budget.amounts for budget in allocate(site._replace(enbs=inflated), policy).budgets]
        gains.append(carried_rbs(site, budgets)[index] / enb.rb - shares[index])
    carried = float(shares @ offered / offered.sum())
    return TrafficRow(
        *trial.key, policy, bool(allocation.fallback), carried, float(shares.min()), float(np.mean(gains))
    )
