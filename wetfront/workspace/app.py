"""Puts together the page, its own routes, and the daemon's routes for stored runs."""

import re
from pathlib import Path

from fastapi import APIRouter, FastAPI
from fastapi.routing import APIRoute
from fastapi.staticfiles import StaticFiles

from survey_model.config import Access
from wetfront.server import downloads, plans, results, runs, views
from wetfront.server.access import API, Guard
from wetfront.server.app import DASHBOARD, make_api
from wetfront.server.delivery import DeliveryCheck
from wetfront.workspace.routes import analysis, figures, index, opened, processing, velocity
from wetfront.workspace.workspace import Workspace

PAGE = Path(__file__).with_name("page")
_ROUTERS = [
    opened.router,
    processing.router,
    velocity.router,
    index.router,
    analysis.router,
    figures.router,
]
_WITHOUT_A_RIG = re.compile(r"GET /runs|\w+ /runs/.+|GET /methods.*")
"""The daemon's routes that need no instruments."""


def make_app(workspace: Workspace) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.exception_handlers |= make_api().exception_handlers
    app.state.workspace, app.state.daemon = workspace, workspace.store
    for router in (*_ROUTERS, _stored_run_router()):
        app.include_router(router, prefix=API)
    app.mount("/dashboard", StaticFiles(directory=DASHBOARD))
    app.mount("/", StaticFiles(directory=PAGE, html=True))
    app.add_middleware(DeliveryCheck, clock=workspace.store.clock)
    app.add_middleware(Guard, access=Access(), names=())
    return app


def _stored_run_router() -> APIRouter:
    routes = [route for module in (downloads, plans, results, runs, views) for route in module.router.routes]
    return APIRouter(
        routes=[
            route
            for route in routes
            if isinstance(route, APIRoute)
            and all(_WITHOUT_A_RIG.fullmatch(f"{method} {route.path}") for method in route.methods or ())
        ]
    )
