"""The sentence that tells an operator why an eNB has its budget."""

from ddrf_policies.sites.model import Enb, Resources

_NAMES = {"rb": "RBs", "cpu": "CPU", "ue": "UE slots"}


def why_full(enb: Enb, demand: Resources) -> str:
    if demand.rb >= enb.rb and demand.ue >= enb.ue:
        return "Its demand is met in full."
    limits = [f"{demand.rb} RB"] * (demand.rb < enb.rb) + [f"{demand.ue} UE"] * (demand.ue < enb.ue)
    return f"Its demand is met up to its configured maximum of {' and '.join(limits)}."


def why_capped(enb: Enb, rb: int, ue: int, demand: Resources, left: Resources, policy: str) -> str:
    rb_cause = "RBs" if left.rb < 1 else "CPU" if left.cpu < enb.cost.per_rb else ""
    ue_cause = "UE slots" if left.ue < 1 else "CPU" if left.cpu < enb.cost.per_ue else ""
    if rb < demand.rb and ue < demand.ue:
        gets = f"{rb} of {demand.rb} RBs and {ue} of {demand.ue} UEs"
        lacking = rb_cause and ue_cause and (rb_cause if rb_cause == ue_cause else f"{rb_cause} and {ue_cause}")
    elif rb < demand.rb:
        gets, lacking = f"{rb} of {demand.rb} RBs", rb_cause
    elif ue < demand.ue:
        gets, lacking = f"{ue} of {demand.ue} UEs", ue_cause
    else:
        return f"Its share under {policy} has less than the {demand.cpu:.1f} CPU that its demand needs."
    if not lacking:
        return f"Gets {gets}: this is its share under {policy}."
    share = "minimum" if rb <= enb.min_rb and ue <= enb.min_ue else "RB minimum" if rb == enb.min_rb > 1 else "share"
    return f"Gets {gets}: the site has run out of {lacking}, and this is its {share}."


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
