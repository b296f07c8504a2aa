"""Routes for what every view needs: the status, the list of passes, and the page's saved values."""

import json
import time
from typing import Annotated

from fastapi import APIRouter, Path, Response

from survey_model.documents import parse_document
from survey_model.errors import InputError
from wetfront.server.common import Name, RawBody, reply
from wetfront.workspace.routes.common import TheWorkspace

_MOST_SAVED = 64

router = APIRouter()


@router.get("/status")
def status(workspace: TheWorkspace) -> Response:
    """`versions` changes whenever an analysis begins or ends, and `revision` whenever the index changes."""
    source, background, runs = workspace.source, workspace.background, workspace.store.log.run_ids()
    state, analysed = workspace.index and workspace.index.state, workspace.saved.values.get("analysed_index")
    return reply(
        {
            "name": source.name,
            "path": str(source.path),
            "kind": source.kind,
            "data": str(workspace.store.data),
            "revision": state and state.revision,
            "index_changed": bool(state and analysed and state.digest != analysed),
            "run": {"id": runs[-1]} if runs else None,
            "work": workspace.imports.work or background.work,
            "versions": background.changes,
            "problems": background.problems,
            "time_s": time.time(),
            "clock_speed": 1,
        }
    )


@router.get("/passes")
def passes(workspace: TheWorkspace, run: Name = None) -> Response:
    """Each profile of each cycle, or the `problem` that keeps the index from being read."""
    try:
        return reply({"passes": [vars(one) for one in workspace.passes(run)], "problem": None})
    except InputError as error:
        return reply({"passes": [], "problem": str(error)})


@router.get("/saved")
def saved(workspace: TheWorkspace) -> Response:
    return reply(workspace.saved.values)


@router.post("/saved/{name}")
def save(workspace: TheWorkspace, name: Annotated[str, Path(pattern=r"^[a-z-]{1,40}$")], body: RawBody) -> Response:
    """Keep the body's `value` for the next time that the page is opened."""
    if name not in workspace.saved.values and len(workspace.saved.values) >= _MOST_SAVED:
        raise InputError(f"there are {_MOST_SAVED} saved values already")
    try:
        value = json.loads(json.dumps(parse_document(body).get("value"), allow_nan=False))
    except (TypeError, ValueError):
        raise InputError("only JSON values can be saved") from None
    workspace.saved.put(**{name: value})
    return reply({})
