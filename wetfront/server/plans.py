"""Routes for checking plans, and for keeping them with the daemon."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Response

from acquisition.schedule.checks import check_plan
from interpretation.analysis.runner import tables_of
from interpretation.analysis.settings_schema import settings_schema
from interpretation.method import method_names
from survey_model.documents import decode
from survey_model.errors import InputError, NotFoundError, StateError
from survey_model.plan import Plan, parse_plan
from wetfront.daemon.services import Daemon
from wetfront.server.common import RawBody, TheDaemon, reply, takes

MAX_PLANS = 500

router = APIRouter()


@router.post("/plans/check", **takes(Plan))
def check(daemon: TheDaemon, body: RawBody) -> Response:
    """Check a plan against this rig. Answers with its cycle time, traces and disk use, or with 422 and the cause."""
    plan = parse_plan(body)
    return reply(asdict(check_plan(plan, daemon.config, daemon.clock.now())) | {"plan": plan.model_dump(mode="json")})


@router.get("/plans")
def list_plans(daemon: TheDaemon) -> Response:
    return reply({"plans": sorted(path.stem for path in (daemon.config.data / "plans").glob("*.toml"))})


@router.get("/plans/{name}")
def get_plan(daemon: TheDaemon, name: str) -> Response:
    path = _path(daemon, name)
    if not path.is_file():
        raise NotFoundError(f"there is no plan {name}")
    return reply({"name": name, "text": decode(path.read_bytes())})


@router.put("/plans/{name}", **takes(Plan))
def put_plan(
    daemon: TheDaemon,
    name: str,
    body: RawBody,
    overwrite: Annotated[
        bool, Query(description="If false, another plan of this name is kept, and the answer is 409")
    ] = True,
) -> Response:
    """Keep a plan that is well formed, in `plans/` in the data folder."""
    parse_plan(body)
    path = _path(daemon, name)
    path.parent.mkdir(exist_ok=True)
    if not path.exists() and len(list(path.parent.iterdir())) >= MAX_PLANS:
        raise InputError(f"there are {MAX_PLANS} plans already")
    if not overwrite and path.exists() and decode(path.read_bytes()).splitlines() != decode(body).splitlines():
        raise StateError(f"a different plan is already saved as {name}")
    partial = path.with_suffix(".partial")
    try:
        partial.write_text(decode(body), encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return get_plan(daemon, name)


@router.get("/methods")
def methods() -> Response:
    """The names that a plan's `[analysis]` may give."""
    return reply({"methods": method_names()})


@router.get("/methods/{name}")
def method(name: str) -> Response:
    """A method's settings, as JSON Schema with each one's `label` and `unit`, and its tables."""
    return reply(
        {
            "settings": settings_schema(name),
            "tables": [asdict(table) for table in tables_of(name)],
        }
    )


def _path(daemon: Daemon, name: str) -> Path:
    if not re.fullmatch(r"\w[\w -]{0,63}", name) or re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", name):
        raise InputError("a plan's file name has up to 64 letters, digits, spaces, hyphens and underscores")
    return daemon.config.data / "plans" / f"{name}.toml"
