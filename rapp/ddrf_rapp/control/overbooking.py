"""Where DUs share their cores, choose the RB caps that are expected to carry most on time.

A cap costs traffic for sure, and pays only if it prevents an overload. So having no caps is always a candidate. The
site's policy says who is cut, by dividing the CPU, and the other candidates scale its answer up and down.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ddrf_policies import Resources
from ddrf_policies.internal import (
    DEFAULT_POLICY,
    MAX_AMOUNT,
    NOTHING,
    RB,
    UE,
    UNLIMITED,
    Division,
    Floats,
    Request,
    ResourceArrays,
    Scenarios,
    SitePolicy,
    divide,
    is_limited,
    site_policy,
    with_headroom,
)
from ddrf_rapp.control.capacity import Slices
from ddrf_rapp.control.decision import Demands
from ddrf_rapp.control.forecast import ERRORS
from ddrf_rapp.control.hysteresis import dead_band

_LEAST_KEPT = 0.5  # of the traffic: late DUs still deliver about half of their blocks, so a deeper cut cannot pay
_LEVELS = 20  # in each of two rounds, the second of which lies around the best of the first
_AS_GOOD = 0.001  # of the traffic, by which a higher cap may be worse than the best
_NO_RISK = _AS_GOOD / 100  # a chance of an overload that no cap could be worth
_MEMORY = 0.9  # of a scenario's weight, for each period of its error's age
_FAR = 8.0  # standard deviations
_NORMAL = NormalDist()


class CoreLimit(NamedTuple):
    """What the load may cost on a site's shared cores, and how surely it is to be kept within that."""

    usable: float
    risk: float | None
    is_wary: bool  # the cores have lately been overloaded
    has_given_up: bool  # no cut that is allowed has ended their overload
    is_on_trial: bool  # lateness, and not the site's CPU, has set the limit

    @property
    def ignored_chance(self) -> float:
        """The chance of an overload that calls for no cap. Until one has been seen, it must be more likely than not."""
        if self.has_given_up:
            return math.inf
        if self.risk is not None:
            return min(self.risk, _NO_RISK)
        return _NO_RISK if self.is_wary else 0.5


class Prospect(NamedTuple):
    """What can be expected of each candidate: the RBs on time, the chance of an overload, and the part carried."""

    on_time: Floats
    overload: Floats
    kept: Floats
    offered: float  # the RBs that are expected without caps


class Cores:
    """The load that a site's shared cores may have to serve next, and the CPU that is `usable` for it.

    `fixed` are the limits of the eNBs that are not being divided. One that is not reporting counts for nothing: it
    may have stopped, and if it has not, the others' lateness will show it.
    """

    def __init__(self, demands: Demands, slices: Slices, fixed: Mapping[str, Resources], limit: CoreLimit) -> None:
        self.usable = limit.usable
        self.risk = limit.risk
        self.ignored_chance = limit.ignored_chance
        self.any_at_cap = bool(demands.at_cap.any())
        self._demands = demands
        self._fixed = np.array([fixed[name].rb if name in fixed else 0.0 for name in demands.ids])
        self._is_fixed = np.array([name in fixed for name in demands.ids], dtype=bool)
        self._counts = demands.reporting & np.array([fixed.get(name) != NOTHING for name in demands.ids], dtype=bool)
        idle_shares = [slices.idle_share(name) for name in demands.ids]
        self._cost = demands.cost * self._counts
        self._cost[0] *= idle_shares

    @property
    def left(self) -> float:
        """The usable CPU that the fixed eNBs are likely to leave."""
        idle, per_rb, per_ue = self._cost
        rb, ue = self._demands.load
        return self.usable - float((idle + per_rb * np.minimum(rb, self._fixed) + per_ue * ue) @ self._is_fixed)

    def prospect(self, ids: Sequence[str], caps: Floats, slots: Floats | None) -> Prospect:
        """What comes of each row of RB caps for these eNBs, the first of which must be the highest."""
        demands = self._demands
        columns = demands.columns(ids)
        all_caps = np.tile(self._fixed, (len(caps), 1))
        all_caps[:, columns] = caps
        all_caps *= self._counts
        all_slots = np.full(len(demands.ids), math.inf)
        all_slots[columns] = math.inf if slots is None else slots
        loads = np.where(demands.steady, demands.load[:, None], demands.scenarios.load)
        scenarios = demands.scenarios._replace(load=loads)
        rbs = np.minimum(scenarios.usable_rbs(all_slots), all_caps[:, None])
        idle, per_rb, per_ue = self._cost
        # A scenario is the same moment's error for every eNB, so cells that rise together count as such.
        uncuttable = idle.sum() + np.minimum(loads[UE], all_slots) @ per_ue
        cpu = uncuttable + rbs @ per_rb
        chance = scenarios.chance.mean(axis=1)
        # A small risk cannot be told from a few periods, so for that all errors count alike.
        chance = _recent_first(chance) if self.risk is None else chance / chance.sum()
        mean_cpu = cpu @ chance
        surprise = cpu - mean_cpu[:, None]
        of_idle, of_rb, _ = demands.cost_deviation * self._counts
        from_costs = ((of_idle + scenarios.mean(rbs) * of_rb) ** 2).sum(axis=1)
        deviation = np.sqrt(surprise**2 @ chance + from_costs + 1e-18)
        # Caps bound the load from above, which a normal distribution does not know.
        at_worst = (self.usable + 1e-6 - uncuttable.max() - all_caps @ per_rb) / np.sqrt(from_costs + 1e-18)
        z = (self.usable + 1e-6 - mean_cpu) / deviation
        z = z if self.risk is None else _by_students_t(z)
        z = np.clip(np.maximum(z, at_worst), -_FAR, _FAR)
        # With the CPU taken as normal, this is the expectation of the RBs over the outcomes that fit.
        carried = rbs.sum(axis=2)
        fits = np.array(list(map(_NORMAL.cdf, z.tolist())))
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        on_time = carried @ chance * fits - (carried * surprise) @ chance / deviation * density
        shown = np.minimum(demands.shown_rb, all_caps).sum(axis=1)
        kept = shown / shown[0] if shown[0] else np.ones(len(caps))
        return Prospect(on_time, 1 - fits, kept, float(carried[0] @ chance))


class Caps(NamedTuple):
    """The policy's division, the budgets that came of it, and those that no shortage of CPU would have cut."""

    division: Division
    planned: ResourceArrays
    uncut: ResourceArrays
    is_beyond_caps: bool  # an overload is likely whatever caps are allowed


def cpu_to_divide(request: Request, cores: Cores) -> float:
    """The CPU that the policy gets: what is left, but never so little that it would stop a cell or cut too deep."""
    claims = replace(request, capacity=request.capacity._replace(cpu=UNLIMITED)).claims
    if math.isinf(cores.usable):
        return min(max(request.capacity.cpu, float(claims.cpu(claims.demand).sum()) + 1), MAX_AMOUNT)
    least = claims.minimum if cores.risk is not None else np.maximum(claims.minimum, _LEAST_KEPT * claims.demand)
    return min(max(cores.left, float(claims.cpu(least).sum()) + 1e-3), MAX_AMOUNT)


def choose_caps(
    request: Request, cores: Cores, policy: SitePolicy, headroom: bool, previous: ResourceArrays | None
) -> Caps:
    """The budgets of these eNBs. Their CPU is each one's share of the cores by weight, which nothing enforces."""
    capacity = request.capacity._replace(cpu=cpu_to_divide(request, cores))
    division = _stopping_nobody(replace(request, capacity=capacity, scenarios=Scenarios.certain(request.load)), policy)
    running = division.grant.admitted
    figures = {"cpu": _shares(request.capacity.cpu, request.weight * running)}
    if previous is not None and not is_limited(capacity.ue):
        figures["ue"] = previous.ue  # which is no limit either, and so is not worth a new budget
    if not (headroom and running.any()):
        granted = division.grant.amounts._replace(**figures)
        return Caps(division, granted, granted, is_beyond_caps=capacity.cpu > cores.left)
    likely = [division.request.claims.demand, np.ceil(request.scenarios.load.max(axis=1))]
    uncut = with_headroom(division, cpu_limit=UNLIMITED, first=likely)._replace(**figures)
    if math.isinf(cores.usable):
        return Caps(division, uncut, uncut, is_beyond_caps=False)
    if cores.risk == 0 and capacity.cpu <= cores.left:
        strict = with_headroom(division, first=likely)
        return Caps(division, uncut._replace(rb=np.minimum(strict.rb, uncut.rb)), uncut, is_beyond_caps=False)
    slots = uncut.ue if is_limited(capacity.ue) else None
    shape = _shape(division)
    highest = float((uncut.rb / shape).max())
    scales = np.linspace(math.sqrt(highest), 0, _LEVELS) ** 2
    for _ in range(2):
        tried = np.clip(np.floor(scales[:, None] * shape + 1e-6), division.request.claims.minimum[RB], uncut.rb)
        candidates = np.vstack((uncut.rb, tried))
        prospect = cores.prospect(request.ids, candidates, slots)
        if prospect.overload[0] < cores.ignored_chance:
            return Caps(division, uncut, uncut, is_beyond_caps=False)
        best = _best(prospect, cores.risk)
        if best == 0 and prospect.overload[0] < _AS_GOOD:
            break
        # Where nothing helps yet, the deepest cut that is allowed may lie between two of these.
        place = best or int((prospect.kept >= _LEAST_KEPT).sum()) - 1
        around = scales[max(place - 2, 0)], scales[min(place, len(scales) - 1)]
        scales = np.sort([*scales, *np.linspace(*around, _LEVELS), 1.0])[::-1]
    planned = uncut._replace(rb=candidates[best])
    if previous is not None and _may_stay(previous, planned, division):
        choice = cores.prospect(request.ids, np.array((uncut.rb, planned.rb, previous.rb)), slots)
        if _is_as_good(choice, cores.risk, cores.any_at_cap):
            planned = planned._replace(rb=previous.rb)
    return Caps(division, planned, uncut, is_beyond_caps=bool(prospect.overload[best] > 0.9))


def needs_no_caps(request: Request, cores: Cores, previous: ResourceArrays) -> bool:
    """Whether every eNB has its whole cell, and the load fits so surely that `choose_caps` would leave it that."""
    shares_only_cores = not (is_limited(request.capacity.rb) or is_limited(request.capacity.ue))
    is_uncapped = (previous.rb == request.maximum[RB]).all() and (
        previous.cpu == _shares(request.capacity.cpu, request.weight)
    ).all()
    if not (shares_only_cores and is_uncapped):
        return False
    if math.isinf(cores.usable):
        return True
    return bool(cores.prospect(request.ids, previous.rb[None], None).overload[0] < cores.ignored_chance)


def _shares(cpu: float, weights: Floats) -> Floats:
    """Each eNB's part of the cores by weight, rounded down to a tenth."""
    return np.asarray(np.floor(cpu * weights / max(weights.sum(), 1e-9) * 10) / 10)


def _stopping_nobody(request: Request, policy: SitePolicy) -> Division:
    """The policy's division, or the default policy's if that one would stop a cell."""
    division = divide(request, policy)
    if (division.grant.admitted >= request.admitted).all():
        return division
    why = f"{policy.name} would stop a cell on shared cores, so {DEFAULT_POLICY} stands in."
    return divide(request, site_policy(DEFAULT_POLICY))._replace(fallback=why)


def _shape(division: Division) -> Floats:
    """The RB caps that go with a division.

    Those whom the policy cut have what it gave them. The others have what the highest share of CPU would buy them, so
    that a quiet cell is far below its cap, and hides no demand.
    """
    claims = division.request.claims
    granted = np.maximum(division.grant.units[RB], 0.5)
    rbs_per_share = claims.weight / np.maximum(claims.unit_cpu[RB], 1e-9)
    above_minimum = granted > claims.minimum[RB]
    share = (granted / rbs_per_share)[above_minimum if above_minimum.any() else slice(None)].max()
    is_cut = (granted < claims.demand[RB]) & above_minimum
    return np.asarray(np.where(is_cut, granted, share * rbs_per_share))


def _best(prospect: Prospect, risk: float | None) -> int:
    """The highest candidate that is about as good as the best of those that are allowed."""
    allowed = prospect.kept >= _LEAST_KEPT
    if risk is not None and (prospect.overload <= risk).any():
        is_safe = prospect.overload <= risk
        allowed = is_safe & allowed if (is_safe & allowed).any() else is_safe
    on_time = np.where(allowed, prospect.on_time, -np.inf)
    return int((on_time >= on_time.max() - _AS_GOOD * prospect.offered).argmax())


def _may_stay(previous: ResourceArrays, planned: ResourceArrays, division: Division) -> bool:
    """Whether the previous caps are a choice at all. A cap that is to be lifted never stays."""
    most = division.request.claims.maximum[RB]
    is_allowed = np.where(planned.rb < most, previous.rb <= most, previous.rb == most)
    has_its_slots = not is_limited(division.request.capacity.ue) or (previous.ue == planned.ue).all()
    return bool(is_allowed.all() and has_its_slots)


def _is_as_good(choice: Prospect, risk: float | None, any_at_cap: bool) -> bool:
    """Whether the last of these candidates is allowed, and is not clearly worse than the one before it."""
    is_allowed = choice.kept[-1] >= _LEAST_KEPT if risk is None else choice.overload[-1] <= risk
    return bool(is_allowed and choice.on_time[-1] >= choice.on_time[-2] - dead_band(any_at_cap))


def _by_students_t(z: Floats) -> Floats:
    """The normal scores of these t scores. A deviation that is estimated from a few errors has a longer tail."""
    return np.asarray(np.sign(z) * np.sqrt((ERRORS - 1) * np.log1p(z**2 / ERRORS)))


def _recent_first(chance: Floats) -> Floats:
    """Weigh the scenarios by the age of their errors, so that a cap ends soon after the load has calmed down."""
    weighed = chance * np.resize(_MEMORY ** np.arange((len(chance) + 1) // 2)[::-1], len(chance))
    return np.asarray(weighed / weighed.sum())
