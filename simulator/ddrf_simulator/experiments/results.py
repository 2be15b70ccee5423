"""The rows of all trials, and their means with confidence intervals."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from ddrf_policies.internal import Floats
from ddrf_simulator.experiments.trials import Rows, SatisfactionRow, SolveRow, TrafficRow


class Estimate(NamedTuple):
    """`margin` is half of the 95% interval over seeds. A seed's profiles share their draws, so they count as one."""

    mean: float
    margin: float

    def __str__(self) -> str:
        return f"{round(100 * self.mean, 1) + 0:.1f} ± {100 * self.margin:.1f}"


class Results:
    def __init__(self, trials: Iterable[Rows]) -> None:
        self.solves: dict[tuple[str, str], list[SolveRow]] = defaultdict(list)  # by scenario and policy
        self.satisfaction: dict[tuple[str, str], list[SatisfactionRow]] = defaultdict(list)
        self.traffic: dict[str, list[TrafficRow]] = defaultdict(list)  # by policy
        for rows in trials:
            for solve in rows.solves:
                self.solves[solve.scenario, solve.policy].append(solve)
            for cell in rows.satisfaction:
                self.satisfaction[cell.scenario, cell.policy].append(cell)
            for row in rows.traffic:
                self.traffic[row.policy].append(row)

    def policies(self, scenario: str) -> list[str]:
        return [policy for each, policy in self.solves if each == scenario]

    def mean(self, scenario: str, policy: str, measure: str) -> Estimate:
        return over_seeds(self.solves[scenario, policy], measure)

    def jain(self, scenario: str, policy: str) -> list[float]:
        return [row.jain for row in self.solves[scenario, policy] if not np.isnan(row.jain)]

    def effective(self, scenario: str, policy: str) -> Floats:
        """A row for each tenant of each trial, and a column for each resource."""
        cells = self.satisfaction[scenario, policy]
        return np.reshape([cell.effective for cell in cells], (-1, len({cell.resource for cell in cells})))


def over_seeds(rows: Iterable[SolveRow | TrafficRow], measure: str) -> Estimate:
    by_seed = defaultdict(list)
    for row in rows:
        by_seed[row.seed].append(getattr(row, measure))
    means = np.array([np.mean(values) for values in by_seed.values()])
    spread = student.ppf(0.975, len(means) - 1) * means.std(ddof=1) / np.sqrt(len(means))
    return Estimate(float(means.mean()), float(spread))
