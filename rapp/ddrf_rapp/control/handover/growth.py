"""Move a site from the budgets in force to the planned ones, so that holdings never exceed the capacity.

Cuts go first. Growth uses only what nobody holds.
"""

import math
from collections.abc import Iterator, Mapping

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING
from ddrf_rapp.control.amounts import fits, larger, minus, smaller
from ddrf_rapp.control.handover.holding import Holding
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.values import Held, Target, why_waiting


def next_budgets(
    targets: Mapping[str, Target],
    holdings: Mapping[str, Holding],
    room: Room | None,
    overuse: Mapping[str, Resources],
    slow_since: float,
) -> Iterator[Target]:
    """For each eNB that is not at its target: the target if there is room, and otherwise its cuts alone.

    While a cut from before `slow_since` is open, it also goes as far towards its target as there is room for. If each
    period brings a new cut before the last is through, there is never room for the whole way.
    """
    if not (unreached := sorted(_unreached(targets, holdings), key=lambda target: _urgency(target, holdings))):
        return
    in_steps = any(each.cuts and each.cuts[0].sent_at < slow_since for each in holdings.values())
    taken = {name: holding.amounts for name, holding in holdings.items()}
    taken |= {name: larger(use, taken.get(name, NOTHING)) for name, use in overuse.items()}
    free = room and room.after(taken.items())
    for target in unreached:
        current = holdings[target.id].sent if target.id in holdings else NOTHING
        growth = larger(minus(target.amounts, taken.get(target.id, NOTHING)), NOTHING)
        if room is None and target.id not in holdings:
            continue  # if it stopped on a first budget that is not stored, nobody might know to call it back
        if fits(target.amounts, current):
            yield target
        elif free and fits(growth, free.open_to(target.id)):  # never while any resource is overdrawn
            free = free.after([(target.id, growth)])
            yield target
        elif free and current == NOTHING:
            # It needs its idle CPU in one piece, and would never get that if others took each bit as it came free.
            free = free.after([(target.id, smaller(growth, larger(free.open_to(target.id), NOTHING)))])
        else:
            step = smaller(current, target.amounts)
            if in_steps and free and fits(NOTHING, spare := free.open_to(target.id)):
                further = _towards(target.amounts, step, spare)
                free = free.after([(target.id, minus(further, step))])
                step = further
            if step != current:
                yield target._replace(state="capped", amounts=step, reason=why_waiting(target))


def overbooked_room(
    room: Room, targets: Mapping[str, Target], held: Mapping[str, Held], overuse: Mapping[str, Resources]
) -> Room:
    """The room to grow into on shared cores.

    Overbooked caps stand for no CPU, so it is their planned sum that makes growth wait for the cuts.
    """
    planned = {name: target.amounts.rb for name, target in targets.items()}
    for name, each in held.items():
        if each.overdue or name not in planned:
            planned[name] = max(each.amounts.rb, planned.get(name, 0))
    for name, use in overuse.items():
        planned[name] = max(use.rb, planned.get(name, 0))
    return room._replace(site=room.site._replace(rb=min(room.site.rb, sum(planned.values()))))


def _towards(target: Resources, start: Resources, spare: Resources) -> Resources:
    """The same part of the way on every resource, so that the CPU covers the rest. It is worth a whole RB or more."""
    way = minus(target, start)
    part = min([1.0, *(left / more for left, more in zip(spare, way, strict=True) if more > 0)])
    if (rbs := math.floor(part * way.rb)) < 1:
        return start
    return Resources(start.rb + rbs, start.cpu + part * way.cpu, start.ue + math.floor(part * way.ue))


def _unreached(targets: Mapping[str, Target], holdings: Mapping[str, Holding]) -> Iterator[Target]:
    for name, target in targets.items():
        holding = holdings.get(name)
        if not holding or holding.sent != target.amounts or holding.budget.state != target.state:
            yield target


def _urgency(target: Target, holdings: Mapping[str, Holding]) -> tuple[bool, int, str]:
    """An eNB with nothing goes first, then the one that is furthest below its demand."""
    current = holdings[target.id].sent if target.id in holdings else NOTHING
    return current != NOTHING, current.rb - min(target.amounts.rb, target.demand.rb), target.id
