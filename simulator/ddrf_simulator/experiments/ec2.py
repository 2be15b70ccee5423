"""Slices shaped like EC2 instances, under linear, affine and quadratic dependencies (sections V-A to V-C)."""

from itertools import combinations

import numpy as np

from ddrf_policies import Problem, Tenant

RESOURCES = ("memory", "vcpu", "bandwidth", "rb")
DEPENDENCIES = ("linear", "affine", "quadratic")

# GiB, vCPUs and Gbit/s, from Vantage's ec2instances.info. Where bandwidth is "up to", this is the baseline from
# the Amazon EC2 User Guide (CC BY-SA 4.0). Four types from each of five categories; the last three are weak.
INSTANCES = {
    "m5.8xlarge": (128, 32, 10),
    "m6i.16xlarge": (256, 64, 25),
    "m5n.12xlarge": (192, 48, 50),
    "m6g.4xlarge": (64, 16, 5),
    "c5.9xlarge": (72, 36, 12),
    "c5n.18xlarge": (192, 72, 100),
    "c6i.24xlarge": (192, 96, 37.5),
    "c6g.12xlarge": (96, 48, 20),
    "r5.16xlarge": (512, 64, 20),
    "r6i.8xlarge": (256, 32, 12.5),
    "x1.16xlarge": (976, 64, 10),
    "z1d.12xlarge": (384, 48, 25),
    "i3.8xlarge": (244, 32, 10),
    "i3en.12xlarge": (384, 48, 50),
    "d3.8xlarge": (256, 32, 25),
    "h1.16xlarge": (256, 64, 25),
    "p3.8xlarge": (244, 32, 10),
    "g4dn.12xlarge": (192, 48, 50),
    "g5.16xlarge": (256, 64, 25),
    "inf1.24xlarge": (192, 96, 100),
    "t3.medium": (4, 2, 0.256),
    "m5.large": (8, 2, 0.75),
    "c5.large": (4, 2, 0.75),
}
_PAPER_TOTALS = (17128, 1364, 566.25, 273)

Profile = tuple[float, ...]

NAMED_PROFILES: list[Profile] = [(0.3,) * 4, (0.9,) * 4, (0.3, 0.8, 0.8, 0.8), (0.8, 0.3, 0.3, 0.8)]
PROFILES: list[Profile] = [
    *((part,) * 4 for part in (0.3, 0.6, 0.9)),
    (0.3, 0.9, 0.9, 0.9),
    *(tuple(0.3 if j in scarce else 0.8 for j in range(4)) for n in (1, 2) for scarce in combinations(range(4), n)),
]


def ec2_problem(dependency: str, profile: Profile, seed: int) -> Problem:
    """The 23 slices under one kind of dependency. A seed draws RB demands and coefficients, alike for every profile."""
    rng = np.random.default_rng(seed)
    rbs = np.concatenate((rng.uniform(15, 25, len(INSTANCES) - 3), rng.uniform(1, 4, 3)))
    demand = np.column_stack((list(INSTANCES.values()), rbs))
    demand *= np.array(_PAPER_TOTALS) / demand.sum(axis=0)
    tenants = [
        Tenant(name, dict(zip(RESOURCES, row, strict=True)), [_text(dependency, rng)])
        for name, row in zip(INSTANCES, demand.tolist(), strict=True)
    ]
    return Problem(dict(zip(RESOURCES, (demand.sum(axis=0) * profile).tolist(), strict=True)), tenants)


def _text(dependency: str, rng: np.random.Generator) -> str:
    """A dependency's text: vCPUs are a base, plus what the other three resources cost."""
    if dependency == "linear":
        return "proportional"
    base = float(rng.uniform(0, 0.2))
    memory, bandwidth, rb = ((1 - base) * rng.dirichlet(np.ones(3))).tolist()
    exponent = "**2" if dependency == "quadratic" else ""
    return f"x(vcpu) == {base} + {memory} * x(memory) + {bandwidth} * x(bandwidth){exponent} + {rb} * x(rb)"
