"""All that a site's controller must remember across a restart."""

from typing import Self

from pydantic import BaseModel

from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.control.overrides import Named, Overrides


class StoredCut(BaseModel, frozen=True):
    """An eNB may be using `before` until it has applied the budget `seq`."""

    seq: int
    before: Named


class StoredHolding(BaseModel, frozen=True):
    """An eNB's last budget, and its cuts that may not be in force. `acknowledges` is None until it has been heard."""

    budget: BudgetMessage
    acknowledges: bool | None = None
    cuts: list[StoredCut]


class Books(BaseModel, frozen=True):
    """Who holds what. The eNBs that have `returned` came back to an empty budget, and may have stopped on it."""

    seq: int
    holdings: dict[str, StoredHolding]
    withdrawn: dict[str, BudgetMessage]
    returned: list[str]


class SiteState(BaseModel, frozen=True):
    """A site's stored state. If it was `recovering`, its books may not be whole."""

    books: Books
    overrides: Overrides
    recovering: bool
    from_backup: bool = False

    def as_backup(self) -> Self:
        """This state without its budgets, which have changed since a backup, and must be read back from the sink."""
        books = Books(seq=self.books.seq, holdings={}, withdrawn={}, returned=[])
        return self.model_copy(update={"books": books, "from_backup": True})
