"""Sites of 23 eNBs on the reference CPU law (section VI-C)."""

import numpy as np

from ddrf_policies import Enb, Resources, Site
from ddrf_simulator.experiments.ec2 import Profile
from ddrf_simulator.hardware import CpuLaw

ENBS = 23

# Parts of the summed RB, CPU and UE demands. Idle CPU is about two thirds of the CPU demand, hence the narrow range.
PROFILES: list[Profile] = [
    (0.3, 1.0, 1.0),
    (0.6, 1.0, 1.0),
    (1.0, 0.8, 1.0),
    (1.0, 0.9, 1.0),
    (1.0, 1.0, 0.5),
    (1.0, 1.0, 0.75),
    (0.5, 0.85, 0.6),
    (0.7, 0.9, 0.8),
]


def vran_site(profile: Profile, seed: int) -> Site:
    """A seeded site whose capacities are `profile` times its summed demands. Its last three eNBs are weak."""
    rng, law = np.random.default_rng(seed), CpuLaw()
    rbs = [*rng.integers(1, 51, ENBS - 3).tolist(), 1, 2, 3]
    draws = zip(rbs, rng.integers(1, 5, ENBS).tolist(), rng.integers(1, 28, ENBS).tolist(), strict=True)
    enbs = [Enb(f"enb-{index:02}", rb, ue, law.cost(mcs)) for index, (rb, ue, mcs) in enumerate(draws, 1)]
    rb, cpu, ue = np.sum([(e.rb, e.cost.of(e.rb, e.ue), e.ue) for e in enbs], axis=0) * profile
    return Site(Resources(int(rb), float(cpu), int(ue)), enbs)
