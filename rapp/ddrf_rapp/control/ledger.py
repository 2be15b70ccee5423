"""Every budget that a site's eNBs may be holding, and the numbering of new ones."""

from collections.abc import Iterable, Mapping
from typing import Any

from ddrf_policies import Budget, Resources
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.holding import Cut, Holding, fits
from ddrf_rapp.control.messages import BudgetMessage, CapacityMessage

_UNSTORED = 100_000  # cuts that went out while the store could not be written have used up some numbers


class Ledger:
    def __init__(self) -> None:
        self.holdings: dict[str, Holding] = {}
        self._last_seq = 0

    def draft(self, budgets: Iterable[Budget], now: Now) -> dict[str, BudgetMessage]:
        """Number the budgets. `seq` follows the clock in milliseconds, so that it grows even if all state is lost."""
        seq = max(self._last_seq + 1, int(now.wall * 1000))
        messages = {}
        for name, state, rb, cpu, ue, _, reason in budgets:
            holding = self.holdings.get(name)
            held = None
            if holding and not fits(amounts := holding.amounts, Resources(rb, cpu, ue)):
                held = CapacityMessage(rb=amounts.rb, cpu=amounts.cpu, ue=amounts.ue)
            messages[name] = BudgetMessage(
                seq=seq, time=round(now.wall, 3), state=state, rb=rb, cpu=cpu, ue=ue, reason=reason, held=held
            )
        return messages

    def enter(self, name: str, budget: BudgetMessage, now: Now, acknowledges: bool | None) -> None:
        self.note_seq(budget.seq)
        if name in self.holdings:
            self.holdings[name].replace(budget, now.steady)
        else:
            self.holdings[name] = Holding(budget, acknowledges, unapplied_since=now.steady)

    def adopt(self, name: str, budget: BudgetMessage, now: Now) -> bool:
        """Account for a budget from before a lost store, or another rApp's. False if it is not news."""
        holding = self.holdings.get(name)
        if holding and budget.seq <= holding.budget.seq:
            return False
        self.enter(name, budget, now, acknowledges=None)
        if budget.held:
            self.holdings[name].cuts.append(Cut(budget.seq, budget.held.amounts, now.steady))
        return True

    def note_seq(self, seq: int) -> None:
        self._last_seq = max(self._last_seq, seq)

    def settle(self, now: Now, seconds: float) -> None:
        for holding in self.holdings.values():
            while (due := holding.settles_at(seconds)) is not None and due <= now.steady:
                holding.cuts.pop(0)

    def dump(self, unentered: Mapping[str, BudgetMessage], acknowledges: dict[str, bool | None]) -> dict[str, Any]:
        """The books as they will be once `unentered` has gone out."""
        entries = {
            name: _entry(h.budget, h.acknowledges, [(cut.seq, *cut.before) for cut in h.cuts])
            for name, h in self.holdings.items()
        }
        for name, budget in unentered.items():
            cuts = [(budget.seq, *budget.held.amounts)] if budget.held else []
            entries[name] = _entry(budget, acknowledges[name], cuts)
        return {"seq": max([self._last_seq, *(budget.seq for budget in unentered.values())]), "holdings": entries}

    def load(self, saved: dict[str, Any], now: Now) -> None:
        self._last_seq = saved["seq"] + _UNSTORED
        for name, entry in saved["holdings"].items():
            self.holdings[name] = Holding(
                BudgetMessage.model_validate(entry["budget"]),
                # It may have begun to acknowledge since this was written, so its next report decides.
                entry["acknowledges"] or None,
                [Cut(seq, Resources(*before), now.steady) for seq, *before in entry["cuts"]],
                unapplied_since=now.steady,
            )


def _entry(budget: BudgetMessage, acknowledges: bool | None, cuts: list[Any]) -> dict[str, Any]:
    return {"budget": budget, "acknowledges": acknowledges, "cuts": cuts}
