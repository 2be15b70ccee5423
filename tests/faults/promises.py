"""What must hold once the faults have stopped: nobody is left out, each has its share, and budgets settle.

An eNB has its fair share if it carries 80% of what it would under DDRF's answer for the true demands, less one RB. That
bound knows only the simulated truth. A loop that must guess some demands misses it now and then, so the runner counts
the misses against a stated rate. Every other promise allows no miss.
"""

import itertools
from statistics import fmean

from ddrf_policies import Site, allocate
from ddrf_simulator import CpuLaw
from tests.faults.parties import PERIOD

CALM_PERIODS = 24
LONGEST_WAIT = 120 + CALM_PERIODS  # for an eNB that was suspended twice
NEAR = 0.8


def check_promises(world):
    """Returns, for each eNB that runs, whether it has its fair share."""
    began = world.time
    for _ in range((LONGEST_WAIT - CALM_PERIODS) // 4):
        if not left_out(world):
            break
        world.play(4 * PERIOD)
    assert not left_out(world), f"{left_out(world)} would fit, and is not running"
    if world.time > began:
        world.play(CALM_PERIODS * PERIOD)
    shares = fair_shares(world)
    check_that_stopped_enbs_hold_nothing(world)
    if world.shares_cpu:
        overloaded = [world.play(PERIOD) or world.overloaded for _ in range(10)]
        # A common cap in whole RBs that leaves half of the traffic may cost a little more than half of each cell's.
        is_too_short = world.cpu_needed(0.6) + len(world.enbs) * CpuLaw.per_rb > world.cores
        assert is_too_short or sum(overloaded) <= 1, f"the cores are overloaded in {sum(overloaded)} of 10 periods"
    elif all(enb.tells_demand for enb in world.enbs) and not any(enb.was_starved for enb in world.enbs):
        check_that_budgets_settle(world)  # after starvation, a margin of CPU goes on fading
    return shares


def check_that_stopped_enbs_hold_nothing(world):
    """In the rApp's books either, although an acknowledgement was lost."""
    for name, member in world.rapp.controller.site.members.items():
        if member.holding and not any(member.holding.budget.amounts) and world.enb(name).suspended:
            assert not any(member.holding.amounts), f"{name} has stopped, and still counts as holding its old budget"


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


def fair_shares(world):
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
        return fair_shares(world)
    assert all(sum(enb.held[r] for enb in world.enbs) <= world.capacity[r] + 1e-6 for r in range(3))
    demands = [enb.as_enb(max(enb.rb, 1), enb.ue) for enb in running]
    due = allocate(Site(world.capacity, demands)).budgets
    carried = map(fmean, zip(*seen, strict=True))
    return [
        rbs >= NEAR * enb.carried(each.amounts).rb - 1 for enb, each, rbs in zip(running, due, carried, strict=True)
    ]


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
