"""Sites that are forecast in one pass get what each would get alone."""

import random
from itertools import chain

import numpy as np
import pytest

from ddrf_rapp.control.controller import estimates_for
from ddrf_rapp.service.planning import passes
from tests.support.loop import Loop

SLICES = {name: {"cell": {"dn": "ManagedElement=1,Cell=1", "prbs": 50}} for name in ("e0", "e1")}
SITES = [  # how many eNBs each has, and its settings
    (3, {}),
    (0, {}),
    (1, {"rb": 20}),
    (5, {"rb": 40, "ue": 9, "period": 3000}),
    (4, {"enbs": SLICES}),
    (3, {"forecast": False}),
    (2, {"forecast": False, "rb": 30}),
    (3, {"ue": None}),
    (4, {"ue": None, "cpu": 200}),
    (3, {"shared_cpu": True, "cpu": 150}),
    (2, {"shared_cpu": True}),
    (2, {}),
]


def fleet():
    return [Loop(**{"period": 2000, "headroom": True} | settings) for _, settings in SITES]


def reports(draw, count, step, loop):
    """Loads that vary, leap, fall to nothing, are hidden by their caps, start late and go unreported."""
    for index in range(min(count, 1 + step)):
        name, rb = f"e{index}", draw.choice([0, 90, *[draw.uniform(5, 30)] * 10])
        if draw.random() < 0.85:
            load = {"rb_used": min(rb, loop.rbs.get(name, 0))} if index % 2 else {"rb": rb}
            yield name, load | {"ue": draw.randint(1, 4), "mcs": draw.uniform(1, 27)}


def arrays(value):
    return [value] if isinstance(value, np.ndarray) else [a for part in value if len(part) for a in arrays(part)]


def end_period(loop, given):
    loop.time += loop.settings.period
    for name, fields in given:
        loop.report(name, **fields)
    return loop.controller.end_period(loop.now)


def finish(loop, ended, estimate):
    loop.controller.accept(loop.controller.prepare(ended, estimate).make())
    sent = loop.hand_over()
    while sent:
        sent = loop.acknowledge(*sent)


def test_no_site_is_affected_by_those_that_it_is_forecast_with():
    draw, lonely, batched = random.Random(0), fleet(), fleet()
    for step in range(60):  # more than a day, so that the usual day counts
        due = draw.sample(range(len(SITES)), len(SITES) - 2)
        given = {at: list(reports(draw, SITES[at][0], step, lonely[at])) for at in due}
        ended = {at: end_period(batched[at], given[at]) for at in due}
        groups = list(passes(ended))
        assert len(groups) <= 4  # one for each kind of site
        estimates = [estimate for group in groups for estimate in estimates_for(map(ended.get, group))]
        for at, together in zip(chain(*groups), estimates, strict=True):
            theirs = end_period(lonely[at], given[at])
            (alone,) = estimates_for([theirs])
            assert together.demands.ids == alone.demands.ids
            tables = (arrays([*each.demands[1:], each.shortfall]) for each in (together, alone))
            for actual, expected in zip(*tables, strict=True):
                np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9)
            finish(batched[at], ended[at], together)
            finish(lonely[at], theirs, alone)
    for ours, theirs in zip(batched, lonely, strict=True):
        assert ours.rbs == theirs.rbs
        assert ours.controller.week() == theirs.controller.week()
        assert ours.controller.losses().site == pytest.approx(theirs.controller.losses().site)


def test_a_pass_ends_once_it_has_some_hundred_enbs():
    given = [(f"e{index}", {"rb": 1}) for index in range(150)]
    assert list(passes({site: end_period(Loop(), given) for site in "abcd"})) == [["a", "b", "c"], ["d"]]
