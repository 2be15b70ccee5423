"""Keep each cell's newest budget in place at a peer that may be slow, down or forgetful."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from threading import Event
from time import monotonic, time
from typing import Protocol

from ddrf_rapp.adapters.cells import Cell, Cells, SliceId, by_cell
from ddrf_rapp.adapters.http import BackOff, HttpError
from ddrf_rapp.adapters.ports import SitePort
from ddrf_rapp.control.messages import BudgetMessage
from ddrf_rapp.logs import reminding_logger

log = reminding_logger(__name__, seconds=600)  # each cell has a warning of its own

_WORKERS = 8
_RECHECK_SECONDS = 30.0
_LAST_SECONDS = 3.0


@dataclass
class Slot:
    """One eNB's cell or slice. It has one request under way at most, so its budgets cannot overtake each other."""

    site: str
    enb: str
    cell: Cell
    siblings: Mapping[SliceId, str] = field(default_factory=dict)  # the eNBs that are the other slices of its cell
    budget: BudgetMessage | None = None
    lease_ends_at: float = math.inf  # the peer keeps a cap for ever, so it is we who lift it
    written: BudgetMessage | None = None
    written_at: float = 0.0
    found: BudgetMessage | None = None  # what the peer had before us
    asked: bool = False  # for that; a cell that is down must not keep its whole site from starting
    known: bool = False
    check_at: float = 0.0
    problem: str | None = None
    back_off: BackOff = field(default_factory=BackOff)
    work: Future[None] | None = None


class CellError(HttpError):
    """The peer works, and this one cell does not."""


class Peer(Protocol):
    """Each call may raise `HttpError`."""

    def keep_alive(self) -> bool:
        """False if the peer has just had to be told of us again, and so has none of our budgets."""

    def read(self, slot: Slot) -> BudgetMessage | None:
        """The budget in place. It is `withdrawn` if the cell may use all that it has."""

    def write(self, slot: Slot, budget: BudgetMessage) -> None: ...

    def withdraw(self, slot: Slot) -> None:
        """Take our limit away."""

    def applied(self, slot: Slot, budget: BudgetMessage) -> int | None:
        """The seq in force, or 0 if the peer cannot say yet. None if `budget` must be written again."""


class HttpSink:
    """Delivers each eNB's newest budget to a peer, and tells its site when the budget is in force."""

    def __init__(self, peer: Peer, cells: Cells, ports: Mapping[str, SitePort]) -> None:
        self._peer = peer
        self._ports = ports
        self._slots = {
            key: Slot(*key, cell, {other.slice_id: enb for (_, enb), other in group.items() if other is not cell})
            for group in by_cell(cells)
            for key, cell in group.items()
        }
        self._unannounced = set(ports)
        self._problem: str | None = "the sink has not been reached yet"
        self._back_off = BackOff()
        self._wake = Event()

    def problem(self) -> str | None:
        return self._problem or next((slot.problem for slot in self._slots.values() if slot.problem), None)

    def send(self, site: str, budgets: Mapping[str, BudgetMessage]) -> None:
        for enb, budget in budgets.items():
            if slot := self._slots.get((site, enb)):
                slot.lease_ends_at = monotonic() + _lease_left(budget)
                slot.budget = budget
                self._ports[site].applied(enb, 0)  # so that it is never assumed to have applied a cut
        self._wake.set()

    def clear(self, site: str, enbs: Sequence[str]) -> None:
        """Only listed cells have budgets here, so those cannot pile up."""

    def find_all(self, site: str) -> None:
        """Each cell was asked before the sink counted as up."""
        self._ports[site].found_all()

    def run(self, stop: Event) -> None:
        pool = ThreadPoolExecutor(_WORKERS)
        try:
            while not stop.is_set():
                self._wake.clear()
                self._keep_alive()
                for slot in self._slots.values() if self._problem is None else ():
                    if slot.work and slot.work.done():
                        slot.work = slot.work.result()  # anything but an HttpError is a bug, and ends the service
                    if slot.work is None and self._is_due(slot):
                        slot.work = pool.submit(self._serve, slot)
                self._announce()
                self._wake.wait(0.1)
            self._end_all_leases(pool)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _end_all_leases(self, pool: ThreadPoolExecutor) -> None:
        """Lift the leased caps before the service stops, since nobody could afterwards."""

        def lift(slot: Slot) -> None:
            wait([slot.work] if slot.work else [])
            try:
                self._peer.withdraw(slot)
            except HttpError as error:
                log.warning("the cap of %s stays in force: %s", slot.enb, error)

        leased = [slot for slot in self._slots.values() if math.isfinite(slot.lease_ends_at)]
        wait([pool.submit(lift, slot) for slot in leased], _LAST_SECONDS)

    def _keep_alive(self) -> None:
        if not self._back_off.over:
            return
        try:
            if not self._peer.keep_alive():
                for slot in self._slots.values():
                    slot.written = slot.written if slot.written and slot.written.withdrawn else None
        except HttpError as error:
            log.warning("%s; trying again", error)
            self._problem = str(error)
            self._back_off.failed(error)
        else:
            self._problem = None
            self._back_off.succeeded()

    def _announce(self) -> None:
        if self._unannounced and self._problem is None:
            for site in self._unannounced - {slot.site for slot in self._slots.values() if not slot.asked}:
                self._unannounced.remove(site)
                found = {slot.enb: slot.found for slot in self._slots.values() if slot.site == site and slot.found}
                # Beside a cell that has a limit, one that has none may have been given all that it has.
                if not all(budget.withdrawn for budget in found.values()):
                    for enb, budget in found.items():
                        self._ports[site].found(enb, replace(budget, withdrawn=None), rival=False)
                self._ports[site].sink_up()

    def _is_due(self, slot: Slot) -> bool:
        due_at = min(slot.check_at, slot.lease_ends_at) if math.isfinite(slot.check_at) else math.inf
        waiting = slot.budget is not None and (slot.written is not slot.budget or monotonic() >= due_at)
        return (waiting or not slot.known) and slot.back_off.over

    def _serve(self, slot: Slot) -> None:
        port = self._ports[slot.site]
        budget = slot.budget
        is_over = monotonic() >= slot.lease_ends_at
        try:
            if not slot.known:
                slot.found = self._peer.read(slot)
                slot.asked = slot.known = True
            elif budget and (budget.withdrawn or is_over):
                self._peer.withdraw(slot)
                slot.written = budget
                slot.check_at = math.inf
                port.applied(slot.enb, budget.seq)
            elif budget and slot.written is not budget:
                self._peer.write(slot, budget)
                slot.written = budget
                slot.written_at = monotonic()
                slot.check_at = 0.0
                port.delivered(slot.enb, budget.seq)
            elif budget:
                self._check(slot, budget, port)
        except HttpError as error:
            slot.asked |= isinstance(error, CellError)
            log.warning("%s; trying again", error)
            slot.problem = str(error)
            slot.back_off.failed(error)
        else:
            slot.problem = None
            slot.back_off.succeeded()
        self._wake.set()

    def _check(self, slot: Slot, budget: BudgetMessage, port: SitePort) -> None:
        seq = self._peer.applied(slot, budget)
        if seq is None:
            slot.written = None
            raise HttpError(f"the limit of {slot.enb} has gone, or has been changed")
        port.applied(slot.enb, seq)
        # Soon at first, since others are waiting to grow, and ever less often after that.
        pause = (
            _RECHECK_SECONDS if seq == budget.seq else min(0.2 + (monotonic() - slot.written_at) / 4, _RECHECK_SECONDS)
        )
        slot.check_at = monotonic() + pause


def _lease_left(budget: BudgetMessage) -> float:
    return budget.fallback.after - max(time() - budget.time, 0.0) if budget.fallback else math.inf
