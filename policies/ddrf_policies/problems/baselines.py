"""The policies that ignore dependencies. All but `mmf` give a tenant one share of its whole demand."""

from bisect import bisect_left

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.fairness import TIE, cutoffs, demand_shares, within
from ddrf_policies.problems.model import Instance, capacity_constraint
from ddrf_policies.solvers.choice import maximise
from ddrf_policies.solvers.program import Deadline, Program, Result

_MINIMUMS_DO_NOT_FIT = Result("infeasible", "none", reason="the minimums exceed the capacity")


def drf(instance: Instance, _: Deadline) -> Result:
    """The paper's DRF: dominant shares rise together until anyone is satisfied or anything is full."""
    least, slope = _least(instance), _by_dominant_share(instance)
    rising = (least < 1) & (slope > 0)
    first_satisfied = 1 / slope[rising].max() if rising.any() else 0
    return _one_share(instance, _rise(instance, least, 0.0, slope, stop=first_satisfied))


def drf_fill(instance: Instance, deadline: Deadline) -> Result:
    """DRF as cluster schedulers run it: those who are satisfied or blocked drop out, and the rest go on."""
    shares, slope = _least(instance), _by_dominant_share(instance)
    for _ in instance.capacity:
        deadline.left()
        shares = _rise(instance, shares, 0.0, slope)
        full = shares @ instance.demand >= instance.capacity * (1 - 1e-9)
        slope = np.where((instance.demand[:, full] > 0).any(axis=1), 0.0, slope)
    return _one_share(instance, shares)


def pf(instance: Instance, _: Deadline) -> Result:
    """Proportional fairness: every tenant gets one common share of its demand, times its weight."""
    return _one_share(instance, _rise(instance, _least(instance), 0.0, instance.weight))


def mood(instance: Instance, _: Deadline) -> Result:
    """Maximise the least player satisfaction `(amount - low) / (high - low)`, each on its bottleneck resource."""
    shares = demand_shares(instance.demand, instance.capacity)
    bottleneck = (shares >= shares.max(axis=1, keepdims=True) * (1 - TIE)).argmax(axis=1)
    tenants = np.arange(len(bottleneck))
    demand = instance.demand[tenants, bottleneck]
    estate = instance.capacity[bottleneck]
    others = _others(instance.demand)[tenants, bottleneck]

    # The minimal and maximal rights of a bankruptcy game, as shares of the demand.
    divisor = np.where(demand > 0, demand, 1)
    low = np.maximum(estate - others, 0) / divisor
    high = np.minimum(demand, estate) / divisor
    uncontested = high <= low * (1 + TIE)

    # Those whom nobody contests have their amount first, or as much of it as fits.
    least = _rise(instance, _least(instance), 0.0, np.where(uncontested, high, 0.0), stop=1.0)
    base = np.where(uncontested, 0.0, low)
    slope = np.where(uncontested, 0.0, high - low)
    return _one_share(instance, _rise(instance, least, base, slope, stop=1.0))


def mmf(instance: Instance, _: Deadline) -> Result:
    """Max-min fairness on each resource apart."""
    if not _fits(instance.floor.sum(axis=0), instance.capacity):
        return _MINIMUMS_DO_NOT_FIT
    levels = cutoffs(instance.demand.T, instance.floor.T, instance.weight, instance.capacity)
    fair = np.outer(instance.weight, levels)
    satisfied = within(instance.demand, instance.floor, fair)
    shares = np.where(satisfied, 1.0, instance.shares_of(np.maximum(fair, instance.floor)))
    return Result("optimal", "none", shares, unique=True)


def utilitarian(instance: Instance, deadline: Deadline) -> Result:
    """Maximise the sum of the tenants' shares, with no regard to fairness."""
    instance.check_for_a_solver()
    ones = np.ones(len(instance.weight))
    rows = [
        capacity_constraint(dict(enumerate(d)), c) for d, c in zip(instance.demand.T, instance.capacity, strict=True)
    ]
    result = maximise(Program(ones, _least(instance), ones, rows, np.arange(len(ones))), deadline)
    if result.x is None:
        return result._replace(reason=result.reason or _MINIMUMS_DO_NOT_FIT.reason)
    return result._replace(x=result.x[:, None].repeat(len(instance.capacity), axis=1))


def _others(demand: Floats) -> Floats:
    """The sum of the other tenants' demands. Taken from the total, they would be lost beside a huge one."""
    padded = np.pad(demand, ((1, 1), (0, 0)))
    return np.asarray(padded.cumsum(axis=0)[:-2] + padded[::-1].cumsum(axis=0)[::-1][2:])


def _least(instance: Instance) -> Floats:
    """Each tenant's least single share that meets all its minimums."""
    return np.asarray(instance.least_shares.max(axis=1))


def _by_dominant_share(instance: Instance) -> Floats:
    """The rate at which each tenant's share rises if weighted dominant shares rise together."""
    dominant = demand_shares(instance.demand, instance.capacity).max(axis=1)
    return np.asarray(np.divide(instance.weight, dominant, out=np.zeros_like(dominant), where=dominant > 0))


def _rise(instance: Instance, least: Floats, base: Floats | float, slope: Floats, stop: float = np.inf) -> Floats:
    """The shares `clamp(base + slope * t, least, 1)` at the largest `t` that fits, up to `stop`."""

    def shares(t: float) -> Floats:
        return np.clip(base + slope * t, least, 1.0)

    rising = slope > 0
    ends = (np.array([least, np.ones(len(least))]) - base)[:, rising] / slope[rising]
    knees = np.unique(np.minimum(ends, stop)).tolist()
    fitting = bisect_left(knees, True, key=lambda t: not _fits(shares(t) @ instance.demand, instance.capacity))
    if fitting == 0:
        return least
    if fitting == len(knees):
        return shares(knees[-1])
    # Between two knees the load is linear in t.
    before, after = shares(knees[fitting - 1]), shares(knees[fitting])
    load, growth = before @ instance.demand, (after - before) @ instance.demand
    part = ((instance.capacity - load)[growth > 0] / growth[growth > 0]).min()
    return before + max(float(part), 0.0) * (after - before)


def _fits(load: Floats, capacity: Floats) -> bool:
    return bool((load <= capacity * (1 + 1e-12)).all())


def _one_share(instance: Instance, shares: Floats) -> Result:
    """The result in which each tenant has its one share of every resource."""
    if not _fits(_least(instance) @ instance.demand, instance.capacity):
        return _MINIMUMS_DO_NOT_FIT
    return Result("optimal", "none", shares[:, None].repeat(len(instance.capacity), axis=1), unique=True)
