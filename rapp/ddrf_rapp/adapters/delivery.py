"""Keep each cell's newest budget in place at an HTTP peer that may be slow, down or forgetful.

`HttpSink` is a reconciliation loop: it compares the budget that each cell should have with the one that was written,
and reads it back from time to time. A protocol such as A1 or O1 supplies only the requests, as a `Peer`.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from threading import Event
from time import monotonic, time
from typing import Protocol

from ddrf_rapp.adapters.cells import Cell, Cells, Key, SliceId, by_cell
from ddrf_rapp.adapters.http import BackOff, HttpError
from ddrf_rapp.adapters.ports import SitePort
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__, seconds=600)  # each cell has a warning of its own

_WORKERS = 8
_RECHECK_SECONDS = 30.0  # between two looks at a budget that is in force
_SHUTDOWN_SECONDS = 3.0  # for lifting the leased caps


@dataclass
class Delivery:
    """The delivery of one eNB's budgets. It has one request under way at most, so they cannot be reordered."""

    site: str
    enb: str
    cell: Cell
    siblings: Mapping[SliceId, str] = field(default_factory=dict)  # the eNBs that are the other slices of its cell
    budget: BudgetMessage | None = None
    lease_ends_at: float = math.inf  # the peer keeps a cap for ever, so it is we who lift it
    written: BudgetMessage | None = None
    written_at: float = 0.0
    found: BudgetMessage | None = None  # what the peer had before us
    asked: bool = False  # the peer has answered for this cell; one that is down must not keep its site from starting
    known: bool = False  # `found` has been read
    check_at: float = 0.0
    back_off: BackOff = field(default_factory=BackOff)
    work: Future[None] | None = None


class CellError(HttpError):
    """A failure of one cell, at a peer that works otherwise."""


class Peer(Protocol):
    """The requests by which one protocol limits a cell. Each may raise `HttpError`."""

    def keep_alive(self) -> bool:
        """Renew our registration. False if it had to be made anew, so that the peer has none of our budgets."""

    def read(self, delivery: Delivery) -> BudgetMessage | None:
        """The budget that the peer has for a cell. It is `withdrawn` if the cell may use all that it has."""

    def write(self, delivery: Delivery, budget: BudgetMessage) -> None:
        """Put a budget in place for a cell."""

    def withdraw(self, delivery: Delivery) -> None:
        """Remove our limit from a cell."""

    def applied(self, delivery: Delivery, budget: BudgetMessage) -> int | None:
        """The seq in force, or 0 if the peer cannot say yet. None if `budget` must be written again."""


class HttpSink:
    """Delivers each eNB's newest budget to a peer, and tells its site when the budget is in force."""

    def __init__(self, peer: Peer, cells: Cells, ports: Mapping[str, SitePort]) -> None:
        self._peer = peer
        self._ports = ports
        self._deliveries: dict[Key, Delivery] = {}
        for group in by_cell(cells):
            for key, cell in group.items():
                siblings = {other.slice_id: enb for (_, enb), other in group.items() if other is not cell}
                self._deliveries[key] = Delivery(*key, cell, siblings)
        self._sites_not_up = set(ports)
        self._back_off = BackOff("the sink has not been reached yet")
        self._wake = Event()

    def problem(self) -> str | None:
        of_cells = (delivery.back_off.problem for delivery in self._deliveries.values())
        return self._back_off.problem or next(filter(None, of_cells), None)

    def send(self, site: str, budgets: Mapping[str, BudgetMessage]) -> None:
        for enb, budget in budgets.items():
            delivery = self._deliveries.get((site, enb))
            if delivery:
                delivery.lease_ends_at = monotonic() + _lease_left(budget)
                delivery.budget = budget
                self._ports[site].applied(enb, 0)  # so that it is never assumed to have applied a cut
        self._wake.set()

    def clear(self, site: str, enbs: Sequence[str]) -> None:
        """Do nothing: only listed cells have budgets here, so those cannot pile up."""

    def find_all(self, site: str) -> None:
        """Answer at once, since each cell was asked before the sink counted as up."""
        self._ports[site].found_all()

    def run(self, stop: Event) -> None:
        pool = ThreadPoolExecutor(_WORKERS)
        try:
            while not stop.is_set():
                self._wake.clear()
                self._keep_alive()
                if self._back_off.problem is None:
                    self._start_due_requests(pool)
                    self._announce_sink_up()
                self._wake.wait(0.1)
            self._end_all_leases(pool)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _start_due_requests(self, pool: ThreadPoolExecutor) -> None:
        for delivery in self._deliveries.values():
            if delivery.work and delivery.work.done():
                delivery.work.result()  # anything but an HttpError is a bug, and ends the service
                delivery.work = None
            if delivery.work is None and self._is_due(delivery):
                delivery.work = pool.submit(self._serve, delivery)

    def _end_all_leases(self, pool: ThreadPoolExecutor) -> None:
        """Lift the leased caps before the service stops, since nobody could afterwards."""

        def lift(delivery: Delivery) -> None:
            wait([delivery.work] if delivery.work else [])
            try:
                self._peer.withdraw(delivery)
            except HttpError as error:
                log.warning("the cap of %s stays in force: %s", delivery.enb, error)

        leased = [delivery for delivery in self._deliveries.values() if math.isfinite(delivery.lease_ends_at)]
        wait([pool.submit(lift, delivery) for delivery in leased], _SHUTDOWN_SECONDS)

    def _keep_alive(self) -> None:
        if not self._back_off.over:
            return
        with self._back_off.attempt(log):
            if not self._peer.keep_alive():
                for delivery in self._deliveries.values():
                    written = delivery.written
                    if not (written and written.withdrawn):  # a withdrawal needs nothing at the peer
                        delivery.written = None

    def _announce_sink_up(self) -> None:
        """Once all of a site's cells have been asked, give it the budgets that were found, and let it start."""
        if not self._sites_not_up:
            return
        still_asking = {delivery.site for delivery in self._deliveries.values() if not delivery.asked}
        for site in self._sites_not_up - still_asking:
            self._sites_not_up.remove(site)
            found = {each.enb: each.found for each in self._deliveries.values() if each.site == site and each.found}
            # Beside a cell that has a limit, one that has none may have been given all that it has.
            if not all(budget.withdrawn for budget in found.values()):
                for enb, budget in found.items():
                    self._ports[site].found(enb, replace(budget, withdrawn=None), rival=False)
            self._ports[site].sink_up()

    def _is_due(self, delivery: Delivery) -> bool:
        if not delivery.back_off.over:
            return False
        if not delivery.known or delivery.written is not delivery.budget:
            return True
        if delivery.budget is None or math.isinf(delivery.check_at):  # a withdrawal is never checked
            return False
        return monotonic() >= min(delivery.check_at, delivery.lease_ends_at)

    def _serve(self, delivery: Delivery) -> None:
        """Take a delivery's next step, on a worker: read what is there, withdraw, write, or check what was written."""
        port = self._ports[delivery.site]
        budget = delivery.budget
        lease_has_ended = monotonic() >= delivery.lease_ends_at
        with delivery.back_off.attempt(log):
            if not delivery.known:
                self._read(delivery)
            elif budget and (budget.withdrawn or lease_has_ended):
                self._peer.withdraw(delivery)
                delivery.written = budget
                delivery.check_at = math.inf
                port.applied(delivery.enb, budget.seq)
            elif budget and delivery.written is not budget:
                self._peer.write(delivery, budget)
                delivery.written = budget
                delivery.written_at = monotonic()
                delivery.check_at = 0.0
                port.delivered(delivery.enb, budget.seq)
            elif budget:
                self._check(delivery, budget, port)
        self._wake.set()

    def _read(self, delivery: Delivery) -> None:
        """Find what the peer had before us. A failure of this cell alone still counts as an answer."""
        try:
            delivery.found = self._peer.read(delivery)
        except CellError:
            delivery.asked = True
            raise
        delivery.asked = delivery.known = True

    def _check(self, delivery: Delivery, budget: BudgetMessage, port: SitePort) -> None:
        """Ask the peer whether a written budget is in force, and set the time of the next check."""
        seq = self._peer.applied(delivery, budget)
        if seq is None:
            delivery.written = None
            raise HttpError(f"the limit of {delivery.enb} has gone, or has been changed")
        port.applied(delivery.enb, seq)
        if seq == budget.seq:
            pause = _RECHECK_SECONDS
        else:
            # Soon at first, since others are waiting to grow, and ever less often after that.
            waited = monotonic() - delivery.written_at
            pause = min(0.2 + waited / 4, _RECHECK_SECONDS)
        delivery.check_at = monotonic() + pause


def _lease_left(budget: BudgetMessage) -> float:
    """The seconds until a budget's lease ends, which are infinite if it has none."""
    if not budget.fallback:
        return math.inf
    age = max(time() - budget.time, 0.0)
    return budget.fallback.after - age
