"""Stage 3: from targets to the budgets that are safe to send now, and the books of who holds what."""

from ddrf_rapp.control.handover.ledger import Ledger

__all__ = ["Ledger"]
