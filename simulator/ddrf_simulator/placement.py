"""Put loads on the fewest servers, so that each server carries a given part of its traffic on time.

This is bin packing over time. A first fit gives a plan, and then one server after another is taken away, for as long
as a tabu search can make the rest fit. The search has a fixed seed and counts its moves, so the same input gives the
same plan. A large pool is packed block by block, which keeps the time in proportion to its size.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ddrf_policies.internal import Floats, Indices

Plan = list[list[int]]  # for each server, the rows of the loads on it

_TOLERANCE = 1e-6  # of CPU, as the simulated site has it
_BLOCK = 64  # loads that are packed together
_MOVES = 800  # after which a search gives up
_TABU_MOVES = 7  # for which a load may not go back to the server that it left
_LEVELLING = 0.99  # each round of levelling lowers the limit on all servers to this part
_CANDIDATES_FOR_LOSS = 20


class CellLoads(NamedTuple):
    """The `cpu` and the `traffic` of whatever is placed as a whole, with a row for each and a column for each step."""

    cpu: Floats
    traffic: Floats

    def rows(self, chosen: Sequence[int] | Indices) -> "CellLoads":
        """Some of the loads."""
        return CellLoads(self.cpu[chosen], self.traffic[chosen])

    def summed(self, plan: Plan) -> "CellLoads":
        """A row for each server of a plan."""
        return CellLoads(*(np.array([values[rows].sum(axis=0) for rows in plan]) for values in self))

    def late(self, cpu: float) -> Floats:
        """The traffic of each row that falls in steps in which it costs more than `cpu`."""
        return np.asarray(np.einsum("ij,ij->i", self.traffic, self.cpu > cpu + _TOLERANCE))

    def on_time(self, cpu: float) -> Floats:
        """The part of its traffic that each row carries on time, on so much CPU."""
        return np.asarray(1 - self.late(cpu) / np.maximum(self.traffic.sum(axis=1), 1e-300))

    def needed_cpu(self, carry: float) -> Floats:
        """The least CPU on which each row carries the part `carry` of its traffic on time."""
        order = np.argsort(self.cpu, axis=1)
        carried = np.take_along_axis(self.traffic, order, axis=1).cumsum(axis=1)
        last = (carried >= carry * carried[:, -1:]).argmax(axis=1, keepdims=True)
        return np.take_along_axis(self.cpu, np.take_along_axis(order, last, axis=1), axis=1)[:, 0]


class Server(NamedTuple):
    """The `cpu` that a server has for its loads, and the part of their traffic that it must `carry` on time."""

    cpu: float
    carry: float

    def shortfall(self, loads: CellLoads) -> Floats:
        """For each row, 0 if a server can take it. Otherwise it grows with the late traffic and the overload."""
        excess = loads.cpu - self.cpu
        late = loads.traffic * (excess > _TOLERANCE)
        total = np.maximum(loads.traffic.sum(axis=1), 1e-300)
        beyond = late.sum(axis=1) / total - (1 - self.carry)
        # Late traffic alone stops growing when all is late, and piling loads on such a server would then look free.
        depth = np.einsum("ij,ij->i", late, excess) / (total * self.cpu)
        return np.where(beyond > 0, beyond + 10 * depth, 0.0)


def fewest_servers(loads: CellLoads, server: Server) -> Plan:
    """A plan on as few servers as the search finds. Each load must fit on a server by itself."""
    rng = np.random.default_rng(0)
    by_size = np.argsort(-loads.needed_cpu(server.carry), kind="stable").tolist()
    blocks = math.ceil(len(by_size) / _BLOCK)
    plan: Plan = []
    left_over: list[int] = []
    for block in range(blocks):
        rows = left_over + by_size[block::blocks]  # dealt in turn, so that each block has large and small loads
        own = loads.rows(rows)
        fitting, too_few = _shrink(own, server, rng)
        if block == blocks - 1:
            kept, evicted = _levelled(own, fitting, server, rng), list[int]()
        else:
            # Rounding each block up to whole servers would waste half a server. The next block takes the rest instead.
            kept, evicted = _evict(own, too_few, server)
        plan += [[rows[index] for index in each] for each in kept]
        left_over = [rows[index] for index in evicted]
    by_own_peaks = first_fit(loads.cpu.max(axis=1), server.cpu)
    return sorted(sorted(rows) for rows in (by_own_peaks if len(by_own_peaks) < len(plan) else plan))


def first_fit(sizes: Floats, cpu: float) -> Plan:
    """Pack fixed sizes, the largest first. One that is larger than a server gets a server to itself."""
    free = np.full(len(sizes), cpu + _TOLERANCE)
    plan: Plan = []
    for row in np.argsort(-sizes, kind="stable").tolist():
        has_space = np.append(free[: len(plan)] >= sizes[row], True)
        target = int(has_space.argmax())
        if target == len(plan):
            plan.append([])
        plan[target].append(row)
        free[target] -= sizes[row]
    return plan


def pooled_servers(loads: CellLoads, server: Server) -> int:
    """How many servers' CPU all the loads would need if it were one machine's."""
    (needed,) = loads.summed([list(range(len(loads.cpu)))]).needed_cpu(server.carry)
    return max(math.ceil((needed - _TOLERANCE) / server.cpu), 1)


def worst_loss(loads: CellLoads, plan: Plan, cpu: float) -> tuple[int, Plan]:
    """Of the busiest servers, the one whose loss makes most traffic late, and the plan for the others then."""
    busiest = np.argsort(-loads.summed(plan).traffic.sum(axis=1), kind="stable")[:_CANDIDATES_FOR_LOSS].tolist()
    after = {lost: _without(loads, plan, lost) for lost in busiest}
    worst = max(after, key=lambda lost: loads.summed(after[lost]).late(cpu).sum())
    return worst, after[worst]


def _without(loads: CellLoads, plan: Plan, lost: int) -> Plan:
    """Move one server's loads, the largest first, each to the server that then has the lowest peak."""
    rest = [list(rows) for index, rows in enumerate(plan) if index != lost]
    cpu = loads.summed(rest).cpu
    for row in sorted(plan[lost], key=lambda row: -loads.cpu[row].max()):
        target = int((cpu + loads.cpu[row]).max(axis=1).argmin())
        rest[target].append(row)
        cpu[target] += loads.cpu[row]
    return rest


def _shrink(loads: CellLoads, server: Server, rng: np.random.Generator) -> tuple[Plan, Plan]:
    """The smallest plan that fits, and the nearest miss on one server fewer. A plan of one server is given twice."""
    plan = _first_fit_over_time(loads, server)
    while len(plan) > 1:
        lightest = int(loads.summed(plan).cpu.sum(axis=1).argmin())
        smaller, fits = _search(loads, _without(loads, plan, lightest), server, rng)
        if not fits:
            return plan, smaller
        plan = smaller
    return plan, plan


def _first_fit_over_time(loads: CellLoads, server: Server) -> Plan:
    """Put each load on the first server that still carries enough with it."""
    plan: Plan = [[0]]
    for row in range(1, len(loads.cpu)):
        fits = server.shortfall(loads.summed([[*rows, row] for rows in plan])) == 0
        if fits.any():
            plan[fits.argmax()].append(row)
        else:
            plan.append([row])
    return plan


def _levelled(loads: CellLoads, plan: Plan, server: Server, rng: np.random.Generator) -> Plan:
    """Even out a plan that fits, since its fullest server limits the growth that it carries."""
    while len(plan) > 1:
        lower = server._replace(cpu=_LEVELLING * float(loads.summed(plan).needed_cpu(server.carry).max()))
        if lower.cpu < 1:  # below this, a round would gain less than the tolerance lets through
            break
        better, fits = _search(loads, plan, lower, rng)
        if not fits:
            break
        plan = better
    return plan


def _evict(loads: CellLoads, plan: Plan, server: Server) -> tuple[Plan, list[int]]:
    """Take the smallest loads off each server until it fits. Returns the plan, and those loads."""
    kept, evicted = [], []
    for rows in plan:
        staying = sorted(rows, key=lambda row: -loads.cpu[row].sum())
        while len(staying) > 1 and server.shortfall(loads.summed([staying]))[0] > 0:
            evicted.append(staying.pop())
        kept.append(staying)
    return kept, evicted


def _search(loads: CellLoads, plan: Plan, server: Server, rng: np.random.Generator) -> tuple[Plan, bool]:
    """Move and swap loads until every server fits. Returns the best plan that was seen, and whether it does.

    Each move takes one load off a server that falls short, to the best place even if that is worse than staying.
    """
    count, servers = len(loads.cpu), len(plan)
    home = np.empty(count, dtype=np.intp)
    for index, rows in enumerate(plan):
        home[rows] = index
    # A move is a swap with an empty load, of which each server has one.
    home = np.append(home, np.arange(servers))
    cpu, traffic = (np.vstack((values, np.zeros((servers, values.shape[1])))) for values in loads)
    sums = loads.summed(plan)
    shortfall = server.shortfall(sums)
    barred_until = np.zeros((len(home), servers))
    best, least = home.copy(), shortfall.sum()

    for move in range(_MOVES if servers > 1 else 0):
        if least == 0:
            break
        row = rng.choice(np.flatnonzero(shortfall[home[:count]] > 0))
        source = home[row]
        more_cpu, more_traffic = cpu - cpu[row], traffic - traffic[row]
        here = server.shortfall(CellLoads(sums.cpu[source] + more_cpu, sums.traffic[source] + more_traffic))
        there = server.shortfall(CellLoads(sums.cpu[home] - more_cpu, sums.traffic[home] - more_traffic))
        change = here + there - shortfall[source] - shortfall[home]
        is_tabu = (barred_until[row, home] > move) | (barred_until[:, source] > move)
        change[(home == source) | (is_tabu & (shortfall.sum() + change >= least))] = np.inf
        other = int(change.argmin())
        if np.isinf(change[other]):
            continue

        target = home[other]
        home[row] = target
        barred_until[row, source] = move + _TABU_MOVES
        if other < count:
            home[other] = source
            barred_until[other, target] = move + _TABU_MOVES
        changed = [source, target]
        sums.cpu[changed], sums.traffic[changed] = loads.summed(_plan_of(home[:count], changed))
        shortfall[changed] = server.shortfall(sums.rows(changed))
        if shortfall.sum() < least:
            best, least = home.copy(), shortfall.sum()
    return [rows for rows in _plan_of(best[:count], range(servers)) if rows], bool(least == 0)


def _plan_of(home: Indices, servers: Sequence[int]) -> Plan:
    return [np.flatnonzero(home == index).tolist() for index in servers]
