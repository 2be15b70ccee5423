"""What a site's budgets say beside their amounts: which are limits, and what to do if the rApp dies."""

from typing import NamedTuple

from ddrf_rapp.control.clock import Now
from ddrf_rapp.control.messages import Announcement, BudgetMessage, Fallback
from ddrf_rapp.control.values import Target

_RENEWALS = 3  # within the time after which an eNB falls back, so that one may be lost


class BudgetTerms(NamedTuple):
    """The terms that all of a site's budgets share."""

    limits: tuple[str, ...] | None
    fall_back_after: float
    capacity: Announcement | None
    patience: float  # seconds that an eNB may take to acknowledge

    def fallback(self, target: Target) -> Fallback | None:
        """What an eNB with this target is to do if budgets stop coming."""
        if target.safe_rb is None or target.safe_rb >= target.amounts.rb:
            return None
        return Fallback(rb=target.safe_rb, after=self.fall_back_after)

    def must_renew(self, sent: BudgetMessage, now: Now) -> bool:
        """Whether a budget must go out again although its amounts stay: to show that we live, or on other terms."""
        if sent.fallback and not 0 <= now.wall - sent.time + 1 < sent.fallback.after / _RENEWALS + 1:
            return True
        return sent.cpu > 0 and (sent.limits != self.limits or sent.capacity != self.capacity)
