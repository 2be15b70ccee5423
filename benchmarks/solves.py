"""General problems."""

import math
from functools import partial

from benchmarks.decisions import checked_site
from benchmarks.measure import Figure, speed_up, typical_seconds
from ddrf_policies import solve
from ddrf_policies.sites.baselines import as_problem
from ddrf_simulator.experiments.ec2 import ec2_problem
from tests.support.paper_program import pairwise_cvxpy


def figures():
    site = checked_site(230)
    problem = as_problem(site)
    assert math.isclose(solve(problem).objective, pairwise_cvxpy(site), rel_tol=1e-5)
    ours, paper = typical_seconds(partial(solve, problem), partial(pairwise_cvxpy, site))
    yield speed_up("ddrf, affine, 230 tenants, from text: times the paper's method", ours, paper, 20)

    quadratic = ec2_problem("quadratic", (0.3, 0.8, 0.8, 0.8), 0)
    assert solve(quadratic).solved
    yield Figure(
        "ddrf, quadratic, 23 tenants: seconds",
        *typical_seconds(partial(solve, quadratic), rounds=1),
        30,
        at_least=False,
    )
