"""From a site as a user gives it to a request. Whatever is wrong with it gets one message that names the eNB."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from numbers import Real
from operator import attrgetter
from typing import NoReturn

import numpy as np

from ddrf_policies.arrays import Floats
from ddrf_policies.errors import InputError
from ddrf_policies.fairness import MAX_WEIGHT, MIN_WEIGHT
from ddrf_policies.sites.model import MAX_AMOUNT, UNLIMITED, Enb, Resources, Scenario, Site, capacity_of, is_limited
from ddrf_policies.sites.request import MOST_RANKED_UNITS, Carriers, Request, Scenarios

MAX_ENBS = 100_000

_RANGES = {
    "rb": (0, MAX_AMOUNT),
    "ue": (0, MAX_AMOUNT),
    "min_rb": (0, MAX_AMOUNT),
    "min_ue": (0, MAX_AMOUNT),
    "max_rb": (0, MAX_AMOUNT),
    "max_ue": (0, MAX_AMOUNT),
    "idle CPU": (0, MAX_AMOUNT),
    "CPU per RB": (0, MAX_AMOUNT),
    "CPU per UE": (0, MAX_AMOUNT),
    "weight": (MIN_WEIGHT, MAX_WEIGHT),
    "priority": (-MAX_AMOUNT, MAX_AMOUNT),
    "running": (0, 1),
}
_LOW, _HIGH = np.array(list(_RANGES.values())).T[:, :, None]


def request_of(site: Site) -> Request:
    """The checked request for a site. Its eNBs are sorted by id, so that the order of the input cannot matter."""
    capacity = capacity_of(*site.capacity)
    enbs = sorted(site.enbs, key=attrgetter("id"))
    ids = [enb.id for enb in enbs]
    _check_site(capacity, ids)
    try:
        table = _table(enbs)
    except (TypeError, ValueError, OverflowError):
        _refuse(enbs)
    if not ((table >= _LOW) & (table <= _HIGH)).all():
        _refuse(enbs)
    load, minimum, maximum, cost, (weight, priority, running) = np.split(table, (2, 4, 6, 9))
    maximum[maximum == MAX_AMOUNT] = UNLIMITED
    carriers = _carriers(enbs, capacity)
    request = Request(
        capacity, ids, load, Scenarios.certain(load), cost, minimum, maximum, weight, priority, running, carriers
    )
    if not (site.scenarios or site.ties):
        return request
    place = {name: index for index, name in enumerate(site.ties)}
    request = request.only(np.argsort([place.get(name, len(place)) for name in ids], kind="stable"))
    return replace(request, scenarios=_scenarios_of(site, request))


def _scenarios_of(site: Site, request: Request) -> Scenarios:
    """An eNB without scenarios is certain of its load. One with fewer than others is padded with chances of 0."""
    listed = [
        site.scenarios.get(name) or [Scenario(1.0, rb, ue)]
        for name, (rb, ue) in zip(request.ids, request.load.T.tolist(), strict=True)
    ]
    most = max(map(len, listed), default=1)
    if most * len(listed) > MOST_RANKED_UNITS:
        raise InputError(f"{most:,} scenarios of {len(listed):,} eNBs are more than the limit of {MOST_RANKED_UNITS:,}")
    table = np.zeros((len(Scenario._fields), most, len(listed)))
    for column, (name, scenarios) in enumerate(zip(request.ids, listed, strict=True)):
        given = np.array(scenarios, dtype=float).T
        if not (((given >= 0) & (given <= MAX_AMOUNT)).all() and abs(given[0].sum() - 1) < 1e-3):
            raise InputError(f"eNB {name!r}: its scenarios need loads of 0 or more, and chances that add up to 1")
        table[:, : len(scenarios), column] = given
    return Scenarios(table[1:], table[0])


def _carriers(enbs: Sequence[Enb], capacity: Resources) -> Carriers | None:
    """Each eNB's carrier, or None if all draw on the site's RBs alone. The slices of a cell must agree on its size."""
    if is_limited(capacity.rb) and all(enb.prbs is None and enb.cell is None for enb in enbs):
        return None
    sized: dict[str, Enb] = {}
    for enb in enbs:
        if enb.prbs is None:
            continue
        if not (isinstance(enb.prbs, Real) and 0 <= enb.prbs <= MAX_AMOUNT and enb.prbs == math.floor(enb.prbs)):
            raise InputError(f"eNB {enb.id!r}: prbs must be a whole number from 0 to {MAX_AMOUNT:g}, not {enb.prbs}")
        other = enb if enb.cell is None else sized.setdefault(enb.cell, enb)
        if other.prbs != enb.prbs:
            raise InputError(
                f"cell {enb.cell!r} has two sizes: {other.prbs} PRBs for {other.id!r}, and {enb.prbs} for {enb.id!r}"
            )
    sizes = []
    for enb in enbs:
        prbs = sized.get(enb.cell or "", enb).prbs
        if prbs is None and not is_limited(capacity.rb):
            raise InputError(f"eNB {enb.id!r}: the size of its cell is unknown; give its prbs, or the capacity's rb")
        sizes.append(UNLIMITED if prbs is None else prbs)
    return Carriers.of([enb.cell for enb in enbs], np.array(sizes, dtype=float))


def _table(enbs: Sequence[Enb]) -> Floats:
    """The eNBs' numbers, with the rows of `_RANGES`."""
    if not enbs:
        return np.empty((len(_RANGES), 0))
    _, rb, ue, costs, weight, priority, min_rb, min_ue, max_rb, max_ue, running, *_ = zip(*enbs, strict=True)
    maxima = ([MAX_AMOUNT if most is None else most for most in row] for row in (max_rb, max_ue))
    rows = (rb, ue, min_rb, min_ue, *maxima, *zip(*costs, strict=True), weight, priority, running)
    return np.fromiter(chain(*rows), float).reshape(len(_RANGES), len(enbs))


def _check_site(capacity: Resources, ids: list[str]) -> None:
    for name, amount in zip(Resources._fields, capacity, strict=True):
        if not (0 <= amount <= MAX_AMOUNT or (name != "cpu" and UNLIMITED / 2 < amount <= UNLIMITED)):
            raise InputError(f"capacity: {name} must be between 0 and {MAX_AMOUNT:g}, not {amount}")
        if name != "cpu" and amount != math.floor(amount):
            raise InputError(f"capacity: {name} must be a whole number, not {amount}")
    if len(ids) > MAX_ENBS:
        raise InputError(f"{len(ids):,} eNBs are more than the limit of {MAX_ENBS:,} a site")
    if len(set(ids)) < len(ids):
        twice, _ = Counter(ids).most_common(1)[0]
        raise InputError(f"eNB {twice!r} is listed more than once")


def _refuse(enbs: list[Enb]) -> NoReturn:
    """Raise `InputError` for the first number that is out of its range."""
    for enb in enbs:
        try:
            values = dict(zip(_RANGES, _table([enb])[:, 0].tolist(), strict=True))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"eNB {enb.id!r}: its amounts must be numbers, and its cost a CpuCost") from None
        for name, (low, high) in _RANGES.items():
            if not low <= values[name] <= high:
                raise InputError(f"eNB {enb.id!r}: {name} must be between {low:g} and {high:g}, not {values[name]:g}")
    raise AssertionError("every number is in range")
