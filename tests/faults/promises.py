"""What must hold once the faults have stopped: nobody is left out, each has its share, and budgets settle.

The plain promise is 80% of what an eNB would carry under DDRF's answer for the true demands, less one RB. A miss fails
the seed unless one of the causes in `EXCUSES` accounts for it, and the runner counts those.
"""

import itertools
import math
from statistics import fmean

from ddrf_policies import Site, allocate
from ddrf_simulator import CpuLaw
from tests.faults.parties import PERIOD

CALM_PERIODS = 24
LONGEST_WAIT = 120 + CALM_PERIODS  # for an eNB that was suspended twice
NEAR = 0.8
PADDING = 1.075

EXCUSES = {
    "tie": "its last UE slot, which cannot be split, went to an eNB with as good a claim",
    "windfall": "DDRF's answer has RBs for it that a neighbour cannot use for want of a UE slot",
    "hidden": "a neighbour reports only use, and is at its cap, so its demand has to be guessed",
    "margin": "it reports only use, and the margin on that makes another resource its dominant one",
    "starvation": "an eNB was starved during the faults, and still has a margin of CPU for that",
}


def check_promises(world):
    """Returns, for each eNB that runs, the causes of its miss, or None if it has the plain promise."""
    began = world.time
    for _ in range((LONGEST_WAIT - CALM_PERIODS) // 4):
        if not left_out(world):
            break
        world.play(4 * PERIOD)
    assert not left_out(world), f"{left_out(world)} would fit, and is not running"
    if world.time > began:
        world.play(CALM_PERIODS * PERIOD)
    misses = check_the_fair_shares(world)
    check_that_stopped_enbs_hold_nothing(world)
    if world.shares_cpu:
        overloaded = [world.play(PERIOD) or world.overloaded for _ in range(10)]
        # A common cap in whole RBs that leaves half of the traffic may cost a little more than half of each cell's.
        is_too_short = world.cpu_needed(0.6) + len(world.enbs) * CpuLaw.per_rb > world.cores
        assert is_too_short or sum(overloaded) <= 1, f"the cores are overloaded in {sum(overloaded)} of 10 periods"
    elif all(enb.tells_demand for enb in world.enbs) and not has_a_margin(world):
        check_that_budgets_settle(world)
    return misses


def check_that_stopped_enbs_hold_nothing(world):
    """In the rApp's books either, although an acknowledgement was lost."""
    for name, member in world.rapp.controller.site.members.items():
        if member.holding and not any(member.holding.budget.amounts) and world.enb(name).suspended:
            assert not any(member.holding.amounts), f"{name} has stopped, and still counts as holding its old budget"


def has_a_margin(world):
    """Whether an eNB still has CPU above the model, which fades, so that its budget cannot have settled."""
    return world.rapp.controller.site.demands.extra_cpu.any()


def left_out(world):
    """The eNBs that do not run although they would fit, even at an MCS that they cannot report while stopped."""
    if world.shares_cpu:
        return [enb.name for enb in world.enbs if not any(enb.held)]
    demands = [
        enb.as_enb(1, 1 if world.has_ues else enb.ue, enb.mcs if any(enb.held) else 28, running=any(enb.held))
        for enb in world.enbs
    ]
    budgets = zip(world.enbs, allocate(Site(world.capacity, demands)).budgets, strict=True)
    return [enb.name for enb, budget in budgets if budget.state != "suspended" and not any(enb.held)]


def check_the_fair_shares(world):
    running = [enb for enb in world.enbs if any(enb.held)]
    issued = world.rapp.issued
    seen = []
    recalled = False
    for _ in range(8):  # the budget of an eNB that reports only use goes on moving
        world.play(PERIOD)
        seen.append([enb.carried(enb.held).rb for enb in running])
        recalled |= any(any(issued[e.name].amounts) for e in world.enbs if e not in running and e.name in issued)
    if recalled or not all(any(enb.held) for enb in running):  # one that only just fits has been called back
        assert world.time < 1000 * PERIOD, "eNBs are still being stopped and called back"
        world.play(CALM_PERIODS * PERIOD)
        return check_the_fair_shares(world)
    assert all(sum(enb.held[r] for enb in world.enbs) <= world.capacity[r] + 1e-6 for r in range(3))
    return [why_below(world, enb, running, fmean(rbs)) for enb, *rbs in zip(running, *seen, strict=True)]


def why_below(world, enb, running, carried):
    """The fewest excuses under which the eNB has its share, or None if it needs none."""
    for count in range(len(EXCUSES) + 1):
        for excuses in itertools.combinations(EXCUSES, count):
            if carried >= NEAR * min(fair_share(world, enb, running, excuses, way) for way in (0, 1)) - 1:
                return excuses or None
    raise AssertionError(f"{enb.name} carries {carried:.1f}, and could {fair_share(world, enb, running, ()):.1f}")


def fair_share(world, enb, running, excuses, doubled=False):
    """The RBs that it would carry under DDRF's answer, if things were as these excuses say."""
    site = world.rapp.controller.site
    from ddrf_rapp.control.demand import cost_of

    demands = []
    for each in running:
        rb, ue = each.rb, each.ue
        if "hidden" in excuses and each is not enb and not each.tells_demand:
            counts_admitted = each.knows == "admitted use" and world.has_ues
            rb, ue = (
                (2 * rb, ue * (1 + counts_admitted)) if doubled else site.demands.of([each.name]).load[:, 0].tolist()
            )
        if "margin" in excuses and each is enb and not each.tells_demand:
            rb = math.ceil(rb * PADDING)
        demands.append(each.as_enb(max(rb, 1), ue))
    capacity = world.capacity
    if "windfall" in excuses and world.has_ues:
        capacity = capacity._replace(ue=1000)
    unusable = sum(cost_of(site, site.members[each.name])[1] for each in running) * ("starvation" in excuses)
    if unusable:  # that suspends nobody
        bare = [each._replace(rb=1, ue=1 if world.has_ues else each.ue) for each in demands]
        least = sum(budget.cpu for budget in allocate(Site(capacity, bare)).budgets)
        capacity = capacity._replace(cpu=max(capacity.cpu - unusable, least + 1e-6))
    allocation = allocate(Site(capacity, demands))
    rb, cpu, ue = allocation.budgets[running.index(enb)].amounts
    if "tie" in excuses and world.has_ues and ue > 1:
        ue -= 1
        cpu -= CpuLaw.per_ue
    elif "tie" in excuses and world.has_ues and "cpu" in allocation.congested:  # the CPU for a neighbour's slot
        rb = max(rb - CpuLaw.per_ue / CpuLaw.per_rb, 1)
    return enb.carried((rb, cpu, ue)).rb


def check_that_budgets_settle(world):
    """On the policy's answer for some order of the ties, and then change only when equals take their turn."""
    changes = 0
    for _ in range(3):
        before = [enb.held for enb in world.enbs], dict(world.highest_seq)
        world.play(5 * PERIOD)
        if before == ([enb.held for enb in world.enbs], world.highest_seq):
            check_the_policys_answer(world)
        else:
            changes += 1
    assert changes < 3, "budgets still change under steady demand"


def check_the_policys_answer(world):
    running = [enb for enb in world.enbs if any(enb.held)]
    answers = []
    for order in itertools.permutations(running):
        demands = [enb.as_enb(max(enb.rb, 1), enb.ue)._replace(id=str(index)) for index, enb in enumerate(order)]
        answers.append([budget.amounts for budget in allocate(Site(world.capacity, demands)).budgets])
        pairs = zip(order, answers[-1], strict=True)
        gaps = [held - due for enb, amounts in pairs for held, due in zip(enb.held, amounts, strict=True)]
        if min(gaps, default=0) > -1e-6 and (world.rapp.settings.headroom or max(gaps, default=0) < 1e-6):
            return
    raise AssertionError(f"they settled on {[enb.held for enb in running]}, not {answers[0]}")
