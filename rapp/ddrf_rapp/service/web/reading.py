"""A limit on reads, which need no token and share one interpreter with the decisions."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from time import monotonic
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute

_MOST_WAITING = 200
_CLIENT_HAS_GONE = 499


class Reads:
    """Lets one read run at a time, and then pauses for as long as it took. So reads have half of the time at most."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._waiting = 0
        self._free_at = 0.0

    @asynccontextmanager
    async def turn(self, request: Request) -> AsyncIterator[None]:
        """Wait until a request may read, unless its client has gone by then."""
        if self._waiting >= _MOST_WAITING:
            raise HTTPException(429, "too many requests are waiting; try again later")
        self._waiting += 1
        try:
            async with self._lock:
                await asyncio.sleep(self._free_at - monotonic())
                if await request.is_disconnected():
                    raise HTTPException(_CLIENT_HAS_GONE, "the client has gone")
                began = monotonic()
                try:
                    yield
                finally:
                    self._free_at = monotonic() + (monotonic() - began)
        finally:
            self._waiting -= 1


class ReadRoute(APIRoute):
    """A route whose whole answer is made in one turn. It is sent afterwards, so a slow client holds up nobody."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """FastAPI's handler, within a turn."""
        answer = super().get_route_handler()

        async def in_turn(request: Request) -> Response:
            async with request.app.state.reads.turn(request):
                return await answer(request)

        return in_turn
