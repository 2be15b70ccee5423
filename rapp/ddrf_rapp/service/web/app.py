"""The routes that are not the API's."""

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from ddrf_rapp.service.metrics import ServiceCollector
from ddrf_rapp.service.service import Service


def create_app(service: Service) -> FastAPI:
    app = FastAPI(title="ddrf-rapp", version="1", docs_url=None, redoc_url=None, openapi_url="/api/v1/openapi.json")
    registry = CollectorRegistry()
    registry.register(ServiceCollector(service))
    ProcessCollector(namespace="ddrf", registry=registry)

    @app.get("/healthz", include_in_schema=False)
    async def healthz() -> dict[str, str]:
        return {"status": "alive"}

    @app.get("/readyz", include_in_schema=False)
    async def readyz() -> Response:
        problems = service.problems()
        return JSONResponse({"ready": not problems, "problems": problems}, 503 if problems else 200)

    @app.get("/metrics", include_in_schema=False)
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")

    return app
