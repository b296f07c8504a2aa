"""Routes for the index. Each change names the revision that it was made on, and answers with the whole index."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Response

from storage.formats.index.index_file import write_index
from storage.formats.index.row import IndexRow
from survey_model.base import Model
from survey_model.errors import NotFoundError
from wetfront.server.common import body_of, reply
from wetfront.workspace.corrected_index import CorrectedIndex, Drafting, Entry, RowEdit, shown_path
from wetfront.workspace.routes.common import TheWorkspace
from wetfront.workspace.source import INDEX
from wetfront.workspace.workspace import Workspace

router = APIRouter()


class Change(Model):
    revision: int


class Edits(Change):
    edits: list[RowEdit]


class Reset(Change):
    rows: list[int]


class Reread(Change):
    drafting: Drafting


def _index(workspace: TheWorkspace) -> CorrectedIndex:
    if workspace.index is None:
        raise NotFoundError("a data folder has no index")
    return workspace.index


TheIndex = Annotated[CorrectedIndex, Depends(_index)]


@router.get("/index")
def get_index(workspace: TheWorkspace, index: TheIndex) -> Response:
    state = index.state
    return reply(
        {
            "revision": state.revision,
            "rows": [
                _shown_row(workspace, entry) | {"warnings": state.draft.warnings.get(entry.row.file, [])}
                for entry in state.entries
            ],
            "findings": [vars(finding) for finding in state.findings],
            "notes": state.draft.notes,
            "drafting": state.drafting.model_dump(),
            "own_index": state.own_index and state.own_index.name,
            "can_undo": index.can_undo,
        }
    )


@router.post("/index/edit")
def edit(workspace: TheWorkspace, index: TheIndex, change: Annotated[Edits, Depends(body_of(Edits))]) -> Response:
    index.edit(change.revision, change.edits)
    return get_index(workspace, index)


@router.post("/index/reset")
def reset(workspace: TheWorkspace, index: TheIndex, change: Annotated[Reset, Depends(body_of(Reset))]) -> Response:
    index.reset(change.revision, change.rows)
    return get_index(workspace, index)


@router.post("/index/reread")
def reread(workspace: TheWorkspace, index: TheIndex, change: Annotated[Reread, Depends(body_of(Reread))]) -> Response:
    index.read_again(change.revision, change.drafting)
    return get_index(workspace, index)


@router.post("/index/undo")
def undo(workspace: TheWorkspace, index: TheIndex, change: Annotated[Change, Depends(body_of(Change))]) -> Response:
    index.undo(change.revision)
    return get_index(workspace, index)


@router.get("/index.csv")
def download(workspace: TheWorkspace, index: TheIndex) -> Response:
    """The corrected index, with paths that hold once it is saved in the opened folder."""
    with tempfile.TemporaryDirectory(prefix="wetfront-") as scratch:
        # As deep as the opened folder, so that a path that leads out of it keeps all its steps.
        stand_in = Path(scratch, *"d" * len(workspace.source.folder.parts))
        stand_in.mkdir(parents=True)
        write_index(stand_in / INDEX, [_moved(row, workspace.source.folder, stand_in) for row in index.rows()])
        return Response((stand_in / INDEX).read_bytes(), media_type="text/csv")


def _shown_row(workspace: Workspace, entry: Entry) -> dict[str, Any]:
    cells = {name: value for name, value in vars(entry.row).items() if name in RowEdit.model_fields}
    part = entry.row.line or (None if entry.row.channel is None else f"channel {entry.row.channel}")
    file = shown_path(entry.row.file, workspace.source.folder)
    return cells | {"file": f"{file}, {part}" if part else file, "use": entry.use, "corrected": entry.corrected}


def _moved(row: IndexRow, folder: Path, to: Path) -> IndexRow:
    paths: dict[str, Any] = {
        name: to / os.path.relpath(value, folder)
        for name, value in vars(row).items()
        if isinstance(value, Path) and value.drive == folder.drive
    }
    return replace(row, **paths)
