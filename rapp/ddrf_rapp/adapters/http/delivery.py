"""Keep each cell's newest budget in place at a peer that may be slow, down or forgetful."""

import logging
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from threading import Event
from time import monotonic
from typing import Protocol

from ddrf_rapp.adapters.cells import Cell, Cells
from ddrf_rapp.adapters.http.client import BackOff, HttpError
from ddrf_rapp.adapters.ports import SitePort
from ddrf_rapp.control.messages import BudgetMessage

log = logging.getLogger(__name__)

_WORKERS = 8
_RECHECK_SECONDS = 30.0


@dataclass
class Slot:
    """One cell. It has one request under way at most, so its budgets cannot overtake each other."""

    site: str
    enb: str
    cell: Cell
    budget: BudgetMessage | None = None
    written: BudgetMessage | None = None
    written_at: float = 0.0
    known: bool = False  # whether we have read what the peer had before us
    check_at: float = 0.0
    problem: str | None = None
    back_off: BackOff = field(default_factory=BackOff)
    work: Future[None] | None = None


class Peer(Protocol):
    """Each call may raise `HttpError`."""

    acknowledges: bool

    def keep_alive(self) -> bool:
        """False if the peer has just had to be told of us again, and so has none of our budgets."""

    def read(self, slot: Slot) -> BudgetMessage | None: ...

    def write(self, slot: Slot, budget: BudgetMessage) -> None: ...

    def applied(self, slot: Slot, budget: BudgetMessage) -> int | None:
        """The seq in force, or 0 if the peer cannot say yet. None if `budget` must be written again."""


class HttpSink:
    def __init__(self, peer: Peer, cells: Cells, ports: Mapping[str, SitePort]) -> None:
        self._peer, self._ports = peer, ports
        self._slots = {key: Slot(*key, cell) for key, cell in cells.items()}
        self._unannounced = set(ports)
        self._problem: str | None = "the sink has not been reached yet"
        self._back_off, self._wake = BackOff(), Event()

    def problem(self) -> str | None:
        return self._problem or next((slot.problem for slot in self._slots.values() if slot.problem), None)

    def send(self, site: str, budgets: Mapping[str, BudgetMessage]) -> None:
        for enb, budget in budgets.items():
            if slot := self._slots.get((site, enb)):
                slot.budget = budget
                if self._peer.acknowledges:
                    self._ports[site].applied(enb, 0)  # so that it is never assumed to have applied a cut
        self._wake.set()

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
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _keep_alive(self) -> None:
        if not self._back_off.over:
            return
        try:
            if not self._peer.keep_alive():
                for slot in self._slots.values():
                    slot.written = None
        except HttpError as error:
            self._problem = _noted(self._problem, error)
            self._back_off.failed(error)
        else:
            self._problem = None
            self._back_off.succeeded()

    def _announce(self) -> None:
        if self._unannounced and self._problem is None:
            for site in self._unannounced - {slot.site for slot in self._slots.values() if not slot.known}:
                self._unannounced.remove(site)
                self._ports[site].sink_up()

    def _is_due(self, slot: Slot) -> bool:
        waiting = slot.budget is not None and (slot.written is not slot.budget or monotonic() >= slot.check_at)
        return (waiting or not slot.known) and slot.back_off.over

    def _serve(self, slot: Slot) -> None:
        port, budget = self._ports[slot.site], slot.budget
        try:
            if not slot.known:
                if earlier := self._peer.read(slot):
                    port.found(slot.enb, earlier, rival=False)
                slot.known = True
            elif budget and slot.written is not budget:
                self._peer.write(slot, budget)
                slot.written, slot.written_at = budget, monotonic()
                slot.check_at = 0.0 if self._peer.acknowledges else monotonic() + _RECHECK_SECONDS
                port.delivered(slot.enb, budget.seq)
            elif budget:
                self._check(slot, budget, port)
        except HttpError as error:
            slot.problem = _noted(slot.problem, error)
            slot.back_off.failed(error)
        else:
            slot.problem = None
            slot.back_off.succeeded()
        self._wake.set()

    def _check(self, slot: Slot, budget: BudgetMessage, port: SitePort) -> None:
        seq = self._peer.applied(slot, budget)
        if seq is None:
            slot.written = None
            if self._peer.acknowledges:
                raise HttpError(f"the policy of {slot.enb} has gone")
            return
        port.applied(slot.enb, seq)
        # Soon at first, since others are waiting to grow, and ever less often after that.
        pause = (
            _RECHECK_SECONDS if seq == budget.seq else min(0.2 + (monotonic() - slot.written_at) / 4, _RECHECK_SECONDS)
        )
        slot.check_at = monotonic() + pause


def _noted(before: str | None, error: HttpError) -> str:
    if str(error) != before:
        log.warning("%s; trying again", error)
    return str(error)
