"""The budget rollout: from the targets to the budgets that are safe to send now.

What the eNBs hold never adds up to more than the capacity. Cuts go first. Growth uses only what nobody holds.
"""

import math
from collections.abc import Iterator

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING, as_stated
from ddrf_profiling.internal import MOST_PRBS
from ddrf_rapp.control.capacity import FreeCapacity
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.decision import Target, why_waiting
from ddrf_rapp.control.holding import Holding, PendingCut
from ddrf_rapp.control.member import Lifecycle, Member
from ddrf_rapp.control.messages import Announcement, BudgetMessage, CapacityMessage, Fallback
from ddrf_rapp.control.planner import empty_target
from ddrf_rapp.control.site import ManagedSite
from ddrf_rapp.control.state import Books, StoredCut, StoredHolding

Budgets = dict[str, BudgetMessage]

# Cuts that went out while the store could not be written have used up some numbers. A start takes longer than so many
# milliseconds, so skipping them does not put `seq` ahead of the clock.
_UNSTORED = 500
_SLOW = 0.2  # of the acknowledgement timeout, which makes half a period
_RENEWALS = 3  # within a lease, so that one may be lost
_WITHDRAWN = "Its limits are withdrawn, and it may use all that it has."


def draft(site: ManagedSite, now: Now, may_grow: bool, will_be_stored: bool = True) -> Budgets:
    """The budgets that are safe to send. Unless eNBs `may_grow`, those are the cuts alone.

    `seq` follows the clock in milliseconds, so that it grows even if all state is lost. While it cannot be stored it
    only counts, so that a restart can skip past it whatever the clock does.
    """
    if site.is_observing:
        return {}
    announced = _announced_capacity(site)
    free = _capacity_to_grow_into(site, now) if may_grow else None
    targets = dict(_next_steps(site, free, now))
    for name, member in site.members.items():
        holding = member.holding
        if member.state is Lifecycle.LEAVING and not (holding and holding.release_seq is not None):
            targets[name] = empty_target(site, member)
        elif holding and name not in targets and _must_repeat(site, member, holding, announced, now):
            targets[name] = Target.unchanged(holding.budget)
    seq = max(site.last_seq + 1, int(now.wall * 1000) if will_be_stored else 0)
    return {name: _message(site, site.members[name], target, announced, seq, now) for name, target in targets.items()}


def issue(site: ManagedSite, budgets: Budgets, now: Now) -> None:
    """Enter the budgets that are going out in the books."""
    for name, budget in budgets.items():
        member = site.members[name]
        site.last_seq = max(site.last_seq, budget.seq)
        holding = site.enter(member, budget, now)
        holding.is_ahead = False
        if member.state is Lifecycle.LEAVING and not any(budget.amounts):
            holding.release_seq = budget.seq


def withdraw(site: ManagedSite, everything: Resources, now: Now) -> None:
    """Replace every budget, the empty ones too, by one that has `everything` and so lifts the limits."""
    site.last_seq = max(site.last_seq + 1, int(now.wall * 1000))
    # Nobody may be there to confirm the withdrawal of an empty budget, or of a parked one.
    limits: dict[str, CapacityMessage | None] = dict.fromkeys(site.unheld.take_old_empty(math.inf))
    limits |= {name: None for name, member in site.members.items() if member.parked}
    limits |= {name: CapacityMessage(**holding.sent._asdict()) for name, holding in site.holdings.items()}
    for name, limit in limits.items():
        budget = BudgetMessage(
            seq=site.last_seq,
            time=round(now.wall, 3),
            state="full",
            **everything._asdict(),
            reason=_WITHDRAWN,
            held=limit,
            withdrawn=True,
        )
        site.unheld.add_withdrawal(name, budget)
    for member in site.members.values():
        member.holding = member.parked = None


def last_budgets(site: ManagedSite) -> Budgets:
    """Each eNB's last budget, for a sink that may have lost them. While observing, the withdrawals alone."""
    held = {} if site.is_observing else {name: holding.budget for name, holding in site.holdings.items()}
    return site.unheld.withdrawals | held


def is_under_way(site: ManagedSite) -> bool:
    """Whether an acknowledgement or a delivery could let a budget go out, or must be stored."""
    if site.is_observing:
        return False
    for member in site.members.values():
        sent = _sent(member)
        is_stopping = member.holding and member.holding.cuts and sent == NOTHING
        if is_stopping or member.state is Lifecycle.LEAVING or (member.target and member.target.amounts != sent):
            return True
    return False


# eNBs that never acknowledge


def settle(site: ManagedSite, now: Now) -> None:
    """Take each eNB that never acknowledges to have applied the cuts that were delivered long enough ago."""
    for holding in _settling(site):
        while holding.settles_at(site.settings.settle_seconds) <= now.steady:
            holding.cuts.pop(0)


def next_settling(site: ManagedSite) -> float:
    """When, on the steady clock, `settle` will next free something, or infinity."""
    return min((holding.settles_at(site.settings.settle_seconds) for holding in _settling(site)), default=math.inf)


def _settling(site: ManagedSite) -> Iterator[Holding]:
    """The holdings whose cuts settle by time. After a restart the next report decides, if there is to be one."""
    for member in site.members.values():
        holding = member.holding
        never_acknowledges = member.acknowledges is False
        if (
            holding
            and holding.cuts
            and never_acknowledges
            and (holding.budget.is_suspension or not holding.is_restored)
        ):
            yield holding


# The stored books


def dump(site: ManagedSite, drafted: Budgets) -> Books:
    """The books as they will be once the `drafted` budgets have gone out."""
    holdings = {}
    for name, member in site.members.items():
        holding = member.holding or member.parked
        if name in drafted:
            budget = drafted[name]
            cuts = [StoredCut(seq=budget.seq, before=budget.held.amounts)] if budget.held else []
        elif holding:
            budget = holding.budget
            cuts = [StoredCut(seq=cut.seq, before=cut.before) for cut in holding.cuts]
        else:
            continue
        holdings[name] = StoredHolding(budget=budget, acknowledges=member.acknowledges, cuts=cuts)
    return Books(
        seq=max([site.last_seq, *(budget.seq for budget in drafted.values())]),
        holdings=holdings,
        withdrawn={name: budget for name, budget in site.unheld.withdrawals.items() if name not in drafted},
        returned=sorted(name for name, each in site.holdings.items() if each.has_returned and name not in drafted),
        down=sorted(name for name, member in site.members.items() if member.is_down),
    )


def restore(site: ManagedSite, books: Books, are_whole: bool, now: Now) -> None:
    """Take up the books that `dump` gave before a restart."""
    site.last_seq = books.seq + _UNSTORED
    for name, stored in books.holdings.items():
        member = site.add(name, now)
        member.acknowledges = stored.acknowledges
        holding = site.enter(member, stored.budget, now)
        holding.cuts = [PendingCut(cut.seq, cut.before, now.steady) for cut in stored.cuts]
        holding.is_restored = True
        holding.has_returned = name in books.returned
    for name in books.down:
        site.add(name, now).go_down()
    for name, budget in books.withdrawn.items():
        site.unheld.add_withdrawal(name, budget)
    site.recovery.has_books = are_whole and bool(books.holdings or books.withdrawn)


# Cuts and growth


def _next_steps(site: ManagedSite, capacity: FreeCapacity | None, now: Now) -> Iterator[tuple[str, Target]]:
    """For each eNB that is not at its target: the target if `capacity` has room for it, and otherwise its cuts alone.

    While a cut is slow, an eNB also goes as far towards its target as there is room for. If each period brings a new
    cut before the last is through, there is never room for the whole way.
    """
    moving = [(member, member.target) for member in site.members.values() if member.target and _is_moving(member)]
    if not moving:
        return
    slow = _SLOW * site.settings.acknowledgement_timeout
    in_steps = any(holding.has_cut_older_than(slow, now) for holding in site.holdings.values())
    taken = {name: _taken(member) for name, member in site.members.items()}
    free = capacity and capacity.after(taken)
    for member, target in sorted(moving, key=lambda move: _urgency(*move)):
        name = member.name
        current = _sent(member)
        growth = (target.amounts - taken[name]).at_least(NOTHING)
        if free is None and member.holding is None:
            continue  # if it stopped on a first budget that is not stored, nobody might know to call it back
        if target.amounts.fits_in(current):
            yield name, target
        elif free and growth.fits_in(free.open_to(name)):  # never while any resource is overdrawn
            free = free.after({name: growth})
            yield name, target
        elif free and current == NOTHING:
            # It needs its idle CPU in one piece, and would never get that if others took each bit as it came free.
            free = free.after({name: growth.at_most(free.open_to(name).at_least(NOTHING))})
        else:
            step = current.at_most(target.amounts)
            if in_steps and free and NOTHING.fits_in(free.open_to(name)):
                further = _towards(target.amounts, step, free.open_to(name))
                free = free.after({name: further - step})
                step = further
            if step != current:
                yield name, target._replace(state="capped", amounts=step, reason=why_waiting(target))


def _capacity_to_grow_into(site: ManagedSite, now: Now) -> FreeCapacity:
    """Overbooked caps on shared cores stand for no CPU, so there their planned sum makes growth wait for the cuts."""
    capacity = site.whole_capacity()
    if not site.settings.shared_cpu:
        return capacity
    planned = 0
    for member in site.members.values():
        rbs = [each.rb for each in (member.target and member.target.amounts, member.overuse) if each]
        holding = member.holding
        if holding and (holding.has_cut_older_than(site.settings.acknowledgement_timeout, now) or not member.target):
            rbs.append(holding.amounts.rb)
        planned += max(rbs, default=0)
    return capacity._replace(site=capacity.site._replace(rb=min(capacity.site.rb, planned)))


def _towards(target: Resources, start: Resources, spare: Resources) -> Resources:
    """A step of the same part of the way on every resource, so that its CPU covers the rest. It has a whole RB."""
    way = target - start
    part = min([1.0, *(left / more for left, more in zip(spare, way, strict=True) if more > 0)])
    step = Resources(math.floor(part * way.rb), part * way.cpu, math.floor(part * way.ue))
    return start + step if step.rb >= 1 else start


def _is_moving(member: Member) -> bool:
    target = member.target
    holding = member.holding
    return not (target and holding and holding.sent == target.amounts and holding.budget.state == target.state)


def _urgency(member: Member, target: Target) -> tuple[bool, int, str]:
    """The order of growth: an eNB with nothing goes first, and then the one that is furthest below its demand."""
    current = _sent(member)
    return current != NOTHING, current.rb - min(target.amounts.rb, target.demand.rb), member.name


def _sent(member: Member) -> Resources:
    return member.holding.sent if member.holding else NOTHING


def _taken(member: Member) -> Resources:
    held = member.holding.amounts if member.holding else NOTHING
    return held.at_least(member.overuse) if member.overuse else held


# Messages, and leases on shared cores


def _message(
    site: ManagedSite, member: Member, target: Target, announced: Announcement | None, seq: int, now: Now
) -> BudgetMessage:
    held = member.holding.amounts if member.holding else NOTHING
    rb, cpu, ue = target.amounts
    return BudgetMessage(
        seq=seq,
        time=round(now.wall, 3),
        state=target.state,
        rb=rb,
        cpu=cpu,
        ue=ue,
        reason=target.reason,
        held=None if held.fits_in(target.amounts) else CapacityMessage(**held._asdict()),
        released=target.released or None,
        limits=site.settings.limits(site.capacity),
        fallback=_fallback(site, member, target.amounts),
        capacity=announced if cpu else None,
    )


def _announced_capacity(site: ManagedSite) -> Announcement | None:
    capacity = site.overrides.capacity
    return capacity and Announcement(**as_stated(capacity), time=site.overrides.announced_at)


def _must_repeat(site: ManagedSite, member: Member, holding: Holding, announced: Announcement | None, now: Now) -> bool:
    """Whether a budget must go out again although its amounts stay."""
    settings = site.settings
    sent = holding.budget
    if holding.is_ahead:
        return True
    if sent.is_suspension:  # a stopped eNB acknowledges each budget once, so only a new one makes up for a lost answer
        return member.acknowledges is not False and holding.needs_repeating(settings.acknowledgement_timeout, now)
    if not any(holding.sent):
        return False
    may_renew = not settings.shared_cpu or _cap_still_pays(site, member, holding, now)
    if sent.fallback and not may_renew:
        return False
    if sent.fallback and not -1 <= now.wall - sent.time < sent.fallback.after / _RENEWALS:
        return True
    if may_renew and sent.fallback != _fallback(site, member, holding.sent):
        return True
    return sent.cpu > 0 and (sent.limits != settings.limits(site.capacity) or sent.capacity != announced)


def _cap_still_pays(site: ManagedSite, member: Member, holding: Holding, now: Now) -> bool:
    """Whether a recent decision wants an eNB's cap. One that we would lift, but cannot, is left to run out."""
    if not (member.target and site.decision) or now.steady - site.decision.time > site.settings.lease_seconds / 2:
        return False
    is_by_hand = member.name in site.overrides.pins or site.overrides.frozen is not None
    return (is_by_hand or member.state is Lifecycle.REPORTING) and member.target.amounts.rb <= holding.sent.rb


def _fallback(site: ManagedSite, member: Member, amounts: Resources) -> Fallback | None:
    """What an eNB with this budget is to do if budgets stop coming. One that was told to stop stays so."""
    if not (site.settings.shared_cpu and any(amounts)):
        return None
    last = member.holding and (member.holding.budget.fallback or member.holding.budget).rb
    whole_cell = member.prbs or last or MOST_PRBS  # after a restart, only its last budget may know the cell
    return Fallback(rb=whole_cell, after=site.settings.lease_seconds) if amounts.rb < whole_cell else None
