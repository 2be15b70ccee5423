"""Jitter must change few budgets, so an eNB keeps its target unless it gains clearly, or another needs the room."""

import numpy as np

from ddrf_policies.internal import CPU_TOLERANCE, RB, UE, Amounts, Division, Floats, Mask, Request
from ddrf_rapp.control.values import Demands

_LEAST_GAIN = 1.75  # RBs that it can expect to carry
_GAIN_AT_CAP = 0.5
_NOISE = 0.75  # of what its load may fall short by; a smaller gain is lost in that
_LEAST_USE = 0.22  # on a congested site, the part of the time for which the RBs that it gains must be used
_SLACK_CPU = 1.0


def staying(previous: Amounts, planned: Amounts, division: Division, demands: Demands) -> Mask:
    """Which eNBs keep their previous targets. The others take the planned ones, and together they fit."""
    request = division.request
    if (previous.running != planned.running).any() or (previous.units > request.claims.maximum).any():
        return np.zeros(len(planned.rb), dtype=bool)  # it is another site now
    moving = _gains(previous, planned, division, demands.at_cap) | _would_starve(previous, planned, request, demands)
    freed = (np.array(previous) - planned) * ~moving  # by each further move
    over = np.sum(planned, axis=1) + freed.sum(axis=1) - request.capacity
    while (lacking := over > CPU_TOLERANCE).any() and not moving.all():
        helps = np.minimum(freed[lacking] / over[lacking, None], 1).sum(axis=0)
        most_helpful = np.where(moving, -np.inf, helps).argmax()
        moving[most_helpful] = True
        over -= freed[:, most_helpful]
    return ~moving


def _gains(previous: Amounts, planned: Amounts, division: Division, at_cap: Mask) -> Mask:
    """Who can expect to carry clearly more, or would get a slot for every UE."""
    request = division.request
    scenarios = request.scenarios
    gain = _expected_rbs(planned, request) - _expected_rbs(previous, request)
    noise = scenarios.mean(np.maximum(request.enbs.load[RB] - scenarios.load[RB], 0))
    needed = np.maximum(_NOISE * noise, _LEAST_GAIN)
    if division.congested:
        needed += _LEAST_USE * np.maximum(planned.rb - previous.rb, 0)
    needed[at_cap] = _GAIN_AT_CAP  # held at its cap, an eNB could never show what it wants
    ues = request.claims.demand[UE]
    return np.asarray((gain > needed) | ((previous.ue < ues) & (ues <= planned.ue)))


def _would_starve(previous: Amounts, planned: Amounts, request: Request, demands: Demands) -> Mask:
    """Who has less CPU than its RBs and UEs are now likely to cost."""
    claims = request.claims
    shortfall = claims.cpu(previous.units) - previous.cpu - np.maximum(claims.cpu(planned.units) - planned.cpu, 0)
    starving = ~demands.keeps_to_cpu & previous.running & (shortfall > _SLACK_CPU * ~demands.at_cap + 1e-6)
    below_minimum = previous.cpu < np.minimum(claims.cpu(claims.minimum), planned.cpu) - _SLACK_CPU
    return np.asarray(starving | below_minimum)


def _expected_rbs(amounts: Amounts, request: Request) -> Floats:
    scenarios = request.scenarios
    per_rb, per_ue = request.claims.unit_cpu
    rbs, ues = scenarios.load
    above_idle = np.maximum(amounts.cpu - request.claims.idle, 0)
    covered = above_idle * rbs / np.maximum(per_rb * rbs + per_ue * np.ceil(ues), 1e-9)
    return scenarios.mean(np.minimum(np.minimum(scenarios.usable_rbs(amounts.ue), amounts.rb), covered))
