"""Reads the user's own index together with its files, so that the page can warn of them as it does for a draft."""

from dataclasses import replace
from pathlib import Path

from interpretation.analysis.origins import with_absolute_paths
from storage.formats.index.draft import Draft, draft_index
from storage.formats.index.index_file import read_index
from storage.formats.index.row import IndexRow
from storage.formats.radar.reader import radar_files, read_radargram, unreadable_files
from survey_model.errors import InputError
from wetfront.workspace.reader_warnings import reader_warnings


def read_listed(index: Path, folder: Path | None) -> tuple[list[IndexRow], Draft]:
    """Return the index's rows, and a draft of the files in `folder` that it doesn't list.

    The draft's notes and warnings cover the listed files too.
    """
    with reader_warnings() as notes:
        listed = [replace(with_absolute_paths(row), reverse=False) for row in read_index(index)]
    draft = Draft(notes=notes, left_out=unreadable_files(folder) if folder else {})
    for row in listed:
        for warning in _warnings(row):
            draft.warn(row.file, warning)
    known = {row.file for row in listed}
    for path in (path for path in (radar_files(folder) if folder else ()) if path.resolve() not in known):
        try:
            draft.rows += draft_index(path).rows
        except InputError as error:
            draft.left_out[path] = str(error)
    draft.notes += [f"left out: {cause}" for cause in draft.left_out.values()]
    draft.notes += [f"{path.name}: {warning}" for path, warnings in draft.warnings.items() for warning in warnings]
    if draft.rows:
        draft.note(f"{index.name} doesn't list {len(draft.rows)} of the folder's profiles; tick Use to add them")
    return listed, draft


def _warnings(row: IndexRow) -> tuple[str, ...]:
    try:
        return read_radargram(row.file, channel=row.channel or 0, line=row.line, dt_ns=row.dt_ns).warnings
    except InputError as error:
        return (f"it can't be read, so untick Use before an analysis: {error}",)
