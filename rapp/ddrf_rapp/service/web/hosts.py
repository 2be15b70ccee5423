"""Refuse requests addressed to a name that is not ours.

A web page can point a name of its own at this machine (DNS rebinding), and then read the API through the browser.
"""

from collections.abc import Callable
from fnmatch import fnmatchcase
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from ddrf_rapp.service.settings import HttpSettings

_PROBES = ("/healthz", "/readyz", "/metrics")


class HostGuard:
    def __init__(self, app: ASGIApp, settings: Callable[[], HttpSettings]) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if scope["type"] == "http" and not is_expected(
            host := Headers(scope=scope).get("host", ""), scope["path"], self._settings()
        ):
            app = JSONResponse({"detail": f"the host {host[:100]!r} is not in http.allowed_hosts"}, 400)
        await app(scope, receive, send)


def is_expected(host: str, path: str, settings: HttpSettings) -> bool:
    """Beyond loopback a service has names that we cannot know, so they are checked only once some are listed."""
    if not host or (not settings.on_loopback and (path in _PROBES or not settings.allowed_hosts)):
        return True
    try:
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
        patterns = ("localhost", settings.address[0], *settings.allowed_hosts)
        # An address cannot be rebound.
        return any(fnmatchcase(name, pattern.lower()) for pattern in patterns) or bool(ip_address(name))
    except ValueError:
        return False
