"""`ddrf-fill` and `pf-fill` one unit at a time, straight from docs/policies.md: the oracle for the fast one."""

import math

WHOLE = ("rb", "ue")


def plain_filling(site, policy="ddrf-fill"):
    """{id: (rb, ue)} for the eNBs that run."""
    capacity = site.capacity._asdict()
    demand = {e.id: with_cpu(e, cut(e.rb, e.max_rb), cut(e.ue, e.max_ue)) for e in site.enbs}
    least = {e.id: with_cpu(e, min(e.min_rb, demand[e.id]["rb"]), min(e.min_ue, demand[e.id]["ue"])) for e in site.enbs}

    left, running = dict(capacity), []
    for e in sorted(
        site.enbs, key=lambda e: (-e.priority, -e.running, round(e.cost.idle + least[e.id]["cpu"], 9), e.id)
    ):
        need = least[e.id] | {"cpu": least[e.id]["cpu"] + e.cost.idle}
        if all(need[r] <= left[r] + 1e-9 for r in left):
            running.append(e)
            left = {r: left[r] - need[r] for r in left}

    capacity["cpu"] -= sum(e.cost.idle for e in running)
    congested = [r for r in capacity if sum(demand[e.id][r] for e in running) > capacity[r] + 1e-9]

    def is_weak(e):
        def total(r, level):
            return sum(min(max(o.weight * level, least[o.id][r]), demand[o.id][r]) for o in running)

        mine = demand[e.id]
        return all(mine[r] <= least[e.id][r] or total(r, mine[r] / e.weight) <= capacity[r] + 1e-9 for r in congested)

    def level(e, s):
        if policy == "pf-fill":
            return s / e.weight
        point = with_cpu(e, *(max(least[e.id][r], s * demand[e.id][r]) for r in WHOLE))
        return max((point[r] / capacity[r] for r in congested if capacity[r] > 1e-9), default=0) / e.weight

    units = []
    for e in running:
        active = policy == "pf-fill" or not is_weak(e)
        for r in WHOLE:
            for s in (u / demand[e.id][r] for u in range(least[e.id][r] + 1, demand[e.id][r] + 1)):
                units.append((active, round(level(e, s) * 1e12), s, e.id, r, getattr(e.cost, f"per_{r}")))

    granted = {e.id: dict(least[e.id]) for e in running}
    for *_, name, r, cpu in sorted(units):
        if left[r] >= 1 and left["cpu"] + 1e-9 >= cpu:
            granted[name][r] += 1
            left[r] -= 1
            left["cpu"] -= cpu
    return {name: (amounts["rb"], amounts["ue"]) for name, amounts in granted.items()}


def cut(amount, maximum):
    return math.ceil(amount) if maximum is None else min(math.ceil(amount), maximum)


def with_cpu(e, rb, ue):
    return {"rb": rb, "ue": ue, "cpu": e.cost.per_rb * rb + e.cost.per_ue * ue}
