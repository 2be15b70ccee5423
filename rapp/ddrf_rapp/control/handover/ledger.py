"""Every budget that a site's eNBs may be holding, and the numbering of new ones."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

from ddrf_policies import Resources
from ddrf_policies.internal import NOTHING
from ddrf_rapp.control.amounts import fits, larger
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.handover.departures import Departures
from ddrf_rapp.control.handover.growth import next_budgets
from ddrf_rapp.control.handover.holding import Cut, Holding
from ddrf_rapp.control.handover.recovery import Recovery
from ddrf_rapp.control.handover.terms import BudgetTerms
from ddrf_rapp.control.handover.withdrawals import Withdrawals, withdrawal
from ddrf_rapp.control.messages import READ_BACK, BudgetMessage, CapacityMessage, Report
from ddrf_rapp.control.room import Room
from ddrf_rapp.control.state import Books, StoredCut, StoredHolding
from ddrf_rapp.control.values import Held, Target, is_suspension, names_a_member, unchanged_target
from ddrf_rapp.control.view import HoldingView

# Cuts that went out while the store could not be written have used up some numbers. A start takes longer than so many
# milliseconds, so skipping them does not put `seq` ahead of the clock.
_UNSTORED = 500
_SLOW = 0.2  # of our patience with a cut, which makes half a period
_HIGHEST_BELIEVED_SEQ = 2**52  # which leaves room to go on counting


class Ledger:
    """Keeps the books of who holds what, and drafts the budgets that keep those within the capacity.

    `acknowledges` says of each eNB that we have heard from whether it has ever sent `applied`. `revision` counts the
    changes that must be stored although no budget goes out.
    """

    def __init__(self) -> None:
        self.holdings: dict[str, Holding] = {}
        self.acknowledges: dict[str, bool] = {}
        self.withdrawals = Withdrawals()
        self.departures = Departures()
        self.recovery = Recovery()
        self.revision = 0
        self._last_seq = 0
        self._ahead: set[str] = set()  # they have applied a higher seq than ours, and would ignore our budget
        self._unheard: set[str] = set()  # since the restart; they may have begun to acknowledge meanwhile
        self._releases: dict[str, int] = {}  # the seq of each empty budget that was sent to a leaving eNB
        self._returned: set[str] = set()  # they came back to their empty budgets, and may have stopped on them

    def amounts(self, name: str) -> Resources | None:
        """The most that an eNB may be using, if it has had a budget."""
        return self.holdings[name].amounts if name in self.holdings else None

    def in_force(self, name: str, report: Report, since: float) -> Resources | None:
        """The budget under which an eNB measured. Without `applied`, any budget in force `since` then may have been."""
        if not (holding := self.holdings.get(name)):
            return None
        if report.starved and report.cpu_used is None:  # its budget will be taken for the CPU that it starved on
            return holding.poorest(since) if report.applied is None else holding.recent.get(report.applied)
        if report.applied is None and report.rb_used is not None:
            return holding.tightest(report.rb_used, report.ue_used or report.ue, since)
        return holding.recent.get(report.applied or 0) or holding.amounts

    def is_stopped(self, name: str) -> bool:
        """Whether an eNB has no budget, or an empty one."""
        return name not in self.holdings or self.holdings[name].sent == NOTHING

    def sent(self) -> dict[str, BudgetMessage]:
        """Each eNB's last budget, for a sink that may have lost them."""
        return self.withdrawals.budgets | {name: holding.budget for name, holding in self.holdings.items()}

    def held(self, now: Now, patience: float) -> dict[str, Held]:
        """What each eNB holds, and whether it has taken more than `patience` seconds over a cut."""
        return {
            name: Held(
                each.budget,
                each.amounts,
                overdue=bool(each.cuts) and now.steady - each.cuts[0].sent_at > patience,
                told_to_stop=is_suspension(each.budget) or name in self._returned,
            )
            for name, each in self.holdings.items()
        }

    def view(self, name: str, now: Now, patience: float) -> HoldingView | None:
        """What an eNB holds, for an operator."""
        if not (holding := self.holdings.get(name)):
            return None
        since = holding.unapplied_since if self.acknowledges.get(name) else None
        is_overdue = since is not None and now.steady - since > patience
        if (whole := self.after_its_lease(name, now)) is not None:
            return HoldingView(holding.budget, whole, larger(holding.amounts, whole), is_overdue, has_lapsed=True)
        return HoldingView(holding.budget, holding.sent, holding.amounts, is_overdue)

    def after_its_lease(self, name: str, now: Now) -> Resources | None:
        """What an eNB has gone back to by itself, if its cap has not been renewed in time."""
        holding = self.holdings.get(name)
        if holding and (fallback := holding.budget.fallback) and now.steady - holding.issued_at >= fallback.after:
            return holding.sent._replace(rb=fallback.rb)
        return None

    @property
    def awaits_a_stop(self) -> bool:
        """Whether an eNB has yet to acknowledge its suspension."""
        return any(each.cuts and each.sent == NOTHING for each in self.holdings.values())

    def has_acknowledged(self, name: str, seq: int) -> bool:
        """Whether an eNB has already said that it has applied the budget `seq`, as it does again in each report."""
        return name in self.holdings and self.holdings[name].applied == seq > 0

    def is_stranger(self, name: str, seq: int) -> bool:
        """Whether an eNB that has applied the budget `seq` is news: it holds something that the books do not have."""
        known = name in self.holdings or name in self.withdrawals.budgets or self.acknowledges.get(name)
        return seq > 0 and not known

    def has_reached(self, targets: Mapping[str, Target]) -> bool:
        """Whether every eNB has been sent its target."""
        holdings = self.holdings
        return all(t.amounts == (holdings[name].sent if name in holdings else NOTHING) for name, t in targets.items())

    # What the eNBs and the sink tell us

    def heard(self, name: str) -> None:
        """The eNB has sent a report, however old. If it has never said `applied`, it is one that does not."""
        self.acknowledges.setdefault(name, False)

    def reported(self, name: str, now: Now) -> None:
        """The eNB is alive, so an empty budget that is on its way frees nothing."""
        self._unheard.discard(name)
        self._releases.pop(name, None)
        if empty := self.departures.end(name):
            self._enter(name, empty, now)
        if name in self.holdings and self.holdings[name].budget.released and name not in self._returned:
            self._returned.add(name)
            self.revision += 1

    def applied(self, name: str, seq: int, now: Now) -> None:
        """The eNB has the budget `seq` in force. From now on it is never assumed to have applied one."""
        holding = self.holdings.get(name)
        if holding and not self.acknowledges.get(name):
            self.revision += 1
        self.acknowledges[name] = True
        if seq > (holding.budget.seq if holding else 0):
            self._note_seq(seq)
            if holding and seq <= _HIGHEST_BELIEVED_SEQ:
                self._ahead.add(name)
        elif holding:
            # A running eNB says this again with each report. One that has stopped does not, so it must be stored.
            self.revision += bool(holding.cuts) and holding.sent == NOTHING and seq > holding.applied
            holding.acknowledge(seq, now.steady)

    def delivered(self, name: str, seq: int, now: Now) -> bool:
        """The sink has taken the budget `seq`. True if that releases a leaving eNB."""
        if holding := self.holdings.get(name):
            holding.delivered(seq, now.steady)
        if not self.acknowledges.get(name):
            self.lifted(name, seq)
        return self._releases.get(name) == seq

    def lifted(self, name: str, seq: int) -> None:
        """Note that an eNB's withdrawal has arrived, if `seq` is that."""
        self.revision += self.withdrawals.confirm(name, seq)

    def sink_lost(self) -> None:
        """What the sink had taken may never have reached the eNBs."""
        self._releases.clear()
        for holding in self.holdings.values():
            for cut in holding.cuts:
                cut.delivered_at = None

    def adopt(self, name: str, budget: BudgetMessage, now: Now) -> bool:
        """Account for a budget from before a lost store, or another rApp's. Returns whether it is now held."""
        last = self.holdings[name].budget if name in self.holdings else self.withdrawals.budgets.get(name)
        self._note_seq(budget.seq)
        if (last and budget.seq <= last.seq) or (
            budget.seq == READ_BACK and self.recovery.has_books and not budget.cpu
        ):
            return False
        if budget.withdrawn:
            self.forget(name, now)
            self.withdrawals.add(name, budget)
            return False
        if not (last or names_a_member(budget)):
            self.departures.add(name, budget, now.steady)
            return False
        self._enter(name, budget, now)
        self.revision += 1
        if budget.held:
            self.holdings[name].cuts.append(Cut(budget.seq, budget.held.amounts, now.steady))
        return True

    def vacate(self, name: str) -> bool:
        """The eNB has stopped, and holds nothing. True if its last budget leaves it waiting to be called back."""
        holding = self.holdings[name]
        holding.cuts = []
        holding.unapplied_since = None
        del self._releases[name]
        self.revision += 1
        return is_suspension(holding.budget)

    def forget(self, name: str, now: Now) -> None:
        """Close the books of an eNB that has left."""
        if name in self.holdings and self.holdings[name].budget.released:
            self.departures.add(name, self.holdings[name].budget, now.steady)
        self._returned.discard(name)
        for table in (self.holdings, self.acknowledges, self._releases):
            table.pop(name, None)
        self._ahead.discard(name)
        self._unheard.discard(name)
        self.revision += 1

    def settle(self, now: Now, seconds: float) -> None:
        """An eNB that never acknowledges is taken to apply a cut so many seconds after its delivery."""
        for holding in self._settling():
            while (due := holding.settles_at(seconds)) is not None and due <= now.steady:
                holding.cuts.pop(0)

    def next_settling(self, seconds: float) -> float | None:
        """When `settle` will next free something."""
        due = (holding.settles_at(seconds) for holding in self._settling())
        return min((time for time in due if time is not None), default=None)

    # New budgets

    def draft(
        self,
        targets: Mapping[str, Target],
        room: Room | None,
        overuse: Mapping[str, Resources],
        leaving: Mapping[str, Target],
        terms: BudgetTerms,
        now: Now,
        will_be_stored: bool,
    ) -> dict[str, BudgetMessage]:
        """The budgets that are safe to send. Without a `room` to grow into, those are the cuts alone.

        `seq` follows the clock in milliseconds, so that it grows even if all state is lost. While it cannot be stored
        it only counts, so that a restart can skip past it whatever the clock does.
        """
        slow_since = now.steady - _SLOW * terms.patience
        budgets = {budget.id: budget for budget in next_budgets(targets, self.holdings, room, overuse, slow_since)}
        again = self._ahead | {
            name for name, each in self.holdings.items() if self._is_due_again(name, each, terms, now)
        }
        budgets |= {n: unchanged_target(n, self.holdings[n].budget) for n in sorted(again - budgets.keys())}
        budgets |= {name: empty for name, empty in leaving.items() if name not in self._releases}
        seq = max(self._last_seq + 1, int(now.wall * 1000) if will_be_stored else 0)
        return {name: self._message(budget, terms, seq, now) for name, budget in budgets.items()}

    def commit(self, budgets: Mapping[str, BudgetMessage], leaving: Collection[str], now: Now) -> None:
        """Enter the budgets that are going out."""
        for name, budget in budgets.items():
            self._last_seq = max(self._last_seq, budget.seq)
            self._enter(name, budget, now)
            self._ahead.discard(name)
            if name in leaving and not any(budget.amounts):
                self._releases[name] = budget.seq

    def withdraw(self, everything: Resources, now: Now) -> None:
        """Replace every budget, the empty ones too, by one that lifts the limits."""
        self._last_seq = seq = max(self._last_seq + 1, int(now.wall * 1000))
        for name in self.departures.take_old(math.inf):
            lifting = withdrawal(seq, round(now.wall, 3), everything, NOTHING)
            self.withdrawals.add(name, replace(lifting, held=None))  # nobody may be there to confirm it
        for name, holding in self.holdings.items():
            self.withdrawals.add(name, withdrawal(seq, round(now.wall, 3), everything, holding.sent))
        self.holdings = {}
        self._returned.clear()
        self._ahead.clear()
        self._releases.clear()
        self.revision += 1

    def dump(self, drafted: Mapping[str, BudgetMessage]) -> Books:
        """The books as they will be once `drafted` has gone out."""
        holdings = {}
        for name in self.holdings | dict(drafted):
            if name in drafted:
                budget = drafted[name]
                cuts = [StoredCut(seq=budget.seq, before=budget.held.amounts)] if budget.held else []
            else:
                budget = self.holdings[name].budget
                cuts = [StoredCut(seq=cut.seq, before=cut.before) for cut in self.holdings[name].cuts]
            holdings[name] = StoredHolding(budget=budget, acknowledges=self.acknowledges.get(name), cuts=cuts)
        return Books(
            seq=max([self._last_seq, *(budget.seq for budget in drafted.values())]),
            holdings=holdings,
            withdrawn={name: budget for name, budget in self.withdrawals.dump().items() if name not in drafted},
            returned=sorted(self._returned - drafted.keys()),
        )

    def restore(self, books: Books, are_whole: bool, now: Now) -> None:
        """Take up the books that `dump` gave before a restart."""
        self._last_seq = books.seq + _UNSTORED
        for name, stored in books.holdings.items():
            cuts = [Cut(cut.seq, cut.before, now.steady) for cut in stored.cuts]
            self.holdings[name] = Holding(stored.budget, now.steady, cuts, issued_at=_issued_at(stored.budget, now))
            if stored.acknowledges is not None:
                self.acknowledges[name] = stored.acknowledges
        for name, budget in books.withdrawn.items():
            self.withdrawals.add(name, budget)
        self._unheard = set(self.holdings)
        self._returned = set(books.returned) & self._unheard
        self.recovery.has_books = bool(self.sent()) and are_whole

    def _is_due_again(self, name: str, holding: Holding, terms: BudgetTerms, now: Now) -> bool:
        if not is_suspension(holding.budget):
            return terms.must_renew(name, holding.budget, now)
        # A stopped eNB acknowledges each budget once. If that was lost, only a new one brings another.
        return self.acknowledges.get(name) is not False and holding.is_to_be_repeated(now.steady, terms.patience)

    def _message(self, target: Target, terms: BudgetTerms, seq: int, now: Now) -> BudgetMessage:
        held = None
        if (amounts := self.amounts(target.id)) and not fits(amounts, target.amounts):
            held = CapacityMessage(rb=amounts.rb, cpu=amounts.cpu, ue=amounts.ue)
        rb, cpu, ue = target.amounts
        return BudgetMessage(
            seq=seq,
            time=round(now.wall, 3),
            state=target.state,
            rb=rb,
            cpu=cpu,
            ue=ue,
            reason=target.reason,
            held=held,
            released=target.released or None,
            limits=terms.limits,
            fallback=terms.fallback(target.id, target.amounts),
            capacity=terms.capacity if cpu else None,
        )

    def _enter(self, name: str, budget: BudgetMessage, now: Now) -> None:
        self.withdrawals.end(name)
        self.departures.end(name)
        self._returned.discard(name)
        if name in self.holdings:
            self.holdings[name].replace(budget, now.steady)
        else:
            self.holdings[name] = Holding(budget, now.steady)
        self.holdings[name].issued_at = _issued_at(budget, now)

    def _note_seq(self, seq: int) -> None:
        self._last_seq = max(self._last_seq, min(seq, _HIGHEST_BELIEVED_SEQ))

    def _settling(self) -> list[Holding]:
        """After a restart its next report decides, unless it was told to stop and so will send none."""
        return [
            each
            for name, each in self.holdings.items()
            if each.cuts
            and self.acknowledges.get(name) is False
            and (name not in self._unheard or is_suspension(each.budget))
        ]


def _issued_at(budget: BudgetMessage, now: Now) -> float:
    return now.steady - max(round(now.wall, 3) - budget.time, 0.0)
