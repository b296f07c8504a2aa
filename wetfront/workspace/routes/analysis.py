"""Routes for starting an analysis: the methods, tables that the user uploads, and storing the index as a run."""

import importlib.util
import inspect
import tempfile
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, TypeVar

from fastapi import APIRouter, Depends, Query, Response
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from interpretation import methods
from interpretation.analysis.options import make_settings
from interpretation.method import FromFile, find_method, find_settings, method_names
from storage.formats.tables.probes import read_readings
from survey_model.base import Model
from survey_model.errors import InputError, NotFoundError, StateError
from survey_model.section import Reading
from wetfront.server.common import RawBody, body_of, reply
from wetfront.workspace.reader_warnings import reader_warnings
from wetfront.workspace.routes.common import TheWorkspace
from wetfront.workspace.routes.index import TheIndex
from wetfront.workspace.saved import Saved
from wetfront.workspace.workspace import Workspace

ContentT = TypeVar("ContentT")
FileName = Annotated[str, Query(max_length=255, description="The uploaded file's name, for messages and its ending")]
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
"""A TOML description isn't among them, because it names other files."""

router = APIRouter()


class Preparation(Model):
    revision: int
    method: str
    settings: dict[str, Any]


@router.get("/method-choices")
def method_choices() -> Response:
    """Each method, with a sentence on what it gives."""
    return reply({"methods": [{"name": name, "summary": _summary(name)} for name in method_names()]})


@router.post("/method-choices/{method}/files/{setting}")
def read_file_setting(method: str, setting: str, name: FileName, body: RawBody) -> Response:
    """Turn the table in the body into the setting's value."""
    if not (marker := _file_settings(method).get(setting)):
        raise NotFoundError(f"{method} reads no {setting[:40]!r} from a file")
    value, warnings = _read_upload(name, body, marker.load)
    return reply({"value": to_jsonable_python(value), "warnings": warnings})


@router.get("/readings")
def get_readings(workspace: TheWorkspace) -> Response:
    """The probes' readings that go into each analysis of the index."""
    kept = _saved_readings(workspace).values
    readings = kept.get("readings", ())
    counts = {"readings": len(readings), "sensors": len({reading["sensor"] for reading in readings})}
    return reply({"name": kept.get("name"), "warnings": kept.get("warnings", [])} | counts)


@router.post("/readings")
def set_readings(workspace: TheWorkspace, body: RawBody, name: FileName = "") -> Response:
    """Take the readings from the table or the logger's file in the body. With no name, remove them."""
    readings, warnings = _read_upload(name, body, read_readings) if name else ([], [])
    if name and not readings:
        raise InputError(f"{name} holds no reading")
    _saved_readings(workspace).put(name=name or None, warnings=warnings, readings=list(map(asdict, readings)))
    return get_readings(workspace)


@router.post("/index/run")
def store_as_run(
    workspace: TheWorkspace, index: TheIndex, asked: Annotated[Preparation, Depends(body_of(Preparation))]
) -> Response:
    """Return the run that holds the index as it is now. The settings are checked first, as storing may take long."""
    make_settings(asked.method, asked.settings)
    rows, state = index.rows(), index.state
    if asked.revision != state.revision:
        raise StateError("the index has changed meanwhile; look at it under Files, and try again")
    if gap := next((finding for finding in state.findings if finding.level == "incomplete"), None):
        raise InputError(f"{gap.message} under Files")
    readings = TypeAdapter(list[Reading]).validate_python(_saved_readings(workspace).values.get("readings", []))
    run = workspace.imports.run_of(rows, readings)
    workspace.saved.put(analysed_index=state.digest)
    return reply({"run": run})


def _file_settings(method: str) -> dict[str, FromFile]:
    fields = find_settings(method).model_fields
    return {name: one for name, field in fields.items() for one in field.metadata if isinstance(one, FromFile)}


def _summary(method: str) -> str:
    """A built-in method is described by its package, and a plug-in by its class."""
    package = f"{methods.__name__}.{method.replace('-', '_')}"
    described = importlib.import_module(package) if importlib.util.find_spec(package) else find_method(method)
    return (inspect.getdoc(described) or "").partition("\n\n")[0]


def _saved_readings(workspace: Workspace) -> Saved:
    return Saved(workspace.store.data / "probe-readings.json")


def _read_upload(name: str, content: bytes, read: Callable[[Path], ContentT]) -> tuple[ContentT, list[str]]:
    """Return what `read` makes of an uploaded file, and its warnings."""
    ending = Path(name).suffix.lower()
    if ending not in _TABLE_ENDINGS:
        raise InputError(f"{name} isn't a table: its name must end in {', '.join(_TABLE_ENDINGS)}")
    with tempfile.TemporaryDirectory(prefix="wetfront-") as scratch:
        path = Path(scratch, f"upload{ending}")
        path.write_bytes(content)

        def with_its_name(message: str) -> str:
            return message.replace(str(path), path.name).replace(path.name, name)

        try:
            with reader_warnings() as warnings:
                return read(path), [with_its_name(warning) for warning in warnings]
        except InputError as error:
            raise InputError(with_its_name(str(error))) from None
