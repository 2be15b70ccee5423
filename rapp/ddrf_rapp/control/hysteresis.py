"""The dead band: jitter must change few budgets, so they move only for a clear gain.

Under quotas, an eNB keeps its target unless it gains that much, would starve, or another needs the room. On shared
cores the caps pay only together, so there the gain is the whole site's.
"""

import numpy as np

from ddrf_policies.internal import CPU_TOLERANCE, SLACK_CPU, UE, Floats, Mask, Request, ResourceArrays, is_limited
from ddrf_rapp.control.decision import Demands

_LEAST_GAIN = 1.75  # RBs that can be expected to be carried
_LEAST_USE = 0.25  # of the RBs that are added
_GAIN_AT_CAP = 0.5  # held at its cap, an eNB could never show what it wants


def dead_band(at_cap: Mask | bool, added_rbs: Floats | float = 0.0) -> Floats:
    """The gain in RBs carried that is too small to move budgets for, where the move adds so many RBs."""
    return np.where(at_cap, _GAIN_AT_CAP, np.maximum(_LEAST_GAIN, _LEAST_USE * added_rbs))


def staying(previous: ResourceArrays, planned: ResourceArrays, request: Request, demands: Demands) -> Mask:
    """Which eNBs keep their previous targets. The others take the planned ones, and together they fit."""
    if _is_another_site(previous, planned, request):
        return np.zeros(len(planned.rb), dtype=bool)
    moving = _gains(previous, planned, request, demands) | _would_starve(previous, planned, request, demands)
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
    carriers = request.carriers
    if carriers:
        moving |= carriers.left(np.where(moving, planned.rb, previous.rb)) < 0
    table = np.array(planned)
    freed = np.where(moving, 0.0, np.array(previous) - table)  # by each further move
    over = table.sum(axis=1) + freed.sum(axis=1) - request.capacity
    while (over > CPU_TOLERANCE).any() and not moving.all():
        lacking = over > CPU_TOLERANCE
        helps = np.minimum(freed[lacking] / over[lacking, None], 1).sum(axis=0)
        best = int(np.where(moving, -np.inf, helps).argmax())
        # The slices of a cell fit only if they move together.
        for column in np.flatnonzero((carriers.number == carriers.number[best]) & ~moving) if carriers else [best]:
            moving[column] = True
            over -= freed[:, column]
    return moving


def _gains(previous: ResourceArrays, planned: ResourceArrays, request: Request, demands: Demands) -> Mask:
    """Who can expect to carry clearly more."""
    before, after = _expected_rbs([previous, planned], request)
    # RBs that its UEs could use in no scenario are only left over, and say nothing of what the move costs the others.
    slots = planned.ue if is_limited(request.capacity.ue) else np.full(len(planned.ue), np.inf)
    most_usable = request.scenarios.usable_rbs(slots).max(axis=0)
    needed = dead_band(demands.at_cap, np.minimum(planned.rb, most_usable) - previous.rb)
    return np.asarray(after - before > needed)


def _would_starve(previous: ResourceArrays, planned: ResourceArrays, request: Request, demands: Demands) -> Mask:
    """Who has less CPU than its RBs and UEs are now likely to cost."""
    claims = request.claims
    shortfall = claims.cpu(previous.units()) - previous.cpu - np.maximum(claims.cpu(planned.units()) - planned.cpu, 0)
    starving = ~demands.keeps_to_cpu & previous.running() & (shortfall > np.where(demands.at_cap, 1e-6, SLACK_CPU))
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
