"""What each route is given: the service, a site, an eNB's id, and who is asking."""

from secrets import compare_digest
from typing import Annotated
from urllib.parse import unquote

from fastapi import Depends, Header, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ddrf_rapp.service.runner import SiteRunner
from ddrf_rapp.service.service import Service

# Clients and proxies take `.` and `..` out of a path, so any id may be written with this before it.
_ESCAPE = "~"


async def _service(request: Request) -> Service:
    return request.app.state.service  # type: ignore[no-any-return]


Running = Annotated[Service, Depends(_service)]


async def _runner(service: Running, site: str) -> SiteRunner:
    if (name := site.removeprefix(_ESCAPE)) not in service.runners:
        raise HTTPException(404, f"this process has no site {name[:64]!r}")
    return service.runners[name]


async def _enb(enb: str) -> str:
    return enb.removeprefix(_ESCAPE)


async def authorise(
    service: Running, given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]
) -> None:
    if service.token is None:
        raise HTTPException(403, "changes are off until http.token or http.token_file is set")
    if given is None or not compare_digest(given.credentials.encode(), service.token.encode()):
        raise HTTPException(
            401, "changes need the right bearer token, as in http.token", {"WWW-Authenticate": "Bearer"}
        )


async def _actor(request: Request, name: Annotated[str, Header(alias="X-Ddrf-Actor")] = "an API client") -> str:
    """All operators share one token, so the name is the client's own word."""
    return "".join(filter(str.isprintable, unquote(name)))[:100] + (
        f" at {request.client.host}" if request.client else ""
    )


Site = Annotated[SiteRunner, Depends(_runner)]
EnbId = Annotated[str, Depends(_enb)]
Actor = Annotated[str, Depends(_actor)]
