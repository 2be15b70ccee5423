"""Jitter must change few budgets, so the targets stay unless a new plan is clearly better."""

import numpy as np

from ddrf_policies.internal import Amounts, Floats, Mask, Request
from ddrf_rapp.control.values import Demands

_SLACK_RBS = 2
_LEAST_SLACK, _MOST_SLACK = 0.15, 0.2  # of an eNB's planned RBs
_SITE_SLACK = 0.015  # of what the whole site is expected to carry
_LEAST_GAIN = 0.5  # RBs
_SLACK_CPU = 1.0


def must_move(previous: Amounts, planned: Amounts, request: Request, demands: Demands) -> bool:
    """Whether the targets must give way to the plan."""
    gains = _gains_on_spread if request.is_uncertain else _gains_on_demand
    return _cannot_stay(previous, planned, request, demands) or gains(previous, planned, request, demands)


def _gains_on_demand(previous: Amounts, planned: Amounts, request: Request, demands: Demands) -> bool:
    """Whether some eNB would get clearly more of its likeliest demand."""
    claims = request.claims
    rb, ue = np.minimum(planned.units, claims.demand)
    fewest_rbs = rb - _slack(rb, demands.at_cap)
    least_cpu = np.minimum(planned.cpu, claims.cpu(np.array((np.maximum(fewest_rbs, 1), ue)))) - 1e-6
    return bool(((previous.rb < fewest_rbs) | (previous.cpu < least_cpu) | (previous.ue < ue)).any())


def _gains_on_spread(previous: Amounts, planned: Amounts, request: Request, demands: Demands) -> bool:
    """Whether some eNB, or the site, can expect to carry clearly more."""
    before = _expected_rbs(previous, request)
    after = _expected_rbs(planned, request)
    for_one = after - before > np.maximum(_slack(after, demands.at_cap), _LEAST_GAIN)
    return bool(for_one.any() or after.sum() - before.sum() > _SITE_SLACK * after.sum())


def _cannot_stay(previous: Amounts, planned: Amounts, request: Request, demands: Demands) -> bool:
    """Whether the targets run other eNBs than the plan, pass a maximum, or leave an eNB to starve."""
    claims = request.claims
    shortfall = claims.cpu(previous.units) - previous.cpu - np.maximum(claims.cpu(planned.units) - planned.cpu, 0)
    starving = ~demands.keeps_to_cpu & previous.running & (shortfall > _SLACK_CPU * ~demands.at_cap + 1e-6)
    below_minimum = previous.cpu < np.minimum(claims.cpu(claims.minimum), planned.cpu) - _SLACK_CPU
    above_maximum = (previous.units > claims.maximum).any(axis=0)
    return bool((starving | below_minimum | above_maximum | (previous.running != planned.running)).any())


def _slack(rbs: Floats, at_cap: Mask) -> Floats:
    """An eNB at its cap has none, or it could never show what it wants."""
    return np.asarray(np.minimum(np.maximum(_SLACK_RBS, _LEAST_SLACK * rbs), _MOST_SLACK * rbs) * ~at_cap)


def _expected_rbs(amounts: Amounts, request: Request) -> Floats:
    scenarios = request.scenarios
    per_rb, per_ue = request.claims.unit_cpu
    rbs, ues = scenarios.load
    above_idle = np.maximum(amounts.cpu - request.claims.idle, 0)
    covered = above_idle * rbs / np.maximum(per_rb * rbs + per_ue * np.ceil(ues), 1e-9)
    return scenarios.mean(np.minimum(np.minimum(scenarios.usable_rbs(amounts.ue), amounts.rb), covered))
