"""Reads take turns with the scheduler, a short step at a time, and end when their client has gone."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from time import monotonic
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request

from ddrf_rapp.tasks import turn

Item = TypeVar("Item")

_SHORTEST_STEP = 0.005  # seconds
_LONGEST_STEP = 0.2  # which is how long a read may keep a cut waiting
_OWED = 2.0  # seconds, for each that reads leave to others
_OWED_WHEN_PRESSED = 0.25  # so that a process which cannot keep up can still be asked about that
_MOST_LONG_READS = 4  # each keeps its answer in memory
_MOST_WAITING = 200
_CLIENT_HAS_GONE = 499


class Lane:
    """The one thread on which all reads run, so that however many there are, they compete with decisions as one.

    Reads may have most of the time, since a scrape times out and a decision has a whole period. Once the scheduler
    `is_pressed`, they have a fifth.
    """

    def __init__(self, is_pressed: Callable[[], bool]) -> None:
        self.thread = ThreadPoolExecutor(1, "read")
        self.long_reads = asyncio.Semaphore(_MOST_LONG_READS)
        self.waiting = 0
        self._is_pressed = is_pressed
        self._owed = 0.0
        self._left_at = monotonic()

    @property
    def step_seconds(self) -> float:
        """How long the work that has the turn may keep it."""
        return max(self._owed, _SHORTEST_STEP)

    def in_turn(self, work: Callable[[], Item]) -> Item:
        """Do some work on this lane's thread, between two of the scheduler's batches."""
        with turn():
            began = monotonic()
            rate = _OWED_WHEN_PRESSED if self._is_pressed() else _OWED
            self._owed = min(self._owed + rate * (began - self._left_at), _LONGEST_STEP)
            try:
                return work()
            finally:
                self._left_at = monotonic()
                self._owed = max(self._owed - (self._left_at - began), 0.0)


class Reader:
    """Does one request's work in the lane."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._lane: Lane = request.app.state.lane

    async def get(self, work: Callable[[], Item]) -> Item:
        """The result of work that is short."""
        if await self._request.is_disconnected():
            raise HTTPException(_CLIENT_HAS_GONE, "the client has gone")
        return await asyncio.wrap_future(self._lane.thread.submit(self._lane.in_turn, work))

    async def gather(self, items: Iterable[Item | None]) -> list[Item]:
        """All the items of a lazy sequence, each of which must be quick to make. A None is only a chance to pause."""
        lane = self._lane
        rest = iter(items)
        gathered: list[Item] = []
        if await self._step(rest, gathered):
            return gathered
        if lane.waiting >= _MOST_WAITING:
            raise HTTPException(429, "too many long requests are waiting; try again later")
        lane.waiting += 1
        try:
            async with lane.long_reads:
                while not await self._step(rest, gathered):
                    continue
        finally:
            lane.waiting -= 1
        return gathered

    async def _step(self, rest: Iterator[Item | None], gathered: list[Item]) -> bool:
        """Gather items for a moment, or for longer after a long wait for the scheduler."""
        return await self.get(lambda: _gather_for(self._lane.step_seconds, rest, gathered))


async def _reader(request: Request) -> Reader:
    return Reader(request)


Reading = Annotated[Reader, Depends(_reader)]


def _gather_for(seconds: float, rest: Iterator[Item | None], gathered: list[Item]) -> bool:
    """Gather items for so long, and return whether those were the last."""
    end = monotonic() + seconds
    for item in rest:
        if item is not None:
            gathered.append(item)
        if monotonic() > end:
            return False
    return True
