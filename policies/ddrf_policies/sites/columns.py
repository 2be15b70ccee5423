"""A site's eNBs as arrays, which is how policies and the control loop work on them."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from numbers import Real
from operator import attrgetter
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ddrf_policies.arrays import Floats, Indices
from ddrf_policies.errors import InputError
from ddrf_policies.sites.carriers import Carriers
from ddrf_policies.sites.model import MAX_AMOUNT, UNLIMITED, CpuCost, Enb, Resources, is_limited

MAX_ENBS = 100_000
MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e6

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


class EnbColumns(NamedTuple):
    """The demands and terms of a site's eNBs, with a column for each. The earlier column wins a tie.

    `load`, `minimum` and `maximum` have a row for RBs and one for UEs. `cost` has the rows of a `CpuCost`.
    No maximum is `MAX_AMOUNT`.
    """

    ids: Sequence[str]
    load: Floats
    minimum: Floats
    maximum: Floats
    cost: Floats
    weight: Floats
    priority: Floats
    running: Floats
    carriers: Carriers | None = None

    def only(self, columns: Indices) -> "EnbColumns":
        """These columns, in this order."""
        ids = [self.ids[column] for column in columns.tolist()]
        arrays: list[Any] = [np.asarray(part).take(columns, axis=-1) for part in self[1:-1]]
        return EnbColumns(ids, *arrays)._replace(carriers=self.carriers and self.carriers.only(columns))

    def enbs(self) -> list[Enb]:
        """The same eNBs as objects."""
        maxima = [[None if most >= MAX_AMOUNT else int(most) for most in row] for row in self.maximum.tolist()]
        costs = map(CpuCost._make, self.cost.T.tolist())
        terms = (self.weight.tolist(), self.priority.astype(int).tolist(), *self.minimum.astype(int).tolist(), *maxima)
        cells = []
        if self.carriers:
            cells = [
                self.carriers.names,
                [int(rbs) if rbs < MAX_AMOUNT else None for rbs in self.carriers.rbs.tolist()],
            ]
        running = self.running.astype(bool).tolist()
        return [Enb(*row) for row in zip(self.ids, *self.load.tolist(), costs, *terms, running, *cells, strict=True)]


def columns_of(given: Sequence[Enb], capacity: Resources) -> EnbColumns:
    """A site's eNBs as arrays: checked, and sorted by id, so that the order of the input cannot matter."""
    enbs = sorted(given, key=attrgetter("id"))
    ids = [enb.id for enb in enbs]
    _check_site(capacity, ids)
    try:
        table = _table(enbs)
    except (TypeError, ValueError, OverflowError):
        _refuse(enbs)
    if not ((table >= _LOW) & (table <= _HIGH)).all():
        _refuse(enbs)
    return EnbColumns(ids, table[:2], table[2:4], table[4:6], table[6:9], *table[9:])._replace(
        carriers=_carriers(enbs, capacity)
    )


def _carriers(enbs: Sequence[Enb], capacity: Resources) -> Carriers | None:
    if is_limited(capacity.rb) and all(enb.prbs is None and enb.cell is None for enb in enbs):
        return None
    sized: dict[str, Enb] = {}
    for enb in (enb for enb in enbs if enb.prbs is not None):
        if not (isinstance(enb.prbs, Real) and 0 <= enb.prbs <= MAX_AMOUNT and enb.prbs == math.floor(enb.prbs)):
            raise InputError(f"eNB {enb.id!r}: prbs must be a whole number from 0 to {MAX_AMOUNT:g}, not {enb.prbs}")
        if enb.cell is not None and (other := sized.setdefault(enb.cell, enb)).prbs != enb.prbs:
            raise InputError(
                f"cell {enb.cell!r} has two sizes: {other.prbs} PRBs for {other.id!r}, and {enb.prbs} for {enb.id!r}"
            )
    sizes = []
    for enb in enbs:
        prbs = sized.get(enb.cell or "", enb).prbs
        if prbs is None and not is_limited(capacity.rb):
            raise InputError(f"eNB {enb.id!r}: the size of its cell is unknown; give its prbs, or the capacity's rb")
        sizes.append(MAX_AMOUNT if prbs is None else prbs)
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
    """Find the first number that is wrong."""
    for enb in enbs:
        try:
            values = dict(zip(_RANGES, _table([enb])[:, 0].tolist(), strict=True))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"eNB {enb.id!r}: its amounts must be numbers, and its cost a CpuCost") from None
        for name, (low, high) in _RANGES.items():
            if not low <= values[name] <= high:
                raise InputError(f"eNB {enb.id!r}: {name} must be between {low:g} and {high:g}, not {values[name]:g}")
    raise AssertionError("every number is in range")
