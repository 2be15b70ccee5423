"""What a site's budgets say beside their amounts: which are limits, and what to do if the rApp dies."""

from collections.abc import Callable
from typing import NamedTuple

from ddrf_policies import Resources
from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.messages import Announcement, BudgetMessage, Fallback

_RENEWALS = 3  # within a lease, so that one may be lost


class Leases(NamedTuple):
    """On shared cores a cap lasts for `seconds`, and the eNB then has its `whole_cell` again."""

    seconds: float
    whole_cell: Callable[[str], int]
    is_wanted: Callable[[str], bool]  # something still shows that this eNB's cap should go on


class BudgetTerms(NamedTuple):
    """The terms that all of a site's budgets share."""

    limits: tuple[str, ...] | None
    leases: Leases | None
    capacity: Announcement | None
    patience: float  # seconds that an eNB may take to acknowledge

    def fallback(self, name: str, amounts: Resources) -> Fallback | None:
        """What an eNB with this budget is to do if budgets stop coming. One that was told to stop stays so."""
        if self.leases is None or not any(amounts) or amounts.rb >= (whole := self.leases.whole_cell(name)):
            return None
        return Fallback(rb=whole, after=self.leases.seconds)

    def must_renew(self, name: str, sent: BudgetMessage, now: Now) -> bool:
        """Whether a budget must go out again although its amounts stay: to extend its lease, or on other terms."""
        if not any(sent.amounts) or (sent.fallback and self.leases and not self.leases.is_wanted(name)):
            return False
        if sent.fallback and not -1 <= now.wall - sent.time < sent.fallback.after / _RENEWALS:
            return True
        is_wanted = self.leases is None or self.leases.is_wanted(name)
        if is_wanted and sent.fallback != self.fallback(name, sent.amounts):
            return True
        return sent.cpu > 0 and (sent.limits != self.limits or sent.capacity != self.capacity)
