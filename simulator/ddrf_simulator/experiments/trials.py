"""One problem under every policy, as rows of tidy tables; and their means, with confidence intervals."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from ddrf_policies import Problem, Site, Solution, allocate, solve
from ddrf_policies.internal import Floats, as_problem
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
    """One problem to solve under every policy. `profile` gives the capacities as parts of the summed demands."""

    scenario: str
    profile: Profile
    seed: int

    @property
    def key(self) -> tuple[str, str, int]:
        """The first three columns of each of its rows."""
        return self.scenario, " ".join(map(str, self.profile)), self.seed


class SolveRow(NamedTuple):
    """One policy's measures on one trial. Without a solution all is idle, and there is no Jain's index."""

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
    """The effective share of one tenant's demand for one resource, under one policy."""

    scenario: str
    profile: str
    seed: int
    policy: str
    tenant: str
    resource: str
    effective: float


class TrafficRow(NamedTuple):
    """What a vRAN site carries under one policy, in whole units.

    `doubling_gain` is the part of its true RB demand that an eNB gains by reporting twice its RBs and UEs.
    """

    scenario: str
    profile: str
    seed: int
    policy: str
    fell_back: bool
    carried: float
    worst_enb: float
    doubling_gain: float


class Rows(NamedTuple):
    """One trial's rows of the three tables."""

    solves: list[SolveRow]
    satisfaction: list[SatisfactionRow]
    traffic: list[TrafficRow]


class MeanOverSeeds(NamedTuple):
    """A mean, and half of its 95% confidence interval."""

    mean: float
    margin: float

    def __str__(self) -> str:
        return f"{round(100 * self.mean, 1) + 0:.1f} ± {100 * self.margin:.1f}"


class Results:
    """The rows of all trials, indexed for the report."""

    def __init__(self, trials: Iterable[Rows]) -> None:
        self.solves: dict[tuple[str, str], list[SolveRow]] = defaultdict(list)  # by scenario and policy
        self.satisfaction: dict[tuple[str, str], list[SatisfactionRow]] = defaultdict(list)
        self.traffic: dict[str, list[TrafficRow]] = defaultdict(list)  # by policy
        for rows in trials:
            for solved in rows.solves:
                self.solves[solved.scenario, solved.policy].append(solved)
            for cell in rows.satisfaction:
                self.satisfaction[cell.scenario, cell.policy].append(cell)
            for row in rows.traffic:
                self.traffic[row.policy].append(row)

    def policies(self, scenario: str) -> list[str]:
        """The policies that ran on a scenario, in their order."""
        return [policy for each, policy in self.solves if each == scenario]

    def mean(self, scenario: str, policy: str, measure: str) -> MeanOverSeeds:
        """The mean of a column of a policy's solves."""
        return over_seeds(self.solves[scenario, policy], measure)

    def jain(self, scenario: str, policy: str) -> list[float]:
        """Jain's index of each problem that a policy solved."""
        return [row.jain for row in self.solves[scenario, policy] if not np.isnan(row.jain)]

    def effective(self, scenario: str, policy: str) -> Floats:
        """A row for each tenant of each trial, and a column for each resource."""
        cells = self.satisfaction[scenario, policy]
        return np.reshape([cell.effective for cell in cells], (-1, len({cell.resource for cell in cells})))


def run_trial(trial: Trial) -> Rows:
    """Draw a trial's problem, and solve it under every policy of its scenario."""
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


def over_seeds(rows: Iterable[SolveRow | TrafficRow], measure: str) -> MeanOverSeeds:
    """The mean of a column. A seed's profiles share their draws, so they count as one sample."""
    by_seed = defaultdict(list)
    for row in rows:
        by_seed[row.seed].append(getattr(row, measure))
    means = np.array([np.mean(values) for values in by_seed.values()])
    spread = student.ppf(0.975, len(means) - 1) * means.std(ddof=1) / np.sqrt(len(means))
    return MeanOverSeeds(float(means.mean()), float(spread))


def _as_solution(site: Site, policy: str) -> Solution:
    """Whole budgets under the paper's measures. What a static split gives beyond demand is idle."""
    amounts = [budget.amounts for budget in allocate(site, policy).budgets]
    return solve(as_problem(site), lambda demand, _: np.minimum(amounts, demand), _DEADLINE)


def _record(rows: Rows, trial: Trial, problem: Problem, policy: str, solution: Solution) -> None:
    """Add a solution's rows to the tables of solves and of satisfaction."""
    cells = []
    for tenant in problem.tenants:
        for resource, demand in tenant.demand.items():
            share = solution.effective[tenant.id][resource] / demand if solution.solved else 0.0
            cells.append(SatisfactionRow(*trial.key, policy, tenant.id, resource, share))
    rows.satisfaction.extend(cells)
    parts = (solution.used, solution.waste, solution.idle) if solution.solved else (0.0, 0.0, 1.0)
    status, solver = ("whole", "") if solution.solver == "own" else (solution.status, solution.solver)
    shares = np.reshape([cell.effective for cell in cells], (len(problem.tenants), -1))
    jain = solution.jain if solution.solved else np.nan
    worst = shares.min(axis=1)
    measures = float(shares.mean()), jain, float(worst.mean()), float(worst.min())
    rows.solves.append(SolveRow(*trial.key, policy, status, solver, *parts, *measures))


def _traffic(trial: Trial, site: Site, policy: str) -> TrafficRow:
    """What a site carries under a policy, and what its first three eNBs each gain by doubling their reports."""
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
