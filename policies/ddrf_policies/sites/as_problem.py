"""A site in the terms of `solve`, which gives the paper's fractional answer and its measures."""

from ddrf_policies.problems.model import Problem, Tenant
from ddrf_policies.sites.model import Site


def as_problem(site: Site) -> Problem:
    """Demands and weights only: the paper has no minimums, maximums or priorities."""
    tenants = [
        Tenant(
            enb.id,
            {"rb": enb.rb, "cpu": enb.cost.of(enb.rb, enb.ue), "ue": enb.ue},
            ["cpu == {!r} + {!r} * rb + {!r} * ue".format(*map(float, enb.cost))],
            enb.weight,
        )
        for enb in site.enbs
    ]
    return Problem(site.capacity._asdict(), tenants)
