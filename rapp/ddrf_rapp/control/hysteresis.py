"""Jitter must change few budgets, so an eNB keeps its target unless it gains clearly, or another needs the room."""

import numpy as np

from ddrf_policies.internal import CPU_TOLERANCE, RB, UE, Division, Floats, Mask, Request, ResourceArrays, is_limited
from ddrf_rapp.control.decision import Demands
from ddrf_rapp.control.reasons import SLACK_CPU

_LEAST_GAIN = 1.75  # RBs that it can expect to carry
_GAIN_AT_CAP = 0.5
_NOISE = 0.75  # of what its load may fall short by; a smaller gain is lost in that
_LEAST_USE = 0.22  # on a congested site, the part of the time for which the RBs that it gains must be used


def staying(previous: ResourceArrays, planned: ResourceArrays, division: Division, demands: Demands) -> Mask:
    """Which eNBs keep their previous targets. The others take the planned ones, and together they fit."""
    request = division.request
    if _is_another_site(previous, planned, request):
        return np.zeros(len(planned.rb), dtype=bool)
    moving = _gains(previous, planned, division, demands) | _would_starve(previous, planned, request, demands)
    return ~_with_those_who_make_room(moving, previous, planned, request)


def _is_another_site(previous: ResourceArrays, planned: ResourceArrays, request: Request) -> bool:
    """Whether an eNB is to start or stop, or is above a new maximum."""
    above = previous.units() > request.claims.maximum
    above[UE] &= is_limited(request.capacity.ue)
    return bool((previous.running() != planned.running()).any() or above.any())


def _with_those_who_make_room(
    moving: Mask, previous: ResourceArrays, planned: ResourceArrays, request: Request
) -> Mask:
    """Add the fewest eNBs whose move makes everything fit."""
    moving = moving.copy()
    if carriers := request.carriers:
        moving |= carriers.left(np.where(moving, planned.rb, previous.rb)) < 0
    table = np.array(planned)
    freed = (np.array(previous) - table) * ~moving  # by each further move
    over = table.sum(axis=1) + freed.sum(axis=1) - request.capacity
    while (lacking := over > CPU_TOLERANCE).any() and not moving.all():
        helps = np.minimum(freed[lacking] / over[lacking, None], 1).sum(axis=0)
        best = int(np.where(moving, -np.inf, helps).argmax())
        # The slices of a cell fit only if they move together.
        for column in np.flatnonzero((carriers.number == carriers.number[best]) & ~moving) if carriers else [best]:
            moving[column] = True
            over -= freed[:, column]
    return moving


def _gains(previous: ResourceArrays, planned: ResourceArrays, division: Division, demands: Demands) -> Mask:
    """Who can expect to carry clearly more, or would get a slot for every UE."""
    request = division.request
    scenarios = request.scenarios
    before, after = _expected_rbs([previous, planned], request)
    noise = scenarios.mean(np.maximum(request.load[RB] - scenarios.load[RB], 0))
    needed = np.maximum(_NOISE * noise, _LEAST_GAIN)
    if set(division.congested) - {"ue"}:  # where only slots are short, its further RBs cost nobody anything
        needed += _LEAST_USE * np.maximum(planned.rb - previous.rb, 0) * ~demands.steady  # a steady load uses all
    needed[demands.at_cap] = _GAIN_AT_CAP  # held at its cap, an eNB could never show what it wants
    ues = request.claims.demand[UE]
    gets_its_slots = (previous.ue < ues) & (ues <= planned.ue) & is_limited(request.capacity.ue)
    return np.asarray((after - before > needed) | gets_its_slots)


def _would_starve(previous: ResourceArrays, planned: ResourceArrays, request: Request, demands: Demands) -> Mask:
    """Who has less CPU than its RBs and UEs are now likely to cost."""
    claims = request.claims
    shortfall = claims.cpu(previous.units()) - previous.cpu - np.maximum(claims.cpu(planned.units()) - planned.cpu, 0)
    starving = ~demands.keeps_to_cpu & previous.running() & (shortfall > SLACK_CPU * ~demands.at_cap + 1e-6)
    below_minimum = previous.cpu < np.minimum(claims.cpu(claims.minimum), planned.cpu) - SLACK_CPU
    return np.asarray(starving | below_minimum)


def _expected_rbs(choices: list[ResourceArrays], request: Request) -> Floats:
    """What each eNB can expect to carry, with a row for each of these choices of budgets."""
    rb, cpu, ue = np.array(choices).swapaxes(0, 1)[:, :, None]  # each by choice, scenario and eNB
    slots = ue if is_limited(request.capacity.ue) else request.claims.load[UE]
    scenarios = request.limited_scenarios
    per_rb, per_ue = request.claims.unit_cpu
    rbs, ues = scenarios.load
    above_idle = np.maximum(cpu - request.claims.idle, 0)
    covered = above_idle * rbs / np.maximum(per_rb * rbs + per_ue * np.ceil(ues), 1e-9)
    return scenarios.mean(np.minimum(np.minimum(scenarios.usable_rbs(slots), rb), covered))
