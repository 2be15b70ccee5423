"""The HTTP application: probes, metrics, the page, and the API.

Routes raise the project's own errors, as the command line's code does. They become HTTP statuses here, in one place.
"""

import asyncio
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from ddrf_policies import InputError
from ddrf_rapp.errors import RunError
from ddrf_rapp.service.service import Service
from ddrf_rapp.service.store import DamagedStoreError
from ddrf_rapp.service.web import api, changes
from ddrf_rapp.service.web.guards import HostGuard, Reads

_PAGE = Path(__file__).with_name("page")
_MOST_BODY_BYTES = 65_536
_CONTENT_SECURITY_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'"
_PAGE_HEADERS = {"Content-Security-Policy": _CONTENT_SECURITY_POLICY, "Cache-Control": "no-cache"}


def create_app(service: Service) -> FastAPI:
    """Build the application that serves a running service."""
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="ddrf-rapp", version="1", docs_url=None, redoc_url=None, openapi_url="/api/v1/openapi.json")
    app.state.service = service
    app.state.reads = Reads()
    app.state.exports = asyncio.Lock()
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=_MOST_BODY_BYTES)
    app.add_middleware(HostGuard, settings=lambda: service.settings.http)
    app.include_router(api.router)
    app.include_router(api.long_router)
    app.include_router(api.metrics_router)
    app.include_router(changes.router)
    _add_page(app)
    _add_probes(app, service)
    _add_error_handlers(app)
    return app


def _add_page(app: FastAPI) -> None:
    app.mount("/page", StaticFiles(directory=_PAGE))

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_PAGE / "index.html", headers=_PAGE_HEADERS)


def _add_probes(app: FastAPI, service: Service) -> None:
    @app.get("/healthz", include_in_schema=False)
    async def healthz() -> dict[str, str]:
        return {"status": "alive"}

    @app.get("/readyz", include_in_schema=False)
    async def readyz() -> Response:
        problems = service.problems()
        return JSONResponse({"ready": not problems, "problems": problems}, 503 if problems else 200)


def _add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    async def refused(_: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error)}, 400)

    @app.exception_handler(RunError)
    @app.exception_handler(DamagedStoreError)
    async def failed(_: Request, error: Exception) -> Response:
        return JSONResponse({"detail": str(error)}, 503)

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> Response:
        # Without the input, which FastAPI would echo, and cannot if it is NaN.
        faults = [{key: fault[key] for key in ("loc", "msg", "type")} for fault in error.errors()[:5]]
        return JSONResponse({"detail": faults}, 422)
