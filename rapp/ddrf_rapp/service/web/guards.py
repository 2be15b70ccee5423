"""What a request passes before its route: the host check, the token, and a limit on the time that reads may take.

The routes ask for these as FastAPI dependencies, and also for their service, site, eNB and actor. The server shares one
interpreter with the control loop, so reads are rationed to keep a busy dashboard from delaying decisions.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from fnmatch import fnmatchcase
from ipaddress import ip_address
from secrets import compare_digest
from time import monotonic
from typing import Annotated, Any
from urllib.parse import unquote, urlsplit

from fastapi import Depends, Header, HTTPException, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.settings import HttpSettings

# Clients and proxies take `.` and `..` out of a path, so any id may be written with this before it.
_ESCAPE = "~"

_PROBES = ("/healthz", "/readyz", "/metrics")

_MOST_WAITING = 200  # reads
_CLIENT_HAS_GONE = 499  # nginx's status for that


async def _service(request: Request) -> Service:
    return request.app.state.service  # type: ignore[no-any-return]


Running = Annotated[Service, Depends(_service)]


def runner_of(service: Service, name: str) -> SiteRunner:
    """The runner of a site that this process serves, or else a 404."""
    if name not in service.runners:
        raise HTTPException(404, f"this process has no site {name[:64]!r}")
    return service.runners[name]


async def _runner(service: Running, site: str) -> SiteRunner:
    return runner_of(service, site.removeprefix(_ESCAPE))


Runner = Annotated[SiteRunner, Depends(_runner)]


async def _enb(enb: str) -> str:
    return enb.removeprefix(_ESCAPE)


EnbId = Annotated[str, Depends(_enb)]


async def _actor(request: Request, name: Annotated[str, Header(alias="X-Ddrf-Actor")] = "an API client") -> str:
    """Who is making a change, for the history. All operators share one token, so the name is the client's own word."""
    printable = "".join(filter(str.isprintable, unquote(name)))[:100]
    return f"{printable} at {request.client.host}" if request.client else printable


Actor = Annotated[str, Depends(_actor)]


async def authorise(
    service: Running, given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
) -> None:
    """Refuse a change unless the request has the service's bearer token."""
    if service.token is None:
        raise HTTPException(403, "changes are off until http.token or http.token_file is set")
    if given is None or not compare_digest(given.credentials.encode(), service.token.encode()):
        raise HTTPException(
            401, "changes need the right bearer token, as in http.token", {"WWW-Authenticate": "Bearer"}
        )


class HostGuard:
    """Middleware that refuses a request which is addressed to an unexpected host name.

    A web page can point a name of its own at this machine (DNS rebinding), and then read the API through the browser.
    """

    def __init__(self, app: ASGIApp, settings: Callable[[], HttpSettings]) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http":
            host = Headers(scope=scope).get("host", "")
            if not is_expected(host, scope["path"], self._settings()):
                app = JSONResponse({"detail": f"the host {host[:100]!r} is not in http.allowed_hosts"}, 400)
        await app(scope, receive, send)


def is_expected(host: str, path: str, settings: HttpSettings) -> bool:
    """Whether a request for `path` may have this `Host` header.

    Beyond loopback a service has names that we cannot know, so they are checked only once some are listed.
    """
    if not host or (not settings.on_loopback and (path in _PROBES or not settings.allowed_hosts)):
        return True
    try:
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
        patterns = ("localhost", settings.address[0], *settings.allowed_hosts)
        # An address cannot be rebound.
        return any(fnmatchcase(name, pattern.lower()) for pattern in patterns) or bool(ip_address(name))
    except ValueError:
        return False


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
        """Wrap FastAPI's handler, so that it runs within a turn of `Reads`."""
        answer = super().get_route_handler()

        async def in_turn(request: Request) -> Response:
            async with request.app.state.reads.turn(request):
                return await answer(request)

        return in_turn
