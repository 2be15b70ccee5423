"""Stage 3: from targets to the budgets that are safe to send now, and the books of who holds what."""

from ddrf_rapp.control.handover.growth import overbooked_room
from ddrf_rapp.control.handover.ledger import Ledger
from ddrf_rapp.control.handover.terms import BudgetTerms, Leases

__all__ = ["BudgetTerms", "Leases", "Ledger", "overbooked_room"]
