"""Builds the daemon's web application from the routes."""

from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic.json_schema import models_json_schema

from streaming.proxy import MqttProxy, role_of
from survey_model.errors import (
    DeviceError,
    InputError,
    NotFoundError,
    StateError,
    StorageError,
    WetfrontError,
    plain_message,
)
from survey_model.version import VERSION
from wetfront.daemon.services import Daemon
from wetfront.server import commands, metrics, plans, relay, results, runs, views, watched_files
from wetfront.server.access import API, Guard
from wetfront.server.common import BODIES
from wetfront.server.delivery import HEADER_PARAMETERS, DeliveryCheck, is_checked

DASHBOARD = Path(__file__).parents[1] / "dashboard"
_STATUS_CODES = ((NotFoundError, 404), (InputError, 422), (StateError, 409), (DeviceError, 502), (WetfrontError, 503))


def make_app(daemon: Daemon) -> FastAPI:
    app, access = make_api(), daemon.config.access
    app.state.daemon = daemon
    app.state.proxy = MqttProxy(
        daemon.bus.address,
        lambda password: role_of(password, None, access.tokens),
        access.max_clients,
        daemon.subscriber_dropped,
    )
    app.include_router(relay.router)
    app.mount("/", StaticFiles(directory=DASHBOARD, html=True))
    app.add_middleware(DeliveryCheck, clock=daemon.clock)
    app.add_middleware(Guard, access=access, names=daemon.config.http.names)
    return app


def make_api() -> FastAPI:
    """Return the REST API alone, which needs no daemon to describe itself."""
    app = _Api(
        title="wetfront",
        version=VERSION,
        description="Errors are JSON with one sentence under `detail`. Bodies may be JSON or TOML.",
        openapi_url=f"{API}/openapi.json",
        docs_url=None,  # FastAPI's own pages load their scripts from the internet
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={
            WetfrontError: _refuse,
            OSError: _refuse_for_the_disk,
            RequestValidationError: _refuse_parameters,
        },
    )
    for module in (commands, metrics, plans, runs, results, watched_files, views):
        app.include_router(module.router, prefix=API, tags=[module.__name__.rpartition(".")[2]])
    return app


class _Api(FastAPI):
    def openapi(self) -> dict[str, Any]:
        schema = super().openapi()
        bodies = models_json_schema(
            [(model, "validation") for model in BODIES.values()], ref_template="#/components/schemas/{model}"
        )
        components = schema["components"]
        components["schemas"] |= bodies[1]["$defs"]
        components["schemas"]["HTTPValidationError"] = {"type": "object", "properties": {"detail": {"type": "string"}}}
        components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for path, operations in schema["paths"].items():
            for method, operation in operations.items():
                if is_checked(method.upper(), path):
                    listed = operation.setdefault("parameters", [])  # FastAPI keeps the schema between calls
                    listed += [header for header in HEADER_PARAMETERS if header not in listed]
        schema["security"] = [{}, {"token": []}]
        return schema


async def _refuse(_: Request, error: Exception) -> JSONResponse:
    code = next(code for kind, code in _STATUS_CODES if isinstance(error, kind))
    return JSONResponse({"detail": str(error).encode(errors="replace").decode()}, code)


async def _refuse_for_the_disk(request: Request, error: OSError) -> JSONResponse:
    cause = f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
    return await _refuse(request, StorageError(f"the daemon can't use its files: {cause}"))


async def _refuse_parameters(_: Request, error: RequestValidationError) -> JSONResponse:
    problems = (f"{problem['loc'][-1]}: {plain_message(problem)}" for problem in error.errors())
    return JSONResponse({"detail": "; ".join(problems)}, 422)
