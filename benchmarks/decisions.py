"""One `ddrf-fill` decision against the paper's program on the same site.

The floors are for the decision as the control loop makes it, from arrays to arrays. Beside each figure stands that of
`allocate`, which also reads an object for each eNB, and makes a budget and a sentence for each.
"""

import math
from functools import partial

from benchmarks.measure import Figure, growth, peak_bytes, typical_seconds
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


def against(site, name, rival, floor, **timing):
    contenders = partial(divide, columns_of(site), site.capacity), partial(allocate, site), partial(rival, site)
    arrays, objects, theirs = typical_seconds(*contenders, **timing)
    detail = f"{arrays * 1e3:.3g} ms against {theirs * 1e3:.4g} ms"
    detail += f"; allocate {objects * 1e3:.3g} ms, {theirs / objects:.3g} times"
    return Figure(f"{len(site.enbs):,} eNBs: times {name}", theirs / arrays, floor, True, detail)


def figures():
    small, medium, large = map(checked_site, (23, 230, 10_000))
    yield against(small, "the paper's method", pairwise_cvxpy, 25, rounds=31, batch=0.05)
    yield against(small, "HiGHS", sparse_highs, 5, rounds=31, batch=0.05)
    yield against(medium, "the paper's method", pairwise_cvxpy, 200)
    yield against(large, "HiGHS", sparse_highs, 5)
    yield Figure("10,000 eNBs: MB allocated", peak_bytes(partial(allocate, large)) / 1e6, 200, False)
    thousand = partial(allocate, checked_site(1000))
    yield from growth("ten times the eNBs (1,000 to 10,000)", thousand, partial(allocate, large))
    yield from growth("ten times the RBs each (1,000 eNBs)", thousand, partial(allocate, checked_site(1000, 500)))
