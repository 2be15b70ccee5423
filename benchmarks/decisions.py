"""One `ddrf-fill` decision against the paper's program on the same site.

`allocate` goes from objects to budgets with reasons. The control loop calls `divide`, from arrays to arrays.
"""

import math
from functools import partial

from benchmarks.measure import Figure, growth, peak_bytes, speed_up, typical_seconds
from ddrf_policies import allocate
from ddrf_policies.sites.allocate import divide
from ddrf_policies.sites.columns import columns_of
from tests.support.paper_program import pairwise_cvxpy, sparse_highs
from tests.support.plain_filling import plain_filling
from tests.support.sites import paper_site

PROFILE = (0.6, 0.9, 0.8)  # every resource is congested, and the paper's program has a solution


def checked_site(count, top_rb=50):
    site = paper_site(0, count, PROFILE, top_rb)
    budgets = allocate(site).budgets
    assert all(sum(b.amounts[r] for b in budgets) <= site.capacity[r] + 1e-6 for r in range(3))
    assert sparse_highs(site) is not None
    if count <= 230:
        assert {b.id: (b.rb, b.ue) for b in budgets} == plain_filling(site)
        assert math.isclose(pairwise_cvxpy(site), sparse_highs(site), rel_tol=1e-5)
    return site


def figures():
    small, medium, large = map(checked_site, (23, 230, 10_000))
    on_arrays = partial(divide, columns_of(small), small.capacity)
    ours, paper, highs, arrays = typical_seconds(
        *(partial(run, small) for run in (allocate, pairwise_cvxpy, sparse_highs)), on_arrays, rounds=31, batch=0.05
    )
    yield speed_up("23 eNBs: times the paper's method", ours, paper, 25)
    yield speed_up("23 eNBs: times HiGHS", ours, highs, 5)
    yield speed_up("23 eNBs, as arrays: times the paper's method (the aim is 100)", arrays, paper, 25)
    yield speed_up(
        "230 eNBs: times the paper's method",
        *typical_seconds(partial(allocate, medium), partial(pairwise_cvxpy, medium)),
        200,
    )
    yield speed_up(
        "10,000 eNBs: times HiGHS", *typical_seconds(partial(allocate, large), partial(sparse_highs, large)), 5
    )
    yield Figure("10,000 eNBs: MB allocated", peak_bytes(partial(allocate, large)) / 1e6, 200, False)
    thousand = partial(allocate, checked_site(1000))
    yield from growth("ten times the eNBs (1,000 to 10,000)", thousand, partial(allocate, large))
    yield from growth("ten times the RBs each (1,000 eNBs)", thousand, partial(allocate, checked_site(1000, 500)))
