"""A site as arrays, checked and sorted by id, so that the order of the input cannot matter."""

import math
import struct
from collections import Counter
from operator import itemgetter
from typing import NamedTuple, NoReturn

import numpy as np

from ddrf_policies.arrays import Floats, Indices, Mask
from ddrf_policies.errors import InputError
from ddrf_policies.sites.model import Enb, Resources, Site

MAX_ENBS = 100_000
MAX_AMOUNT = 1e9
MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e6
CPU_TOLERANCE = 1e-9

RB, UE = 0, 1

_NO_MAXIMUM = int(MAX_AMOUNT)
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
_ROW = struct.Struct(f"{len(_RANGES)}d")


class Claims(NamedTuple):
    """One column an eNB. `demand`, `minimum`, `maximum` and `unit_cpu` have the two rows `RB` and `UE`."""

    demand: Floats
    minimum: Floats
    maximum: Floats
    unit_cpu: Floats
    idle: Floats
    weight: Floats
    priority: Floats
    running: Floats

    def load_cpu(self, units: Floats) -> Floats:
        """The CPU that `units` cost above idle."""
        cost = self.unit_cpu * units
        return cost[RB] + cost[UE]  # type: ignore[no-any-return]

    def cpu(self, units: Floats) -> Floats:
        return self.idle + self.load_cpu(units)

    def only(self, chosen: Mask | Indices) -> "Claims":
        return Claims(*(column[..., chosen] for column in self))


class Grant(NamedTuple):
    """A policy's answer, in the columns of its `Claims`."""

    units: Floats
    cpu: Floats
    admitted: Mask
    lost: dict[str, float] | None = None


def claims_of(site: Site) -> tuple[Claims, list[Enb]]:
    """Step 1: demand is rounded up and cut at the maximum, and the minimum is cut at the demand."""
    _check_site(site)
    enbs = sorted(site.enbs, key=itemgetter(0))
    table = np.frombuffer(b"".join(map(_packed, enbs))).reshape(-1, len(_RANGES)).T.copy()
    valid = (table >= _LOW) & (table <= _HIGH)
    if not valid.all():
        _refuse(enbs, table, valid)
    rounded_up, maximum = np.ceil(table[:4]), np.floor(table[4:6])
    demand = np.minimum(rounded_up[:2], maximum)
    minimum = np.minimum(rounded_up[2:], demand)
    return Claims(demand, minimum, maximum, table[7:9], table[6], *table[9:]), enbs


def left_over(capacity: Resources, units: Floats, cpu: Floats) -> Resources:
    """What remains of `capacity`; negative where it is exceeded."""
    rb, ue = units.sum(axis=1).tolist()
    return Resources(capacity.rb - int(rb), capacity.cpu - float(cpu.sum()), capacity.ue - int(ue))


def exceeded(left: Resources) -> tuple[str, ...]:
    return tuple(name for name, amount in zip(left._fields, left, strict=True) if amount < -CPU_TOLERANCE)


def _packed(enb: Enb) -> bytes:
    """Its numbers, in the order of `_RANGES`. This is three times as fast as numpy's own conversion."""
    name, rb, ue, cost, weight, priority, min_rb, min_ue, max_rb, max_ue, running = enb
    max_rb, max_ue = _NO_MAXIMUM if max_rb is None else max_rb, _NO_MAXIMUM if max_ue is None else max_ue
    try:
        return _ROW.pack(rb, ue, min_rb, min_ue, max_rb, max_ue, *cost, weight, priority, running)
    except (struct.error, TypeError):
        raise InputError(f"eNB {name!r}: its amounts must be numbers, and its cost a CpuCost") from None


def _check_site(site: Site) -> None:
    for name, amount in zip(Resources._fields, site.capacity, strict=True):
        if not 0 <= amount <= MAX_AMOUNT:
            raise InputError(f"capacity: {name} must be between 0 and {MAX_AMOUNT:g}, not {amount}")
        if name != "cpu" and amount != math.floor(amount):
            raise InputError(f"capacity: {name} must be a whole number, not {amount}")
    if len(site.enbs) > MAX_ENBS:
        raise InputError(f"{len(site.enbs):,} eNBs are more than the limit of {MAX_ENBS:,} a site")
    if len({enb.id for enb in site.enbs}) < len(site.enbs):
        twice, _ = Counter(enb.id for enb in site.enbs).most_common(1)[0]
        raise InputError(f"eNB {twice!r} is listed more than once")


def _refuse(enbs: list[Enb], table: Floats, valid: Mask) -> NoReturn:
    row, column = np.argwhere(~valid)[0]
    name, (low, high) = list(_RANGES.items())[row]
    raise InputError(
        f"eNB {enbs[column].id!r}: {name} must be between {low:g} and {high:g}, not {table[row, column]:g}"
    )
