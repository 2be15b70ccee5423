"""One `ddrf-fill` decision against the paper's program on the same site.

The floors are for a known demand, from arrays to arrays. Beside each figure stands that of `allocate`, which also reads
an object for each eNB, and makes a budget and a sentence for each. The loop's own decision divides against scenarios
and adds headroom, and is timed against that known demand.
"""

import math
import random
from dataclasses import replace
from functools import partial

from benchmarks.measure import Figure, growth, peak_bytes, typical_seconds
from ddrf_policies import allocate
from ddrf_policies.internal import divide, request_of, site_policy
from ddrf_profiling import load_model
from ddrf_rapp.control.deciding import make_decision
from tests.support.loop import Loop
from tests.support.paper_program import pairwise_cvxpy, sparse_highs
from tests.support.plain_filling import plain_filling
from tests.support.sites import paper_site

PROFILE = (0.6, 0.9, 0.8)  # every resource is congested, and the paper's program has a solution


def checked_site(count, top_rb=50):
    """A site of so many eNBs, after a check that we and the rivals solve it correctly."""
    site = paper_site(0, count, PROFILE, top_rb)
    budgets = allocate(site).budgets
    assert all(sum(b.amounts[r] for b in budgets) <= site.capacity[r] + 1e-6 for r in range(3))
    assert sparse_highs(site) is not None
    if count <= 230:
        assert {b.id: (b.rb, b.ue) for b in budgets} == plain_filling(site)
        assert math.isclose(pairwise_cvxpy(site), sparse_highs(site), rel_tol=1e-5)
    return site


def known_demand(site):
    """A call that divides a site from arrays to arrays, with its demand taken as certain."""
    request = request_of(site)
    return lambda: divide(replace(request), site_policy("ddrf-fill"))  # a copy, so that nothing is cached


def in_the_loop(site):
    """The decision that a controller makes after 40 periods in which the site's load has varied by a third."""
    loop, draw = Loop(*site.capacity, headroom=True), random.Random(0)
    idle = load_model().cost(0).idle
    for _ in range(40):
        loads = {e.id: (e.rb * draw.uniform(0.67, 1.33), e.ue, (e.cost.idle - idle) / 0.28) for e in site.enbs}
        loop.period(**{name: {"rb": rb, "ue": ue, "mcs": mcs} for name, (rb, ue, mcs) in loads.items()})
    decide = partial(make_decision, loop.controller._end_period(loop.now))
    request = decide().division.request
    assert request.is_uncertain
    ours, known = typical_seconds(decide, known_demand(site))
    detail = f"{ours * 1e3:.3g} ms with {len(request.scenarios.chance)} scenarios, against {known * 1e3:.3g} ms"
    return Figure(
        f"{len(site.enbs):,} eNBs: the loop's decision, times a known demand's",
        ours / known,
        None,
        at_least=False,
        detail=detail,
    )


def against(site, name, rival, floor, **timing):
    """The figure for how many times faster a site is divided than by a rival."""
    contenders = known_demand(site), partial(allocate, site), partial(rival, site)
    arrays, objects, theirs = typical_seconds(*contenders, **timing)
    detail = f"{arrays * 1e3:.3g} ms against {theirs * 1e3:.4g} ms"
    detail += f"; allocate {objects * 1e3:.3g} ms, {theirs / objects:.3g} times"
    return Figure(f"{len(site.enbs):,} eNBs: times {name}", theirs / arrays, floor, at_least=True, detail=detail)


def figures():
    small, medium, large = map(checked_site, (23, 230, 10_000))
    yield against(small, "the paper's method", pairwise_cvxpy, 25, rounds=31, batch=0.05)
    yield against(small, "HiGHS", sparse_highs, 5, rounds=31, batch=0.05)
    yield in_the_loop(small)
    yield in_the_loop(medium)
    yield against(medium, "the paper's method", pairwise_cvxpy, 200)
    yield against(large, "HiGHS", sparse_highs, 5)
    yield Figure("10,000 eNBs: MB allocated", peak_bytes(partial(allocate, large)) / 1e6, 200, at_least=False)
    thousand = partial(allocate, checked_site(1000))
    yield from growth("ten times the eNBs (1,000 to 10,000)", thousand, partial(allocate, large))
    yield from growth("ten times the RBs each (1,000 eNBs)", thousand, partial(allocate, checked_site(1000, 500)))
