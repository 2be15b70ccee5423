"""Sites for tests and benchmarks, on the reference CPU law."""

import random

from ddrf_policies import CpuCost, Enb, Resources, Site


def enb(name, rb, ue=2, mcs=10, **terms):
    return Enb(name, rb, ue, CpuCost(26.55 + 0.28 * mcs, 0.325, 3.46), **terms)


def site(rb, cpu, ue, *enbs):
    return Site(Resources(rb, cpu, ue), enbs)


def paper_document(seed, count=23, profile=None, top_rb=50):
    """A site file drawn as in the paper's section VI-C."""
    draw = random.Random(seed)
    rbs = [draw.randint(1, top_rb) for _ in range(count - 3)] + [1, 2, 3]
    enbs = [
        {"id": f"e{i:05}", "rb": rb, "ue": draw.randint(1, 4), "mcs": draw.randint(1, 27)} for i, rb in enumerate(rbs)
    ]
    cpu = sum(26.55 + 0.28 * e["mcs"] + 0.325 * e["rb"] + 3.46 * e["ue"] for e in enbs)
    share = profile or (draw.uniform(0.3, 1.1), draw.uniform(0.7, 1.05), draw.uniform(0.4, 1.1))
    ue = sum(e["ue"] for e in enbs)
    return {"capacity": {"rb": int(share[0] * sum(rbs)), "cpu": share[1] * cpu, "ue": int(share[2] * ue)}, "enbs": enbs}


def paper_site(*args, **kwargs):
    document = paper_document(*args, **kwargs)
    enbs = [enb(e["id"], e["rb"], e["ue"], e["mcs"]) for e in document["enbs"]]
    return Site(Resources(**document["capacity"]), enbs)
