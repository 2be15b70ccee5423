"""A site in the terms of `solve`, which gives the paper's fractional answer and its measures."""

from collections import Counter

from ddrf_policies.problems.model import Problem, Tenant
from ddrf_policies.sites.model import Enb, Site


def as_problem(site: Site, floors: bool = False) -> Problem:
    """The paper's problem for a site. It has no maximums or priorities, and minimums only with `floors`.

    Its first resources are `rb`, `cpu` and `ue`. The RBs of each cell that has several slices are one more.
    """
    slices = Counter(enb.cell for enb in site.enbs)
    sizes = {enb.cell: enb.prbs or 0 for enb in site.enbs if enb.cell is not None and slices[enb.cell] > 1}
    resources = {cell: f"carrier_{index}" for index, cell in enumerate(sizes)}
    tenants = []
    for enb in site.enbs:
        carrier = resources.get(enb.cell or "")
        dependencies = ["cpu == {!r} + {!r} * rb + {!r} * ue".format(*map(float, enb.cost))]
        if carrier:
            dependencies.append(f"{carrier} == rb")
        # A cell with one eNB is no resource of its own, so its size limits the demand.
        rb = enb.rb if carrier or enb.prbs is None else min(enb.rb, enb.prbs)
        least = _amounts(enb, carrier, enb.min_rb, enb.min_ue) if floors else {}
        tenants.append(Tenant(enb.id, _amounts(enb, carrier, rb, enb.ue), dependencies, enb.weight, least))
    return Problem(site.capacity._asdict() | {resources[cell]: prbs for cell, prbs in sizes.items()}, tenants)


def _amounts(enb: Enb, carrier: str | None, rb: float, ue: float) -> dict[str, float]:
    return {"rb": rb, "cpu": enb.cost.of(rb, ue), "ue": ue} | ({carrier: rb} if carrier else {})
