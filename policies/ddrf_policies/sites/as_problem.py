"""A site in the terms of `solve`, which gives the paper's fractional answer and its measures."""

from ddrf_policies.problems.model import Problem, Tenant
from ddrf_policies.sites.model import Enb, Site


def as_problem(site: Site, floors: bool = False) -> Problem:
    """The paper's problem for a site. It has no maximums or priorities, and minimums only with `floors`."""
    tenants = [
        Tenant(
            enb.id,
            _with_cpu(enb, enb.rb, enb.ue),
            ["cpu == {!r} + {!r} * rb + {!r} * ue".format(*map(float, enb.cost))],
            enb.weight,
            _with_cpu(enb, enb.min_rb, enb.min_ue) if floors else {},
        )
        for enb in site.enbs
    ]
    return Problem(site.capacity._asdict(), tenants)


def _with_cpu(enb: Enb, rb: float, ue: float) -> dict[str, float]:
    return {"rb": rb, "cpu": enb.cost.of(rb, ue), "ue": ue}
