"""The sentence that tells an operator why an eNB has its budget."""

from ddrf_policies.sites.model import Enb, Resources

_NAMES = {"rb": "RBs", "cpu": "CPU", "ue": "UE slots"}


def why_full(enb: Enb, demand: Resources) -> str:
    if demand.rb >= enb.rb and demand.ue >= enb.ue:
        return "Its demand is met in full."
    limits = [f"{demand.rb} RB"] * (demand.rb < enb.rb) + [f"{demand.ue} UE"] * (demand.ue < enb.ue)
    return f"Its demand is met up to its configured maximum of {' and '.join(limits)}."


def why_capped(enb: Enb, rb: int, ue: int, demand: Resources, left: Resources, policy: str) -> str:
    short, causes = [], []
    if rb < demand.rb:
        short.append(f"{rb} of {demand.rb} RBs")
        causes.append("RBs" if left.rb < 1 else "CPU" if left.cpu < enb.cost.per_rb else "")
    if ue < demand.ue:
        short.append(f"{ue} of {demand.ue} UEs")
        causes.append("UE slots" if left.ue < 1 else "CPU" if left.cpu < enb.cost.per_ue else "")
    if not short:
        return f"Its share under {policy} has less than the {demand.cpu:.1f} CPU that its demand needs."
    if not all(causes):
        return f"Gets {' and '.join(short)}: this is its share under {policy}."
    share = "its minimum" if rb <= enb.min_rb and ue <= enb.min_ue else "its share"
    if rb == enb.min_rb > 1:
        share = "its RB minimum"
    lacking = " and ".join(dict.fromkeys(causes))
    return f"Gets {' and '.join(short)}: the site has run out of {lacking}, and this is {share}."


def why_suspended(enb: Enb, least: Resources, for_admission: Resources, policy: str) -> str:
    """`for_admission` is what the minimums of the running eNBs leave."""
    needs = zip(_NAMES.values(), least, for_admission, strict=True)
    lacking = [name for name, need, left in needs if need > left]
    if not lacking:
        return f"Suspended: its share under {policy} is below the {enb.cost.idle:.1f} CPU that it needs when idle."
    return (
        f"Suspended: the site lacks the {' and '.join(lacking)} for its minimum "
        f"of {least.rb} RB, {least.ue} UE and {least.cpu:.1f} CPU."
    )
