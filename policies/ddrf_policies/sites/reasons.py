"""The sentence that tells an operator why an eNB has its budget."""

from collections.abc import Sequence
from functools import lru_cache

from ddrf_policies.sites.model import Resources

_NAMES = {"rb": "RBs", "cpu": "CPU", "ue": "UE slots"}


def why_full(load: Sequence[float], demand: Resources) -> str:
    rb, ue = load
    if demand.rb >= rb and demand.ue >= ue:
        return "Its demand is met in full."
    limits = [f"{demand.rb} RB"] * (demand.rb < rb) + [f"{demand.ue} UE"] * (demand.ue < ue)
    return f"Its demand is met up to its configured maximum of {' and '.join(limits)}."


def why_capped(
    rb: int, ue: int, demand: Resources, minimum: Sequence[float], cost: Sequence[float], left: Resources, policy: str
) -> str:
    (rb_demand, cpu_demand, ue_demand), (rb_left, cpu_left, ue_left) = demand, left
    (min_rb, min_ue), (per_rb, per_ue) = minimum, cost
    if rb >= rb_demand and ue >= ue_demand:
        return f"Its share under {policy} has less than the {cpu_demand:.1f} CPU that its demand needs."
    rb_cause = "RBs" if rb_left < 1 else "CPU" if cpu_left < per_rb else ""
    ue_cause = "UE slots" if ue_left < 1 else "CPU" if cpu_left < per_ue else ""
    share = "minimum" if rb <= min_rb and ue <= min_ue else "RB minimum" if rb == min_rb > 1 else "share"
    return _capped(rb, rb_demand, rb_cause, ue, ue_demand, ue_cause, share, policy)


@lru_cache(maxsize=4096)
def _capped(
    rb: int, rb_demand: int, rb_cause: str, ue: int, ue_demand: int, ue_cause: str, share: str, policy: str
) -> str:
    """Remembered, since a large site or a fleet says the same few sentences many times."""
    if rb < rb_demand and ue < ue_demand:
        gets = f"{rb} of {rb_demand} RBs and {ue} of {ue_demand} UEs"
        lacking = rb_cause and ue_cause and (rb_cause if rb_cause == ue_cause else f"{rb_cause} and {ue_cause}")
    elif rb < rb_demand:
        gets, lacking = f"{rb} of {rb_demand} RBs", rb_cause
    else:
        gets, lacking = f"{ue} of {ue_demand} UEs", ue_cause
    if not lacking:
        return f"Gets {gets}: this is its share under {policy}."
    return f"Gets {gets}: the site has run out of {lacking}, and this is its {share}."


def why_suspended(least: Resources, idle: float, for_admission: Resources, policy: str) -> str:
    """`for_admission` is what the minimums of the running eNBs leave."""
    needs = zip(_NAMES.values(), least, for_admission, strict=True)
    lacking = [name for name, need, left in needs if need > left]
    if not lacking:
        return f"Suspended: its share under {policy} is below the {idle:.1f} CPU that it needs when idle."
    return (
        f"Suspended: the site lacks the {' and '.join(lacking)} for its minimum "
        f"of {least.rb} RB, {least.ue} UE and {least.cpu:.1f} CPU."
    )
