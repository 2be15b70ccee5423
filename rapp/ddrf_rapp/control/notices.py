"""What adapters tell a site beside its load: acknowledgements, deliveries, capacities, and the state of their links."""

from ddrf_policies import Resources
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.holding import PendingCut
from ddrf_rapp.control.member import Member
from ddrf_rapp.control.messages import READ_BACK, Announcement, BudgetMessage
from ddrf_rapp.control.planner import note_suspension
from ddrf_rapp.control.site import ManagedSite

_HIGHEST_BELIEVED_SEQ = 2**52  # which leaves room to go on counting


def applied(site: ManagedSite, name: str, seq: int, now: Now) -> None:
    """An eNB has the budget `seq` in force. From now on it is never assumed to have applied one."""
    site.is_unsaved |= site.unheld.confirm_withdrawal(name, seq)
    member = site.members.get(name)
    if member is None or member.is_down:
        return
    holding = member.holding
    if seq > 0 and not (holding or member.acknowledges or name in site.unheld.withdrawals):
        # It holds something that the books do not have. Others may do so too, and need the time to say it.
        site.recovery.await_enbs(site.settings.acknowledgement_timeout, now)
    if holding and not member.acknowledges:
        site.is_unsaved = True
    member.acknowledges = True
    if seq > (holding.budget.seq if holding else 0):
        _skip_past(site, seq)
        if holding and seq <= _HIGHEST_BELIEVED_SEQ:
            holding.is_ahead = True
    elif holding:
        # A running eNB says this again with each report. One that has stopped does not, so it must be stored.
        if holding.cuts and not any(holding.sent) and seq > holding.applied:
            site.is_unsaved = True
        holding.acknowledge(seq, now)


def alive(site: ManagedSite, member: Member, now: Now) -> None:
    """A member has sent a current report, so an empty budget that is on its way to it frees nothing."""
    site.end_release(member.name)
    empty = site.unheld.take_empty(member.name)
    holding = site.enter(member, empty, now) if empty else member.holding
    if holding is None:
        return
    holding.is_restored = False
    holding.release_seq = None
    if holding.budget.released and not holding.has_returned:
        holding.has_returned = True
        site.is_unsaved = True


def delivered(site: ManagedSite, name: str, seq: int, now: Now) -> None:
    """The sink has taken an eNB's budget `seq`. The empty budget of a leaving eNB then frees what it held."""
    member = site.members.get(name)
    if not (member and member.acknowledges):
        site.is_unsaved |= site.unheld.confirm_withdrawal(name, seq)
    if not (member and member.holding):
        return
    member.holding.mark_delivered(seq, now)
    if member.holding.release_seq != seq:
        return
    member.holding.vacate()
    site.is_unsaved = True
    if member.holding.budget.is_suspension:
        member.note_stop()
    else:
        site.forget(member, now)


def offline(site: ManagedSite, name: str, now: Now, retained: bool = False) -> None:
    """An eNB says that it has stopped, and holds nothing."""
    if name in site.members:
        site.members[name].note_offline(retained, site.settings, now)


def announced(site: ManagedSite, message: Announcement, now: Now, retained: bool = False) -> None:
    """The site has another capacity, which is taken as far as it is known to be current."""
    capacity = _capacity_in(site, message)
    before = site.overrides
    site.overrides = before.after_announcement(capacity, message.time, retained, site.capacity, now.wall)
    site.doubted_capacity = None if capacity in (site.capacity, site.overrides.announced) else capacity
    if site.overrides.model_copy(update={"heard_at": before.heard_at}) != before:
        site.invalidate()


def found(site: ManagedSite, name: str, budget: BudgetMessage, now: Now) -> None:
    """The sink has a budget from before a lost store, or from another rApp, and the books must account for it."""
    if budget.names_a_member:
        site.check_room_for(name)
        site.add(name, now)
    member = site.members.get(name)
    holding = member and (member.holding or member.parked)
    last = holding.budget if holding else site.unheld.withdrawals.get(name)
    _skip_past(site, budget.seq)
    is_read_back = budget.seq == READ_BACK and not budget.cpu
    if (last and budget.seq <= last.seq) or (is_read_back and site.recovery.has_books):
        return
    if member and member.is_down:
        site.end_downtime(member)  # it goes down again at the next review, with the budget that was found
    if budget.withdrawn:
        if member:
            site.close_books(member, now)
        site.unheld.add_withdrawal(name, budget)
        site.is_unsaved = True
    elif member and (last or budget.names_a_member):
        _adopt(site, member, budget, now)
    else:
        site.unheld.withdrawals.pop(name, None)
        site.unheld.add_empty(name, budget, now)


def source_outage(site: ManagedSite, now: Now) -> None:
    """No report could have reached us until now, so the silence so far frees no holding."""
    site.outage_at = now.steady
    site.recovery.restart_enb_wait(now)


def sink_up(site: ManagedSite) -> None:
    """The sink can take budgets, and may have lost those that it had."""
    site.must_resend = True


def sink_lost(site: ManagedSite) -> None:
    """The sink is gone, and may have lost what it had taken."""
    for member in site.members.values():
        member.note_lost_sink()
        if member.holding:
            member.holding.mark_undelivered()


def await_sink(site: ManagedSite) -> bool:
    """Without a store, let nobody grow until `sink_read`. Returns whether the sink must now be asked for that."""
    return not site.is_observing and site.recovery.await_sink()


def sink_read(site: ManagedSite) -> None:
    """All the budgets that the sink has have been `found`."""
    site.recovery.end_sink_wait()


def await_unknown_enbs(site: ManagedSite, now: Now) -> bool:
    """Without a store, let nobody grow until the eNBs whose budgets the sink may hide have had time to report."""
    return not site.settings.listed_only and site.recovery.await_enbs(site.settings.stale_seconds, now)


def _adopt(site: ManagedSite, member: Member, budget: BudgetMessage, now: Now) -> None:
    """Take a budget that was found as the one that a member holds."""
    holding = site.enter(member, budget, now)
    site.is_unsaved = True
    if budget.held:
        holding.cuts.append(PendingCut(budget.seq, budget.held.amounts, now.steady))
    if site.overrides.frozen is not None:
        site.override(frozen=site.overrides.frozen | {member.name: budget.amounts})
    if budget.is_suspension and member.target and not member.suspension:
        note_suspension(member, budget.reason, now.steady)  # or its `offline` would seem its own choice
    if budget.capacity is None:
        return
    announced(site, budget.capacity, now, retained=True)  # the budget is newer than the books, so that may be too
    if budget.capacity.time is None:  # it may look like a message that the settings have since replaced
        cut = site.overrides.at_most(_capacity_in(site, budget.capacity), site.capacity)
        if cut != site.overrides:
            site.override(capacity=cut.capacity)


def _capacity_in(site: ManagedSite, message: Announcement) -> Resources:
    """An announced capacity. What it leaves out stays as the settings have it."""
    configured = site.settings.capacity.amounts
    rb = configured.rb if message.rb is None else message.rb
    ue = configured.ue if message.ue is None else message.ue
    return Resources(rb, message.cpu, ue)


def _skip_past(site: ManagedSite, seq: int) -> None:
    site.last_seq = max(site.last_seq, min(seq, _HIGHEST_BELIEVED_SEQ))
